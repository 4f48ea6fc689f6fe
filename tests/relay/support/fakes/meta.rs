//! The Cloud API as Meta serves it, and under `/360dialog` as 360dialog does. It refuses what they
//! document that they refuse, and misbehaves on cue.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use axum::body::Body;
use axum::extract::{Path, Query, Request, State};
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn, from_fn_with_state};
use axum::response::{Html, IntoResponse, Response};
use axum::{Json, Router, routing};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::{meta_blocks, meta_business, meta_charges, meta_files, meta_setup};
use crate::support::*;

/// How the fake answers one call.
#[derive(Clone)]
pub enum Act {
    /// Refuse with this error code of Meta's and this HTTP status.
    Refuse(i64, u16),
    /// Answer with this HTTP status and this body.
    Json(u16, Value),
    /// Accept once the token is cancelled.
    Hold(CancellationToken),
    Page(u16),
    BreakConnection,
    /// Accept, with these members in the answer.
    Answer(Value),
}

impl Act {
    pub(super) fn fault(&self) -> Option<Response> {
        Some(match *self {
            Self::Refuse(code, status) => error(code, status, "Scripted refusal"),
            Self::Json(status, ref body) => {
                (StatusCode::from_u16(status).unwrap(), Json(body)).into_response()
            }
            Self::Page(status) => {
                (StatusCode::from_u16(status).unwrap(), Html("<h1>Oops</h1>")).into_response()
            }
            Self::BreakConnection => {
                Body::from_stream(futures_util::stream::iter([Err::<&str, _>("broken")]))
                    .into_response()
            }
            Self::Hold(_) | Self::Answer(_) => return None,
        })
    }
}

#[derive(Clone)]
pub struct Call {
    pub phone_number_id: String,
    pub body: Value,
    /// The body of a text message, or the type of any other message.
    pub text: String,
    /// The message id that the fake gave, or would have given had it accepted the call.
    pub id: String,
    pub at: Instant,
    pub is_accepted: bool,
}

#[derive(Default)]
pub(super) struct MetaState {
    calls: Vec<Call>,
    pub script: HashMap<String, VecDeque<Act>>,
    /// The code with which every send is refused.
    send_refusal: Option<i64>,
    /// The app has "Require App Secret" on.
    requires_proof: bool,
    /// The bodies of the requests that were not sends.
    pub other_bodies: Vec<Value>,
    pub files: HashMap<String, File>,
    pub templates: Vec<Value>,
    /// The blocked users, as the requests named them.
    pub blocked: Vec<Value>,
    pub setup: serde_json::Map<String, Value>,
    pub profile: serde_json::Map<String, Value>,
}

pub(super) type Fake = Arc<Mutex<MetaState>>;

#[derive(Clone)]
pub struct FakeMeta {
    pub url: String,
    pub(super) record: Fake,
}

fn header<'a>(request: &'a Request, name: &str) -> &'a str {
    request
        .headers()
        .get(name)
        .map_or("", |value| value.to_str().unwrap())
}

/// Meta checks a proof whenever there is one. A file's own link is not part of the Graph API.
async fn check_proof(
    State(fake): State<Fake>,
    Query(query): Query<HashMap<String, String>>,
    request: Request,
    next: Next,
) -> Response {
    let proof_of =
        |secret| payloads::signature(secret, ACCESS_TOKEN.as_bytes()).replace("sha256=", "");
    let is_required = fake.lock().requires_proof && request.uri().path().starts_with("/v26.0");
    let message = match query.get("appsecret_proof") {
        Some(proof) if ![APP_SECRET, RIVAL_SECRET].map(proof_of).contains(proof) => {
            "Invalid appsecret_proof provided in the API argument"
        }
        None if is_required => "API calls from the server require an appsecret_proof argument",
        _ => return next.run(request).await,
    };
    let error = json!({ "message": message, "type": "GraphMethodException", "code": 100 });
    (StatusCode::BAD_REQUEST, Json(json!({ "error": error }))).into_response()
}

fn meta_routes(url: String, fake: Fake) -> Router<Fake> {
    let sign_in = async |request: Request, next: Next| match header(&request, "authorization")
        .strip_prefix(if request.uri().path().contains("/upload:") {
            "OAuth "
        } else {
            "Bearer "
        }) {
        Some(ACCESS_TOKEN) if !header(&request, "user-agent").is_empty() => next.run(request).await,
        token => error(
            190,
            401,
            &format!("Malformed access token {}", token.unwrap_or_default()),
        ),
    };
    let own_url = url.clone();
    let node =
        async move |State(fake): State<Fake>, Path(id): Path<String>, Query(query)| match &*id {
            payloads::MAIN | payloads::SECOND | payloads::RIVALS => {
                meta_setup::number(&fake, &query)
            }
            "900" => meta_charges::pricing_analytics(&fake, &query),
            _ => meta_files::look_up(&fake, &id, &url),
        };
    Router::new()
        .merge(meta_setup::for_tokens())
        .route("/v26.0/app/uploads", meta_business::start_upload())
        .route(
            "/v26.0/{id}",
            routing::get(node).merge(meta_business::finish_upload(own_url)),
        )
        .route("/v26.0/{id}/messages", routing::post(send))
        .route("/v26.0/{id}/block_users", meta_blocks::block_users())
        .route("/v26.0/{id}/media", routing::post(meta_files::upload))
        .route(
            "/v26.0/{id}/whatsapp_business_profile",
            meta_business::profile(),
        )
        .route("/v26.0/900/message_templates", meta_business::templates())
        .route(
            "/whatsapp_business/attachments/",
            routing::get(meta_files::download),
        )
        .layer(from_fn_with_state(fake, check_proof))
        .layer(from_fn(sign_in))
}

fn dialog360_routes(url: String) -> Router<Fake> {
    let sign_in = async |request: Request, next: Next| match header(&request, "d360-api-key") {
        DIALOG_KEY => next.run(request).await,
        key => {
            let meta = json!({
                "success": false,
                "http_code": 401,
                "developer_message": format!("Invalid api key {key}"),
            });
            (StatusCode::UNAUTHORIZED, Json(json!({ "meta": meta }))).into_response()
        }
    };
    // 360dialog's links name Meta's host, which accepts no key of 360dialog's. The fake's links
    // name a port on which nothing listens.
    let look_up = async |State(fake): State<Fake>, Path(id): Path<String>| {
        meta_files::look_up(&fake, &id, "http://127.0.0.1:1")
    };
    Router::new()
        .route("/v1/configs/webhook", meta_setup::dialog360_webhook())
        .route("/uploads", meta_business::start_upload())
        .route(
            "/{id}",
            routing::get(look_up).merge(meta_business::finish_upload(url)),
        )
        .route(
            "/messages",
            routing::post(async |fake, body| send(fake, Path("360dialog".into()), body).await),
        )
        .route("/block_users", meta_blocks::block_users())
        .route("/media", routing::post(meta_files::upload))
        .route("/whatsapp_business_profile", meta_business::profile())
        .route("/message_templates", meta_business::templates())
        .route(
            "/health_status",
            routing::get(async || meta_business::health()),
        )
        .route(
            "/whatsapp_business/attachments/",
            routing::get(meta_files::download),
        )
        .layer(from_fn(sign_in))
}

impl FakeMeta {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let record = Fake::default();
        record.lock().templates.push(
            json!({ "id": "0", "name": "hello_world", "language": "en_US", "status": "APPROVED" }),
        );
        let routes = meta_routes(url.clone(), record.clone())
            .nest("/360dialog", dialog360_routes(url.clone()))
            .merge(meta_setup::for_the_app())
            .merge(meta_files::open_routes());
        tokio::spawn(axum::serve(listener, routes.with_state(record.clone())).into_future());
        Self { url, record }
    }

    pub fn other_bodies(&self) -> Vec<Value> {
        self.record.lock().other_bodies.clone()
    }

    pub fn add_template(&self, name: &str, category: &str) {
        let template = json!({
            "id": name,
            "name": name,
            "language": "en_US",
            "status": "APPROVED",
            "category": category,
        });
        self.record.lock().templates.push(template);
    }

    /// Calls with this text are answered in these ways in turn, and are accepted after that.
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

    /// Refuses every send with this code, or with `None` stops doing so.
    pub fn refuse_sends(&self, code: Option<i64>) {
        self.record.lock().send_refusal = code;
    }

    pub fn require_proof(&self) {
        self.record.lock().requires_proof = true;
    }

    pub fn accepted_texts(&self) -> Vec<String> {
        self.calls()
            .into_iter()
            .filter(|call| call.is_accepted)
            .map(|call| call.text)
            .collect()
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

pub(super) fn error(code: i64, status: u16, details: &str) -> Response {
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

/// Returns whether the provider has every file that the value names by id, at any depth.
fn knows_files(record: &MetaState, value: &Value) -> bool {
    let is_known = |kind| {
        value[kind]["id"]
            .as_str()
            .is_none_or(|id| record.files.contains_key(id))
    };
    let mut inner = value
        .as_object()
        .into_iter()
        .flat_map(|members| members.values())
        .chain(value.as_array().into_iter().flatten());
    ["image", "video", "audio", "document", "sticker"]
        .into_iter()
        .all(is_known)
        && inner.all(|value| knows_files(record, value))
}

fn invalid_parameter(record: &MetaState, body: &Value) -> Option<&'static str> {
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
    let kind = body["type"].as_str().unwrap_or("text");
    let envelope = [
        "messaging_product",
        "recipient_type",
        "to",
        "recipient",
        "type",
        "context",
        "biz_opaque_callback_data",
        kind,
    ];
    let checks = [
        ("messaging_product", body["messaging_product"] == "whatsapp"),
        ("to", has_recipient),
        ("type", body[kind].is_object() || body[kind].is_array()),
        (
            "an unknown member",
            body.as_object()
                .unwrap()
                .keys()
                .all(|name| envelope.contains(&&**name)),
        ),
        ("a media id", knows_files(record, body)),
        (
            "caption",
            length(&body[kind]["caption"])
                <= if matches!(kind, "audio" | "sticker") {
                    0
                } else {
                    1024
                },
        ),
        (
            "buttons",
            body[kind]["action"]["buttons"]
                .as_array()
                .is_none_or(|buttons| buttons.len() <= 3),
        ),
        (
            "text.body",
            kind != "text" || (1..=4096).contains(&length(&body["text"]["body"])),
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
    State(fake): State<Fake>,
    Path(phone_number_id): Path<String>,
    Json(body): Json<Value>,
) -> Response {
    let id = payloads::fresh_id();
    let to = body["to"].clone();
    let act = {
        let mut record = fake.lock();
        if body["status"] == "read"
            && body["message_id"].is_string()
            && body["messaging_product"] == "whatsapp"
        {
            record.other_bodies.push(body);
            return Json(json!({ "success": true })).into_response();
        }
        if let Some(name) = invalid_parameter(&record, &body) {
            return error(100, 400, &format!("Invalid parameter {name}"));
        }
        if body["type"] == "template"
            && !record
                .templates
                .iter()
                .any(|known| known["name"] == body["template"]["name"])
        {
            return error(
                132_001,
                404,
                "Template name does not exist in the translation",
            );
        }
        let text = string(body["text"].get("body").unwrap_or(&body["type"]));
        let act = match record.send_refusal {
            Some(code) => Some(Act::Refuse(code, 400)),
            None => record.script.get_mut(&text).and_then(VecDeque::pop_front),
        };
        record.calls.push(Call {
            phone_number_id,
            body,
            text,
            id: id.clone(),
            at: Instant::now(),
            is_accepted: act.as_ref().and_then(Act::fault).is_none(),
        });
        act
    };
    let contact = json!({ "input": to, "wa_id": to.as_str().map(|to| to.trim_start_matches('+')) });
    let mut answer = json!({
        "messaging_product": "whatsapp",
        "contacts": [contact],
        "messages": [{ "id": id }],
    });
    match act {
        Some(Act::Hold(release)) => release.cancelled().await,
        Some(Act::Answer(members)) => answer = with(answer, members),
        Some(fault) => return fault.fault().unwrap(),
        None => {}
    }
    Json(answer).into_response()
}
