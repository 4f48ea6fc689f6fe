//! An endpoint for the relay's webhooks and agents. It checks each request against `protocol/`.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use reqwest::Method;
use tokio::net::TcpSocket;
use tokio_util::sync::CancellationToken;

use crate::support::*;

/// Settings under which a relay may call a `Receiver`, and retries a failed call quickly.
pub const QUICK_RETRIES: &str =
    "[outbound]\nallow_private_targets = true\n[webhooks]\nfirst_retry = '20ms'";
/// Settings under which a relay may call a `Receiver`, and no retry falls due during a test.
pub const NO_RETRIES: &str =
    "[outbound]\nallow_private_targets = true\n[webhooks]\nfirst_retry = '1h'\ntimeout = '1h'";

#[derive(Clone)]
pub enum Reaction {
    Status(u16),
    /// Answer with this status and this one header.
    Header(u16, &'static str, String),
    Body(String),
    /// Succeed once the token is cancelled.
    Hold(CancellationToken),
}

#[derive(Clone, Debug)]
pub struct Delivery {
    pub format: String,
    pub headers: HeaderMap,
    pub raw: String,
    pub body: Value,
    pub at: Instant,
    pub is_taken: bool,
}

impl Delivery {
    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    /// The `value` of a change in the Cloud API's shape.
    pub fn value(&self) -> &Value {
        &self.body["entry"][0]["changes"][0]["value"]
    }

    /// Returns the message's text in any format, or the event's name if it has no text.
    pub fn summary(&self) -> String {
        let body = &self.body;
        let field = &body["entry"][0]["changes"][0]["field"];
        let places = [
            &body["message"]["body"],
            &self.value()["messages"][0]["text"]["body"],
            &body["event"],
            &body["message"],
            field,
        ];
        places
            .into_iter()
            .find_map(Value::as_str)
            .unwrap_or_default()
            .into()
    }
}

#[derive(Default)]
struct ReceiverState {
    deliveries: Vec<Delivery>,
    script: HashMap<String, VecDeque<Reaction>>,
    usual: Option<Reaction>,
}

pub struct Receiver {
    base: String,
    record: Arc<Mutex<ReceiverState>>,
    unopened: Option<TcpSocket>,
}

async fn receive(
    State(record): State<Arc<Mutex<ReceiverState>>>,
    Path(format): Path<String>,
    headers: HeaderMap,
    raw: Bytes,
) -> Response {
    let reaction = {
        let body = serde_json::from_slice(&raw).unwrap();
        let raw = String::from_utf8(raw.into()).unwrap();
        let mut delivery = Delivery {
            format,
            headers,
            raw,
            body,
            at: Instant::now(),
            is_taken: false,
        };
        let mut record = record.lock();
        let scripted = record
            .script
            .get_mut(&delivery.summary())
            .and_then(VecDeque::pop_front);
        let reaction = scripted
            .or(record.usual.clone())
            .unwrap_or(Reaction::Status(200));
        delivery.is_taken = !matches!(
            reaction,
            Reaction::Status(300..) | Reaction::Header(300.., ..)
        );
        record.deliveries.push(delivery);
        reaction
    };
    match reaction {
        Reaction::Status(200) => ().into_response(),
        Reaction::Status(status) => {
            (StatusCode::from_u16(status).unwrap(), "not now").into_response()
        }
        Reaction::Header(status, name, value) => {
            (StatusCode::from_u16(status).unwrap(), [(name, value)]).into_response()
        }
        Reaction::Body(body) => body.into_response(),
        Reaction::Hold(release) => {
            release.cancelled().await;
            ().into_response()
        }
    }
}

impl Receiver {
    /// Makes a receiver that has reserved its port, but refuses connections until `open` is called.
    pub fn closed() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
        Self {
            base: format!("http://{}", socket.local_addr().unwrap()),
            record: Arc::default(),
            unopened: Some(socket),
        }
    }

    pub fn open(&mut self) {
        let routes = Router::new().route("/{format}", axum::routing::post(receive));
        let listener = self.unopened.take().unwrap().listen(1024).unwrap();
        tokio::spawn(axum::serve(listener, routes.with_state(self.record.clone())).into_future());
    }

    pub fn start() -> Self {
        let mut receiver = Self::closed();
        receiver.open();
        receiver
    }

    pub fn url(&self, format: &str) -> String {
        format!("{}/{format}", self.base)
    }

    /// Deliveries with this summary get these reactions in turn, and the usual one after that.
    pub fn on(&self, summary: &str, reactions: impl IntoIterator<Item = Reaction>) {
        self.record
            .lock()
            .script
            .insert(summary.into(), reactions.into_iter().collect());
    }

    pub fn hold(&self, summary: &str) -> CancellationToken {
        let release = CancellationToken::new();
        self.on(summary, [Reaction::Hold(release.clone())]);
        release
    }

    pub fn usually(&self, reaction: Reaction) {
        self.record.lock().usual = Some(reaction);
    }

    /// Returns every request so far, including the refused ones.
    pub fn requests(&self) -> Vec<Delivery> {
        let all = self.record.lock().deliveries.clone();
        for Delivery {
            format,
            headers,
            body,
            ..
        } in &all
        {
            if let Err(fault) = contract::check_delivery(format, headers, body) {
                panic!("{body}\nis against the protocol: {fault}");
            }
        }
        all
    }

    pub async fn until_count(&self, count: usize) {
        eventually("requests to a webhook", async || {
            (self.record.lock().deliveries.len() >= count).then_some(())
        })
        .await;
    }

    pub async fn until_requests(&self, count: usize) -> Vec<Delivery> {
        self.until_count(count).await;
        self.requests()
    }

    /// Waits until this many requests have been accepted, and returns the accepted ones.
    pub async fn accepted(&self, count: usize) -> Vec<Delivery> {
        let has_all = async || {
            (self
                .record
                .lock()
                .deliveries
                .iter()
                .filter(|one| one.is_taken)
                .count()
                >= count)
                .then_some(())
        };
        eventually("deliveries to a webhook", has_all).await;
        self.requests()
            .into_iter()
            .filter(|one| one.is_taken)
            .collect()
    }

    pub async fn summaries(&self, count: usize) -> Vec<String> {
        self.accepted(count)
            .await
            .iter()
            .map(Delivery::summary)
            .collect()
    }
}

impl Relay {
    /// Makes a request with acme's key to a path under `/api/v1/`. A null body is left out.
    pub async fn api(&self, method: Method, path: &str, body: Value) -> Answer {
        let request = self
            .request(method, &format!("/api/v1/{path}/"))
            .header("X-API-Key", KEY);
        Answer::to(if body.is_null() {
            request
        } else {
            request.json(&body)
        })
        .await
    }

    pub async fn api_get(&self, path: &str) -> Value {
        self.get(&format!("/api/v1/{path}")).await
    }

    /// Posts to a path under `/api/v1/`, and expects 200.
    pub async fn api_post(&self, path: &str, body: Value) -> Value {
        self.api(Method::POST, path, body).await.expect(200)
    }

    /// Makes a webhook of acme's, and returns it with its secret.
    pub async fn hook_to(&self, receiver: &Receiver, members: Value) -> Value {
        let url = receiver.url(members["format"].as_str().unwrap_or("wassist"));
        self.api(
            Method::POST,
            "webhooks",
            with(json!({ "name": "Test", "url": url }), members),
        )
        .await
        .expect(201)
    }

    /// Makes a webhook for every customer's message, and returns its id.
    pub async fn hook_all_to(&self, receiver: &Receiver) -> String {
        string(
            &self
                .hook_to(receiver, json!({ "events": ["message.received"] }))
                .await["id"],
        )
    }

    /// Waits until `test` holds for the webhook, and returns the webhook.
    pub async fn until_hook(&self, id: &str, test: impl Fn(&Value) -> bool) -> Value {
        eventually("a webhook's state", async || {
            Some(self.api_get(&format!("webhooks/{id}")).await).filter(&test)
        })
        .await
    }

    /// Waits until the webhook has this many attempts, and returns them newest first.
    pub async fn attempts(&self, webhook: &str, count: usize) -> Vec<Value> {
        let path = format!("webhook-deliveries/?webhookId={webhook}&limit=1000");
        let enough = async || {
            Some(list(&self.api_get(&path).await["results"]).clone())
                .filter(|all| all.len() >= count)
        };
        eventually("attempts to be logged", enough).await
    }
}
