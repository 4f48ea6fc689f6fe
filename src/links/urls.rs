//! Links and tokens that we hand out, and that work without a key.

use std::net::SocketAddr;
use std::sync::OnceLock;
use std::time::Duration;

use super::signer::Signer;
use crate::domain::access::Scope;
use crate::domain::credential::ACCESS_TOKEN_PREFIX;
use crate::domain::ids::{AccountId, ConversationId, KeyId, MediaId, UserId, WebhookId};
use crate::domain::time::Timestamp;

const FILE_LINK_LASTS: Duration = Duration::from_secs(7 * 24 * 60 * 60);
const CALLBACK_LASTS: Duration = Duration::from_secs(24 * 60 * 60);
pub const ACCESS_TOKEN_LASTS: Duration = Duration::from_secs(60 * 60);

pub struct Links {
    signer: Signer,
    base: OnceLock<String>,
    /// The settings name an address at which others reach us.
    pub is_public: bool,
}

impl Links {
    pub fn new(secret: &[u8], public_url: Option<String>) -> Self {
        Self {
            signer: Signer::new(secret),
            is_public: public_url.is_some(),
            base: public_url.map_or_else(OnceLock::new, OnceLock::from),
        }
    }

    /// Where links lead when there is no `public_url`.
    pub fn fall_back_to(&self, mut address: SocketAddr) {
        if address.ip().is_unspecified() {
            address.set_ip([127, 0, 0, 1].into());
        }
        self.base.get_or_init(|| format!("http://{address}"));
    }

    /// With no slash at the end.
    pub fn base(&self) -> &str {
        self.base.get().map_or("", String::as_str)
    }

    pub fn to_file(&self, account: &AccountId, file: &MediaId) -> String {
        let token = self.signer.sign(
            &format!("file {file}"),
            account,
            Timestamp::now() + FILE_LINK_LASTS,
        );
        format!("{}/v1/media/download/{file}?link={token}", self.base())
    }

    /// The account whose file the token is a link to.
    pub fn owner_of_file(&self, file: &str, token: &str) -> Option<AccountId> {
        Some(
            self.signer
                .claims(&format!("file {file}"), token, Timestamp::now())?
                .as_str()
                .into(),
        )
    }

    /// It works for as long as the scope's user may have the file.
    pub fn to_inbox_file(&self, scope: &Scope, file: &MediaId) -> String {
        let holder = format!(
            "{} {}",
            scope.account,
            scope.user_id().map_or(0, |user| user.0)
        );
        let token = self.signer.sign(
            &format!("inbox file {file}"),
            &holder,
            Timestamp::now() + FILE_LINK_LASTS,
        );
        format!("{}/api/v1/media/{file}/?link={token}", self.base())
    }

    pub fn holder_of_inbox_file(
        &self,
        file: &str,
        token: &str,
    ) -> Option<(AccountId, Option<UserId>)> {
        let claims = self
            .signer
            .claims(&format!("inbox file {file}"), token, Timestamp::now())?;
        let (account, user) = claims.split_once(' ')?;
        Some((
            account.into(),
            Some(UserId(user.parse().ok()?)).filter(|user| user.0 != 0),
        ))
    }

    /// Stands for the key in Sinch's API.
    pub fn access_token(&self, key: KeyId) -> String {
        format!(
            "{ACCESS_TOKEN_PREFIX}{}",
            self.signer.sign(
                "access",
                &key.to_string(),
                Timestamp::now() + ACCESS_TOKEN_LASTS
            )
        )
    }

    pub fn key_behind(&self, access_token: &str) -> Option<KeyId> {
        KeyId::parse(&self.signer.claims(
            "access",
            access_token.strip_prefix(ACCESS_TOKEN_PREFIX)?,
            Timestamp::now(),
        )?)
    }

    /// Where an agent can post further replies, for as long as it has this webhook.
    pub fn to_callback(
        &self,
        account: &AccountId,
        webhook: WebhookId,
        conversation: ConversationId,
    ) -> String {
        let token = self.signer.sign(
            "callback",
            &format!("{account} {webhook} {conversation}"),
            Timestamp::now() + CALLBACK_LASTS,
        );
        format!("{}/api/callback/{token}", self.base())
    }

    pub fn callback(&self, token: &str) -> Option<(AccountId, WebhookId, ConversationId)> {
        let claims = self.signer.claims("callback", token, Timestamp::now())?;
        let mut claims = claims.split(' ');
        Some((
            claims.next()?.into(),
            WebhookId::parse(claims.next()?)?,
            ConversationId::parse(claims.next()?)?,
        ))
    }
}
