//! The keys that belong to an account as a whole, as its admins manage them.

use super::keys::{KeyOrigin, KeyRecord, Keys, NewKey};
use crate::domain::credential::{APP_KEY_PREFIX, KEY_PREFIX, Secret, is_key_name};
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::{AccountId, KeyId};

const MAX_ACTIVE_KEYS: usize = 1000;

pub struct KeyRequest {
    pub name: String,
    /// The id of the key whose position in the log the new one takes over.
    pub predecessor: Option<String>,
    /// The key is for a client that expects `event` frames.
    pub is_for_app: bool,
}

fn find<'a>(keys: &'a [KeyRecord], id: &str) -> Checked<&'a KeyRecord> {
    let found = keys.iter().find(|key| Some(key.id) == KeyId::parse(id));
    found.ok_or_else(|| Failure::new(Code::NotFound, "No such key in this account."))
}

impl Keys {
    /// Lists the account's keys that are no user's, oldest first, revoked ones included.
    pub async fn account_keys(&self, account: &AccountId) -> Checked<Vec<KeyRecord>> {
        let mut keys = self.list(Some(account.clone())).await?;
        keys.retain(|key| key.user.is_none());
        Ok(keys)
    }

    /// Makes a key, and returns its id and its secret, which cannot be read back later.
    pub async fn issue(&self, account: AccountId, request: KeyRequest) -> Checked<(KeyId, Secret)> {
        let keys = self.account_keys(&account).await?;
        if !is_key_name(&request.name) {
            return Err(Failure::invalid(
                "`name` takes one line of at most 64 characters.",
            ));
        }
        if keys.iter().filter(|key| key.revoked_at.is_none()).count() >= MAX_ACTIVE_KEYS {
            return Err(Failure::invalid(
                "An account may have 1,000 keys; revoke one first.",
            ));
        }
        let position = match &request.predecessor {
            Some(id) => find(&keys, id)?.position,
            None => None,
        };
        let secret = Secret::generate(if request.is_for_app {
            APP_KEY_PREFIX
        } else {
            KEY_PREFIX
        });
        let key = NewKey {
            account,
            name: request.name,
            secret: secret.clone(),
            origin: KeyOrigin::Command,
            position,
        };
        Ok((self.create(key).await?, secret))
    }

    pub async fn revoke_account_key(&self, account: &AccountId, id: &str) -> Checked<()> {
        let keys = self.account_keys(account).await?;
        Ok(self.revoke(find(&keys, id)?.id).await?)
    }
}
