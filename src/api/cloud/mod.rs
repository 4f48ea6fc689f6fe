//! The Cloud API itself, under `/v{N}.0/`, so that code written for Meta runs on any of our numbers.

mod error;
pub mod webhook_format;

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};

use self::error::GraphError;
use super::App;
use super::http::extract::{
    AsError, Fields, MAX_JSON_BYTES, PathParts, SenderCaller, idempotency_key, json_body, own_url,
    read_body,
};
use super::native::{media, request};
use crate::actors::Order;
use crate::domain::access::Caller;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::MediaId;
use crate::domain::reply::Target;
use crate::numbers::Number;
use crate::providers::cloud::write;

type Graph = Result<Json<Value>, GraphError>;
type Key = AsError<SenderCaller, GraphError>;
type Node = AsError<PathParts, GraphError>;

/// Whether the path starts with a version such as `/v23.0/`.
pub fn serves(path: &str) -> bool {
    let version = path
        .strip_prefix("/v")
        .and_then(|rest| rest.split_once(".0/"));
    version.is_some_and(|(major, _)| !major.is_empty() && major.bytes().all(|b| b.is_ascii_digit()))
}

pub fn router() -> Router<App> {
    let unsupported = async |code| {
        GraphError::from(Failure::new(
            code,
            "Of the Cloud API, this relay serves sending and the media routes.",
        ))
    };
    Router::new()
        .route("/{version}/{id}/messages", post(send))
        .route("/{version}/{id}/media", post(upload))
        .route("/{version}/{id}", get(look_up).delete(withdraw))
        .fallback(move || unsupported(Code::NotFound))
        .method_not_allowed_fallback(move || unsupported(Code::MethodNotAllowed))
}

fn number(app: &App, caller: &Caller, id: &str) -> Result<Arc<Number>, Failure> {
    let named = app
        .relay
        .numbers
        .of(&caller.scope.account)
        .filter(|number| number.cloud_id == id || *number.id == *id);
    let unknown = || {
        Failure::new(
            Code::NotFound,
            "No number of this account has that `phone_number_id`.",
        )
    };
    named
        .min_by_key(|number| number.cloud_id != id)
        .ok_or_else(unknown)
}

async fn send(
    State(app): State<App>,
    AsError(SenderCaller(caller), _): Key,
    AsError(PathParts(_, id), _): Node,
    headers: HeaderMap,
    body: Body,
) -> Graph {
    let body = read_body(body, MAX_JSON_BYTES).await?;
    let document = json_body(&body)?;
    let fields = Fields(document.root());
    let number = number(&app, &caller, &id)?;
    if fields.required_label("messaging_product")? != "whatsapp" {
        return Err(Failure::invalid("`messaging_product` must be `whatsapp`.").into());
    }
    let input = request::recipient(fields)?;
    let who = request::person(fields)?;
    if who.is_none() && fields.0.get("status").is_none() {
        return Err(Failure::invalid("`to` or `recipient` is missing.").into());
    }
    let order = Order {
        target: Target::Person {
            number: Some(number.id.to_string()),
            who,
        },
        request: request::read(fields, fields, idempotency_key(&headers)),
        scope: caller.scope,
    };
    let result = app.actors.conversations.ask(order, body.len()).await;
    Ok(Json(match (result.outcome?, result.send.and(input)) {
        (accepted, Some((_, input))) => write::accepted(&accepted, &input),
        (_, None) => json!({ "success": true }),
    }))
}

async fn upload(
    State(app): State<App>,
    AsError(SenderCaller(caller), _): Key,
    AsError(PathParts(_, id), _): Node,
    headers: HeaderMap,
    body: Body,
) -> Graph {
    number(&app, &caller, &id)?;
    let boundary = media::form_boundary(&headers)
        .ok_or_else(|| Failure::invalid("The body must be a form with `file`."))?;
    Ok(Json(
        json!({ "id": media::import_form(&app, &caller.scope.account, (boundary, "file"), body).await?.id }),
    ))
}

async fn our_id(app: &App, caller: &Caller, id: &str) -> Result<MediaId, Failure> {
    let found = app
        .relay
        .file_records
        .file_known_as(&caller.scope.account, id.into())
        .await?;
    found.ok_or_else(|| Failure::new(Code::NotFound, "No file of this account has that id."))
}

/// A number or a file. As at Meta, a file's link needs the token too.
async fn look_up(
    State(app): State<App>,
    AsError(SenderCaller(caller), _): Key,
    AsError(PathParts(_, id), _): Node,
    parts: Parts,
) -> Graph {
    if let Ok(number) = number(&app, &caller, &id) {
        return Ok(Json(
            json!({ "id": id, "display_phone_number": number.phone }),
        ));
    }
    let stored = app
        .relay
        .media
        .file_in(&caller.scope, &our_id(&app, &caller, &id).await?)
        .await?;
    let base = own_url(&app, &parts);
    Ok(Json(json!({
        "messaging_product": "whatsapp",
        "id": id,
        "url": format!("{base}/v1/media/download/{}", stored.file.id),
        "mime_type": stored.file.mime_type,
        "sha256": stored.sha256,
        "file_size": stored.file.byte_size,
    })))
}

async fn withdraw(
    State(app): State<App>,
    AsError(SenderCaller(caller), _): Key,
    AsError(PathParts(_, id), _): Node,
) -> Graph {
    caller.require_account_key()?;
    app.relay
        .media
        .withdraw_file(&caller.scope.account, our_id(&app, &caller, &id).await?)
        .await?;
    Ok(Json(json!({ "success": true })))
}
