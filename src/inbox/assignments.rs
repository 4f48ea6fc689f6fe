//! Assigning a chat to a user or a group. `rules.rs` does so automatically, and `handoffs.rs` for a bot.

use std::sync::Arc;

use super::history::{self, Cause};
use crate::accounts;
use crate::conversations;
use crate::db::{Batch, Database, Result, WriteScope, params};
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{AccountId, ConversationId, GroupId, UserId};
use crate::domain::routing::Override;
use crate::domain::team::{Action, Assignment, Change, Role};
use crate::routing;

/// A caller's change to an assignment. A field that is `None` stays as it is, and `Some(None)` clears it.
#[derive(Clone, Copy)]
pub struct AssignmentChange {
    pub user: Option<Option<UserId>>,
    pub group: Option<Option<GroupId>>,
}

/// Changes who has a chat, and keeps the rules that do so.
pub struct Assignments {
    pub(super) database: Arc<Database>,
}

impl Assignments {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// Changes a chat's assignment for a caller, and returns the new one.
    ///
    /// The change is judged within the write, so of two users who take a chat at once, the second is refused.
    pub async fn assign(
        &self,
        scope: Scope,
        chat: ConversationId,
        change: AssignmentChange,
    ) -> Checked<Assignment> {
        self.database
            .write_in(WriteScope::account(&scope.account), move |batch| {
                assign(batch, &scope, chat, change)
            })
            .await?
    }
}

/// Takes a user off every chat that is assigned to them.
pub fn free_chats_of(batch: &mut Batch<'_>, account: &AccountId, user: UserId) -> Result<()> {
    // The last condition lets the planner use the partial index of assigned chats.
    let sql = "SELECT id FROM conversations
               WHERE account = ?1 AND assigned_user = ?2 AND assigned_user + assigned_group > 0";
    let chats = batch
        .db
        .all(sql, params![account, user], |row| row.get(0))?;
    for chat in chats {
        unassign_user(batch, chat)?;
    }
    Ok(())
}

/// Returns the assignment to this user and group, if the account has both and the user is active.
///
/// Another account's users and groups look the same as those that do not exist.
pub(super) fn checked_assignment(
    batch: &Batch<'_>,
    account: &AccountId,
    user: Option<UserId>,
    group: Option<GroupId>,
) -> Result<Checked<Assignment>> {
    let mut is_app = false;
    if let Some(id) = user {
        let found = accounts::find_user(batch.db, id)?;
        let Some(found) = found.filter(|user| user.account == *account && user.is_active) else {
            let message = "The user is not an active user of this account.";
            return Ok(Err(Failure::invalid(message)));
        };
        is_app = found.role == Role::App;
    }
    if let Some(id) = group {
        let groups = accounts::user_groups_of(batch.db, account)?;
        if !groups.iter().any(|known| known.id == id) {
            let message = "The group is not one of this account's groups.";
            return Ok(Err(Failure::invalid(message)));
        }
    }
    Ok(Ok(Assignment {
        user,
        group,
        is_app,
    }))
}

/// Stores a chat's new assignment and records the change, unless the chat has that assignment already.
pub(super) fn reassign(
    batch: &mut Batch<'_>,
    account: &AccountId,
    chat: &Conversation,
    after: Assignment,
    cause: Cause,
) -> Result<()> {
    if chat.assignment() == after {
        return Ok(());
    }
    let mut own_routing = chat.own_routing();
    own_routing.assignment = after;
    routing::set_override(batch, account, chat, own_routing, None)?;
    record_assignment(batch, account, chat, own_routing, cause)
}

/// Records the change of assignment, if there is one, in an override that has just replaced that of `chat`.
pub(super) fn record_assignment(
    batch: &mut Batch<'_>,
    account: &AccountId,
    chat: &Conversation,
    own_routing: Override,
    cause: Cause,
) -> Result<()> {
    let before = chat.assignment();
    let after = own_routing.assignment;
    if before == after {
        return Ok(());
    }
    let reassigned = Conversation {
        routing: Some(Arc::new(own_routing)),
        ..chat.clone()
    };
    let change = Change::Assignment { before, after };
    history::record(batch, account, &reassigned, change, cause)
}

fn assign(
    batch: &mut Batch<'_>,
    scope: &Scope,
    chat: ConversationId,
    change: AssignmentChange,
) -> Result<Checked<Assignment>> {
    let (account, chat) = conversations::load(batch, chat)?;
    let before = chat.assignment();
    let route = routing::route_now(batch, &account, &chat)?;

    // A user who stays is not checked again, since they may have been deactivated.
    let new_user = change.user.flatten().filter(|id| Some(*id) != before.user);
    let checked = match checked_assignment(batch, &account, new_user, change.group.flatten())? {
        Ok(checked) => checked,
        Err(refusal) => return Ok(Err(refusal)),
    };
    let mut after = Assignment {
        user: change.user.unwrap_or(before.user),
        group: change.group.unwrap_or(before.group),
        is_app: before.is_app,
    };
    if after.user != before.user {
        after.is_app = checked.is_app;
    }

    if let Some(caller) = &scope.user
        && let Err(refusal) = caller.check_assigning(before, after)
    {
        return Ok(Err(refusal));
    }
    if let Err(refusal) = scope.admit_routed(Action::Read, route) {
        return Ok(Err(refusal));
    }
    let cause = Cause::Caller(scope.user_id());
    reassign(batch, &account, &chat, after, cause)?;
    Ok(Ok(after))
}

/// Takes the user off a chat. The chat stays with its group, if it has one.
pub(super) fn unassign_user(batch: &mut Batch<'_>, chat: ConversationId) -> Result<()> {
    let (account, chat) = conversations::load(batch, chat)?;
    let after = Assignment {
        group: chat.assignment().group,
        ..Assignment::default()
    };
    reassign(batch, &account, &chat, after, Cause::Caller(None))
}
