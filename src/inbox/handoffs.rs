//! Passing a chat between its bot and the team: takeovers, hand-offs, and handing back.

use super::assignments::{Assignments, record_assignment, unassign_user};
use super::history::Cause;
use crate::accounts;
use crate::conversations;
use crate::db::{Batch, Result, WriteScope};
use crate::domain::access::Scope;
use crate::domain::control::{Control, InCharge};
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::{AccountId, ConversationId, GroupId};
use crate::domain::team::{Action, Assignment};
use crate::domain::time::Timestamp;
use crate::routing;

/// A bot's request that people take a chat from it.
pub struct Handoff {
    pub reason: Option<String>,
    /// The name or the id of the team that is to have the chat.
    pub team: Option<String>,
}

impl Assignments {
    /// Gives the conversation to a human until this time, or with `None` ends its takeover.
    ///
    /// An app that was assigned to the conversation loses it in a takeover.
    pub async fn set_takeover(
        &self,
        account: &AccountId,
        id: ConversationId,
        until: Option<Timestamp>,
    ) -> Result<()> {
        self.database
            .write_in(WriteScope::account(account), move |batch| {
                let (account, chat) = conversations::load(batch, id)?;
                set_takeover(batch, &account, &chat, until, None)
            })
            .await
    }

    /// Puts humans in charge of a chat: its team if one is named, and otherwise anyone, by a takeover without an end.
    ///
    /// A repeat changes nothing, and a chat is never taken from the teammate or the team that has it.
    pub async fn hand_off(
        &self,
        scope: Scope,
        id: ConversationId,
        handoff: Handoff,
    ) -> Checked<()> {
        self.database
            .write_in(WriteScope::account(&scope.account), move |batch| {
                hand_off(batch, &scope, id, &handoff)
            })
            .await?
    }

    /// Ends a chat's takeover and its assignment to a teammate or a team. Returns who is in charge after that.
    pub async fn hand_back(&self, scope: Scope, id: ConversationId) -> Checked<Control> {
        self.database
            .write_in(WriteScope::account(&scope.account), move |batch| {
                hand_back(batch, &scope, id)
            })
            .await?
    }
}

fn set_takeover(
    batch: &mut Batch<'_>,
    account: &AccountId,
    chat: &Conversation,
    until: Option<Timestamp>,
    reason: Option<&str>,
) -> Result<()> {
    let mut own_routing = chat.own_routing();
    own_routing.taken_over_until = until;
    routing::set_override(batch, account, chat, own_routing, reason)?;
    if until.is_some() && own_routing.assignment.is_app {
        unassign_user(batch, chat.id)?;
    }
    Ok(())
}

/// Finds a chat within the scope's account. Its route has still to be admitted.
fn find_chat(
    batch: &Batch<'_>,
    scope: &Scope,
    id: ConversationId,
) -> Result<Checked<Conversation>> {
    let found = conversations::find(batch, id)?;
    let own = found.filter(|(account, _)| *account == scope.account);
    Ok(scope.admit(own.as_ref().map(|(_, chat)| chat)).cloned())
}

/// A name wins over an id, since a team may be named by digits.
fn find_team(batch: &Batch<'_>, account: &AccountId, named: &str) -> Result<Checked<GroupId>> {
    let teams = accounts::user_groups_of(batch.db, account)?;
    let folded = named.trim().to_lowercase();
    let found = teams
        .iter()
        .find(|team| team.name == named)
        .or_else(|| teams.iter().find(|team| team.name.to_lowercase() == folded))
        .or_else(|| teams.iter().find(|team| team.id.0.to_string() == folded));
    let unknown = || {
        Failure::invalid("`team` is neither the name nor the id of one of this account's teams.")
    };
    Ok(found.map(|team| team.id).ok_or_else(unknown))
}

fn hand_off(
    batch: &mut Batch<'_>,
    scope: &Scope,
    id: ConversationId,
    handoff: &Handoff,
) -> Result<Checked<()>> {
    let account = &scope.account;
    let chat = match find_chat(batch, scope, id)? {
        Ok(chat) => chat,
        Err(refusal) => return Ok(Err(refusal)),
    };
    let mut team = None;
    if let Some(named) = &handoff.team {
        match find_team(batch, account, named)? {
            Ok(found) => team = Some(found),
            Err(refusal) => return Ok(Err(refusal)),
        }
    }
    let route = routing::route_now(batch, account, &chat)?;
    if let Err(refusal) = scope.admit_routed(Action::Write, route) {
        // An agent loses the chat by its own hand-off, and must still be able to repeat the call.
        if scope.agent().is_some() && Control::of(route).in_charge == InCharge::Human {
            return Ok(Ok(()));
        }
        return Ok(Err(refusal));
    }
    if chat.assignment().is_to_humans() {
        return Ok(Ok(()));
    }

    let reason = handoff.reason.as_deref();
    if team.is_none() {
        set_takeover(batch, account, &chat, Some(Timestamp::LATEST), reason)?;
        return Ok(Ok(()));
    }
    let mut own_routing = chat.own_routing();
    own_routing.assignment = Assignment {
        group: team,
        ..Assignment::default()
    };
    routing::set_override(batch, account, &chat, own_routing, reason)?;
    let cause = Cause::Caller(scope.user_id());
    record_assignment(batch, account, &chat, own_routing, cause)?;
    Ok(Ok(()))
}

fn hand_back(batch: &mut Batch<'_>, scope: &Scope, id: ConversationId) -> Result<Checked<Control>> {
    if scope.agent().is_some() {
        let message = "An agent cannot take a chat back from a person.";
        return Ok(Err(Failure::new(Code::Forbidden, message)));
    }
    let account = &scope.account;
    let chat = match find_chat(batch, scope, id)? {
        Ok(chat) => chat,
        Err(refusal) => return Ok(Err(refusal)),
    };
    let route = routing::route_now(batch, account, &chat)?;
    if let Err(refusal) = scope.admit_routed(Action::Write, route) {
        return Ok(Err(refusal));
    }
    let mut own_routing = chat.own_routing();
    own_routing.taken_over_until = None;
    if own_routing.assignment.is_to_humans() {
        own_routing.assignment = Assignment::default();
    }
    if let Some(caller) = &scope.user
        && let Err(refusal) = caller.check_assigning(chat.assignment(), own_routing.assignment)
    {
        return Ok(Err(refusal));
    }

    routing::set_override(batch, account, &chat, own_routing, None)?;
    let cause = Cause::Caller(scope.user_id());
    record_assignment(batch, account, &chat, own_routing, cause)?;
    let route = routing::route(batch, account, (chat.id, &chat.number, Some(&own_routing)))?;
    Ok(Ok(Control::of(route)))
}
