//! `/v1/kept-items`: what providers sent that was stored but not delivered.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use serde::Serialize;

use crate::api::App;
use crate::api::common::views;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::KeyCaller;
use crate::api::http::input::QueryString;
use crate::domain::time::Timestamp;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct KeptItemView {
    reason: String,
    detail: String,
    received_at: Timestamp,
    payload: String,
    payload_bytes: i64,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct KeptItemPage {
    counts: BTreeMap<&'static str, i64>,
    items: Vec<KeptItemView>,
    next_cursor: Option<String>,
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: QueryString,
) -> ApiResult<Json<KeptItemPage>> {
    let kept = app
        .relay
        .ingest
        .kept_items(caller.scope.account, query.page()?)
        .await?;
    let items = kept.page.items.into_iter().map(|item| KeptItemView {
        reason: item.reason,
        detail: item.detail,
        received_at: item.received_at,
        payload: String::from_utf8_lossy(&item.payload_start).into_owned(),
        payload_bytes: item.payload_bytes,
    });
    Ok(Json(KeptItemPage {
        counts: kept
            .counts
            .iter()
            .map(|(reason, count)| (reason.name(), *count))
            .collect(),
        items: items.collect(),
        next_cursor: views::cursor(kept.page.next),
    }))
}
