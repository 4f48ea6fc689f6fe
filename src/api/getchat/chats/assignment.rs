//! Reading and changing who has a chat.

use axum::http::Method;
use serde::{Deserialize, Serialize};

use crate::api::getchat::answer::{InboxResult, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::{IdPatch, InboxBody, PathText, changed_id};
use crate::api::getchat::views::wa_id;
use crate::domain::conversation::Conversation;
use crate::domain::ids::{GroupId, UserId};
use crate::domain::team::Assignment;
use crate::inbox::AssignmentChange;

#[derive(Deserialize)]
struct AssignmentMembers {
    assigned_to_user: IdPatch,
    assigned_group: IdPatch,
}

#[derive(Serialize)]
struct InboxAssignment {
    wa_id: String,
    assigned_to_user: Option<i64>,
    assigned_group: Option<i64>,
}

impl InboxAssignment {
    fn new(chat: &Conversation, assignment: Assignment) -> Self {
        Self {
            wa_id: wa_id(&chat.contact),
            assigned_to_user: assignment.user.map(|id| id.0),
            assigned_group: assignment.group.map(|id| id.0),
        }
    }
}

pub async fn show(call: InboxCall, PathText(wa_id): PathText) -> InboxResult {
    let chat = call.chat(&wa_id).await?;
    ok(InboxAssignment::new(&chat, chat.assignment()))
}

/// A PUT clears what it leaves out, and a PATCH keeps it.
pub async fn change(
    call: InboxCall,
    method: Method,
    PathText(wa_id): PathText,
    body: InboxBody,
) -> InboxResult {
    let chat = call.chat(&wa_id).await?;
    let members: AssignmentMembers = body.parse()?;
    let mut change = AssignmentChange {
        user: changed_id(members.assigned_to_user).map(|id| id.map(UserId)),
        group: changed_id(members.assigned_group).map(|id| id.map(GroupId)),
    };
    if method == Method::PUT {
        change.user.get_or_insert(None);
        change.group.get_or_insert(None);
    }
    let scope = call.scope().clone();
    let assignment = call
        .relay()
        .assignments
        .assign(scope, chat.id, change)
        .await?;
    ok(InboxAssignment::new(&chat, assignment))
}
