//! `/v1/traffic`.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, Query};

const PERIODS: u32 = 60;
const MAX_MINUTES: i64 = 30 * 24 * 60;

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: Query,
) -> ApiResult<Json<Value>> {
    let minutes = query.number("minutes", 1..=MAX_MINUTES)?.unwrap_or(60);
    let length = Duration::from_secs(minutes.unsigned_abs() * 60) / PERIODS;
    let periods = app
        .relay
        .diagnostics
        .traffic(caller.scope.account, length, PERIODS)
        .await?;
    Ok(Json(
        json!({ "periodSeconds": length.as_secs(), "periods": periods }),
    ))
}
