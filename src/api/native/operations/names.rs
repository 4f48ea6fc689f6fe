//! The names by which an operator knows keys and users.

use crate::accounts::KeyRecord;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::domain::ids::{AccountId, KeyId, UserId};
use crate::domain::team::User;

pub struct Names {
    pub keys: Vec<KeyRecord>,
    users: Vec<User>,
}

impl Names {
    pub async fn load(app: &App, account: &AccountId) -> ApiResult<Self> {
        let keys = app.relay.keys.list(Some(account.clone())).await?;
        let directory = app.relay.inbox_records.directory(account).await?;
        Ok(Self {
            keys,
            users: directory.users,
        })
    }

    /// Returns the user's full name, or else their username.
    pub fn user(&self, id: UserId) -> Option<String> {
        let user = self.users.iter().find(|user| user.id == id)?;
        let full_name = format!("{} {}", user.details.first_name, user.details.last_name);
        if full_name.trim().is_empty() {
            return Some(user.username.clone());
        }
        Some(full_name.trim().into())
    }

    /// Names whoever uses a key: by its user, else by the key's name, else by its first characters.
    pub fn holder(&self, key: KeyId, user: Option<UserId>) -> String {
        if let Some(name) = user.and_then(|user| self.user(user)) {
            return name;
        }
        match self.keys.iter().find(|known| known.id == key) {
            Some(known) if known.name.is_empty() => format!("{}…", known.hint),
            Some(known) => known.name.clone(),
            None => key.to_string(),
        }
    }
}
