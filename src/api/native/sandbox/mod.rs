//! `/v1/sandbox`: the customer's phone and the provider's webhooks, for numbers on the sandbox provider.

pub mod phone;

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::conversations::Thread;
use super::{media, views};
use crate::api::App;
use crate::api::http::base64_body;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{Fields, JsonBody, KeyCaller, Query, json_body};
use crate::conversations::Listing;
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::domain::files::{KINDS, parse_hash};
use crate::domain::identity::{Identity, is_user_id};
use crate::domain::ids::AccountId;
use crate::domain::inbound::Update;
use crate::domain::message::Content;
use crate::domain::outgoing::check_text;
use crate::domain::time::Timestamp;
use crate::media::{Purpose, Spooled};
use crate::numbers::Number;
use crate::providers::sandbox::webhooks as sandbox;
use crate::sending::with_file;

/// The members of a request that are not the message's.
const OWN_MEMBERS: [&str; 7] = [
    "from",
    "name",
    "userId",
    "username",
    "poolNumberId",
    "timestamp",
    "replyTo",
];

/// The named sandbox number, or the account's only one.
fn sandbox_number(app: &App, account: &AccountId, named: Option<&str>) -> ApiResult<Arc<Number>> {
    let number = usable_number(app, account, named)?;
    (number.account == *account)
        .then_some(number)
        .ok_or_else(guests_limits)
}

fn guests_limits() -> Failure {
    let message = "On a shared number, a guest can play only texts: its own codes, and those of the people who have joined it.";
    Failure::new(Code::Forbidden, message)
}

/// The same, but it may be another's shared number if that is named, or the account has none.
fn usable_number(app: &App, account: &AccountId, named: Option<&str>) -> ApiResult<Arc<Number>> {
    let all = || {
        app.relay
            .numbers
            .of(account)
            .filter(|number| number.is_sandbox() && named.is_none_or(|id| *number.id == *id))
    };
    let has_own = all().any(|number| number.account == *account);
    let mut candidates = all().filter(|number| !has_own || number.account == *account);
    match (candidates.next(), candidates.next()) {
        (Some(only), None) => Ok(only),
        (Some(_), Some(_)) => Err(Failure::invalid(
            "This account has several sandbox numbers; name one in `poolNumberId`.",
        )),
        (None, _) => Err(Failure::new(
            Code::NotFound,
            "This account has no such number with `provider = \"sandbox\"`.",
        )),
    }
}

fn customer(typed: &str) -> ApiResult<Identity> {
    let message = "`from` must be a phone number such as +15550123, or a BSUID such as US.123.";
    Identity::typed(typed).ok_or_else(|| Failure::invalid(message))
}

async fn check_guest(
    app: &App,
    account: &AccountId,
    number: &Number,
    from: &Identity,
    fields: Fields<'_>,
) -> ApiResult<()> {
    let is_text =
        fields.0.get("media").is_none() && fields.label("type")?.is_none_or(|kind| kind == "text");
    let text = fields
        .string("text")?
        .filter(|_| is_text)
        .ok_or_else(guests_limits)?;
    (app.relay
        .shared_numbers
        .guest_may_play(account, number, from, &text)
        .await?
        && fields.0.get("timestamp").is_none())
    .then_some(())
    .ok_or_else(guests_limits)
}

/// What a provider would only have kept aside is refused here, where the caller can put it right.
async fn play(app: &App, number: &Number, field: &str, value: &Value) -> ApiResult<()> {
    let updates = sandbox::change(&number.id, field, value);
    if let Some(Update::Kept { detail, .. }) = updates
        .iter()
        .find(|update| matches!(update, Update::Kept { .. }))
    {
        return Err(Failure::invalid(format!(
            "This cannot be played: {detail}."
        )));
    }
    app.relay
        .ingest
        .store(number.account.clone(), updates)
        .await
}

/// The message's `type` and the members that go with it.
async fn content(
    app: &App,
    account: &AccountId,
    fields: Fields<'_>,
    spooled: Option<Spooled>,
) -> ApiResult<Value> {
    let kind = fields.label("type")?;
    if fields.0.get("media").is_some() {
        if kind.as_ref().is_some_and(|kind| !KINDS.contains(&&**kind)) {
            return Err(Failure::invalid(
                "With `media`, `type` must be image, video, audio, document or sticker.",
            ));
        }
        let purpose = Purpose {
            field: "media",
            kind: None,
            is_from_customer: true,
        };
        let file = media::import(
            app,
            account,
            (media::new_file(fields, "media")?, spooled),
            purpose,
        )
        .await?;
        let text = fields
            .string("caption")?
            .or(fields.string("text")?)
            .unwrap_or_default()
            .into();
        let content = with_file(
            Content {
                kind: kind.unwrap_or_default(),
                text,
                ..Content::default()
            },
            &file,
        )?;
        let mut message = content.to_cloud();
        let hash = app
            .relay
            .media
            .file_in(&Scope::whole(account.clone()), &file.id)
            .await?
            .sha256;
        message[&content.kind]["sha256"] = json!(
            hash.as_deref()
                .and_then(parse_hash)
                .map(|hash| BASE64_STANDARD.encode(hash))
        );
        message[&content.kind]["mime_type"] = file.mime_type.into();
        message[&content.kind]["url"] =
            format!("{}/v1/media/download/{}", app.relay.links.base(), file.id).into();
        return Ok(message);
    }
    let mut members = fields.to_map()?;
    members.retain(|name, _| !OWN_MEMBERS.contains(&&**name));
    if kind.is_none_or(|kind| kind == "text") && !members.get("text").is_some_and(Value::is_object)
    {
        let text = fields.required_string("text")?;
        check_text("text", &text)?;
        members.extend([
            ("type".into(), "text".into()),
            ("text".into(), json!({ "body": text })),
        ]);
    }
    Ok(members.into())
}

pub async fn send(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: Body,
) -> ApiResult<Json<Value>> {
    let (body, spooled) = base64_body::read(&app.relay.files, body).await?;
    let document = json_body(&body)?;
    let fields = Fields(document.root());
    let number = usable_number(
        &app,
        &caller.scope.account,
        fields.label("poolNumberId")?.as_deref(),
    )?;
    let id = sandbox::new_message_id();
    let now = Timestamp::now();
    let at = fields
        .number("timestamp", 0..=now.seconds() + 60)?
        .map_or(now, Timestamp::from_seconds);
    let mut from = customer(&fields.required_label("from")?)?;
    (from.name, from.username) = (fields.label("name")?, fields.label("username")?);
    from.user_id = fields.label("userId")?.or(from.user_id);
    if from.user_id.as_ref().is_some_and(|id| !is_user_id(id)) {
        return Err(Failure::invalid("`userId` must be a BSUID such as US.123."));
    }
    if number.account != caller.scope.account {
        check_guest(&app, &caller.scope.account, &number, &from, fields).await?;
    }
    let mut content = content(&app, &number.account, fields, spooled).await?;
    if let Some(quoted) = fields.label("replyTo")? {
        content["context"] = json!({ "id": quoted, "from": number.phone[1..] });
    }
    play(
        &app,
        &number,
        "messages",
        &sandbox::customer_message(&id, &from, at, content),
    )
    .await?;
    Ok(Json(json!({
        "success": true,
        "messageId": id,
        "conversationId": app.relay.people.conversation_with(&caller.scope.account, &number.id, &from).await?,
        "poolNumberId": number.id,
    })))
}

pub async fn report(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    let document = body.parse()?;
    let fields = Fields(document.root());
    let number = sandbox_number(
        &app,
        &caller.scope.account,
        fields.label("poolNumberId")?.as_deref(),
    )?;
    let id = fields.required_label("messageId")?;
    let name = fields.required_label("status")?;
    if !["sent", "delivered", "read", "played", "failed"].contains(&&*name) {
        return Err(Failure::invalid(
            "`status` must be sent, delivered, read, played or failed.",
        ));
    }
    let send = app.relay.sends.send_known_as(&number.id, &id).await?;
    let unknown = || {
        Failure::new(
            Code::NotFound,
            "This number has sent no message with that `messageId`.",
        )
    };
    let mut status = sandbox::status(&id, &name, &send.ok_or_else(unknown)?.0.contact);
    for (name, value) in fields
        .to_map()?
        .into_iter()
        .filter(|(name, _)| name == "errors" || name == "pricing")
    {
        status[name] = value;
    }
    play(&app, &number, "messages", &json!({ "statuses": [status] })).await?;
    Ok(Json(json!({ "success": true })))
}

/// Any change of a Cloud API webhook.
pub async fn change(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    let document = body.parse()?;
    let fields = Fields(document.root());
    let number = sandbox_number(
        &app,
        &caller.scope.account,
        fields.label("poolNumberId")?.as_deref(),
    )?;
    play(
        &app,
        &number,
        &fields.required_label("field")?,
        &fields.object("value")?.to_map()?.into(),
    )
    .await?;
    Ok(Json(json!({ "success": true })))
}

/// The latest messages that the phone has received, oldest first, as on its screen.
pub async fn received(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: Query,
) -> ApiResult<Json<Value>> {
    let account = &caller.scope.account;
    let number = usable_number(&app, account, query.get("poolNumberId"))?;
    let who = customer(query.get("from").unwrap_or_default())?;
    let page = query.page()?;
    let Some(conversation) = app
        .relay
        .people
        .conversation_with(account, &number.id, &who)
        .await?
    else {
        return Ok(Json(json!({ "messages": [], "nextCursor": null })));
    };
    let page = app
        .relay
        .conversations
        .history(conversation, Listing::AcceptedSends, page)
        .await?
        .page;
    let thread = Thread::new(&app, account, &number.id, conversation);
    let oldest_first = page.items.iter().rev();
    let messages: Vec<_> = oldest_first
        .map(|(seq, sent)| thread.view(Some(*seq), sent))
        .collect();
    Ok(Json(
        json!({ "messages": messages, "nextCursor": views::cursor(page.next) }),
    ))
}
