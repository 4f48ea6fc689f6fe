//! The Cloud API's list of blocked users.

use axum::Json;
use axum::extract::State;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, post};

use super::meta::{Act, Fake, error};
use crate::support::*;

impl FakeMeta {
    pub fn blocked_users(&self) -> Vec<Value> {
        self.record.lock().blocked.clone()
    }
}

/// A test scripts these calls under the text `block_users`.
pub fn block_users() -> MethodRouter<Fake> {
    post(change_list).delete(change_list)
}

fn is_user(user: &Value) -> bool {
    let has_one_member = user.as_object().is_some_and(|members| members.len() == 1);
    let is_phone = user["user"]
        .as_str()
        .is_some_and(|phone| !phone.contains('.'));
    has_one_member && (is_phone || user["user_id"].is_string())
}

async fn change_list(
    State(fake): State<Fake>,
    method: Method,
    Json(body): Json<Value>,
) -> Response {
    let users = body["block_users"].as_array().cloned().unwrap_or_default();
    if body["messaging_product"] != "whatsapp" || users.is_empty() || !users.iter().all(is_user) {
        return error(100, 400, "Invalid parameter");
    }
    let mut record = fake.lock();
    let act = record
        .script
        .get_mut("block_users")
        .and_then(|acts| acts.pop_front());
    if let Some(fault) = act.as_ref().and_then(Act::fault) {
        return fault;
    }

    record.blocked.retain(|known| !users.contains(known));
    let mut done_list = "removed_users";
    if method == Method::POST {
        record.blocked.extend(users.clone());
        done_list = "added_users";
    }
    let done: Vec<_> = users
        .iter()
        .map(|user| json!({ "input": user["user"] }))
        .collect();
    let answer = json!({ "messaging_product": "whatsapp", "block_users": { done_list: done } });
    (StatusCode::OK, Json(answer)).into_response()
}
