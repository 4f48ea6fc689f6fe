//! `/healthz` and `/readyz`, for supervisors and load balancers.

use axum::Json;
use axum::extract::State;
use serde::Serialize;

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::domain::failure::{Code, Failure};

#[derive(Serialize)]
pub struct HealthAnswer {
    status: &'static str,
}

pub async fn alive() -> Json<HealthAnswer> {
    Json(HealthAnswer { status: "ok" })
}

pub async fn ready(State(app): State<App>) -> ApiResult<Json<HealthAnswer>> {
    if app.relay.is_draining() {
        return Err(Failure::new(Code::Unavailable, "This node is stopping."));
    }
    app.relay.check_database().await?;
    Ok(alive().await)
}
