//! `/v1/connections`: the bots on this node.

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};

use crate::accounts::KeyRecord;
use crate::actors::Bot;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::KeyCaller;
use crate::domain::ids::{AccountId, KeyId, UserId};
use crate::inbox::Directory;

const LISTED: usize = 1000;

/// What an operator knows keys and users by.
pub(super) struct Names {
    pub keys: Vec<KeyRecord>,
    directory: Directory,
}

impl Names {
    pub async fn load(app: &App, account: &AccountId) -> ApiResult<Self> {
        let relay = &app.relay;
        Ok(Self {
            keys: relay.keys.list(Some(account.clone())).await?,
            directory: relay.inbox_records.directory(account).await?,
        })
    }

    pub fn user(&self, id: UserId) -> Option<String> {
        let user = self.directory.users.iter().find(|user| user.id == id)?;
        let name = format!("{} {}", user.details.first_name, user.details.last_name);
        Some(
            Some(name.trim())
                .filter(|name| !name.is_empty())
                .unwrap_or(&user.username)
                .into(),
        )
    }

    pub fn holder(&self, key: KeyId, user: Option<UserId>) -> String {
        let own = self.keys.iter().find(|known| known.id == key);
        let of_key = own.map(|key| match &*key.name {
            "" => format!("{}…", key.hint),
            name => name.into(),
        });
        (user.and_then(|user| self.user(user)).or(of_key)).unwrap_or_else(|| key.to_string())
    }
}

pub async fn list(State(app): State<App>, KeyCaller(caller): KeyCaller) -> ApiResult<Json<Value>> {
    let account = &caller.scope.account;
    let names = Names::load(&app, account).await?;
    let head = app.relay.log.head(account).await?;
    let bots = app.actors.sockets.bots(account);
    let view = |bot: &Bot| {
        json!({
            "keyId": bot.key,
            "name": names.holder(bot.key, bot.scope.user_id()),
            "poolNumberId": bot.scope.number,
            "conversationId": bot.scope.conversation,
            "group": bot.group,
            "events": bot.topics.names(),
            "connectedAt": bot.connected_at,
            "lag": bot.lag(head),
        })
    };
    let listed: Vec<_> = bots.iter().take(LISTED).map(|bot| view(bot)).collect();
    Ok(Json(
        json!({ "count": bots.len(), "connections": listed, "cluster": app.relay.settings.cluster.is_some() }),
    ))
}
