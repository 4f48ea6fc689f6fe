//! Reading messages, and marking them as received.

use serde::Deserialize;

use super::filters;
use crate::api::getchat::answer::{EmptyObject, InboxResult, created, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::{InboxBody, InboxPaging, PathText};
use crate::api::http::error::ApiResult;
use crate::api::http::input::{
    EmptyAsNone, LenientFlag, WholeNumber, WordsOrNumber, invalid_member, missing_member,
};
use crate::api::http::paging::Paging;
use crate::inbox::{Entry, EntryFilter};
use crate::routing::Viewer;
use crate::text_search::Needle;

#[derive(Deserialize)]
struct MessageListQuery {
    mark_as_received: LenientFlag,
}

#[derive(Deserialize)]
struct MarkMembers {
    timestamp: EmptyAsNone<WholeNumber>,
    customer_wa_id: WordsOrNumber,
}

pub async fn list(call: InboxCall, InboxPaging(paging): InboxPaging) -> InboxResult {
    page(&call, paging, call.parameter("wa_id")).await
}

pub async fn list_of_chat(
    call: InboxCall,
    InboxPaging(paging): InboxPaging,
    PathText(wa_id): PathText,
) -> InboxResult {
    page(&call, paging, Some(&wa_id)).await
}

pub async fn mark_received(call: InboxCall, body: InboxBody) -> InboxResult {
    let members: MarkMembers = body.parse()?;
    let Some(WholeNumber(second)) = members.timestamp.0 else {
        return Err(missing_member("timestamp").into());
    };
    let chat = call.chat(&members.customer_wa_id.0).await?;
    let viewer = Viewer::of(call.scope());
    call.relay()
        .chats
        .mark_received_until(&viewer, chat.id, second)
        .await?;
    created(EmptyObject {})
}

async fn page(call: &InboxCall, paging: Paging, wa_id: Option<&str>) -> InboxResult {
    let viewer = filters::viewer(call)?;
    let query: MessageListQuery = call.query.parse()?;
    let marks_as_received = query.mark_as_received.0;
    let mut filter = EntryFilter {
        chat: None,
        seconds: filters::seconds(call)?,
        needle: Needle::new(call.search()?),
    };
    if marks_as_received && filter.needle.is_some() {
        let complaint = "cannot go with `search`, since marking a message marks those before it";
        return Err(invalid_member("mark_as_received", complaint).into());
    }
    if let Some(wa_id) = wa_id {
        let Some(chat) = call.chat_if_any(wa_id).await? else {
            return ok(paging.empty_page());
        };
        filter.chat = Some(chat.id);
    }
    let (count, entries) = call
        .relay()
        .chats
        .entries(viewer.clone(), filter, paging.slice)
        .await?;
    let views = call.views().await?;
    if marks_as_received {
        mark_entries(call, &viewer, &entries).await?;
    }
    ok(paging.linked_page(count, entries.iter().map(|entry| views.message(entry))))
}

async fn mark_entries(call: &InboxCall, viewer: &Viewer, entries: &[Entry]) -> ApiResult<()> {
    let mut marks = Vec::new();
    for entry in entries {
        if !entry.is_received
            && let Some(seq) = entry.seq
        {
            marks.push((entry.conversation.id, seq));
        }
    }
    if !marks.is_empty() {
        call.relay().chats.mark_received(viewer, marks).await?;
    }
    Ok(())
}
