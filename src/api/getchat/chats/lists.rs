//! Reading chats, and the persons in them.

use serde::Deserialize;

use super::filters;
use crate::api::getchat::answer::{InboxResult, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::{InboxPaging, PathText};
use crate::api::getchat::views::InboxPerson;
use crate::api::http::input::{Bounded, EmptyAsNone};
use crate::inbox::{ChatFilter, no_such_chat};
use crate::routing::Viewer;
use crate::text_search::Needle;

#[derive(Deserialize)]
struct ChatListQuery {
    chat_tag_id: EmptyAsNone<Bounded<0>>,
}

pub async fn chats(call: InboxCall, InboxPaging(paging): InboxPaging) -> InboxResult {
    let needle = Needle::new(call.search()?);
    let query: ChatListQuery = call.query.parse()?;
    let filter = ChatFilter {
        needle,
        searches_tags: true,
        tag: query.chat_tag_id.0.map(|id| id.0),
    };
    let viewer = filters::viewer(&call)?;
    let (count, chats) = call
        .relay()
        .chats
        .list(viewer, filter, paging.slice)
        .await?;
    let views = call.views().await?;
    ok(paging.linked_page(count, chats.iter().map(|chat| views.chat(chat))))
}

pub async fn chat(call: InboxCall, PathText(wa_id): PathText) -> InboxResult {
    let conversation = call.chat(&wa_id).await?;
    let viewer = Viewer::of(call.scope());
    let chat = call.relay().chats.get(viewer, conversation.id).await?;
    let chat = chat.ok_or_else(no_such_chat)?;
    let views = call.views().await?;
    ok(views.chat(&chat))
}

pub async fn persons(call: InboxCall, InboxPaging(paging): InboxPaging) -> InboxResult {
    let filter = ChatFilter {
        needle: Needle::new(call.search()?),
        searches_tags: false,
        tag: None,
    };
    let viewer = Viewer::of(call.scope());
    let (count, chats) = call
        .relay()
        .chats
        .list(viewer, filter, paging.slice)
        .await?;
    let persons = chats.iter().map(|chat| InboxPerson::of(&chat.conversation));
    ok(paging.linked_page(count, persons))
}

pub async fn person(call: InboxCall, PathText(wa_id): PathText) -> InboxResult {
    let chat = call.chat(&wa_id).await?;
    ok(InboxPerson::of(&chat))
}
