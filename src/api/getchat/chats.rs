//! Chats, the persons in them, their assignment, and the histories of what the team did.

use axum::Json;
use axum::http::Method;
use serde_json::json;

use super::auth::{Call, Page, Part};
use super::error::Answer;
use super::input::Input;
use super::views::{Views, wa_id};
use crate::domain::conversation::Conversation;
use crate::domain::ids::{GroupId, UserId};
use crate::domain::team::Assignment;
use crate::inbox::{AssignmentChange, ChatFilter, HistoryFilter, HistoryKind, no_such_chat};
use crate::routing::Viewer;
use crate::text_search::Needle;

pub async fn list(call: Call, Page(paging): Page) -> Answer {
    let relay = &call.app.relay;
    let filter = ChatFilter {
        needle: Needle::for_people(call.search()?),
        searches_tags: true,
        tag: call.integer("chat_tag_id")?,
    };
    let (count, chats) = relay
        .chats
        .list(call.viewer()?, filter, paging.slice)
        .await?;
    let views = relay.views(call.scope()).await?;
    Ok(paging.page(count, chats.iter().map(|chat| views.chat(chat))))
}

pub async fn show(call: Call, wa_id: Part) -> Answer {
    let relay = &call.app.relay;
    let chat = relay
        .chats
        .get(Viewer::of(call.scope()), call.chat(&wa_id.0.0).await?.id)
        .await?
        .ok_or_else(no_such_chat)?;
    Ok(Json(relay.views(call.scope()).await?.chat(&chat)))
}

pub async fn persons(call: Call, Page(paging): Page) -> Answer {
    let filter = ChatFilter {
        needle: Needle::for_people(call.search()?),
        searches_tags: false,
        tag: None,
    };
    let (count, chats) = call
        .app
        .relay
        .chats
        .list(Viewer::of(call.scope()), filter, paging.slice)
        .await?;
    Ok(paging.page(
        count,
        chats.iter().map(|chat| Views::person(&chat.conversation)),
    ))
}

pub async fn person(call: Call, wa_id: Part) -> Answer {
    Ok(Json(Views::person(&call.chat(&wa_id.0.0).await?)))
}

fn assigned(chat: &Conversation, Assignment { user, group, .. }: Assignment) -> Answer {
    Ok(Json(
        json!({ "wa_id": wa_id(&chat.contact), "assigned_to_user": user.map(|id| id.0), "assigned_group": group.map(|id| id.0) }),
    ))
}

pub async fn assignment(call: Call, wa_id: Part) -> Answer {
    let chat = call.chat(&wa_id.0.0).await?;
    assigned(&chat, chat.assignment())
}

/// What a PUT leaves out is cleared, and what a PATCH leaves out stays.
pub async fn assign(call: Call, method: Method, wa_id: Part, input: Input) -> Answer {
    let chat = call.chat(&wa_id.0.0).await?;
    let read = |name| {
        (method == Method::PUT || input.has(name))
            .then(|| input.get(name).optional_integer())
            .transpose()
    };
    let change = AssignmentChange {
        user: read("assigned_to_user")?.map(|id| id.map(UserId)),
        group: read("assigned_group")?.map(|id| id.map(GroupId)),
    };
    assigned(
        &chat,
        call.app
            .relay
            .assignments
            .assign(call.scope().clone(), chat.id, change)
            .await?,
    )
}

pub async fn history(call: Call, Page(paging): Page, kind: HistoryKind) -> Answer {
    let relay = &call.app.relay;
    let mut filter = HistoryFilter {
        kind,
        chat: None,
        message: None,
        seconds: call.seconds()?,
    };
    if let Some(name) = call
        .given("message_id")
        .filter(|_| matches!(kind, HistoryKind::MessageTagging))
    {
        let (message, chat) = relay.access.message_called(call.scope(), name).await?;
        (filter.message, filter.chat) = (Some(message.id), Some(chat.id));
    }
    if let Some(wa_id) = call.given("wa_id") {
        let Some(chat) = call.chat_if_any(wa_id).await? else {
            return Ok(paging.page(0, []));
        };
        filter.chat = Some(chat.id);
    }
    let (count, events) = relay
        .chats
        .team_history(Viewer::of(call.scope()), filter, paging.slice)
        .await?;
    let views = relay.views(call.scope()).await?;
    Ok(paging.page(
        count,
        events
            .iter()
            .map(|(at, who, event)| views.team_event(*at, who, event)),
    ))
}
