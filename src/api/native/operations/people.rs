//! `/v1/people/{who}`: all of one person's data as a tar archive, and its erasure.

use axum::Json;
use axum::extract::State;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use serde::Serialize;

use super::archive::Archive;
use super::export::write_export;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart};

/// How much was erased.
#[derive(Serialize)]
pub struct ErasureAnswer {
    conversations: usize,
    messages: usize,
    mentions: usize,
}

pub async fn export(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(who): PathPart,
) -> ApiResult<impl IntoResponse> {
    let records = app
        .relay
        .personal_data
        .find(&caller.scope.account, &who)
        .await?;
    let (archive, body) = Archive::new();
    tokio::spawn(async move {
        if let Err(failure) = write_export(&app, &caller.scope, &records, &archive).await {
            tracing::warn!(cause = failure.message, "an export was cut short");
            archive.abort(failure.message).await;
        }
    });
    let headers = [
        (CONTENT_TYPE, "application/x-tar"),
        (CONTENT_DISPOSITION, "attachment; filename=person.tar"),
    ];
    Ok((headers, body))
}

pub async fn erase(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(who): PathPart,
) -> ApiResult<Json<ErasureAnswer>> {
    let personal_data = app.relay.personal_data.clone();
    let records = personal_data.find(&caller.scope.account, &who).await?;
    let conversations = records.conversations.len();
    let mentions = records.mentions.len() + records.kept_items.len();
    let messages = personal_data.erase(caller.scope.account, records).await?;
    Ok(Json(ErasureAnswer {
        conversations,
        messages,
        mentions,
    }))
}
