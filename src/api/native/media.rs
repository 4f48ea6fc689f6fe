//! `/v1/media`: uploads and downloads.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use serde::Serialize;
use serde_json::Value;

use crate::api::App;
use crate::api::common::{download, upload};
use crate::api::http::base64_body;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{AnyCaller, PathPart, SenderCaller, json_body};
use crate::api::http::input::{JsonObject, QueryString};
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::media::Purpose;

#[derive(Serialize)]
pub struct UploadAnswer {
    success: bool,
    /// The members that a frame's `media` has.
    #[serde(flatten)]
    file: Value,
}

pub async fn upload(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Json<UploadAnswer>> {
    let account = &caller.scope.account;
    let file = match upload::form_boundary(&headers) {
        Some(boundary) => upload::store_form_file(&app, account, boundary, "file", body).await?,
        None => {
            let body = base64_body::read(&app.relay.files, body).await?;
            let new = upload::new_file(JsonObject::root(&json_body(&body.json)?), "data")?;
            let purpose = Purpose {
                field: "data",
                kind: None,
                is_from_customer: false,
            };
            upload::store_json_file(&app, account, new, body.file, purpose).await?
        }
    };
    Ok(Json(UploadAnswer {
        success: true,
        file: file.describe(),
    }))
}

/// A signed `link` takes the place of a key.
pub async fn download(
    State(app): State<App>,
    caller: ApiResult<AnyCaller>,
    query: QueryString,
    PathPart(id): PathPart,
    headers: HeaderMap,
) -> ApiResult<Response> {
    let scope = match query.get("link") {
        Some(token) => scope_of_link(&app, &id, token)?,
        None => caller?.0.scope,
    };
    let stored = app.relay.media.file_in(&scope, &id).await?;
    download::serve(&app, &stored, &headers).await
}

fn scope_of_link(app: &App, file: &str, token: &str) -> ApiResult<Scope> {
    match app.relay.links.owner_of_file(file, token) {
        Some(account) if app.relay.numbers.has_account(&account) => Ok(Scope::whole(account)),
        _ => Err(Failure::new(
            Code::Unauthorized,
            "This link is wrong, or over 7 days old.",
        )),
    }
}
