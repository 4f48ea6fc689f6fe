//! Opening the socket at `/ws`: who connects, and which events they ask for.

use axum::extract::State;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::http::HeaderMap;
use axum::response::Response;
use serde::Deserialize;

use crate::actors::{Interest, StartAfter};
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::identify;
use crate::api::http::input::{Bounded, QueryString, Unchecked};
use crate::domain::access::{Caller, Scope};
use crate::domain::event::{Topic, Topics};
use crate::domain::failure::{Code, Failure};

const MAX_FRAME_BYTES: usize = 1024 * 1024;

/// This is enough for the longest reply, with every character written as two escapes.
const MAX_WIDGET_FRAME_BYTES: usize = 64 * 1024;

/// Each socket holds its read buffer for life, so it is small. It grows for a larger frame.
const READ_BUFFER_BYTES: usize = 1024;

/// Frames are gathered up to this size before a write. It is not allocated in advance.
const WRITE_BUFFER_BYTES: usize = 32 * 1024;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SocketQuery {
    pool_number_id: Option<String>,
    conversation_id: Option<String>,
    group: Option<String>,
    events: Option<String>,
    after: Unchecked<Option<Bounded<0>>>,
}

pub async fn connect(
    State(app): State<App>,
    query: QueryString,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> ApiResult<Response> {
    let caller = identify(&app, &query, &headers).await?;
    app.relay.throttle.admit_upgrade(&caller)?;
    let starts_now = query.get("after") == Some("now");
    let query: SocketQuery = query.parse()?;
    let scope = narrowed_scope(&app, &caller, &query).await?;
    if let Some(name) = &query.group {
        check_group(name, &caller, &scope)?;
    }
    let topics = topics(query.events.as_deref(), &caller)?;
    // A control event has the bot's reason for a hand-off, which is written for the team.
    if topics.contains(Topic::Control) {
        caller.require_key()?;
    }
    let after = if starts_now {
        Some(StartAfter::Now)
    } else {
        let seq = query.after.check()?;
        seq.map(|seq| StartAfter::Event(seq.0))
    };
    let interest = Interest {
        scope,
        topics,
        after,
        group: query.group,
    };
    let upgrade = upgrade
        .map_err(|why| Failure::invalid(format!("This route takes a WebSocket upgrade: {why}.")))?;
    let max_frame = if caller.is_widget() {
        MAX_WIDGET_FRAME_BYTES
    } else {
        MAX_FRAME_BYTES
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

fn check_group(name: &str, caller: &Caller, scope: &Scope) -> ApiResult<()> {
    caller.require_key()?;
    if scope.user.is_some() && scope.agent().is_none() {
        return Err(Failure::new(
            Code::Forbidden,
            "A `group` needs a key of the account or of an agent, not a teammate's.",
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
    Ok(())
}

fn topics(events: Option<&str>, caller: &Caller) -> ApiResult<Topics> {
    let Some(events) = events else {
        return Ok(if caller.is_app {
            Topics::FOR_APPS
        } else {
            Topics::DEFAULT
        });
    };
    Topics::parse(events).map_err(|unknown| {
        Failure::invalid(format!(
            "`events` has `{unknown}`; \
             the choices are messages, statuses, outgoing, window, account and control."
        ))
    })
}

/// Narrows the caller's scope to the number or the conversation that the query names.
/// Whatever is unknown, or someone else's, gets 403.
async fn narrowed_scope(app: &App, caller: &Caller, query: &SocketQuery) -> ApiResult<Scope> {
    let forbidden = |name| {
        Failure::new(
            Code::Forbidden,
            format!("`{name}` is unknown, or not yours."),
        )
    };
    let mut scope = caller.scope.clone();
    if let Some(id) = &query.pool_number_id {
        let number = app
            .relay
            .numbers
            .get(&scope.account, id)
            .ok_or_else(|| forbidden("poolNumberId"))?;
        scope.number = Some(number.id.clone());
    }
    if let Some(id) = &query.conversation_id {
        scope.conversation = match app.relay.access.conversation(&scope, id).await {
            Ok(conversation) => Some(conversation.id),
            Err(failure) if failure.code == Code::Unavailable => return Err(failure),
            Err(_) => return Err(forbidden("conversationId")),
        };
    }
    Ok(scope)
}
