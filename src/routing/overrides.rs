//! Storing a conversation's own routing, and writing the events that a change brings.

use std::sync::Arc;

use super::table::{owner_of_shared, route_now, routing_of};
use crate::conversations;
use crate::db::{self, Batch, Result, params};
use crate::domain::control::{Control, ControlChange, InCharge};
use crate::domain::conversation::Conversation;
use crate::domain::event::{EventBody, SubscriptionChange};
use crate::domain::ids::AccountId;
use crate::domain::routing::{Override, Route};
use crate::domain::time::Timestamp;
use crate::log::{self, NewEvent};

/// Stores a conversation's own routing. Webhooks that gain or lose the conversation are told, and so are sockets if
/// someone else is now in charge. `reason` is a bot's, for handing the conversation off.
pub fn set_override(
    batch: &mut Batch<'_>,
    account: &AccountId,
    before: &Conversation,
    own: Override,
    reason: Option<&str>,
) -> Result<()> {
    let after = store_override(batch, account, before, own)?;
    let was = route_last_told(batch, account, before)?;
    let is = route_now(batch, account, &after)?;
    let change = ControlChange {
        before: Control::of(was),
        after: Control::of(is),
        assignment_before: was.assignment,
        reason: reason.map(str::to_owned),
    };
    let has_changed = change.before != change.after;
    if reason.is_some() || (has_changed && change.before.in_charge == InCharge::Human) {
        let sql = "UPDATE conversations SET handoff_reason = ?2 WHERE id = ?1";
        batch.db.execute(sql, params![after.id, reason])?;
    }
    if !has_changed {
        return Ok(());
    }
    let body = EventBody::Control(Arc::new(change));
    log::append(batch, NewEvent::within(account, &after, body))
}

/// Returns the route that the conversation's last control event told of. A takeover whose time is up still counts
/// here, since it stays stored until the write that reports its end.
fn route_last_told(
    batch: &mut Batch<'_>,
    account: &AccountId,
    conversation: &Conversation,
) -> Result<Route> {
    let is_shared = owner_of_shared(batch, &conversation.number).is_some();
    let before_any_end = Timestamp::default();
    Ok(routing_of(batch, account)?.of(conversation, is_shared, before_any_end))
}

/// Does all of `set_override` but the control event, and returns the changed conversation.
fn store_override(
    batch: &mut Batch<'_>,
    account: &AccountId,
    before: &Conversation,
    mut own: Override,
) -> Result<Conversation> {
    own.taken_over_until.take_if(|end| *end <= batch.now);
    conversations::forget(batch, before.id);
    let sql = "UPDATE conversations SET routing = ?2, assigned_user = ?3, assigned_group = ?4, takeover_ends_at = ?5
               WHERE id = ?1";
    let user = own.assignment.user.map_or(0, |id| id.0);
    let group = own.assignment.group.map_or(0, |id| id.0);
    let stored = db::json(&own)?;
    let values = params![before.id, stored, user, group, own.taken_over_until];
    batch.db.execute(sql, values)?;
    conversations::count_chat(batch, account, before.assignment(), -1)?;
    conversations::count_chat(batch, account, own.assignment, 1)?;

    let after = Conversation {
        routing: Some(Arc::new(own)),
        ..before.clone()
    };
    let was = route_now(batch, account, before)?;
    let is = route_now(batch, account, &after)?;
    for (webhook, is_gained) in was.transition(is) {
        let change = SubscriptionChange {
            webhook,
            is_gained,
            mode: is.mode,
            contact: after.contact.clone(),
        };
        let body = EventBody::Subscription(Arc::new(change));
        log::append(batch, NewEvent::within(account, &after, body))?;
    }
    Ok(after)
}

pub fn merge_overrides(
    batch: &mut Batch<'_>,
    account: &AccountId,
    ending: &Conversation,
    lasting: &Conversation,
) -> Result<()> {
    // The ending conversation leaves the count of the unassigned. If it is assigned, `store_override`
    // below moves it into that count.
    conversations::count_chat(batch, account, Default::default(), -1)?;
    if ending.routing.is_none() {
        return Ok(());
    }
    let merged = routing_of(batch, account)?.merged(lasting, ending);
    let sql = "SELECT handoff_reason FROM conversations WHERE id = ?1";
    let reason = batch.db.value::<String>(sql, params![ending.id])?;
    // Nobody takes charge of the ending conversation, so it gets no control event.
    store_override(batch, account, ending, Override::default())?;
    set_override(batch, account, lasting, merged, reason.as_deref())
}
