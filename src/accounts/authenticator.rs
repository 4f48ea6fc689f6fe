use std::sync::Arc;

use super::keys::Keys;
use crate::domain::access::Caller;
use crate::domain::credential::{SESSION_PREFIX, Secret};
use crate::domain::failure::{Code, Failure};
use crate::domain::time::Timestamp;
use crate::links::Links;
use crate::numbers::Numbers;

/// Finds out who a key, a token or a cookie belongs to.
pub struct Authenticator {
    pub(super) keys: Arc<Keys>,
    pub(super) numbers: Arc<Numbers>,
    pub(super) links: Arc<Links>,
}

impl Authenticator {
    pub fn new(keys: &Arc<Keys>, numbers: &Arc<Numbers>, links: &Arc<Links>) -> Self {
        Self {
            keys: keys.clone(),
            numbers: numbers.clone(),
            links: links.clone(),
        }
    }

    /// A fault of the store is never reported as a bad key, since clients give up on those.
    pub async fn identify(&self, presented: &Secret) -> Result<Caller, Failure> {
        let found = self.keys.identify(presented, Timestamp::now()).await?;
        self.served(found.filter(|_| !presented.expose().starts_with(SESSION_PREFIX)))
    }

    pub async fn identify_session(&self, cookie: &Secret) -> Result<Option<Caller>, Failure> {
        let found = self.keys.identify(cookie, Timestamp::now()).await?;
        Ok(self
            .served(found.filter(|_| cookie.expose().starts_with(SESSION_PREFIX)))
            .ok())
    }

    pub async fn identify_access_token(&self, token: &str) -> Result<Caller, Failure> {
        self.served(match self.links.key_behind(token) {
            Some(key) => self.keys.key_holder(key).await?,
            None => None,
        })
    }

    fn served(&self, found: Option<Caller>) -> Result<Caller, Failure> {
        found
            .filter(|caller| self.numbers.has_account(&caller.scope.account))
            .ok_or_else(|| {
                let message = "The key or token is unknown, revoked or expired.";
                Failure::new(Code::Unauthorized, message)
            })
    }
}
