//! The Cloud API itself, under `/v{N}.0/`, so that code written for Meta runs on any of our numbers.

mod error;
mod nodes;
pub mod webhook_format;

use axum::routing::{get, post};

use self::error::GraphError;
use super::http::routes::Routes;
use crate::domain::failure::{Code, Failure};

/// Whether the path starts with a version such as `/v23.0/`.
pub fn serves(path: &str) -> bool {
    let version = path
        .strip_prefix("/v")
        .and_then(|rest| rest.split_once(".0/"));
    version.is_some_and(|(major, _)| !major.is_empty() && major.bytes().all(|b| b.is_ascii_digit()))
}

pub fn routes() -> Routes {
    Routes::new()
        .route("/{version}/{id}/messages", post(nodes::send))
        .route("/{version}/{id}/media", post(nodes::upload))
        .route(
            "/{version}/{id}",
            get(nodes::look_up).delete(nodes::delete_file),
        )
        .fallback(async || unsupported(Code::NotFound))
        .method_not_allowed_fallback(async || unsupported(Code::MethodNotAllowed))
}

fn unsupported(code: Code) -> GraphError {
    Failure::new(
        code,
        "Of the Cloud API, this relay serves sending and the media routes.",
    )
    .into()
}
