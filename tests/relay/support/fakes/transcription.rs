//! A server with OpenAI's route for transcriptions. It refuses every request that differs from the documented one.
//!
//! The audio that it understands is Ogg's signature followed by the spoken words, as `spoken` makes it.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router, routing};
use parking_lot::Mutex;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::support::*;

pub const TRANSCRIPTION_KEY: &str = "sk-transcription-key";
const MODEL: &str = "whisper-1";
const OGG_SIGNATURE: &[u8] = b"OggS";

/// Returns a file in which the fake hears these words.
pub fn spoken(words: &str) -> File {
    let bytes = [OGG_SIGNATURE, words.as_bytes()].concat();
    File::new("audio/ogg; codecs=opus", bytes)
}

/// One request in the documented form.
#[derive(Clone, Debug)]
pub struct TranscriptionCall {
    pub words: String,
    pub language: Option<String>,
}

#[derive(Default)]
struct TranscriptionState {
    /// The key that requests must have. With `None` they must have none.
    key: Option<String>,
    calls: Vec<TranscriptionCall>,
    script: HashMap<String, VecDeque<Reaction>>,
}

type SharedState = Arc<Mutex<TranscriptionState>>;

pub struct FakeTranscription {
    pub base_url: String,
    state: SharedState,
}

impl FakeTranscription {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let fake = Self {
            base_url: format!("http://{}/v1", listener.local_addr().unwrap()),
            state: SharedState::default(),
        };
        fake.require_key(Some(TRANSCRIPTION_KEY));
        let routes = Router::new().route("/v1/audio/transcriptions", routing::post(transcribe));
        tokio::spawn(axum::serve(listener, routes.with_state(fake.state.clone())).into_future());
        fake
    }

    /// Returns the table `[transcription]` for this fake, followed by `more`.
    pub fn settings(&self, more: &str) -> &'static str {
        let base_url = &self.base_url;
        let key = TRANSCRIPTION_KEY;
        format!("[transcription]\nbase_url = '{base_url}'\nmodel = '{MODEL}'\napi_key = '{key}'\n{more}\n").leak()
    }

    pub fn require_key(&self, key: Option<&str>) {
        self.state.lock().key = key.map(str::to_owned);
    }

    /// Calls with these words get these reactions in turn, and their transcript after that.
    pub fn on(&self, words: &str, reactions: impl IntoIterator<Item = Reaction>) {
        let reactions = reactions.into_iter().collect();
        self.state.lock().script.insert(words.into(), reactions);
    }

    /// The next call with these words gets its transcript only once the token is cancelled.
    pub fn hold(&self, words: &str) -> CancellationToken {
        let release = CancellationToken::new();
        self.on(words, [Reaction::Hold(release.clone())]);
        release
    }

    pub fn calls(&self) -> Vec<TranscriptionCall> {
        self.state.lock().calls.clone()
    }

    /// Returns the words of each call so far.
    pub fn heard(&self) -> Vec<String> {
        self.calls().into_iter().map(|call| call.words).collect()
    }

    pub async fn until_calls(&self, count: usize) {
        let has_all = async || (self.calls().len() >= count).then_some(());
        eventually("calls to transcribe", has_all).await;
    }
}

async fn transcribe(State(state): State<SharedState>, headers: HeaderMap, body: Body) -> Response {
    let call = match read_call(&headers, body).await {
        Ok(call) => call,
        Err(complaint) => return error(400, complaint),
    };
    let given = headers
        .get("authorization")
        .map(|value| value.to_str().unwrap());
    let wanted = state.lock().key.as_ref().map(|key| format!("Bearer {key}"));
    if given != wanted.as_deref() {
        // OpenAI quotes a part of the wrong key too.
        return error(401, &format!("Incorrect API key provided: {given:?}"));
    }

    let reaction = {
        let mut state = state.lock();
        state.calls.push(call.clone());
        state
            .script
            .get_mut(&call.words)
            .and_then(VecDeque::pop_front)
    };
    match reaction {
        Some(Reaction::Status(status)) => return error(status, &call.words),
        Some(Reaction::Header(status, name, value)) => {
            return ([(name, value)], error(status, &call.words)).into_response();
        }
        Some(Reaction::Body(body)) => return body.into_response(),
        Some(Reaction::Hold(release)) => release.cancelled().await,
        None => {}
    }
    // Whisper's text begins with a space, and some servers end it with a line break.
    Json(json!({ "text": format!(" {}\n", call.words) })).into_response()
}

async fn read_call(headers: &HeaderMap, body: Body) -> Result<TranscriptionCall, &'static str> {
    if !headers.contains_key("content-length") {
        return Err("The request has no length.");
    }
    let content_type = headers["content-type"].to_str().unwrap();
    let boundary = multer::parse_boundary(content_type).map_err(|_| "The body is not a form.")?;
    let mut form = multer::Multipart::new(body.into_data_stream(), boundary);
    let mut parts: HashMap<String, Bytes> = HashMap::new();
    while let Some(part) = form.next_field().await.map_err(|_| "The form is broken.")? {
        let name = part.name().unwrap_or_default().to_owned();
        let is_named_ogg = part.file_name().is_some_and(|name| name.ends_with(".ogg"));
        let is_typed_ogg = part.content_type().is_some_and(|mime| *mime == "audio/ogg");
        if name == "file" && !(is_named_ogg && is_typed_ogg) {
            return Err("Unsupported file format.");
        }
        let bytes = part.bytes().await.map_err(|_| "The form is broken.")?;
        if parts.insert(name, bytes).is_some() {
            return Err("A field is repeated.");
        }
    }

    let file = parts.remove("file").ok_or("`file` is missing.")?;
    let words = file
        .strip_prefix(OGG_SIGNATURE)
        .ok_or("The file is not Ogg.")?;
    if parts.remove("model").is_none_or(|model| model != MODEL) {
        return Err("The model does not exist.");
    }
    if parts
        .remove("response_format")
        .is_some_and(|format| format != "json")
    {
        return Err("The model takes only `json`.");
    }
    let language = parts.remove("language");
    if !parts.is_empty() {
        return Err("A field is not known.");
    }
    Ok(TranscriptionCall {
        words: String::from_utf8_lossy(words).into(),
        language: language.map(|code| String::from_utf8_lossy(&code).into()),
    })
}

fn error(status: u16, message: &str) -> Response {
    let body = json!({ "error": { "message": message } });
    (StatusCode::from_u16(status).unwrap(), Json(body)).into_response()
}
