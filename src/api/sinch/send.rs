//! Sending messages and events, and showing what a message would become.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use serde_json::{Value, json};

use super::auth::Project;
use super::error::{Answer, SinchError};
use crate::actors::Order;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{AsError, Fields, JsonBody, idempotency_key};
use crate::api::native::request;
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::Identity;
use crate::domain::ids::MessageId;
use crate::domain::message::notes::{Correlation, Notes};
use crate::domain::reply::{Receipt, Reply, Request, Target, check_idempotency_key};
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::providers::sinch::generic::CHANNEL;

pub type Body = AsError<JsonBody, SinchError>;

pub fn app_named(app: &App, scope: &Scope, id: &str) -> ApiResult<Arc<Number>> {
    let unknown = || {
        Failure::new(
            Code::NotFound,
            "`app_id` must be the id of one of this account's numbers.",
        )
    };
    app.relay
        .numbers
        .get(&scope.account, id)
        .ok_or_else(unknown)
}

fn check_channels(fields: Fields<'_>, name: &str) -> ApiResult<()> {
    let channels = fields.list(name)?;
    match channels.is_empty()
        || channels
            .iter()
            .any(|channel| channel.as_string().as_deref() == Some(CHANNEL))
    {
        true => Ok(()),
        false => Err(Failure::invalid(format!(
            "`{name}` must have {CHANNEL}, the relay's only channel."
        ))),
    }
}

async fn target(app: &App, scope: &Scope, fields: Fields<'_>) -> ApiResult<Target> {
    check_channels(fields, "channel_priority_order")?;
    if fields
        .string("callback_url")?
        .is_some_and(|url| !url.is_empty())
    {
        return Err(Failure::invalid(
            "`callback_url` is not supported; receipts go to the app's webhooks for MESSAGE_DELIVERY.",
        ));
    }
    let number = app_named(app, scope, &fields.required_label("app_id")?)?;
    let recipient = fields.object("recipient")?;
    let who = match recipient.label("contact_id")? {
        Some(id) => match app.relay.access.conversation(scope, &id).await {
            Ok(own) if own.number == number.id => return Ok(Target::Conversation(id)),
            Ok(elsewhere) => elsewhere.contact,
            Err(failure) if failure.code == Code::NotFound => {
                return Err(Failure::new(
                    failure.code,
                    "`recipient.contact_id` is no contact of this account.",
                ));
            }
            Err(failure) => return Err(failure),
        },
        None => {
            let identities = recipient
                .object("identified_by")?
                .list("channel_identities")?;
            let own = identities
                .into_iter()
                .find(|one| one.string("channel").as_deref() == Some(CHANNEL));
            let wrong = || {
                Failure::invalid(format!(
                    "`recipient.identified_by.channel_identities` needs one on {CHANNEL} whose `identity` is a phone number with its country code, or a BSUID."
                ))
            };
            own.and_then(|own| Identity::typed(&own.id("identity")?))
                .ok_or_else(wrong)?
        }
    };
    Ok(Target::Person {
        number: Some(number.id.to_string()),
        who: Some(who),
    })
}

fn short(fields: Fields<'_>, name: &str, limit: usize) -> ApiResult<Option<String>> {
    match fields.string(name)?.filter(|text| !text.is_empty()) {
        Some(text) if text.chars().count() > limit => Err(Failure::invalid(format!(
            "`{name}` is longer than {limit} characters."
        ))),
        text => Ok(text.map(Into::into)),
    }
}

fn read_notes(fields: Fields<'_>, notes: &mut Notes) -> ApiResult<()> {
    notes.metadata = short(fields, "message_metadata", 1024)?;
    let metadata = fields
        .0
        .get("conversation_metadata")
        .map(|given| match given.storable() {
            // Its nulls count: in a patch, they remove.
            Some(Value::Object(members)) => Ok(members),
            _ => Err(Failure::invalid(
                "`conversation_metadata` must be a JSON object, and not nested deeply.",
            )),
        })
        .transpose()?;
    if metadata
        .as_ref()
        .is_some_and(|metadata| json!(metadata).to_string().chars().count() > 2048)
    {
        return Err(Failure::invalid(
            "`conversation_metadata` is longer than 2048 characters.",
        ));
    }
    let is_patch = fields
        .label("conversation_metadata_update_strategy")?
        .is_some_and(|strategy| strategy == "MERGE_PATCH");
    let correlation = Correlation {
        id: short(fields, "correlation_id", 128)?,
        metadata,
        is_patch,
    };
    notes.correlation =
        Some(correlation).filter(|given| given.id.is_some() || given.metadata.is_some());
    if let Some(ttl) = fields.label("ttl")? {
        let seconds = ttl
            .trim_end_matches('s')
            .parse()
            .ok()
            .filter(|seconds| *seconds >= 3);
        let seconds = seconds
            .ok_or_else(|| Failure::invalid("`ttl` must be whole seconds, at least \"3s\"."))?;
        notes.expires_at = Some(Timestamp::now() + Duration::from_secs(seconds));
    }
    Ok(())
}

/// Answers once the send is recorded. What becomes of it is told in receipts.
pub async fn message(
    State(app): State<App>,
    Project(scope, _): Project,
    headers: HeaderMap,
    AsError(body, _): Body,
) -> Answer {
    let document = body.parse()?;
    let fields = Fields(document.root());
    let target = target(&app, &scope, fields).await?;
    let previews = fields
        .0
        .get("channel_properties")
        .and_then(|all| all.string("WHATSAPP_PREVIEW_URL"));
    let mut reply = Reply {
        idempotency_key: idempotency_key(&headers),
        fails_late: true,
        ..request::generic(fields, "message", previews.as_deref() != Some("false"))?
    };
    reply
        .idempotency_key
        .as_deref()
        .map(check_idempotency_key)
        .transpose()?;
    read_notes(fields, reply.content.notes_mut())?;
    let order = Order {
        scope,
        target,
        request: Ok(Request::Send(reply)),
    };
    let id = app
        .actors
        .conversations
        .until_recorded(order, body.0.len())
        .await?;
    Ok(Json(
        json!({ "message_id": id, "accepted_time": Timestamp::now() }),
    ))
}

pub async fn transcode(
    State(app): State<App>,
    Project(scope, _): Project,
    AsError(body, _): Body,
) -> Answer {
    let document = body.parse()?;
    let fields = Fields(document.root());
    app_named(&app, &scope, &fields.required_label("app_id")?)?;
    check_channels(fields, "channels")?;
    let content = app
        .relay
        .drafts
        .with_media_kind(request::generic(fields, "app_message", true)?)
        .await?
        .content;
    let mut message = content.stamped(MessageId(0)).unwrap_or(content).to_cloud();
    (message["messaging_product"], message["recipient_type"]) =
        ("whatsapp".into(), "individual".into());
    message["to"] = fields.label("to")?.unwrap_or("{{to}}".into()).into();
    Ok(Json(
        json!({ "transcoded_message": { CHANNEL: Value::to_string(&message) } }),
    ))
}

pub async fn event(
    State(app): State<App>,
    Project(scope, _): Project,
    AsError(body, _): Body,
) -> Answer {
    let document = body.parse()?;
    let fields = Fields(document.root());
    let target = target(&app, &scope, fields).await?;
    let event = fields.object("event")?;
    let is_typing = event.0.get("composing_event").is_some();
    if !is_typing && event.0.get("read_message_event").is_none() {
        return Err(Failure::invalid(
            "`event` must have `composing_event` or `read_message_event`; WhatsApp has no others.",
        )
        .into());
    }
    app.relay
        .receipts
        .mark_read(
            &scope,
            target,
            Receipt {
                message: None,
                is_typing,
            },
        )
        .await?;
    Ok(Json(
        json!({ "event_id": uuid::Uuid::new_v4(), "accepted_time": Timestamp::now() }),
    ))
}
