//! A bucket that misbehaves on cue, and the service that gives a role's credentials. Signatures are left to `s3.rs`.

use std::collections::HashMap;
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router, routing};
use parking_lot::Mutex;
use tokio::net::TcpListener;

use crate::support::*;

pub const SESSION_TOKEN: &str = "test-session-token";

#[derive(Default)]
pub struct BucketState {
    pub objects: HashMap<String, Bytes>,
    /// How many of the next requests get 503.
    pub slow_downs: usize,
}

/// The bucket keeps versions, takes only temporary credentials, and may not be listed.
pub struct ScriptedS3 {
    pub url: String,
    pub state: Arc<Mutex<BucketState>>,
}

fn error(status: StatusCode, code: &str) -> Response {
    (
        status,
        format!("<Error><Code>{code}</Code><Token-0>{SESSION_TOKEN}</Token-0></Error>"),
    )
        .into_response()
}

async fn object(
    State(state): State<Arc<Mutex<BucketState>>>,
    Path(key): Path<String>,
    method: Method,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let mut state = state.lock();
    if state.slow_downs > 0 {
        state.slow_downs -= 1;
        return error(StatusCode::SERVICE_UNAVAILABLE, "SlowDown");
    }
    if headers
        .get("x-amz-security-token")
        .is_none_or(|token| token != SESSION_TOKEN)
    {
        return error(StatusCode::FORBIDDEN, "InvalidAccessKeyId");
    }
    let version = [
        ("etag", "\"1\""),
        ("x-amz-version-id", "v1"),
        ("last-modified", "Thu, 01 Jan 2026 00:00:00 GMT"),
    ];
    if method == Method::PUT {
        state.objects.insert(key, body);
        return version.into_response();
    }
    if method == Method::DELETE {
        state.objects.remove(&key);
        return StatusCode::NO_CONTENT.into_response();
    }
    let Some(bytes) = state.objects.get(&key).cloned() else {
        return error(StatusCode::FORBIDDEN, "AccessDenied");
    };
    let range = [(
        "content-range",
        format!("bytes 0-{}/{}", bytes.len() - 1, bytes.len()),
    )];
    (StatusCode::PARTIAL_CONTENT, version, range, bytes).into_response()
}

impl ScriptedS3 {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::<Mutex<BucketState>>::default();
        let credentials = json!({
            "AccessKeyId": "role-id",
            "SecretAccessKey": "role-secret",
            "Token": SESSION_TOKEN,
            "Expiration": "2099-01-01T00:00:00Z",
        });
        let routes = Router::new()
            .route("/relay.files/{key}", routing::any(object))
            .route("/credentials", routing::get(async || Json(credentials)));
        tokio::spawn(axum::serve(listener, routes.with_state(state.clone())).into_future());
        Self { url, state }
    }
}
