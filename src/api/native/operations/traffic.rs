//! `/v1/traffic`: the account's recent traffic, in periods of equal length.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::KeyCaller;
use crate::api::http::input::{Bounded, QueryString};
use crate::diagnostics::Period;

const PERIODS: u32 = 60;
const DEFAULT_MINUTES: i64 = 60;
const MAX_MINUTES: i64 = 30 * 24 * 60;

#[derive(Deserialize)]
struct TrafficQuery {
    minutes: Option<Bounded<1, MAX_MINUTES>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct TrafficAnswer {
    period_seconds: u64,
    periods: Vec<Period>,
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: QueryString,
) -> ApiResult<Json<TrafficAnswer>> {
    let query: TrafficQuery = query.parse()?;
    let minutes = query.minutes.map_or(DEFAULT_MINUTES, |minutes| minutes.0);
    let length = Duration::from_secs(minutes.unsigned_abs() * 60) / PERIODS;
    let periods = app
        .relay
        .diagnostics
        .traffic(caller.scope.account, length, PERIODS)
        .await?;
    Ok(Json(TrafficAnswer {
        period_seconds: length.as_secs(),
        periods,
    }))
}
