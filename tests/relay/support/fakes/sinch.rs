//! Sinch's token service and Conversation API, and its callbacks. It refuses what Sinch documents
//! that it refuses.

use std::collections::VecDeque;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router, routing};
use parking_lot::Mutex;
use reqwest::Method;
use ring::hmac;
use tokio::net::TcpListener;

use crate::support::*;

const WEBHOOK_SECRET: &str = "sinch-webhook-secret";

#[derive(Default)]
pub struct SinchState {
    /// The tokens issued so far. Only the last one is valid.
    pub tokens: Vec<String>,
    pub token_seconds: u32,
    /// The HTTP statuses with which the next calls fail.
    pub token_faults: VecDeque<u16>,
    pub faults: VecDeque<u16>,
    /// The webhooks that the fake lists for the app.
    pub webhooks: Vec<Value>,
    /// The body of each accepted call. A call's id is `01ID` followed by its index here.
    pub calls: Vec<Value>,
}

pub struct FakeSinch {
    pub record: Arc<Mutex<SinchState>>,
    pub relay: Relay,
}

fn error(status: u16, message: &str) -> Response {
    (
        StatusCode::from_u16(status).unwrap(),
        Json(json!({
            "error": { "code": status, "message": message, "status": "FAILED", "details": [] },
        })),
    )
        .into_response()
}

async fn token(
    State(record): State<Arc<Mutex<SinchState>>>,
    headers: HeaderMap,
    body: String,
) -> Response {
    let mut record = record.lock();
    let is_right = headers["authorization"] == format!("Basic {}", base64("key-id:key-secret"))
        && headers["content-type"] == "application/x-www-form-urlencoded"
        && body == "grant_type=client_credentials";
    if let Some(status) = record
        .token_faults
        .pop_front()
        .or((!is_right).then_some(401))
    {
        return error(status, "No token");
    }
    record.tokens.push(payloads::fresh_id());
    Json(json!({
        "access_token": record.tokens.last(),
        "token_type": "bearer",
        "expires_in": record.token_seconds,
    }))
    .into_response()
}

fn is_valid(message: &Value) -> bool {
    let fits = |text: &Value, most| {
        text.as_str()
            .is_some_and(|text| text.chars().count() <= most)
    };
    let Some((kind, part)) = message
        .as_object()
        .filter(|kinds| kinds.len() == 1)
        .and_then(|kinds| kinds.iter().next())
    else {
        return false;
    };
    match &**kind {
        "text_message" => fits(&part["text"], 4096),
        "media_message" => fits(&part["url"], 2000),
        "location_message" => {
            part["title"].is_string() && part["coordinates"]["latitude"].is_number()
        }
        "choice_message" | "card_message" => list(&part["choices"])
            .iter()
            .all(|choice| fits(&choice["postback_data"], 229)),
        "list_message" => part["title"].is_string() && part["sections"].is_array(),
        "template_message" => part["channel_template"]["WHATSAPP"]["template_id"].is_string(),
        "explicit_channel_message" => serde_json::from_str::<Value>(&string(&part["WHATSAPP"]))
            .is_ok_and(|own| own["messaging_product"] == "whatsapp"),
        _ => false,
    }
}

impl SinchState {
    fn has_issued(&self, headers: &HeaderMap) -> bool {
        self.tokens
            .last()
            .is_some_and(|token| headers["authorization"] == format!("Bearer {token}"))
    }
}

async fn call(
    State(record): State<Arc<Mutex<SinchState>>>,
    Path(route): Path<String>,
    headers: HeaderMap,
    Json(body): Json<Value>,
) -> Response {
    let mut record = record.lock();
    if !record.has_issued(&headers) {
        return error(401, "The token has expired");
    }
    let (id, has_content) = match &*route {
        "messages:send" => ("message_id", is_valid(&body["message"])),
        "events:send" => ("event_id", body["event"].is_object()),
        _ => return error(404, "Not found"),
    };
    if !has_content
        || body["app_id"] != "01APP"
        || body["recipient"]["identified_by"]["channel_identities"][0]["channel"] != "WHATSAPP"
    {
        return error(400, "Invalid argument");
    }
    record.calls.push(body);
    match record.faults.pop_front() {
        Some(status) => error(status, "Scripted refusal"),
        None => Json(json!({
            id: format!("01ID{}", record.calls.len() - 1),
            "accepted_time": "2026-01-01T00:00:00Z",
        }))
        .into_response(),
    }
}

async fn webhooks(State(record): State<Arc<Mutex<SinchState>>>, headers: HeaderMap) -> Response {
    let record = record.lock();
    if record.has_issued(&headers) {
        Json(json!({ "webhooks": record.webhooks })).into_response()
    } else {
        error(401, "The token has expired")
    }
}

impl FakeSinch {
    /// Starts the fake, and a relay in which acme has the Sinch number `nordic`.
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let record = Arc::new(Mutex::new(SinchState {
            token_seconds: 3600,
            ..SinchState::default()
        }));
        let number = format!(
            "[[numbers]]\nid = 'nordic'\naccount = 'acme'\nphone = '+46700000000'\n\
             provider = 'sinch'\nproject_id = 'project'\napp_id = '01APP'\n\
             key_id = 'key-id'\nkey_secret = 'key-secret'\nwebhook_secret = '{WEBHOOK_SECRET}'\n\
             base_url = 'http://{}'\nrecipient_interval = '0s'",
            listener.local_addr().unwrap()
        );
        let routes = Router::new()
            .route("/oauth2/token", routing::post(token))
            .route(
                "/v1/projects/project/apps/01APP/webhooks",
                routing::get(webhooks),
            )
            .route("/v1/projects/project/{route}", routing::post(call));
        tokio::spawn(axum::serve(listener, routes.with_state(record.clone())).into_future());
        Self {
            record,
            relay: Relay::with_tables(number.leak()).await,
        }
    }

    pub fn last_call(&self) -> Value {
        self.record.lock().calls.last().unwrap().clone()
    }

    pub async fn post_signed(
        &self,
        body: String,
        secret: Option<&str>,
        seconds_ago: i64,
    ) -> Answer {
        let key = hmac::Key::new(
            hmac::HMAC_SHA256,
            secret.unwrap_or(WEBHOOK_SECRET).as_bytes(),
        );
        let time = payloads::now() as i64 - seconds_ago;
        let request = (self.relay.request(Method::POST, "/hooks/sinch/nordic"))
            .header(
                "x-sinch-webhook-signature",
                base64(hmac::sign(&key, format!("{body}.once.{time}").as_bytes())),
            )
            .header("x-sinch-webhook-signature-nonce", "once")
            .header("x-sinch-webhook-signature-timestamp", time)
            .header("x-sinch-webhook-signature-algorithm", "HmacSHA256");
        Answer::to(request.body(body)).await
    }

    pub async fn callback(&self, members: Value) {
        let now = humantime::format_rfc3339_micros(std::time::SystemTime::now()).to_string();
        let body = with(
            json!({ "app_id": "01APP", "project_id": "project", "event_time": now }),
            members,
        );
        self.post_signed(body.to_string(), None, 0)
            .await
            .expect(200);
    }
}
