//! The settings, as the rest of the relay sees them.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use ipnet::IpNet;

use super::{ProviderSettings, TranscriptionSettings};
use crate::domain::budget::Caps;
use crate::domain::credential::Secret;
use crate::domain::ids::{AccountId, NumberId};
use crate::domain::retention::Retention;

pub struct Settings {
    pub file: Option<PathBuf>,
    pub listen: SocketAddr,
    /// It has no slash at the end.
    pub public_url: Option<String>,
    pub trusted_proxies: Vec<IpNet>,
    pub metrics_token: Option<Secret>,
    pub data_dir: PathBuf,
    pub cluster: Option<ClusterSettings>,
    pub bucket: Option<BucketSettings>,
    pub transcription: Option<TranscriptionSettings>,
    pub outbound: OutboundSettings,
    pub groups: GroupSettings,
    pub webhooks: WebhookSettings,
    pub retention: Retention,
    pub limits: Limits,
    pub timeouts: Timeouts,
    pub accounts: Vec<AccountSettings>,
    pub numbers: Vec<NumberSettings>,
    /// No account was configured, so the built-in one is used.
    pub is_starter: bool,
    /// The settings that a reload does not take up, each as it is written in the file.
    pub(super) fixed: BTreeMap<String, String>,
}

/// What `postgres_url` says.
pub struct PostgresUrl {
    pub config: tokio_postgres::Config,
    pub certificate_check: CertificateCheck,
}

/// What a server's certificate is checked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CertificateCheck {
    AuthorityAndName,
    Authority,
    Nothing,
}

pub struct ClusterSettings {
    pub postgres: PostgresUrl,
    pub redis_url: Secret,
    /// Trusted for both servers, in place of the system's certificates.
    pub ca_file: Option<PathBuf>,
    /// The content of `ca_file`.
    pub ca_certificates: Option<Vec<u8>>,
    /// How long a node may be silent before the others take over its work.
    pub lease: Duration,
    /// How long a stopping node fails `/readyz` before it stops listening.
    pub stop_notice: Duration,
    /// The most connections that a node opens to PostgreSQL for writing, and for reading.
    pub write_connections: NonZeroU32,
    pub read_connections: NonZeroU32,
}

pub struct BucketSettings {
    pub name: String,
    /// It has no slash at the end.
    pub endpoint: String,
    pub region: String,
    pub prefix: String,
    pub path_style: bool,
    /// `None` uses the role that AWS has given this machine, task or pod.
    pub keys: Option<BucketKeys>,
}

pub struct BucketKeys {
    pub access_key_id: Secret,
    pub secret_access_key: Secret,
    pub session_token: Option<Secret>,
}

/// Where URLs that are given through the API may lead, beside public addresses.
#[derive(Clone, Default)]
pub struct OutboundSettings {
    pub allow_private_targets: bool,
    /// Names or addresses, in lower case.
    pub private_hosts: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
pub struct GroupSettings {
    /// Events that one member may have unacknowledged.
    pub window: NonZeroU32,
    pub ack_timeout: Duration,
    /// How long after its delivery `working` frames can keep an event from timing out.
    pub max_working_time: Duration,
    pub pong_timeout: Duration,
    pub max_attempts: NonZeroU32,
}

#[derive(Clone, Copy, Debug)]
pub struct WebhookSettings {
    /// Requests that one webhook has open at once.
    pub concurrency: NonZeroU32,
    pub timeout: Duration,
    pub agent_timeout: Duration,
    pub first_retry: Duration,
    pub give_up_after: Duration,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Counted separately for keys and for widget tokens, so that widgets cannot lock bots out.
    pub sockets_per_account: NonZeroU32,
    pub widget_sockets_per_conversation: NonZeroU32,
    pub frames_per_second: NonZeroU32,
    pub requests_per_second: NonZeroU32,
    pub widget_requests_per_second: NonZeroU32,
    pub queued_sends_per_account: NonZeroU32,
    pub queued_sends_per_conversation: NonZeroU32,
    pub widget_queued_sends_per_conversation: NonZeroU32,
}

#[derive(Clone, Copy, Debug)]
pub struct Timeouts {
    pub heartbeat: Duration,
    pub provider: Duration,
    pub idle_conversation: Duration,
    pub drain: Duration,
}

#[derive(Debug)]
pub struct AccountSettings {
    pub id: AccountId,
    pub api_keys: Vec<Secret>,
    pub admin: Option<AdminSettings>,
    /// For 360dialog's partner webhook.
    pub partner_secret: Option<Secret>,
    /// Its 360dialog keys sign in to the inbox as its oldest admin.
    pub signs_in_with_provider_key: bool,
}

#[derive(Debug)]
pub struct AdminSettings {
    pub username: String,
    pub password: Secret,
}

pub struct NumberSettings {
    pub id: NumberId,
    pub account: AccountId,
    /// The digits of the phone number, with no `+`.
    pub phone: String,
    /// Its ids in the Cloud API, where the settings give them.
    pub phone_number_id: Option<String>,
    pub waba_id: Option<String>,
    /// It serves other accounts too.
    pub is_shared: bool,
    pub pace: Pace,
    pub caps: Caps,
    /// How long a reply that does not say may wait while the provider is not taking messages.
    pub send_wait: Duration,
    /// For how long a reply from the WhatsApp Business app takes its conversation over.
    pub pause_after_echo: Option<Duration>,
    /// The digits of phone numbers, as the provider is to be given them.
    pub recipient_spellings: Vec<String>,
    /// The name of its provider, in lower case.
    pub provider: &'static str,
    pub(super) provider_settings: ProviderSettings,
}

/// A zero in either rate lifts that limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pace {
    pub sends_per_second: u32,
    pub recipient_burst: NonZeroU32,
    pub recipient_interval: Duration,
}

impl Settings {
    /// The names of the changed settings that a reload does not take up.
    pub fn needs_restart_after<'a>(&'a self, running: &'a Self) -> BTreeSet<&'a str> {
        let names = self.fixed.keys().chain(running.fixed.keys());
        names
            .filter(|name| self.fixed.get(*name) != running.fixed.get(*name))
            .map(String::as_str)
            .collect()
    }
}

impl NumberSettings {
    /// Returns what the provider's reader made. `T` must be the type that it returned.
    pub fn provider_settings<T: Any>(&self) -> anyhow::Result<&T> {
        self.provider_settings
            .downcast_ref()
            .context("its settings were read for another provider")
    }
}
