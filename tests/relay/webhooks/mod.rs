//! Delivering events to an account's webhooks.

mod formats;
mod management;
mod ordering;
mod retries;

use reqwest::Method;

use crate::support::*;

async fn switch(relay: &Relay, id: &str, is_active: bool) -> Value {
    relay
        .api(
            Method::PATCH,
            &format!("webhooks/{id}"),
            json!({ "active": is_active }),
        )
        .await
        .expect(200)
}
