//! The Cloud API's send route. It refuses what Meta documents that it refuses, and misbehaves on cue.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{Html, IntoResponse, Response};
use axum::{Json, Router, routing};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::*;

/// What to do with one call.
#[derive(Clone)]
pub enum Act {
    /// Meta's error code and the HTTP status.
    Refuse(i64, u16),
    /// Accept once the token is cancelled.
    Hold(CancellationToken),
    Page(u16),
    BreakConnection,
}

#[derive(Clone)]
pub struct Call {
    pub phone_number_id: String,
    pub body: Value,
    pub text: String,
    /// The id given, or that would have been.
    pub id: String,
    pub at: Instant,
}

#[derive(Default)]
struct Record {
    calls: Vec<Call>,
    script: HashMap<String, VecDeque<Act>>,
}

#[derive(Clone)]
pub struct FakeMeta {
    pub url: String,
    record: Arc<Mutex<Record>>,
}

impl FakeMeta {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let record = Arc::<Mutex<Record>>::default();
        let routes = Router::new().route("/v26.0/{id}/messages", routing::post(send));
        tokio::spawn(axum::serve(listener, routes.with_state(record.clone())).into_future());
        Self { url, record }
    }

    /// Calls with this text get these acts in turn, and are accepted after that.
    pub fn on(&self, text: &str, acts: impl IntoIterator<Item = Act>) {
        self.record
            .lock()
            .script
            .insert(text.into(), acts.into_iter().collect());
    }

    /// The next call with this text hangs until the token is cancelled.
    pub fn hold(&self, text: &str) -> CancellationToken {
        let release = CancellationToken::new();
        self.on(text, [Act::Hold(release.clone())]);
        release
    }

    pub fn calls(&self) -> Vec<Call> {
        self.record.lock().calls.clone()
    }

    pub fn texts(&self) -> Vec<String> {
        self.calls().into_iter().map(|call| call.text).collect()
    }

    pub async fn until_calls(&self, count: usize) -> Vec<Call> {
        let enough = async || Some(self.calls()).filter(|calls| calls.len() >= count);
        eventually("calls to the provider", enough).await
    }
}

fn error(code: i64, status: u16, details: &str) -> Response {
    let error = json!({
        "message": format!("(#{code}) Refused"),
        "type": "OAuthException",
        "code": code,
        "error_data": { "messaging_product": "whatsapp", "details": details },
    });
    (
        StatusCode::from_u16(status).unwrap(),
        Json(json!({ "error": error })),
    )
        .into_response()
}

fn invalid_parameter(body: &Value) -> Option<&'static str> {
    let length = |value: &Value| value.as_str().map_or(0, |text| text.chars().count());
    let is_phone = |to: &str| {
        to.trim_start_matches('+')
            .bytes()
            .all(|b| b.is_ascii_digit())
    };
    let has_recipient = match (body["to"].as_str(), body["recipient"].as_str()) {
        (Some(to), _) => is_phone(to),
        (None, Some(user_id)) => user_id.get(2..3) == Some("."),
        (None, None) => false,
    };
    let checks = [
        ("messaging_product", body["messaging_product"] == "whatsapp"),
        ("to", has_recipient),
        ("type", body["type"] == "text"),
        (
            "text.body",
            (1..=4096).contains(&length(&body["text"]["body"])),
        ),
        (
            "biz_opaque_callback_data",
            length(&body["biz_opaque_callback_data"]) <= 512,
        ),
    ];
    checks
        .into_iter()
        .find(|(_, is_valid)| !is_valid)
        .map(|(name, _)| name)
}

async fn send(
    State(record): State<Arc<Mutex<Record>>>,
    Path(phone_number_id): Path<String>,
    headers: HeaderMap,
    Json(body): Json<Value>,
) -> Response {
    let authorization = headers
        .get("authorization")
        .and_then(|value| value.to_str().ok());
    let token = authorization
        .and_then(|value| value.strip_prefix("Bearer "))
        .unwrap_or_default();
    if token != ACCESS_TOKEN {
        return error(190, 401, &format!("Malformed access token {token}"));
    }
    if let Some(name) = invalid_parameter(&body) {
        return error(100, 400, &format!("Invalid parameter {name}"));
    }
    let (text, id) = (string(&body["text"]["body"]), payloads::fresh_id());
    let act = {
        let mut record = record.lock();
        let act = record.script.get_mut(&text).and_then(VecDeque::pop_front);
        record.calls.push(Call {
            phone_number_id,
            body,
            text,
            id: id.clone(),
            at: Instant::now(),
        });
        act
    };
    match act {
        Some(Act::Refuse(code, status)) => return error(code, status, "Scripted refusal"),
        Some(Act::Page(status)) => {
            return (StatusCode::from_u16(status).unwrap(), Html("<h1>Oops</h1>")).into_response();
        }
        Some(Act::BreakConnection) => {
            let broken = futures_util::stream::iter([Err::<&str, _>("broken")]);
            return Body::from_stream(broken).into_response();
        }
        Some(Act::Hold(release)) => release.cancelled().await,
        None => {}
    }
    Json(json!({ "messaging_product": "whatsapp", "messages": [{ "id": id }] })).into_response()
}
