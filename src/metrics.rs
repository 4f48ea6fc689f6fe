//! What this process counts. A label's value is a fixed word or an id from the settings, never a
//! caller's. What can be read from the store is added when `/metrics` is asked.

use std::sync::LazyLock;
use std::time::Duration;

use prometheus_client::encoding::{EncodeLabelValue, LabelValueEncoder};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use strum::IntoEnumIterator;

use crate::domain::ids::{AccountId, NumberId};
use crate::domain::time::Timestamp;

pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

const SECONDS: [f64; 12] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 20.0,
];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Label {
    Word(&'static str),
    Account(AccountId),
    Number(NumberId),
}

impl EncodeLabelValue for Label {
    fn encode(&self, encoder: &mut LabelValueEncoder) -> std::fmt::Result {
        match self {
            Self::Word(word) => word.encode(encoder),
            Self::Account(id) => (&**id).encode(encoder),
            Self::Number(id) => (&**id).encode(encoder),
        }
    }
}

pub type Labels<const N: usize> = [(&'static str, Label); N];

pub fn of_account(account: &AccountId) -> Labels<1> {
    [("account", Label::Account(account.clone()))]
}

pub fn of_number(number: &NumberId) -> Labels<1> {
    [("number", Label::Number(number.clone()))]
}

pub fn of_account_with(account: &AccountId, name: &'static str, word: &'static str) -> Labels<2> {
    [
        ("account", Label::Account(account.clone())),
        (name, Label::Word(word)),
    ]
}

/// What has finally come of one voice note.
#[derive(Clone, Copy, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum TranscriptOutcome {
    /// The transcript is in the message's event.
    InTime,
    /// The transcript came after the message had gone on.
    Late,
    /// The server has heard no words.
    Empty,
    Failed,
    /// It was not sent to the server.
    Skipped,
}

pub struct Metrics {
    webhooks: Family<Labels<2>, Counter>,
    last_webhook: Family<Labels<1>, Gauge>,
    ingest: Histogram,
    transcripts: Family<Labels<2>, Counter>,
    frames: Family<Labels<1>, Counter>,
    attempts: Family<Labels<2>, Counter>,
    calls: Family<Labels<2>, Counter>,
    call_times: Histogram,
    task_panics: Family<Labels<1>, Counter>,
    pub store_errors: Counter,
    pub refused_connections: Counter,
    pub failed_reloads: Counter,
}

impl Metrics {
    fn new() -> Self {
        Self {
            webhooks: Family::default(),
            last_webhook: Family::default(),
            ingest: Histogram::new(SECONDS),
            transcripts: Family::default(),
            frames: Family::default(),
            attempts: Family::default(),
            calls: Family::default(),
            call_times: Histogram::new(SECONDS),
            task_panics: Family::default(),
            store_errors: Counter::default(),
            refused_connections: Counter::default(),
            failed_reloads: Counter::default(),
        }
    }

    pub fn register(&self, all: &mut Registry) {
        all.register(
            "provider_webhooks",
            "Providers' webhooks: stored, unavailable or badly_signed",
            self.webhooks.clone(),
        );
        all.register(
            "last_provider_webhook_timestamp_seconds",
            "When this node last stored one",
            self.last_webhook.clone(),
        );
        all.register(
            "ingest_seconds",
            "Time to put a provider's webhook on disk",
            self.ingest.clone(),
        );
        all.register(
            "transcripts",
            "Voice notes: in_time, late, empty, failed or skipped",
            self.transcripts.clone(),
        );
        all.register(
            "socket_events",
            "Events written to sockets",
            self.frames.clone(),
        );
        all.register(
            "webhook_attempts",
            "Attempts to post to your webhooks: succeeded or failed",
            self.attempts.clone(),
        );
        all.register(
            "provider_sends",
            "Calls to send: accepted, refused, unreachable or unknown",
            self.calls.clone(),
        );
        all.register(
            "provider_send_seconds",
            "Time of a call to send",
            self.call_times.clone(),
        );
        all.register(
            "task_panics",
            "Panics of background tasks and actors",
            self.task_panics.clone(),
        );
        all.register(
            "store_errors",
            "Reads and commits that failed",
            self.store_errors.clone(),
        );
        all.register(
            "refused_connections",
            "Connections past the limit",
            self.refused_connections.clone(),
        );
        all.register(
            "failed_reloads",
            "Reloads that left the old settings in force",
            self.failed_reloads.clone(),
        );
    }

    /// Makes the series exist at zero, since Prometheus sees no increase in a series' first value.
    pub fn declare(&self, accounts: &[AccountId], numbers: impl Iterator<Item = NumberId>) {
        for account in accounts {
            drop(self.frames.get_or_create(&of_account(account)));
            for outcome in ["succeeded", "failed"] {
                drop(
                    self.attempts
                        .get_or_create(&of_account_with(account, "outcome", outcome)),
                );
            }
            for outcome in ["stored", "unavailable", "badly_signed"] {
                drop(
                    self.webhooks
                        .get_or_create(&of_account_with(account, "outcome", outcome)),
                );
            }
        }
        for number in numbers {
            for outcome in ["accepted", "refused", "unreachable", "unknown"] {
                drop(self.calls.get_or_create(&of_call(&number, outcome)));
            }
        }
    }

    pub fn ingested(&self, account: &AccountId, is_stored: bool, took: Duration) {
        let outcome = if is_stored { "stored" } else { "unavailable" };
        self.webhooks
            .get_or_create(&of_account_with(account, "outcome", outcome))
            .inc();
        if is_stored {
            self.ingest.observe(took.as_secs_f64());
            self.last_webhook
                .get_or_create(&of_account(account))
                .set(Timestamp::now().seconds());
        }
    }

    /// Makes the accounts' series of transcripts exist at zero.
    pub fn declare_transcripts(&self, accounts: &[AccountId]) {
        for account in accounts {
            for outcome in TranscriptOutcome::iter() {
                let labels = of_account_with(account, "outcome", outcome.into());
                drop(self.transcripts.get_or_create(&labels));
            }
        }
    }

    pub fn transcribed(&self, account: &AccountId, outcome: TranscriptOutcome) {
        let labels = of_account_with(account, "outcome", outcome.into());
        self.transcripts.get_or_create(&labels).inc();
    }

    /// Makes a task's series exist at zero.
    pub fn declare_task(&self, task: &'static str) {
        drop(
            self.task_panics
                .get_or_create(&[("task", Label::Word(task))]),
        );
    }

    pub fn task_panicked(&self, task: &'static str) {
        self.task_panics
            .get_or_create(&[("task", Label::Word(task))])
            .inc();
    }

    pub fn badly_signed(&self, account: &AccountId) {
        self.webhooks
            .get_or_create(&of_account_with(account, "outcome", "badly_signed"))
            .inc();
    }

    pub fn wrote_events(&self, account: &AccountId, count: u32) {
        self.frames
            .get_or_create(&of_account(account))
            .inc_by(count.into());
    }

    pub fn attempted_webhook(&self, account: &AccountId, has_succeeded: bool) {
        let outcome = if has_succeeded { "succeeded" } else { "failed" };
        self.attempts
            .get_or_create(&of_account_with(account, "outcome", outcome))
            .inc();
    }

    pub fn called_provider(&self, number: &NumberId, outcome: &'static str, took: Duration) {
        self.calls.get_or_create(&of_call(number, outcome)).inc();
        self.call_times.observe(took.as_secs_f64());
    }
}

fn of_call(number: &NumberId, outcome: &'static str) -> Labels<2> {
    [
        ("number", Label::Number(number.clone())),
        ("outcome", Label::Word(outcome)),
    ]
}
