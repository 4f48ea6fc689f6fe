//! Applying providers' statuses to our sends.

use std::sync::Arc;

use super::stored_send::{self, StoredSend};
use crate::db::{self, Batch, Result, params};
use crate::domain::conversation::Conversation;
use crate::domain::event::StatusReport;
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, MessageId};
use crate::domain::inbound::RepeatKey;
use crate::domain::message::{CALLBACK_DATA, Status};
use crate::log;
use crate::people::{self, AccountNumber};
use crate::routing;

/// How much one send keeps of the statuses that came before the provider's answer.
const MAX_EARLY_BYTES: u32 = 16 * 1024;

/// Moves a send of ours forward, and puts its caller's callback data back in the report. `None`
/// when the status is about some other message.
pub fn apply_status(
    batch: &mut Batch<'_>,
    AccountNumber { account, number }: AccountNumber<'_>,
    named_send: Option<MessageId>,
    recipient: &Identity,
    report: &mut Arc<StatusReport>,
) -> Result<Option<(AccountId, MessageId, Conversation)>> {
    let id = match named_send {
        Some(id) => Some(id),
        None => log::find_key(batch, RepeatKey::of_send(number, &report.provider_id))?.flatten(),
    };
    let Some(id) = id else {
        return Ok(None);
    };
    // A send id in a webhook is only a claim: it must belong to the webhook's number. On a shared
    // one, it stays with the account that sent it, whoever has the person now.
    let is_shared = routing::owner_of_shared(batch, number).is_some();
    let is_own = |send: &StoredSend| {
        (is_shared || send.account == *account) && send.conversation.number == *number
    };
    let Some(mut send) = stored_send::load_send(batch, id)?.filter(is_own) else {
        return Ok(None);
    };
    if let Some(status) = Status::parse(&report.status) {
        (send.state).report(&report.provider_id, status, report.errors.as_ref());
        send.state.progress.reached.note(status, report.at_millis);
        send.save(batch.db)?;
        stored_send::keep_for_batch(batch, &send);
    }
    let members = &mut Arc::make_mut(report).members;
    members.remove(CALLBACK_DATA);
    if let Some(callers_data) = send.content().members.get(CALLBACK_DATA) {
        members.insert(CALLBACK_DATA.into(), callers_data.clone());
    }
    // A status of an old send may name who the person no longer is.
    let is_current = recipient
        .aliases()
        .any(|alias| send.conversation.contact.answers_to(alias));
    let conversation = if is_current {
        people::learn_aliases(batch, &send.account, send.conversation, recipient)?
    } else {
        send.conversation
    };
    Ok(Some((send.account, id, conversation)))
}

/// A status that names no send may have overtaken the answer to one that is under way. Returns
/// the recipient's conversation.
pub fn keep_early(
    batch: &mut Batch<'_>,
    place: AccountNumber<'_>,
    recipient: &Identity,
    report: &StatusReport,
) -> Result<Option<Conversation>> {
    let found = people::conversation_of(batch, place, recipient)?;
    if let Some(Conversation { id, .. }) = found {
        stored_send::forget_prefetched_sends_of(batch, id);
        let sql = "UPDATE outbox SET early_statuses = coalesce(early_statuses, '') || ?2
                   WHERE conversation_id = ?1 AND in_flight > 0 AND length(coalesce(early_statuses, '')) < ?3";
        batch
            .db
            .execute(sql, params![id, db::json(report)? + "\n", MAX_EARLY_BYTES])?;
    }
    Ok(found)
}
