//! The value of each setting that a file leaves out.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::num::NonZeroU32;
use std::time::Duration;

use super::settings::*;
use crate::domain::ids::AccountId;
use crate::domain::retention::Retention;

const fn count(n: u32) -> NonZeroU32 {
    NonZeroU32::new(n).expect("defaults are not zero")
}

impl Limits {
    pub(super) const DEFAULT: Self = Self {
        sockets_per_account: count(20_000),
        widget_sockets_per_conversation: count(100),
        frames_per_second: count(20_000),
        requests_per_second: count(10_000),
        widget_requests_per_second: count(20),
        queued_sends_per_account: count(50_000),
        queued_sends_per_conversation: count(1000),
        widget_queued_sends_per_conversation: count(20),
    };
}

impl GroupSettings {
    pub(super) const DEFAULT: Self = Self {
        window: count(100),
        ack_timeout: Duration::from_secs(30),
        max_working_time: Duration::from_secs(15 * 60),
        pong_timeout: Duration::from_secs(10),
        max_attempts: count(5),
    };
}

impl WebhookSettings {
    pub(super) const DEFAULT: Self = Self {
        concurrency: count(64),
        timeout: Duration::from_secs(10),
        agent_timeout: Duration::from_secs(60),
        first_retry: Duration::from_secs(10),
        give_up_after: Duration::from_secs(3 * 24 * 60 * 60),
    };
}

impl Timeouts {
    pub(super) const DEFAULT: Self = Self {
        heartbeat: Duration::from_secs(25),
        provider: Duration::from_secs(20),
        idle_conversation: Duration::from_secs(30),
        drain: Duration::from_secs(5),
    };
}

impl Pace {
    /// Meta's limits for a new number.
    pub(super) const DEFAULT: Self = Self {
        sends_per_second: 80,
        recipient_burst: count(45),
        recipient_interval: Duration::from_secs(6),
    };
}

impl Settings {
    /// Returns what runs with no file: one account with one sandbox number.
    pub(super) fn starter() -> Self {
        let account = AccountId::from("default");
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            file: None,
            public_url: None,
            trusted_proxies: Vec::new(),
            metrics_token: None,
            retention: Retention::default(),
            fixed: BTreeMap::new(),
            data_dir: "data".into(),
            cluster: None,
            bucket: None,
            transcription: None,
            outbound: OutboundSettings::default(),
            groups: GroupSettings::DEFAULT,
            webhooks: WebhookSettings::DEFAULT,
            limits: Limits::DEFAULT,
            timeouts: Timeouts::DEFAULT,
            numbers: vec![NumberSettings {
                id: "sandbox".into(),
                account: account.clone(),
                phone: "15550100000".into(),
                phone_number_id: None,
                waba_id: None,
                is_shared: false,
                pace: Pace::DEFAULT,
                caps: Default::default(),
                send_wait: Duration::ZERO,
                pause_after_echo: None,
                recipient_spellings: Vec::new(),
                provider: "sandbox",
                provider_settings: Box::new(()),
            }],
            accounts: vec![AccountSettings {
                id: account,
                api_keys: Vec::new(),
                admin: None,
                partner_secret: None,
                signs_in_with_provider_key: false,
            }],
            is_starter: true,
        }
    }
}
