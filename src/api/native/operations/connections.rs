//! `/v1/connections`: the bots on this node.

use axum::Json;
use axum::extract::State;
use serde::Serialize;

use super::names::Names;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::KeyCaller;
use crate::domain::ids::{ConversationId, KeyId, NumberId};
use crate::domain::time::Timestamp;

const MAX_LISTED: usize = 1000;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ConnectionView {
    key_id: KeyId,
    name: String,
    pool_number_id: Option<NumberId>,
    conversation_id: Option<ConversationId>,
    group: Option<String>,
    events: Vec<&'static str>,
    connected_at: Timestamp,
    lag: Option<i64>,
}

#[derive(Serialize)]
pub struct ConnectionList {
    count: usize,
    connections: Vec<ConnectionView>,
    /// Whether other nodes may have more.
    cluster: bool,
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
) -> ApiResult<Json<ConnectionList>> {
    let account = &caller.scope.account;
    let names = Names::load(&app, account).await?;
    let head = app.relay.log.head(account).await?;
    let gaps = app.relay.log.rewind_gaps().await?;
    let bots = app.actors.sockets.bots(account);
    let connections = bots.iter().take(MAX_LISTED).map(|bot| ConnectionView {
        key_id: bot.key,
        name: names.holder(bot.key, bot.scope.user_id()),
        pool_number_id: bot.scope.number.clone(),
        conversation_id: bot.scope.conversation,
        group: bot.group.clone(),
        events: bot.topics.names(),
        connected_at: bot.connected_at,
        lag: bot.lag(head, &gaps),
    });
    Ok(Json(ConnectionList {
        count: bots.len(),
        connections: connections.collect(),
        cluster: app.relay.settings.cluster.is_some(),
    }))
}
