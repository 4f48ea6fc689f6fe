//! How a number is set up at Meta and at 360dialog, as far as they tell.

use std::collections::HashMap;

use axum::extract::{Query, State};
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use axum::{Json, Router};

use super::meta::{Fake, error};
use super::meta_business;
use crate::support::*;

const APP: &str = "4242";

impl FakeMeta {
    /// Overrides parts of the fake's answers. The members may be `urls`, `apps`, `fields`,
    /// `expires_at`, `dialog`, `health` and `data_points`.
    pub fn set_up(&self, members: Value) {
        self.record
            .lock()
            .setup
            .extend(members.as_object().unwrap().clone());
    }
}

fn set(fake: &Fake, name: &str, usual: Value) -> Value {
    fake.lock().setup.get(name).cloned().unwrap_or(usual)
}

pub fn number(fake: &Fake, query: &HashMap<String, String>) -> Response {
    match query.get("fields").map(String::as_str) {
        Some("webhook_configuration") => {
            Json(json!({ "webhook_configuration": set(fake, "urls", json!({})) })).into_response()
        }
        _ => match fake.lock().setup.get("health") {
            Some(health) => Json(json!({ "health_status": health })).into_response(),
            None => meta_business::health(),
        },
    }
}

pub fn for_tokens() -> Router<Fake> {
    let token = async |State(fake): State<Fake>, Query(query): Query<HashMap<String, String>>| {
        assert_eq!(query["input_token"], ACCESS_TOKEN);
        Json(json!({
            "data": {
                "app_id": APP,
                "is_valid": true,
                "expires_at": set(&fake, "expires_at", json!(0)),
            },
        }))
    };
    let apps = async |State(fake): State<Fake>| {
        let ids = set(&fake, "apps", json!(["1", APP]));
        Json(json!({
            "data": Vec::from_iter(list(&ids).iter().map(|id| json!({
                "whatsapp_business_api_data": { "id": id },
            }))),
        }))
    };
    Router::new()
        .route("/v26.0/debug_token", get(token))
        .route("/v26.0/900/subscribed_apps", get(apps))
}

pub fn for_the_app() -> Router<Fake> {
    let subscriptions = async |State(fake): State<Fake>, headers: HeaderMap| {
        let given = headers["authorization"].to_str().unwrap();
        if ![APP_SECRET, RIVAL_SECRET]
            .iter()
            .any(|secret| given == format!("Bearer {APP}|{secret}"))
        {
            return error(190, 400, &format!("Invalid OAuth access token {given}"));
        }
        let fields = set(
            &fake,
            "fields",
            json!([{ "name": "messages", "version": "v26.0" }]),
        );
        Json(json!({
            "data": [{ "object": "whatsapp_business_account", "active": true, "fields": fields }],
        }))
        .into_response()
    };
    Router::new().route(&format!("/v26.0/{APP}/subscriptions"), get(subscriptions))
}

pub fn dialog360_webhook() -> MethodRouter<Fake> {
    get(async |State(fake): State<Fake>| Json(set(&fake, "dialog", json!({}))))
}
