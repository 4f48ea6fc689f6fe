//! The routes of the two kinds of node that we serve: phone numbers and files.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::error::GraphError;
use crate::actors::Submission;
use crate::api::App;
use crate::api::common::views::{SUCCESS, SuccessAnswer};
use crate::api::common::{send_request, upload};
use crate::api::http::extract::{
    AsError, MAX_JSON_BYTES, PathParts, SenderCaller, idempotency_key, json_body, own_url,
    read_body,
};
use crate::api::http::input::{JsonObject, ShortText};
use crate::domain::access::Caller;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::MediaId;
use crate::domain::reply::Target;
use crate::numbers::Number;
use crate::providers::cloud::write;

type GraphResult<T> = Result<T, GraphError>;
type GraphCaller = AsError<SenderCaller, GraphError>;

/// The API's version, which makes no difference here, and the node's id.
type GraphPath = AsError<PathParts, GraphError>;

#[derive(Serialize)]
pub struct UploadedNode {
    id: MediaId,
}

#[derive(Serialize)]
struct NumberNode<'a> {
    id: &'a str,
    display_phone_number: &'a str,
}

#[derive(Serialize)]
struct FileNode {
    messaging_product: &'static str,
    id: String,
    url: String,
    mime_type: String,
    sha256: Option<String>,
    file_size: u64,
}

/// Finds a number by its id at Meta, or else by ours.
fn find_number(app: &App, caller: &Caller, id: &str) -> Result<Arc<Number>, Failure> {
    let numbers = || app.relay.numbers.of(&caller.scope.account);
    numbers()
        .find(|number| number.cloud_id == id)
        .or_else(|| numbers().find(|number| *number.id == *id))
        .ok_or_else(|| {
            Failure::new(
                Code::NotFound,
                "No number of this account has that `phone_number_id`.",
            )
        })
}

/// Finds a file by the provider's id or by ours.
async fn find_file(app: &App, caller: &Caller, id: &str) -> Result<MediaId, Failure> {
    let found = app
        .relay
        .file_records
        .file_known_as(&caller.scope.account, id.into())
        .await?;
    found.ok_or_else(|| Failure::new(Code::NotFound, "No file of this account has that id."))
}

pub async fn send(
    State(app): State<App>,
    AsError(SenderCaller(caller), _): GraphCaller,
    AsError(PathParts(_, id), _): GraphPath,
    headers: HeaderMap,
    body: Body,
) -> GraphResult<Response> {
    let body = read_body(body, MAX_JSON_BYTES).await?;
    let document = json_body(&body)?;
    let members = JsonObject::root(&document);
    let number = find_number(&app, &caller, &id)?;
    let ShortText(product) = members.parse_member("messaging_product")?;
    if product != "whatsapp" {
        return Err(Failure::invalid("`messaging_product` must be `whatsapp`.").into());
    }
    let recipient = send_request::recipient(members)?;
    let who = send_request::person(members)?;
    if who.is_none() && !members.has("status") {
        return Err(Failure::invalid("`to` or `recipient` is missing.").into());
    }
    let submission = Submission {
        target: Target::Person {
            number: Some(number.id.to_string()),
            who,
        },
        request: send_request::read(members, members, idempotency_key(&headers)),
        scope: caller.scope,
    };
    let result = app.actors.conversations.ask(submission, body.len()).await;
    let accepted = result.outcome?;
    match recipient {
        Some(recipient) if result.send.is_some() => {
            Ok(Json(write::accepted(&accepted, &recipient.text)).into_response())
        }
        // A read receipt is no send.
        _ => Ok(Json(SUCCESS).into_response()),
    }
}

pub async fn upload(
    State(app): State<App>,
    AsError(SenderCaller(caller), _): GraphCaller,
    AsError(PathParts(_, id), _): GraphPath,
    headers: HeaderMap,
    body: Body,
) -> GraphResult<Json<UploadedNode>> {
    find_number(&app, &caller, &id)?;
    let boundary = upload::form_boundary(&headers)
        .ok_or_else(|| Failure::invalid("The body must be a form with `file`."))?;
    let file = upload::store_form_file(&app, &caller.scope.account, boundary, "file", body).await?;
    Ok(Json(UploadedNode { id: file.id }))
}

/// Shows a number or a file. As at Meta, a file's link needs the token too.
pub async fn look_up(
    State(app): State<App>,
    AsError(SenderCaller(caller), _): GraphCaller,
    AsError(PathParts(_, id), _): GraphPath,
    parts: Parts,
) -> GraphResult<Response> {
    if let Ok(number) = find_number(&app, &caller, &id) {
        return Ok(Json(NumberNode {
            id: &id,
            display_phone_number: &number.phone,
        })
        .into_response());
    }
    let own_id = find_file(&app, &caller, &id).await?;
    let stored = app.relay.media.file_in(&caller.scope, &own_id).await?;
    let node = FileNode {
        messaging_product: "whatsapp",
        id,
        url: format!(
            "{}/v1/media/download/{}",
            own_url(&app, &parts),
            stored.file.id
        ),
        mime_type: stored.file.mime_type,
        sha256: stored.sha256,
        file_size: stored.file.byte_size,
    };
    Ok(Json(node).into_response())
}

pub async fn delete_file(
    State(app): State<App>,
    AsError(SenderCaller(caller), _): GraphCaller,
    AsError(PathParts(_, id), _): GraphPath,
) -> GraphResult<Json<SuccessAnswer>> {
    caller.require_account_key()?;
    let own_id = find_file(&app, &caller, &id).await?;
    app.relay
        .media
        .withdraw_file(&caller.scope.account, own_id)
        .await?;
    Ok(Json(SUCCESS))
}
