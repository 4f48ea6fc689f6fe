//! `/v1/groups`: worker groups with their lag, and their parked events.

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::api::App;
use crate::api::common::views::{self, SUCCESS, SuccessAnswer};
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart};
use crate::api::http::input::{Bounded, QueryString, RequestBody};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{NumberId, Seq, UserId};
use crate::domain::time::Timestamp;

/// A replay fills a group's unacknowledged events up to this many, since they are all held in memory.
const MAX_UNACKNOWLEDGED_AFTER_REPLAY: usize = 2000;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WorkerGroupView {
    name: String,
    events: Vec<&'static str>,
    pool_number_id: Option<NumberId>,
    agent_id: Option<UserId>,
    members: usize,
    position: Seq,
    lag: i64,
    unacknowledged: usize,
    parked: i64,
    created_at: Timestamp,
}

#[derive(Serialize)]
pub struct WorkerGroupList {
    groups: Vec<WorkerGroupView>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ParkedView {
    seq: Seq,
    attempts: u32,
    parked_at: Timestamp,
    /// The event as a bot got it. It is `None` once the event has left the log.
    frame: Option<Box<RawValue>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ParkedPage {
    parked: Vec<ParkedView>,
    next_cursor: Option<String>,
}

#[derive(Deserialize)]
struct ReplayRequest {
    seq: Option<Bounded<1>>,
}

#[derive(Serialize)]
pub struct ReplayAnswer {
    replayed: usize,
}

fn no_such_group() -> Failure {
    Failure::new(Code::NotFound, "No such group in this account.")
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
) -> ApiResult<Json<WorkerGroupList>> {
    let summaries = app.relay.worker_groups.list(caller.scope.account).await?;
    let groups = summaries.into_iter().map(|summary| WorkerGroupView {
        name: summary.group.name,
        events: summary.group.filter.topics.names(),
        pool_number_id: summary.group.filter.number,
        agent_id: summary.group.filter.agent,
        members: summary.members,
        position: summary.group.roster.position(),
        lag: summary.lag,
        unacknowledged: summary.group.roster.unacknowledged(),
        parked: summary.parked,
        created_at: summary.group.created_at,
    });
    Ok(Json(WorkerGroupList {
        groups: groups.collect(),
    }))
}

pub async fn delete(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(name): PathPart,
) -> ApiResult<Json<SuccessAnswer>> {
    if !app
        .relay
        .worker_groups
        .delete(caller.scope.account, name)
        .await?
    {
        return Err(no_such_group());
    }
    Ok(Json(SUCCESS))
}

pub async fn parked(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(name): PathPart,
    query: QueryString,
) -> ApiResult<Json<ParkedPage>> {
    let page = app
        .relay
        .worker_groups
        .parked(caller.scope.account, name, query.page()?)
        .await?;
    let page = page.ok_or_else(no_such_group)?;
    let parked = page.items.iter().map(|parked| {
        let frame = parked
            .event
            .as_ref()
            .and_then(|event| app.pipes.event(event, None));
        ParkedView {
            seq: parked.seq,
            attempts: parked.attempts,
            parked_at: parked.parked_at,
            frame: frame.and_then(|frame| RawValue::from_string(frame).ok()),
        }
    });
    Ok(Json(ParkedPage {
        parked: parked.collect(),
        next_cursor: views::cursor(page.next),
    }))
}

pub async fn replay(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(name): PathPart,
    body: RequestBody,
) -> ApiResult<Json<ReplayAnswer>> {
    let request: ReplayRequest = body.parse()?;
    let only = request.seq.map(|seq| seq.0);
    let groups = &app.relay.worker_groups;
    let replayed = groups
        .replay_parked(
            caller.scope.account,
            name,
            only,
            MAX_UNACKNOWLEDGED_AFTER_REPLAY,
        )
        .await?;
    Ok(Json(ReplayAnswer {
        replayed: replayed.ok_or_else(no_such_group)?,
    }))
}
