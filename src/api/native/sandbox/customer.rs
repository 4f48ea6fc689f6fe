//! Playing a message from the customer's phone.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{customer_identity, not_for_guests, play, usable_number};
use crate::api::App;
use crate::api::common::{send_request, upload};
use crate::api::http::base64_body;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, json_body};
use crate::api::http::input::{JsonObject, OptionalShortText, ShortText, Unchecked, check_range};
use crate::domain::access::Scope;
use crate::domain::failure::Failure;
use crate::domain::files::parse_hash;
use crate::domain::identity::{Identity, is_user_id};
use crate::domain::ids::{AccountId, ConversationId, NumberId};
use crate::domain::message::Content;
use crate::domain::outgoing::check_text;
use crate::domain::time::Timestamp;
use crate::media::{Purpose, Spooled};
use crate::numbers::Number;
use crate::providers::sandbox::webhooks;
use crate::sending::with_file;

/// The members of a request that are not part of the message's content.
const ENVELOPE_MEMBERS: [&str; 7] = [
    "from",
    "name",
    "userId",
    "username",
    "poolNumberId",
    "timestamp",
    "replyTo",
];

const MAX_SECONDS_AHEAD: i64 = 60;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PlayedMessage {
    pool_number_id: OptionalShortText,
    timestamp: Option<i64>,
    from: Unchecked<ShortText>,
    name: OptionalShortText,
    username: OptionalShortText,
    user_id: OptionalShortText,
    r#type: OptionalShortText,
    reply_to: OptionalShortText,
}

#[derive(Deserialize)]
struct PlayedCaption {
    caption: Option<String>,
    text: Option<String>,
}

#[derive(Deserialize)]
struct PlayedAudio {
    voice: Option<bool>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PlayedAnswer {
    success: bool,
    message_id: String,
    conversation_id: Option<ConversationId>,
    pool_number_id: NumberId,
}

pub async fn send(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: Body,
) -> ApiResult<Json<PlayedAnswer>> {
    let account = &caller.scope.account;
    let body = base64_body::read(&app.relay.files, body).await?;
    let document = json_body(&body.json)?;
    let request = JsonObject::root(&document);
    let played: PlayedMessage = request.parse()?;
    let number = usable_number(&app, account, played.pool_number_id.0.as_deref())?;

    let mut sent_at = Timestamp::now();
    if let Some(seconds) = played.timestamp {
        check_range(
            "timestamp",
            seconds,
            0..=sent_at.seconds() + MAX_SECONDS_AHEAD,
        )?;
        sent_at = Timestamp::from_seconds(seconds);
    }
    let mut from = customer_identity(&played.from.check()?.0)?;
    from.name = played.name.0;
    from.username = played.username.0;
    from.user_id = played.user_id.0.or(from.user_id);
    if from.user_id.as_ref().is_some_and(|id| !is_user_id(id)) {
        return Err(Failure::invalid("`userId` must be a BSUID such as US.123."));
    }
    let kind = played.r#type.0.unwrap_or_default();
    if number.account != *account {
        check_guest(&app, account, &number, &from, &kind, request).await?;
    }

    let mut content = if request.has("media") {
        content_with_file(&app, &number.account, kind, request, body.file).await?
    } else {
        content_without_file(&kind, request)?
    };
    if let Some(quoted) = played.reply_to.0 {
        content["context"] = json!({ "id": quoted, "from": number.phone[1..] });
    }
    let message_id = webhooks::new_message_id();
    let value = webhooks::customer_message(&message_id, &from, sent_at, content);
    play(&app, &number, "messages", &value).await?;
    Ok(Json(PlayedAnswer {
        success: true,
        message_id,
        conversation_id: app
            .relay
            .people
            .conversation_with(account, &number.id, &from)
            .await?,
        pool_number_id: number.id.clone(),
    }))
}

async fn check_guest(
    app: &App,
    guest: &AccountId,
    number: &Number,
    from: &Identity,
    kind: &str,
    request: JsonObject<'_>,
) -> ApiResult<()> {
    let text: Option<String> = request.parse_member("text")?;
    let is_plain =
        matches!(kind, "" | "text") && !request.has("media") && !request.has("timestamp");
    if is_plain
        && let Some(text) = text
        && app
            .relay
            .shared_numbers
            .guest_may_play(guest, number, from, &text)
            .await?
    {
        return Ok(());
    }
    Err(not_for_guests())
}

/// Stores the file, and returns the message's `type` and the member that goes with it.
async fn content_with_file(
    app: &App,
    account: &AccountId,
    kind: String,
    request: JsonObject<'_>,
    spooled: Option<Spooled>,
) -> ApiResult<Value> {
    send_request::check_file_kind(&kind)?;
    let purpose = Purpose {
        field: "media",
        kind: None,
        is_from_customer: true,
    };
    let new = upload::new_file(request, "media")?;
    let file = upload::store_json_file(app, account, new, spooled, purpose).await?;
    let words: PlayedCaption = request.parse()?;
    let text = words.caption.or(words.text).unwrap_or_default();
    let content = with_file(
        Content {
            kind,
            text,
            ..Content::default()
        },
        &file,
    )?;

    let stored = app
        .relay
        .media
        .file_in(&Scope::whole(account.clone()), &file.id)
        .await?;
    let hash = stored.sha256.as_deref().and_then(parse_hash);
    let mut message = content.to_cloud();
    let part = &mut message[&content.kind];
    part["sha256"] = hash.map(|hash| BASE64_STANDARD.encode(hash)).into();
    part["mime_type"] = file.mime_type.into();
    part["url"] = format!("{}/v1/media/download/{}", app.relay.links.base(), file.id).into();
    if content.kind == "audio" {
        let audio: PlayedAudio = request.parse()?;
        if let Some(is_voice) = audio.voice {
            part["voice"] = is_voice.into();
        }
    } else if request.has("voice") {
        return Err(Failure::invalid("`voice` goes only with audio."));
    }
    Ok(message)
}

/// The request is a message in the Cloud API's format, except that `text` may be a plain string.
fn content_without_file(kind: &str, request: JsonObject<'_>) -> ApiResult<Value> {
    let mut members = request.to_map()?;
    members.retain(|name, _| !ENVELOPE_MEMBERS.contains(&name.as_str()));
    if matches!(kind, "" | "text") && !members.get("text").is_some_and(Value::is_object) {
        let text: String = request.parse_member("text")?;
        check_text("text", &text)?;
        members.insert("type".into(), "text".into());
        members.insert("text".into(), json!({ "body": text }));
    }
    Ok(members.into())
}
