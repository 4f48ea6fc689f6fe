//! The histories of assignments and taggings.

use super::filters;
use crate::api::getchat::answer::{InboxResult, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::InboxPaging;
use crate::inbox::{HistoryFilter, HistoryKind};
use crate::routing::Viewer;

pub async fn list(
    call: InboxCall,
    InboxPaging(paging): InboxPaging,
    kind: HistoryKind,
) -> InboxResult {
    let relay = call.relay();
    let mut filter = HistoryFilter {
        kind,
        chat: None,
        message: None,
        seconds: filters::seconds(&call)?,
    };
    if matches!(kind, HistoryKind::MessageTagging)
        && let Some(wire_id) = call.parameter("message_id")
    {
        let (message, chat) = relay.access.message_called(call.scope(), wire_id).await?;
        filter.message = Some(message.id);
        filter.chat = Some(chat.id);
    }
    if let Some(wa_id) = call.parameter("wa_id") {
        let Some(chat) = call.chat_if_any(wa_id).await? else {
            return ok(paging.empty_page());
        };
        filter.chat = Some(chat.id);
    }
    let viewer = Viewer::of(call.scope());
    let (count, events) = relay
        .chats
        .team_history(viewer, filter, paging.slice)
        .await?;
    let views = call.views().await?;
    let results = events
        .iter()
        .map(|(at, customer, event)| views.team_event(*at, customer, event));
    ok(paging.linked_page(count, results))
}
