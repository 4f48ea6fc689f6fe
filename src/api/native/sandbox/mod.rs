//! `/v1/sandbox`: the customer's phone and the provider's webhooks, for numbers on the sandbox provider.

mod customer;
mod phone;
mod provider;

use std::sync::Arc;

use axum::routing::{get, post};
use serde::Serialize;

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::routes::Routes;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::Identity;
use crate::domain::ids::AccountId;
use crate::domain::inbound::Update;
use crate::numbers::Number;
use crate::providers::sandbox::webhooks;

pub fn routes() -> Routes {
    Routes::new()
        .route(
            "/v1/sandbox/messages",
            get(phone::received).post(customer::send),
        )
        .route("/v1/sandbox/statuses", post(provider::report_status))
        .route("/v1/sandbox/changes", post(provider::report_change))
        .route("/v1/sandbox/phone", get(phone::show))
        .route("/v1/sandbox/window", post(phone::shorten_window))
}

/// Finds the named sandbox number, or else the account's only one.
///
/// It may be another account's shared number, if that is named or the account has none of its own.
fn usable_number(app: &App, account: &AccountId, named: Option<&str>) -> ApiResult<Arc<Number>> {
    let is_wanted =
        |number: &Arc<Number>| number.is_sandbox() && named.is_none_or(|id| *number.id == *id);
    let mut candidates: Vec<_> = app.relay.numbers.of(account).filter(is_wanted).collect();
    if candidates.iter().any(|number| number.account == *account) {
        candidates.retain(|number| number.account == *account);
    }
    if candidates.len() > 1 {
        return Err(Failure::invalid(
            "This account has several sandbox numbers; name one in `poolNumberId`.",
        ));
    }
    let unknown = || {
        Failure::new(
            Code::NotFound,
            "This account has no such number with `provider = \"sandbox\"`.",
        )
    };
    candidates.pop().ok_or_else(unknown)
}

fn not_for_guests() -> Failure {
    let message = "On a shared number, a guest can play only texts: its own codes, and those of the people \
                   who have joined it.";
    Failure::new(Code::Forbidden, message)
}

fn customer_identity(typed: &str) -> ApiResult<Identity> {
    let message = "`from` must be a phone number such as +15550123, or a BSUID such as US.123.";
    Identity::typed(typed).ok_or_else(|| Failure::invalid(message))
}

/// Stores a webhook's change. What a provider's endpoint would only keep aside is refused here,
/// where the caller can put it right.
async fn play(app: &App, number: &Number, field: &str, value: &impl Serialize) -> ApiResult<()> {
    let updates = webhooks::change(&number.id, field, value);
    for update in &updates {
        if let Update::Kept { detail, .. } = update {
            return Err(Failure::invalid(format!(
                "This cannot be played: {detail}."
            )));
        }
    }
    app.relay
        .ingest
        .store(number.account.clone(), updates)
        .await
}
