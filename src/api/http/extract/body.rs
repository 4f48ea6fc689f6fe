//! Receiving a body whole, within limits on its size, its time and the memory of all bodies, and parsing its JSON.

use std::time::Duration;

use axum::body::{Body, BodyDataStream, Bytes, HttpBody};
use futures_util::StreamExt;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout, timeout_at};

use crate::api::http::error::ApiResult;
use crate::domain::failure::{Code, Failure};
use crate::json::Document;

pub const MAX_JSON_BYTES: usize = 1024 * 1024;

/// How many times its limit a refused body is still read, and dropped. A client that is cut off
/// while writing sees a reset instead of our answer.
const OVERSIZE_FACTOR: usize = 4;

const PAUSE_TIMEOUT: Duration = Duration::from_secs(10);
const WHOLE_BODY_TIMEOUT: Duration = Duration::from_secs(60);
const DISCARD_TIMEOUT: Duration = Duration::from_secs(2);

/// The bytes that all bodies together may hold. Anyone can make us hold them, since a signature can be checked
/// only when its body is whole.
static MEMORY_BUDGET: Semaphore = Semaphore::const_new(128 * 1024 * 1024);
/// The start of each body does not count against the budget, so that large ones cannot keep the usual webhook out.
const FREE_BYTES: usize = 16 * 1024;
/// A body takes from the budget in steps of this size.
const PERMIT_BYTES: usize = 64 * 1024;

/// Receives a body of at most `limit` bytes.
pub async fn read_body(body: Body, limit: usize) -> ApiResult<Bytes> {
    let most_read = limit * OVERSIZE_FACTOR;
    if body.size_hint().lower() > most_read as u64 {
        return Err(too_large(limit));
    }
    let declared_length = body.size_hint().exact();
    let deadline = Instant::now() + WHOLE_BODY_TIMEOUT;
    let mut stream = body.into_data_stream();
    let mut buffer = BodyBuffer::default();
    let mut length = 0;
    while length <= most_read {
        let next = timeout_at(deadline.min(Instant::now() + PAUSE_TIMEOUT), stream.next()).await;
        let Some(chunk) = next.map_err(|_| too_slow())? else {
            break;
        };
        let chunk = chunk.map_err(|_| Failure::invalid("The body was cut short."))?;
        length += chunk.len();
        if length > limit || declared_length > Some(limit as u64) {
            // The body will be refused, so nothing of it is kept.
            buffer = BodyBuffer::default();
        } else if declared_length == Some(chunk.len() as u64) {
            // Most bodies come in one chunk, which needs no copy.
            return Ok(chunk);
        } else if !buffer.try_extend(&chunk) {
            drop(buffer);
            Box::pin(discard(stream)).await;
            let message = "Too many large bodies are arriving at once. Try again shortly.";
            return Err(Failure::new(Code::Unavailable, message));
        }
    }
    if length > limit {
        return Err(too_large(limit));
    }
    Ok(Bytes::from_owner(buffer))
}

/// Reads on for a moment in a body that has been refused, so that its sender sees our answer.
pub async fn discard(mut stream: BodyDataStream) {
    let read_all = async { while let Some(Ok(_)) = stream.next().await {} };
    let _ = timeout(DISCARD_TIMEOUT, read_all).await;
}

/// Parses a body that must be a JSON object. An empty body is an object with no members.
pub fn json_body(body: &[u8]) -> ApiResult<Document<'_>> {
    let text = str::from_utf8(body).map_err(|_| Failure::invalid("The body is not UTF-8."))?;
    match text.trim_start_matches('\u{feff}').trim() {
        "" => json_object("{}", "The body"),
        text => json_object(text, "The body"),
    }
}

/// Parses a text that must be a JSON object. `what` is the subject of a refusal's sentence, such as "The frame".
pub fn json_object<'a>(text: &'a str, what: &str) -> ApiResult<Document<'a>> {
    let document = Document::parse(text)
        .map_err(|error| Failure::invalid(format!("{what} is not valid JSON: {error}.")))?;
    if !document.root().is_object() {
        return Err(Failure::invalid(format!("{what} must be a JSON object.")));
    }
    Ok(document)
}

/// A body's bytes, which count against `MEMORY_BUDGET` until they are dropped.
#[derive(Default)]
struct BodyBuffer {
    bytes: Vec<u8>,
    permits: Vec<SemaphorePermit<'static>>,
}

impl BodyBuffer {
    /// Returns false when the budget has no room for the chunk.
    fn try_extend(&mut self, chunk: &[u8]) -> bool {
        while self.bytes.len() + chunk.len() > FREE_BYTES + self.permits.len() * PERMIT_BYTES {
            let Ok(permit) = MEMORY_BUDGET.try_acquire_many(PERMIT_BYTES as u32) else {
                return false;
            };
            self.permits.push(permit);
        }
        self.bytes.extend_from_slice(chunk);
        true
    }
}

impl AsRef<[u8]> for BodyBuffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

fn too_large(limit: usize) -> Failure {
    let kib = limit / 1024;
    let message = if kib < 1024 {
        format!("The body is larger than {kib} KiB.")
    } else {
        format!("The body is larger than {} MiB.", kib / 1024)
    };
    Failure::new(Code::PayloadTooLarge, message)
}

fn too_slow() -> Failure {
    Failure::invalid("The body came too slowly: it may pause for 10 seconds, and take a minute.")
}
