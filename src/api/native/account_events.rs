//! `/v1/account-events`: providers' news about the account and its numbers.

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::api::App;
use crate::api::common::views::{self, AccountEventView};
use crate::api::http::error::ApiResult;
use crate::api::http::extract::KeyCaller;
use crate::api::http::input::QueryString;
use crate::domain::event::EventBody;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AccountEventPage<'a> {
    events: Vec<AccountEventView<'a>>,
    next_cursor: Option<String>,
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: QueryString,
) -> ApiResult<Response> {
    let number = query.get("poolNumberId").map(str::to_owned);
    let page = app
        .relay
        .log
        .account_events(caller.scope.account, number, query.page()?)
        .await?;
    let events = page.items.iter().filter_map(|event| match &event.body {
        EventBody::Account(body) => Some(AccountEventView::new(event, body)),
        _ => None,
    });
    Ok(Json(AccountEventPage {
        events: events.collect(),
        next_cursor: views::cursor(page.next),
    })
    .into_response())
}
