//! The rules that give chats to users and groups.

use axum::http::Method;
use serde::{Deserialize, Serialize};

use crate::api::getchat::answer::{InboxResult, created, no_content, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::{IdPatch, InboxBody, InboxPaging, PathId, changed_id};
use crate::api::http::error::ApiResult;
use crate::api::http::input::{OptionalWords, Patch, invalid_member};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{GroupId, UserId};
use crate::domain::team::{Directive, Rule};

const LET_GROUP_DECIDE: &str = "let_group_decide";
pub const ROUND_ROBIN: &str = "round_robin";
pub const ASSIGN_METHODS: [&str; 2] = [LET_GROUP_DECIDE, ROUND_ROBIN];

#[derive(Deserialize)]
struct RuleMembers {
    tag: IdPatch,
    user: IdPatch,
    group: IdPatch,
    group_assign_method: Patch<OptionalWords<64>>,
}

#[derive(Default, Serialize)]
struct InboxRule {
    id: i64,
    tag: Option<i64>,
    user: Option<i64>,
    group: Option<i64>,
    group_assign_method: Option<&'static str>,
}

impl InboxRule {
    fn of(rule: &Rule) -> Self {
        let directive = rule.directive;
        let method = if directive.is_round_robin {
            ROUND_ROBIN
        } else {
            LET_GROUP_DECIDE
        };
        Self {
            id: rule.id,
            tag: rule.tag,
            user: directive.user.map(|id| id.0),
            group: directive.group.map(|id| id.0),
            group_assign_method: directive.group.and(Some(method)),
        }
    }
}

pub async fn list(call: InboxCall, InboxPaging(paging): InboxPaging) -> InboxResult {
    let rules = all(&call).await?;
    ok(paging.linked_page_of(rules.iter().map(InboxRule::of)))
}

pub async fn show(call: InboxCall, PathId(id): PathId) -> InboxResult {
    ok(InboxRule::of(&find(&call, id).await?))
}

pub async fn create(call: InboxCall, body: InboxBody) -> InboxResult {
    call.caller.require_account_key()?;
    created(save(&call, InboxRule::default(), &body).await?)
}

/// A PUT clears what it leaves out, and a PATCH keeps it.
pub async fn change(
    call: InboxCall,
    method: Method,
    PathId(id): PathId,
    body: InboxBody,
) -> InboxResult {
    let old = find(&call, id).await?;
    let base = if method == Method::PATCH {
        InboxRule::of(&old)
    } else {
        InboxRule {
            id,
            ..InboxRule::default()
        }
    };
    ok(save(&call, base, &body).await?)
}

pub async fn delete(call: InboxCall, PathId(id): PathId) -> InboxResult {
    let rule = find(&call, id).await?;
    call.relay()
        .assignments
        .delete_rule(call.account(), rule.id)
        .await?;
    no_content()
}

async fn all(call: &InboxCall) -> ApiResult<Vec<Rule>> {
    call.caller.require_account_key()?;
    let routing = call.relay().routing.of_account(&call.account()).await?;
    Ok(routing.rules)
}

async fn find(call: &InboxCall, id: i64) -> ApiResult<Rule> {
    let rule = all(call).await?.into_iter().find(|rule| rule.id == id);
    rule.ok_or_else(|| Failure::new(Code::NotFound, "No such rule in this account."))
}

/// Saves the rule in the body. Members that the body leaves out are taken from `base`, whose id is 0 for a new rule.
async fn save(call: &InboxCall, base: InboxRule, body: &InboxBody) -> ApiResult<InboxRule> {
    let members: RuleMembers = body.parse()?;
    let method = match members.group_assign_method {
        Patch::Missing => base.group_assign_method,
        Patch::Null | Patch::Value(OptionalWords(None)) => None,
        Patch::Value(OptionalWords(Some(name))) => Some(assign_method(&name)?),
    };
    let directive = Directive {
        user: changed_id(members.user).unwrap_or(base.user).map(UserId),
        group: changed_id(members.group).unwrap_or(base.group).map(GroupId),
        is_round_robin: method == Some(ROUND_ROBIN),
    };
    if directive.user.is_none() && directive.group.is_none() {
        return Err(Failure::invalid("The body needs `user` or `group`."));
    }
    let rule = Rule {
        id: base.id,
        tag: changed_id(members.tag).unwrap_or(base.tag),
        directive,
    };
    let saved = call
        .relay()
        .assignments
        .save_rule(call.account(), rule)
        .await?;
    Ok(InboxRule::of(&saved))
}

fn assign_method(name: &str) -> ApiResult<&'static str> {
    if let Some(method) = ASSIGN_METHODS
        .iter()
        .find(|method| method.eq_ignore_ascii_case(name))
    {
        return Ok(method);
    }
    let complaint = format!("must be one of: {}", ASSIGN_METHODS.join(", "));
    Err(invalid_member("group_assign_method", complaint))
}
