//! Listing an account's messages, and showing one.

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::auth::ProjectCaller;
use super::error::SinchAnswer;
use super::views::message_view;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::input::{
    AliasFilter, Bounded, EmptyAsNone, IsoTime, QueryString, invalid_member,
};
use crate::conversations::MessageFilter;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{ConversationId, MessageId};
use crate::domain::page::PageRequest;
use crate::providers::sinch::generic::CHANNEL;

const DEFAULT_PAGE_SIZE: u32 = 10;
const MAX_PAGE_SIZE: i64 = 1000;

#[derive(Deserialize)]
struct SinchMessageQuery {
    conversation_id: EmptyAsNone<String>,
    contact_id: EmptyAsNone<String>,
    channel_identity: Option<AliasFilter>,
    app_id: EmptyAsNone<String>,
    channel: EmptyAsNone<String>,
    direction: Option<SinchDirectionFilter>,
    /// Any value but `true` counts as false.
    only_recipient_originated: Option<String>,
    start_time: Option<IsoTime>,
    end_time: Option<IsoTime>,
    page_token: EmptyAsNone<String>,
    page_size: Option<Bounded<1, MAX_PAGE_SIZE>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum SinchDirectionFilter {
    ToApp,
    ToContact,
}

#[derive(Default, Serialize)]
pub struct SinchMessagePage {
    messages: Vec<Value>,
    /// It is empty on the last page.
    next_page_token: String,
}

impl SinchMessageQuery {
    fn page(&self) -> ApiResult<PageRequest> {
        let cursor = self.page_token.0.as_deref().map(str::parse).transpose();
        let Ok(cursor) = cursor else {
            return Err(invalid_member(
                "page_token",
                "must be a page's `next_page_token`",
            ));
        };
        let limit = self
            .page_size
            .map_or(DEFAULT_PAGE_SIZE, |size| size.0 as u32);
        Ok(PageRequest { cursor, limit })
    }

    fn asks_for_other_channel(&self) -> bool {
        self.channel.0.as_ref().is_some_and(|name| name != CHANNEL)
    }

    /// A malformed id becomes one that no conversation has, which makes the list empty.
    fn into_filter(self) -> MessageFilter {
        let conversation = self.conversation_id.0.or(self.contact_id.0);
        let is_inbound = match self.direction {
            Some(SinchDirectionFilter::ToApp) => Some(true),
            Some(SinchDirectionFilter::ToContact) => Some(false),
            None if self.only_recipient_originated.as_deref() == Some("true") => Some(true),
            None => None,
        };
        MessageFilter {
            conversation: conversation
                .map(|id| ConversationId::parse(&id).unwrap_or(ConversationId(0))),
            alias: self.channel_identity.map(|alias| alias.0),
            number: self.app_id.0.as_deref().map(Into::into),
            is_inbound,
            from: self.start_time.map(|time| time.0),
            until: self.end_time.map(|time| time.0),
        }
    }
}

pub async fn list(
    State(app): State<App>,
    caller: ProjectCaller,
    query: QueryString,
) -> SinchAnswer<SinchMessagePage> {
    let account = &caller.scope.account;
    let query: SinchMessageQuery = query.parse()?;
    let page = query.page()?;
    if query.asks_for_other_channel() {
        return Ok(Json(SinchMessagePage::default()));
    }
    let filter = query.into_filter();
    let page = app
        .relay
        .messages
        .list(account.clone(), filter, page)
        .await
        .map_err(Failure::from)?;
    let mut messages = Vec::new();
    for (message, conversation) in &page.items {
        messages.push(message_view(&app.relay, account, conversation, message).await?);
    }
    let next_page_token = page.next.map(|next| next.to_string()).unwrap_or_default();
    Ok(Json(SinchMessagePage {
        messages,
        next_page_token,
    }))
}

pub async fn show(State(app): State<App>, caller: ProjectCaller) -> SinchAnswer<Value> {
    let account = &caller.scope.account;
    let id = MessageId::parse(&caller.path_id).unwrap_or(MessageId(0));
    let found = app.relay.messages.message_in(account.clone(), id).await;
    let Some((message, conversation)) = found.map_err(Failure::from)? else {
        return Err(Failure::new(Code::NotFound, "No such message in this account.").into());
    };
    let view = message_view(&app.relay, account, &conversation, &message).await?;
    Ok(Json(view))
}
