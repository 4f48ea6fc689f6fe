//! `/v1/groups`: groups with their lag, and their parked events.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use serde_json::{Value, json};

use super::views;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{
    Fields, KeyCaller, MAX_JSON_BYTES, PathPart, Query, json_body, read_body,
};
use crate::domain::failure::{Code, Failure};

/// A replay fills a group's unacknowledged events up to this many. They are held in its roster.
const REPLAY_ROOM: usize = 2000;

fn no_such_group() -> Failure {
    Failure::new(Code::NotFound, "No such group in this account.")
}

pub async fn list(State(app): State<App>, KeyCaller(caller): KeyCaller) -> ApiResult<Json<Value>> {
    let groups = app.relay.worker_groups.list(caller.scope.account).await?;
    let groups = groups.iter().map(|summary| {
        let group = &summary.group;
        json!({
            "name": group.name,
            "events": group.filter.topics.names(),
            "poolNumberId": group.filter.number,
            "members": summary.members,
            "position": group.roster.position(),
            "lag": summary.lag,
            "unacknowledged": group.roster.unacknowledged(),
            "parked": summary.parked,
            "createdAt": group.created_at,
        })
    });
    Ok(Json(json!({ "groups": groups.collect::<Vec<_>>() })))
}

pub async fn delete(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(name): PathPart,
) -> ApiResult<Json<Value>> {
    let was_there = app
        .relay
        .worker_groups
        .delete(caller.scope.account, name)
        .await?;
    was_there
        .then(|| Json(json!({ "success": true })))
        .ok_or_else(no_such_group)
}

pub async fn parked(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(name): PathPart,
    query: Query,
) -> ApiResult<Json<Value>> {
    let page = app
        .relay
        .worker_groups
        .parked(caller.scope.account, name, query.page()?)
        .await?;
    let page = page.ok_or_else(no_such_group)?;
    let items = page.items.iter().map(|parked| {
        let frame = parked
            .event
            .as_ref()
            .and_then(|event| app.pipes.event(event, None));
        json!({
            "seq": parked.seq,
            "attempts": parked.attempts,
            "parkedAt": parked.parked_at,
            "frame": frame.and_then(|frame| serde_json::from_str::<Value>(&frame).ok()),
        })
    });
    Ok(Json(
        json!({ "parked": items.collect::<Vec<_>>(), "nextCursor": views::cursor(page.next) }),
    ))
}

pub async fn replay(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(name): PathPart,
    body: Body,
) -> ApiResult<Json<Value>> {
    let body = read_body(body, MAX_JSON_BYTES).await?;
    let only = Fields(json_body(&body)?.root()).number("seq", 1..=i64::MAX)?;
    let replayed = app
        .relay
        .worker_groups
        .replay_parked(caller.scope.account, name, only, REPLAY_ROOM)
        .await?;
    Ok(Json(
        json!({ "replayed": replayed.ok_or_else(no_such_group)? }),
    ))
}
