//! `/v1/account-events`.

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};

use super::views;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, Query};
use crate::domain::event::EventBody;

pub async fn events(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: Query,
) -> ApiResult<Json<Value>> {
    let number = query.get("poolNumberId").map(str::to_owned);
    let page = app
        .relay
        .log
        .account_events(caller.scope.account, number, query.page()?)
        .await?;
    let events = page.items.iter().filter_map(|event| match &event.body {
        EventBody::Account(news) => Some(views::account_event(event, news)),
        _ => None,
    });
    Ok(Json(
        json!({ "events": events.collect::<Vec<_>>(), "nextCursor": views::cursor(page.next) }),
    ))
}
