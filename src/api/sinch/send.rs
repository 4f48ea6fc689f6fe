//! Sending messages and events, and showing what a message would become.

use std::collections::BTreeMap;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use uuid::Uuid;

use super::auth::ProjectCaller;
use super::error::{SinchAnswer, SinchBody};
use super::recipient::{check_channels, number_of_app, read_target};
use crate::actors::Submission;
use crate::api::App;
use crate::api::common::send_request;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{idempotency_key, json_body};
use crate::api::http::input::{
    AnyAsText, JsonObject, ObjectWithNulls, OptionalShortText, ShortText, Unchecked, invalid_member,
};
use crate::domain::failure::Failure;
use crate::domain::ids::MessageId;
use crate::domain::message::notes::{Correlation, Notes};
use crate::domain::reply::{Receipt, Request, check_idempotency_key};
use crate::domain::time::Timestamp;
use crate::providers::sinch::generic::CHANNEL;

const MAX_MESSAGE_METADATA_CHARS: usize = 1024;
const MAX_CONVERSATION_METADATA_CHARS: usize = 2048;
const MAX_CORRELATION_ID_CHARS: usize = 128;
const MIN_TTL_SECONDS: u64 = 3;

/// The members that affect how a message is rendered. Those of an unexpected form are ignored.
#[derive(Deserialize)]
struct SinchRenderOptions {
    channel_properties: Unchecked<SinchChannelProperties>,
}

#[derive(Deserialize)]
struct SinchChannelProperties {
    #[serde(rename = "WHATSAPP_PREVIEW_URL")]
    preview_url: String,
}

/// The members that are kept with a message, and not sent to WhatsApp.
#[derive(Deserialize)]
struct SinchSendNotes {
    message_metadata: Option<String>,
    /// Its nulls are kept, because in a merge patch they remove members.
    conversation_metadata: Unchecked<Option<ObjectWithNulls>>,
    conversation_metadata_update_strategy: OptionalShortText,
    correlation_id: Option<String>,
    ttl: OptionalShortText,
}

/// The message itself is `app_message`.
#[derive(Deserialize)]
struct SinchTranscodeRequest {
    app_id: ShortText,
    channels: Unchecked<Option<Vec<AnyAsText>>>,
    to: Unchecked<OptionalShortText>,
}

#[derive(Deserialize)]
struct SinchAppEvent {
    composing_event: Option<IgnoredAny>,
    read_message_event: Option<IgnoredAny>,
}

#[derive(Serialize)]
pub struct SinchAcceptedMessage {
    message_id: MessageId,
    accepted_time: Timestamp,
}

#[derive(Serialize)]
pub struct SinchTranscodedMessage {
    /// The Cloud API's JSON in a string, under the channel's name.
    transcoded_message: BTreeMap<&'static str, String>,
}

#[derive(Serialize)]
pub struct SinchAcceptedEvent {
    event_id: Uuid,
    accepted_time: Timestamp,
}

impl SinchRenderOptions {
    fn previews_links(self) -> bool {
        match self.channel_properties.check() {
            Ok(properties) => properties.preview_url != "false",
            Err(_) => true,
        }
    }
}

impl SinchSendNotes {
    fn add_to(self, notes: &mut Notes) -> ApiResult<()> {
        notes.metadata = limited_text(
            "message_metadata",
            self.message_metadata,
            MAX_MESSAGE_METADATA_CHARS,
        )?;
        let strategy = self.conversation_metadata_update_strategy.0;
        let correlation = Correlation {
            metadata: conversation_metadata(self.conversation_metadata)?,
            id: limited_text(
                "correlation_id",
                self.correlation_id,
                MAX_CORRELATION_ID_CHARS,
            )?,
            is_patch: strategy.as_deref() == Some("MERGE_PATCH"),
        };
        if correlation.id.is_some() || correlation.metadata.is_some() {
            notes.correlation = Some(correlation);
        }
        if let Some(ttl) = self.ttl.0 {
            notes.expires_at = Some(Timestamp::now() + parse_ttl(&ttl)?);
        }
        Ok(())
    }
}

/// Answers as soon as the send is recorded. Delivery receipts tell what becomes of it.
pub async fn message(
    State(app): State<App>,
    ProjectCaller { scope, .. }: ProjectCaller,
    headers: HeaderMap,
    body: SinchBody,
) -> SinchAnswer<SinchAcceptedMessage> {
    let document = json_body(body.json())?;
    let members = JsonObject::root(&document);
    let target = read_target(&app, &scope, members).await?;
    let options: SinchRenderOptions = members.parse()?;
    let mut reply = send_request::generic(
        JsonObject::root(&document),
        "message",
        options.previews_links(),
    )?;
    reply.fails_late = true;
    reply.idempotency_key = idempotency_key(&headers);
    if let Some(key) = &reply.idempotency_key {
        check_idempotency_key(key)?;
    }
    let notes: SinchSendNotes = members.parse()?;
    notes.add_to(reply.content.notes_mut())?;

    let submission = Submission {
        scope,
        target,
        request: Ok(Request::Send(reply)),
    };
    let conversations = &app.actors.conversations;
    let message_id = conversations
        .until_recorded(submission, body.json().len())
        .await?;
    Ok(Json(SinchAcceptedMessage {
        message_id,
        accepted_time: Timestamp::now(),
    }))
}

/// Shows the Cloud API message that a send would make, and sends nothing.
pub async fn transcode(
    State(app): State<App>,
    caller: ProjectCaller,
    body: SinchBody,
) -> SinchAnswer<SinchTranscodedMessage> {
    let document = json_body(body.json())?;
    let transcode: SinchTranscodeRequest = JsonObject::root(&document).parse()?;
    number_of_app(&app, &caller.scope, &transcode.app_id.0)?;
    check_channels("channels", transcode.channels.check()?)?;
    let reply = send_request::generic(JsonObject::root(&document), "app_message", true)?;
    let content = app.relay.drafts.with_media_kind(reply).await?.content;
    let OptionalShortText(to) = transcode.to.check()?;

    let content = content.stamped(MessageId(0)).unwrap_or(content);
    let mut message = content.to_cloud();
    message["messaging_product"] = "whatsapp".into();
    message["recipient_type"] = "individual".into();
    message["to"] = to.as_deref().unwrap_or("{{to}}").into();
    Ok(Json(SinchTranscodedMessage {
        transcoded_message: BTreeMap::from([(CHANNEL, message.to_string())]),
    }))
}

/// Marks the customer's messages as read, with the typing indicator for a `composing_event`.
pub async fn event(
    State(app): State<App>,
    caller: ProjectCaller,
    body: SinchBody,
) -> SinchAnswer<SinchAcceptedEvent> {
    let scope = &caller.scope;
    let document = json_body(body.json())?;
    let members = JsonObject::root(&document);
    let target = read_target(&app, scope, members).await?;
    let event: SinchAppEvent = members.object("event")?.parse()?;
    if event.composing_event.is_none() && event.read_message_event.is_none() {
        let complaint =
            "must have `composing_event` or `read_message_event`; WhatsApp has no others";
        return Err(invalid_member("event", complaint).into());
    }
    let receipt = Receipt {
        message: None,
        is_typing: event.composing_event.is_some(),
    };
    app.relay.receipts.mark_read(scope, target, receipt).await?;
    Ok(Json(SinchAcceptedEvent {
        event_id: Uuid::new_v4(),
        accepted_time: Timestamp::now(),
    }))
}

/// An empty text counts as missing.
fn limited_text(member: &str, text: Option<String>, limit: usize) -> ApiResult<Option<String>> {
    let Some(text) = text.filter(|text| !text.is_empty()) else {
        return Ok(None);
    };
    check_length(member, &text, limit)?;
    Ok(Some(text))
}

fn check_length(member: &str, text: &str, limit: usize) -> ApiResult<()> {
    if text.chars().count() > limit {
        return Err(invalid_member(
            member,
            format!("is longer than {limit} characters"),
        ));
    }
    Ok(())
}

/// The limit applies to the object as compact JSON.
fn conversation_metadata(
    given: Unchecked<Option<ObjectWithNulls>>,
) -> ApiResult<Option<Map<String, Value>>> {
    const MEMBER: &str = "conversation_metadata";
    let Ok(given) = given.check() else {
        return Err(invalid_member(
            MEMBER,
            "must be a JSON object, and not nested deeply",
        ));
    };
    let Some(ObjectWithNulls(metadata)) = given else {
        return Ok(None);
    };
    check_length(
        MEMBER,
        &json!(metadata).to_string(),
        MAX_CONVERSATION_METADATA_CHARS,
    )?;
    Ok(Some(metadata))
}

/// Reads whole seconds, with or without an `s` after them.
fn parse_ttl(ttl: &str) -> ApiResult<Duration> {
    match ttl.trim_end_matches('s').parse() {
        Ok(seconds) if seconds >= MIN_TTL_SECONDS => Ok(Duration::from_secs(seconds)),
        _ => Err(Failure::invalid(
            "`ttl` must be whole seconds, at least \"3s\".",
        )),
    }
}
