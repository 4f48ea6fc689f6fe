//! Answering with a stored file, or with one range of its bytes.

use std::ops::Range;

use axum::body::Body;
use axum::http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_RANGE,
    CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG, RANGE, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::domain::failure::{Code, Failure};
use crate::media::StoredFile;

const ESCAPED_IN_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// Serves a file that the caller may read. Whatever the file holds, a browser runs none of it on our origin.
pub async fn serve(app: &App, stored: &StoredFile, headers: &HeaderMap) -> ApiResult<Response> {
    let file = &stored.file;
    let size = file.byte_size;
    let wanted = wanted_range(headers, size);
    if wanted.as_ref().is_some_and(Range::is_empty) {
        let content_range = [(CONTENT_RANGE, format!("bytes */{size}"))];
        return Ok((StatusCode::RANGE_NOT_SATISFIABLE, content_range).into_response());
    }

    let range = wanted.clone().unwrap_or(0..size);
    let bytes = match app.relay.files.read(&file.id, range.clone()).await {
        Ok(bytes) => bytes,
        Err(cause) => {
            tracing::error!(file = %file.id, %cause, "a stored file could not be read");
            let message = format!("The file could not be read ({cause}). Try again.");
            return Err(Failure::new(Code::Unavailable, message));
        }
    };

    let (mime_type, is_inline) = file.served_as();
    let disposition = if is_inline { "inline" } else { "attachment" };
    let name = file.name_or_default();
    let name = utf8_percent_encode(&name, ESCAPED_IN_NAMES);
    let hash = stored.sha256.as_deref().unwrap_or_default();
    let borrowed_headers = [
        (CONTENT_TYPE, mime_type),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'"),
        (CACHE_CONTROL, "private, max-age=3600"),
        (ACCEPT_RANGES, "bytes"),
    ];
    let formatted_headers = [
        (ETAG, format!("\"{hash}\"")),
        (
            CONTENT_DISPOSITION,
            format!("{disposition}; filename*=UTF-8''{name}"),
        ),
        (CONTENT_LENGTH, (range.end - range.start).to_string()),
    ];
    let response = (
        borrowed_headers,
        formatted_headers,
        Body::from_stream(bytes),
    );
    if wanted.is_none() {
        return Ok(response.into_response());
    }
    let content_range = format!("bytes {}-{}/{size}", range.start, range.end - 1);
    Ok((
        StatusCode::PARTIAL_CONTENT,
        [(CONTENT_RANGE, content_range)],
        response,
    )
        .into_response())
}

/// Reads a `Range` header with one range of bytes. Any other request gives `None`, and gets the whole file.
fn wanted_range(headers: &HeaderMap, size: u64) -> Option<Range<u64>> {
    let header = headers.get(RANGE)?.to_str().ok()?;
    let (first, last) = header.strip_prefix("bytes=")?.split_once('-')?;
    if first.is_empty() {
        let suffix_length = last.parse().ok()?;
        return Some(size.saturating_sub(suffix_length)..size);
    }
    let start = first.parse().ok()?;
    if last.is_empty() {
        return Some(start..size);
    }
    let last: u64 = last.parse().ok()?;
    Some(start..last.saturating_add(1).min(size))
}
