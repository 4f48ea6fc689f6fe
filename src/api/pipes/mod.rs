//! The Pipes.bot dialect: the socket at `/ws`, and the routes for sending and for numbers.

mod frames;
mod incoming;
mod nested;
pub mod numbers;
mod outcome;
pub mod send;
pub mod webhook_format;

use axum::extract::State;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::http::HeaderMap;
use axum::response::Response;

pub use self::frames::Frames;
use super::App;
use super::http::error::ApiResult;
use super::http::extract::{Query, identify};
use crate::actors::Interest;
use crate::domain::access::{Caller, Scope};
use crate::domain::event::Topics;
use crate::domain::failure::{Code, Failure};

const MAX_FRAME_BYTES: usize = 1024 * 1024;
/// Enough for the longest reply, with every character written as two escapes.
const MAX_WIDGET_FRAME_BYTES: usize = 64 * 1024;

/// Each socket holds its read buffer for life, so it is small; it grows for a larger frame.
const READ_BUFFER_BYTES: usize = 1024;
/// Frames are gathered up to this size before a write. It is not allocated in advance.
const WRITE_BUFFER_BYTES: usize = 32 * 1024;

pub async fn connect(
    State(app): State<App>,
    query: Query,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> ApiResult<Response> {
    let caller = identify(&app, &query, &headers).await?;
    let scope = narrowed_scope(&app, &caller, &query).await?;
    let interest = Interest {
        group: query
            .get("group")
            .map(|name| group_name(name, &caller, &scope))
            .transpose()?,
        scope,
        topics: topics(&query, &caller)?,
        after: query.number("after", 0..=i64::MAX)?,
    };
    let upgrade = upgrade
        .map_err(|why| Failure::invalid(format!("This route takes a WebSocket upgrade: {why}.")))?;
    let max_frame = match caller.is_widget() {
        true => MAX_WIDGET_FRAME_BYTES,
        false => MAX_FRAME_BYTES,
    };
    let dialect = if caller.is_app {
        &app.pipes_for_apps
    } else {
        &app.pipes
    };
    let session = app
        .actors
        .sockets
        .admit(caller, interest, dialect.clone())
        .await?;
    Ok(upgrade
        .read_buffer_size(READ_BUFFER_BYTES)
        .write_buffer_size(WRITE_BUFFER_BYTES)
        .max_message_size(max_frame)
        .max_frame_size(max_frame)
        .on_upgrade(|socket| session.serve(socket)))
}

fn group_name(name: &str, caller: &Caller, scope: &Scope) -> ApiResult<String> {
    caller.require_key()?;
    if scope.user.is_some() {
        return Err(Failure::new(
            Code::Forbidden,
            "A `group` needs a key of the account, not a user's.",
        ));
    }
    if scope.conversation.is_some() {
        return Err(Failure::invalid(
            "`group` cannot be combined with `conversationId`.",
        ));
    }
    let is_plain = name
        .bytes()
        .all(|b| b.is_ascii_alphanumeric() || b"_-.:".contains(&b));
    if !is_plain || !(1..=64).contains(&name.len()) || name.starts_with('.') {
        return Err(Failure::invalid(
            "`group` needs 1 to 64 letters, digits, `_`, `-`, `.` or `:`.",
        ));
    }
    Ok(name.to_owned())
}

fn topics(query: &Query, caller: &Caller) -> ApiResult<Topics> {
    let default = if caller.is_app {
        Topics::FOR_APPS
    } else {
        Topics::DEFAULT
    };
    let parsed = query.get("events").map_or(Ok(default), Topics::parse);
    parsed.map_err(|unknown| {
        Failure::invalid(format!(
            "`events` has `{unknown}`; the choices are messages, statuses, outgoing, window and \
             account."
        ))
    })
}

/// Whatever is unknown, or someone else's, gets 403.
async fn narrowed_scope(app: &App, caller: &Caller, query: &Query) -> ApiResult<Scope> {
    let forbidden = |name| {
        Failure::new(
            Code::Forbidden,
            format!("`{name}` is unknown, or not yours."),
        )
    };
    let mut scope = caller.scope.clone();
    if let Some(id) = query.get("poolNumberId") {
        let number = app.relay.numbers.get(&scope.account, id);
        scope.number = Some(number.ok_or_else(|| forbidden("poolNumberId"))?.id.clone());
    }
    if let Some(id) = query.get("conversationId") {
        scope.conversation = match app.relay.access.conversation(&scope, id).await {
            Ok(conversation) => Some(conversation.id),
            Err(failure) if failure.code == Code::Unavailable => return Err(failure),
            Err(_) => return Err(forbidden("conversationId")),
        };
    }
    Ok(scope)
}
