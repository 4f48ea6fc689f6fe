//! `/v1/kept-items`: what providers sent that was stored but not delivered.

use axum::Json;
use axum::extract::State;
use serde_json::{Map, Value, json};

use super::views;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, Query};

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: Query,
) -> ApiResult<Json<Value>> {
    let kept = app
        .relay
        .ingest
        .kept_items(caller.scope.account, query.page()?)
        .await?;
    let counts = kept.counts.iter();
    let counts: Map<_, _> = counts
        .map(|(why, count)| (why.name().into(), json!(count)))
        .collect();
    let items = kept.page.items.iter().map(|item| {
        json!({
            "reason": item.reason,
            "detail": item.detail,
            "receivedAt": item.received_at,
            "payload": String::from_utf8_lossy(&item.payload_start),
            "payloadBytes": item.payload_bytes,
        })
    });
    Ok(Json(json!({
        "counts": counts,
        "items": items.collect::<Vec<_>>(),
        "nextCursor": views::cursor(kept.page.next),
    })))
}
