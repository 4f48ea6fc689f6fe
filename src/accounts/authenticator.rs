//! Finding out whose key, token or cookie a request has.

use std::sync::Arc;

use super::keys::Keys;
use super::users::Users;
use crate::domain::access::{Caller, Scope};
use crate::domain::credential::{SESSION_PREFIX, Secret};
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::KeyId;
use crate::domain::time::Timestamp;
use crate::links::Links;
use crate::numbers::Numbers;

/// A fault of the database is never reported as a bad credential, since clients give up on those.
pub struct Authenticator {
    keys: Arc<Keys>,
    users: Arc<Users>,
    numbers: Arc<Numbers>,
    links: Arc<Links>,
}

impl Authenticator {
    pub fn new(
        keys: &Arc<Keys>,
        users: &Arc<Users>,
        numbers: &Arc<Numbers>,
        links: &Arc<Links>,
    ) -> Self {
        Self {
            keys: keys.clone(),
            users: users.clone(),
            numbers: numbers.clone(),
            links: links.clone(),
        }
    }

    /// Identifies a key or a token. A session's cookie is refused here, since it is good only with a CSRF check.
    pub async fn identify(&self, presented: &Secret) -> Checked<Caller> {
        let found = self.keys.identify(presented, Timestamp::now()).await?;
        if is_session(presented) {
            return Err(unknown_credential());
        }
        self.if_served(found).ok_or_else(unknown_credential)
    }

    /// Returns `None` for a cookie that is not a current session's.
    pub async fn identify_session(&self, cookie: &Secret) -> Checked<Option<Caller>> {
        let found = self.keys.identify(cookie, Timestamp::now()).await?;
        if !is_session(cookie) {
            return Ok(None);
        }
        Ok(self.if_served(found))
    }

    /// Identifies an OAuth access token, which stands for the key that it was made with.
    pub async fn identify_access_token(&self, token: &str) -> Checked<Caller> {
        let key = self
            .links
            .key_behind(token)
            .ok_or_else(unknown_credential)?;
        let found = self.keys.key_holder(key).await?;
        self.if_served(found).ok_or_else(unknown_credential)
    }

    /// A provider's key stands for the oldest active admin of the account that has it in its settings, if that
    /// account has opted in.
    pub async fn identify_provider_key(&self, key: &str) -> Checked<Option<Caller>> {
        let Some(account) = self.numbers.account_with_provider_key(key) else {
            return Ok(None);
        };
        let Some(admin) = self.users.first_admin(account.clone()).await? else {
            return Ok(None);
        };
        Ok(Some(Caller {
            // No stored key has a negative id, and this one gives the admin a rate of their own.
            key: KeyId(-admin.user.0),
            scope: Scope::of_user(account, admin),
            token_expires_at: None,
            is_app: false,
        }))
    }

    /// The credentials of an account that has left the settings stay stored, but do not work.
    fn if_served(&self, found: Option<Caller>) -> Option<Caller> {
        found.filter(|caller| self.numbers.has_account(&caller.scope.account))
    }
}

fn is_session(secret: &Secret) -> bool {
    secret.expose().starts_with(SESSION_PREFIX)
}

fn unknown_credential() -> Failure {
    Failure::new(
        Code::Unauthorized,
        "The key or token is unknown, revoked or expired.",
    )
}
