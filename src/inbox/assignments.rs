//! Assigning chats: by a caller, by a rule, or as a rule engine says.

use std::sync::Arc;

use super::{history, records};
use crate::db::{Batch, Database, Result, params};
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{AccountId, ConversationId, GroupId, UserId};
use crate::domain::team::{
    Action, Assignment, Change, Directive, MAX_MOVES_BY_RULES, Role, Rule, TeamEvent,
};
use crate::domain::time::Timestamp;
use crate::{accounts, conversations, routing};

const MAX_RULES: usize = 1000;

/// What is `None` stays as it is.
#[derive(Clone, Copy)]
pub struct AssignmentChange {
    pub user: Option<Option<UserId>>,
    pub group: Option<Option<GroupId>>,
}

/// Another account's users and groups look the same as those that do not exist.
fn checked_assignment(
    batch: &Batch<'_>,
    account: &AccountId,
    user: Option<UserId>,
    group: Option<GroupId>,
) -> Result<Checked<Assignment>> {
    let found = user
        .map(|id| accounts::find_user(batch.db, id))
        .transpose()?
        .flatten()
        .filter(|user| user.account == *account && user.is_active);
    if user.is_some() && found.is_none() {
        return Ok(Err(Failure::invalid(
            "The user is not an active user of this account.",
        )));
    }
    if group.is_some()
        && !accounts::user_groups_of(batch.db, account)?
            .iter()
            .any(|known| Some(known.id) == group)
    {
        return Ok(Err(Failure::invalid(
            "The group is not one of this account's groups.",
        )));
    }
    Ok(Ok(Assignment {
        user,
        group,
        is_app: found.is_some_and(|user| user.role == Role::App),
    }))
}

fn reassign(
    batch: &mut Batch<'_>,
    account: &AccountId,
    chat: &Conversation,
    after: Assignment,
    (by, is_by_rule): (Option<UserId>, bool),
) -> Result<()> {
    let (before, mut own) = (
        chat.assignment(),
        chat.routing.as_deref().copied().unwrap_or_default(),
    );
    if before == after {
        return Ok(());
    }
    own.assignment = after;
    routing::set_override(batch, account, chat, own)?;
    let chat = Conversation {
        routing: Some(Arc::new(own)),
        ..chat.clone()
    };
    history::tell_team(
        batch,
        account,
        &chat,
        TeamEvent {
            by,
            change: Change::Assignment { before, after },
        },
        is_by_rule,
    )
}

/// The chat stays its group's, if it has one.
pub fn unassign_user(batch: &mut Batch<'_>, chat: ConversationId) -> Result<()> {
    let (account, chat) = conversations::load(batch, chat)?;
    reassign(
        batch,
        &account,
        &chat,
        Assignment {
            group: chat.assignment().group,
            ..Assignment::default()
        },
        (None, false),
    )
}

pub fn free_chats_of(batch: &mut Batch<'_>, account: &AccountId, user: UserId) -> Result<()> {
    let sql = "SELECT id FROM conversations WHERE account = ?1 AND assigned_user = ?2 AND assigned_user + assigned_group > 0";
    batch
        .db
        .all(sql, params![account, user], |row| row.get(0))?
        .into_iter()
        .try_for_each(|chat| unassign_user(batch, chat))
}

fn apply_directive(
    batch: &mut Batch<'_>,
    account: &AccountId,
    chat: &Conversation,
    directive: Directive,
) -> Result<Checked<()>> {
    let Directive {
        mut user,
        group,
        is_round_robin,
    } = directive;
    let before = chat.assignment();
    let is_taken_over = chat
        .routing
        .as_ref()
        .is_some_and(|own| own.taken_over_until > Some(batch.now));
    // An engine that answers every message alike must not take a chat from whoever has taken it up.
    if user.is_none()
        && before.group == group
        && (before.user.is_some() || !is_round_robin)
        && !before.is_app
    {
        return Ok(Ok(()));
    }
    let sql = "SELECT count(*) FROM team_events WHERE conversation_id = ?1 AND is_by_rule = 1 AND created_at >= ?2";
    // A chat that nobody has is not going round.
    if !before.is_empty()
        && batch.db.value(
            sql,
            params![chat.id, chat.window.opened_at.unwrap_or_default()],
        )? >= Some(MAX_MOVES_BY_RULES)
    {
        return Ok(Err(Failure::invalid(
            "Rules have moved this chat too often since its customer last wrote, so it stays where it is.",
        )));
    }
    if let Err(refusal) = checked_assignment(batch, account, user, group)? {
        return Ok(Err(refusal));
    }
    if let Some(group) = group.filter(|_| user.is_none() && is_round_robin) {
        user = accounts::next_in_turn(batch, group)?;
    }
    match checked_assignment(batch, account, user, group)? {
        Ok(after) if after.is_app && is_taken_over => Ok(Ok(())),
        Ok(after) => reassign(batch, account, chat, after, (None, true)).map(Ok),
        Err(refusal) => Ok(Err(refusal)),
    }
}

/// Follows the first rule for this tag, or with `None` for a new chat, that can be followed.
/// Returns whether there was one. A custom engine takes the rules' place.
pub fn apply_rules(
    batch: &mut Batch<'_>,
    account: &AccountId,
    chat: ConversationId,
    tag: Option<i64>,
) -> Result<bool> {
    let routing = routing::routing_of(batch, account)?;
    let rules: Vec<_> = routing
        .rules
        .iter()
        .filter(|rule| rule.tag == tag && routing.engine.is_none())
        .copied()
        .collect();
    for rule in rules {
        match apply_directive(
            batch,
            account,
            &conversations::load(batch, chat)?.1,
            rule.directive,
        )? {
            Ok(()) => return Ok(true),
            Err(why) => {
                tracing::warn!(%account, rule = rule.id, %chat, why = why.message, "a rule was passed over")
            }
        }
    }
    Ok(false)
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

    /// Gives the conversation to a person until this time, or with `None` hands it back. An app that had it loses it.
    pub async fn set_takeover(&self, id: ConversationId, until: Option<Timestamp>) -> Result<()> {
        self.database
            .write(move |batch| {
                let (account, before) = conversations::load(batch, id)?;
                let mut own = before.routing.as_deref().copied().unwrap_or_default();
                own.taken_over_until = until;
                routing::set_override(batch, &account, &before, own)?;
                if until.is_some() && own.assignment.is_app {
                    unassign_user(batch, before.id)?;
                }
                Ok(())
            })
            .await
    }

    /// Judged within the write, so of two users who take a chat at once, the second is refused.
    pub async fn assign(
        &self,
        scope: Scope,
        chat: ConversationId,
        change: AssignmentChange,
    ) -> Checked<Assignment> {
        self.database
            .write(move |batch| {
                let (account, chat) = conversations::load(batch, chat)?;
                let (before, route) = (
                    chat.assignment(),
                    routing::route(
                        batch,
                        &account,
                        (chat.id, &chat.number, chat.routing.as_deref()),
                    )?,
                );
                // What stays is not checked again: its user may have been deactivated.
                let new = checked_assignment(
                    batch,
                    &account,
                    change.user.flatten().filter(|id| Some(*id) != before.user),
                    change.group.flatten(),
                )?;
                let judged = new.and_then(|new| {
                    let user = change.user.unwrap_or(before.user);
                    let after = Assignment {
                        user,
                        group: change.group.unwrap_or(before.group),
                        is_app: if user == before.user {
                            before.is_app
                        } else {
                            new.is_app
                        },
                    };
                    scope
                        .user
                        .as_ref()
                        .map(|user| user.check_assigning(before, after))
                        .transpose()?;
                    scope.admit_routed(Action::Read, route).map(|()| after)
                });
                if let Ok(after) = judged {
                    reassign(batch, &account, &chat, after, (scope.user_id(), false))?;
                }
                Ok(judged)
            })
            .await?
    }

    /// For what a rule engine has answered. The chat must be the account's.
    pub async fn follow_directive(
        &self,
        chat: ConversationId,
        directive: Directive,
    ) -> Checked<()> {
        self.database
            .write(move |batch| {
                let (account, chat) = conversations::load(batch, chat)?;
                apply_directive(batch, &account, &chat, directive)
            })
            .await?
    }

    /// A rule whose `id` is 0 is added at the end. Any other takes the place of the one with its id.
    pub async fn save_rule(&self, account: AccountId, rule: Rule) -> Checked<Rule> {
        self.database
            .write(move |batch| {
                if let Err(refusal) =
                    checked_assignment(batch, &account, rule.directive.user, rule.directive.group)?
                {
                    return Ok(Err(refusal));
                }
                if rule
                    .tag
                    .is_some_and(|tag| matches!(records::tag(batch.db, &account, tag), Ok(None)))
                {
                    return Ok(Err(Failure::invalid(
                        "`tag` is not one of this account's tags.",
                    )));
                }
                if rule.id == 0 && routing::routing_of(batch, &account)?.rules.len() >= MAX_RULES {
                    return Ok(Err(Failure::invalid(format!(
                        "An account may have {MAX_RULES} rules."
                    ))));
                }
                let saved = Rule {
                    id: if rule.id == 0 {
                        batch.next_small_id()?
                    } else {
                        rule.id
                    },
                    ..rule
                };
                routing::change_routing(batch, &account, |routing| {
                    match routing.rules.iter_mut().find(|old| old.id == rule.id) {
                        Some(old) => *old = saved,
                        None => routing.rules.push(saved),
                    }
                })?;
                Ok(Ok(saved))
            })
            .await?
    }

    pub async fn delete_rule(&self, account: AccountId, id: i64) -> Result<()> {
        self.database
            .write(move |batch| {
                routing::change_routing(batch, &account, |routing| {
                    routing.rules.retain(|rule| rule.id != id)
                })
            })
            .await
    }
}
