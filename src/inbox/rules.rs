//! Assigning chats automatically: by the account's rules, or as its custom rule engine answers.
//!
//! Both give a `Directive`, which names a user, a group or a group's next member. The rules are stored with the
//! account's routing.

use super::assignments::{Assignments, checked_assignment, reassign};
use super::history::Cause;
use super::records;
use crate::accounts;
use crate::conversations;
use crate::db::{Batch, Result, WriteScope, params};
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{AccountId, ConversationId};
use crate::domain::team::{Directive, MAX_MOVES_BY_RULES, Rule};
use crate::routing;

const MAX_RULES: usize = 1000;

impl Assignments {
    /// Adds a rule whose `id` is 0 at the end. Any other rule replaces the one with its id.
    pub async fn save_rule(&self, account: AccountId, rule: Rule) -> Checked<Rule> {
        self.database
            .write(move |batch| save_rule(batch, &account, rule))
            .await?
    }

    pub async fn delete_rule(&self, account: AccountId, id: i64) -> Result<()> {
        self.database
            .write(move |batch| {
                routing::change_routing(batch, &account, |routing| {
                    routing.rules.retain(|rule| rule.id != id);
                })
            })
            .await
    }

    /// Does what a rule engine has answered. The caller has checked that the chat is of the engine's account.
    pub async fn follow_directive(
        &self,
        account: &AccountId,
        chat: ConversationId,
        directive: Directive,
    ) -> Checked<()> {
        self.database
            .write_in(WriteScope::account(account), move |batch| {
                let (account, chat) = conversations::load(batch, chat)?;
                apply_directive(batch, &account, &chat, directive)
            })
            .await?
    }
}

/// Follows the first rule for this tag that can be followed, and returns whether there was one.
///
/// A `tag` of `None` stands for a new chat. An account that has a custom engine follows no rules.
pub fn apply_rules(
    batch: &mut Batch<'_>,
    account: &AccountId,
    chat: ConversationId,
    tag: Option<i64>,
) -> Result<bool> {
    let routing = routing::routing_of(batch, account)?;
    if routing.engine.is_some() {
        return Ok(false);
    }
    let rules_for_tag = routing.rules.iter().filter(|rule| rule.tag == tag);
    let rules: Vec<Rule> = rules_for_tag.copied().collect();
    for rule in rules {
        let (_, conversation) = conversations::load(batch, chat)?;
        let Err(refusal) = apply_directive(batch, account, &conversation, rule.directive)? else {
            return Ok(true);
        };
        tracing::warn!(%account, rule = rule.id, %chat, why = refusal.message, "a rule was passed over");
    }
    Ok(false)
}

fn apply_directive(
    batch: &mut Batch<'_>,
    account: &AccountId,
    chat: &Conversation,
    directive: Directive,
) -> Result<Checked<()>> {
    if is_already_met(chat, directive) {
        return Ok(Ok(()));
    }
    if has_moved_too_often(batch, chat)? {
        let message = "Rules have moved this chat too often since its customer last wrote, so it stays where it is.";
        return Ok(Err(Failure::invalid(message)));
    }

    // The group is checked before its turn moves on, and the member whose turn it is afterwards.
    if let Err(refusal) = checked_assignment(batch, account, directive.user, directive.group)? {
        return Ok(Err(refusal));
    }
    let mut user = directive.user;
    if user.is_none()
        && directive.is_round_robin
        && let Some(group) = directive.group
    {
        user = accounts::next_in_turn(batch, group)?;
    }
    let after = match checked_assignment(batch, account, user, directive.group)? {
        Ok(after) => after,
        Err(refusal) => return Ok(Err(refusal)),
    };

    if after.is_app && routing::route_now(batch, account, chat)?.is_taken_over {
        return Ok(Ok(()));
    }
    reassign(batch, account, chat, after, Cause::Rule)?;
    Ok(Ok(()))
}

/// Whether a directive that names no user finds the chat in the group that it asks for.
///
/// An engine that answers every message alike must not take a chat from the teammate who has taken it up.
fn is_already_met(chat: &Conversation, directive: Directive) -> bool {
    let current = chat.assignment();
    let needs_a_member = directive.is_round_robin && current.user.is_none();
    directive.user.is_none()
        && current.group == directive.group
        && !needs_a_member
        && !current.is_app
}

/// Whether rules are passing the chat round in a circle. That is never so of a chat that nobody has.
fn has_moved_too_often(batch: &Batch<'_>, chat: &Conversation) -> Result<bool> {
    if chat.assignment().is_empty() {
        return Ok(false);
    }
    let sql = "SELECT count(*) FROM team_events WHERE conversation_id = ?1 AND is_by_rule = 1 AND created_at >= ?2";
    let customer_wrote_at = chat.window.opened_at.unwrap_or_default();
    let moves = batch.db.value(sql, params![chat.id, customer_wrote_at])?;
    Ok(moves >= Some(MAX_MOVES_BY_RULES))
}

fn save_rule(batch: &mut Batch<'_>, account: &AccountId, rule: Rule) -> Result<Checked<Rule>> {
    let Directive { user, group, .. } = rule.directive;
    if let Err(refusal) = checked_assignment(batch, account, user, group)? {
        return Ok(Err(refusal));
    }
    if let Some(tag) = rule.tag
        && let Ok(None) = records::tag(batch.db, account, tag)
    {
        return Ok(Err(records::unknown_tag()));
    }

    let mut saved = rule;
    if rule.id == 0 {
        if routing::routing_of(batch, account)?.rules.len() >= MAX_RULES {
            let message = format!("An account may have {MAX_RULES} rules.");
            return Ok(Err(Failure::invalid(message)));
        }
        saved.id = batch.next_small_id()?;
    }
    routing::change_routing(batch, account, |routing| {
        match routing.rules.iter_mut().find(|old| old.id == rule.id) {
            Some(old) => *old = saved,
            None => routing.rules.push(saved),
        }
    })?;
    Ok(Ok(saved))
}
