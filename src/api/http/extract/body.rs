//! Bodies that are read whole.

use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{FromRequest, Request};
use futures_util::StreamExt;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout_at};

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::domain::failure::{Code, Failure};
use crate::json::Document;

pub const MAX_JSON_BYTES: usize = 1024 * 1024;

/// How many times its limit a refused body is still read, and dropped. A client that is cut off
/// while writing sees a reset instead of our answer.
const OVERSIZE_READ: usize = 4;

const PAUSE_TIMEOUT: Duration = Duration::from_secs(10);
const WHOLE_BODY_TIMEOUT: Duration = Duration::from_secs(60);

/// Bytes of all bodies together, since a signature can be checked only when its body is whole. Each
/// body's first are free, so that large ones cannot keep the usual webhook out.
static ROOM: Semaphore = Semaphore::const_new(128 * 1024 * 1024);
const FREE_BYTES: usize = 16 * 1024;

#[derive(Default)]
struct Held {
    bytes: Vec<u8>,
    room: Vec<SemaphorePermit<'static>>,
}

impl Held {
    /// False when there is no room.
    fn extend(&mut self, chunk: &[u8]) -> bool {
        const STEP: usize = 64 * 1024;
        while self.bytes.len() + chunk.len() > FREE_BYTES + self.room.len() * STEP {
            let Ok(more) = ROOM.try_acquire_many(STEP as u32) else {
                return false;
            };
            self.room.push(more);
        }
        self.bytes.extend_from_slice(chunk);
        true
    }
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

pub async fn read_body(body: Body, limit: usize) -> ApiResult<Bytes> {
    let too_large = || {
        let message = match limit / 1024 {
            kib @ ..1024 => format!("The body is larger than {kib} KiB."),
            kib => format!("The body is larger than {} MiB.", kib / 1024),
        };
        Failure::new(Code::PayloadTooLarge, message)
    };
    let declared = body.size_hint().exact();
    if body.size_hint().lower() > (limit * OVERSIZE_READ) as u64 {
        return Err(too_large());
    }
    let mut stream = body.into_data_stream();
    let mut held = Held::default();
    let mut length = 0;
    let deadline = Instant::now() + WHOLE_BODY_TIMEOUT;
    let too_slow = |_| {
        Failure::invalid(
            "The body came too slowly: it may pause for 10 seconds, and take a minute.",
        )
    };
    while length <= limit * OVERSIZE_READ
        && let Some(chunk) = timeout_at(deadline.min(Instant::now() + PAUSE_TIMEOUT), stream.next())
            .await
            .map_err(too_slow)?
    {
        let chunk = chunk.map_err(|_| Failure::invalid("The body was cut short."))?;
        length += chunk.len();
        if length > limit || declared > Some(limit as u64) {
            held = Held::default();
        } else if declared == Some(chunk.len() as u64) {
            return Ok(chunk);
        } else if !held.extend(&chunk) {
            drop(held);
            Box::pin(discard(stream)).await;
            return Err(Failure::new(
                Code::Unavailable,
                "Too many large bodies are arriving at once. Try again shortly.",
            ));
        }
    }
    (length <= limit)
        .then(|| Bytes::from_owner(held))
        .ok_or_else(too_large)
}

/// Reads on for a moment in a body that has been refused, so that its sender sees our answer.
pub async fn discard(stream: axum::body::BodyDataStream) {
    let all = stream
        .take_while(|chunk| std::future::ready(chunk.is_ok()))
        .for_each(async |_| {});
    let _ = tokio::time::timeout(Duration::from_secs(2), all).await;
}

/// A body of up to `MAX_JSON_BYTES`.
pub struct JsonBody(pub Bytes);

impl FromRequest<App> for JsonBody {
    type Rejection = Failure;

    async fn from_request(request: Request, _: &App) -> ApiResult<Self> {
        read_body(request.into_body(), MAX_JSON_BYTES)
            .await
            .map(Self)
    }
}

impl JsonBody {
    pub fn parse(&self) -> ApiResult<Document<'_>> {
        json_body(&self.0)
    }
}

/// An empty body is an object with no members.
pub fn json_body(body: &[u8]) -> ApiResult<Document<'_>> {
    let text = str::from_utf8(body).map_err(|_| Failure::invalid("The body is not UTF-8."))?;
    match text.trim_start_matches('\u{feff}').trim() {
        "" => json_object("{}", "The body"),
        text => json_object(text, "The body"),
    }
}

pub fn json_object<'a>(text: &'a str, what: &str) -> ApiResult<Document<'a>> {
    let document = Document::parse(text)
        .map_err(|error| Failure::invalid(format!("{what} is not valid JSON: {error}.")))?;
    match document.root().is_object() {
        true => Ok(document),
        false => Err(Failure::invalid(format!("{what} must be a JSON object."))),
    }
}
