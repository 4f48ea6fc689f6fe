//! Playing the provider's webhooks: a status, or any other change.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::{not_for_guests, play, usable_number};
use crate::api::App;
use crate::api::common::views::{SUCCESS, SuccessAnswer};
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, json_body};
use crate::api::http::input::{OptionalShortText, RequestBody, ShortText, invalid_member};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::AccountId;
use crate::numbers::Number;
use crate::providers::sandbox::webhooks;

const STATUSES: [&str; 5] = ["sent", "delivered", "read", "played", "failed"];

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NamedNumber {
    pool_number_id: OptionalShortText,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PlayedStatus {
    message_id: ShortText,
    status: ShortText,
    errors: Option<Value>,
    pricing: Option<Value>,
}

#[derive(Deserialize)]
struct PlayedChange {
    field: ShortText,
}

/// Only a number's owner may play its provider.
fn own_number(app: &App, account: &AccountId, body: &RequestBody) -> ApiResult<Arc<Number>> {
    let named: NamedNumber = body.parse()?;
    let number = usable_number(app, account, named.pool_number_id.0.as_deref())?;
    if number.account != *account {
        return Err(not_for_guests());
    }
    Ok(number)
}

pub async fn report_status(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: RequestBody,
) -> ApiResult<Json<SuccessAnswer>> {
    let number = own_number(&app, &caller.scope.account, &body)?;
    let played: PlayedStatus = body.parse()?;
    if !STATUSES.contains(&played.status.0.as_str()) {
        return Err(Failure::invalid(
            "`status` must be sent, delivered, read, played or failed.",
        ));
    }
    let id = played.message_id.0;
    let sent = app
        .relay
        .sends
        .send_known_as(&number.account, &number.id, &id);
    let Some((conversation, _)) = sent.await? else {
        return Err(Failure::new(
            Code::NotFound,
            "This number has sent no message with that `messageId`.",
        ));
    };
    let mut status = webhooks::status(&id, &played.status.0, &conversation.contact);
    if let Some(errors) = played.errors {
        status["errors"] = errors;
    }
    if let Some(pricing) = played.pricing {
        status["pricing"] = pricing;
    }
    play(&app, &number, "messages", &json!({ "statuses": [status] })).await?;
    Ok(Json(SUCCESS))
}

/// Plays any change of a Cloud API webhook.
pub async fn report_change(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: RequestBody,
) -> ApiResult<Json<SuccessAnswer>> {
    let number = own_number(&app, &caller.scope.account, &body)?;
    let change: PlayedChange = body.parse()?;
    // The value is passed on as text, so that it may have as many parts as a provider's.
    let document = json_body(body.json())?;
    let value = document
        .root()
        .get("value")
        .filter(|value| value.is_object());
    let value = value.ok_or_else(|| invalid_member("value", "must be a JSON object"))?;
    let value: &RawValue = serde_json::from_str(value.raw())
        .map_err(|_| invalid_member("value", "is not valid JSON"))?;
    play(&app, &number, &change.field.0, &value).await?;
    Ok(Json(SUCCESS))
}
