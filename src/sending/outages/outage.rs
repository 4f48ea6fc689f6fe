//! One outage of one number, and taking turns to find out whether it is over.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, OwnedMutexGuard, watch};

use crate::domain::failure::Failure;

const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

pub struct Outage {
    pub began_at: Instant,
    state: watch::Sender<OutageState>,
    /// The lock is fair, so sends probe in turn, and leave in the order in which they came.
    probing: Arc<Mutex<()>>,
}

struct OutageState {
    latest_failure: Failure,
    pause: Duration,
    /// This is `None` once the outage has ended.
    next_probe: Option<Instant>,
    /// A call that began before this was made with earlier settings, or has been counted.
    scheduled_at: Option<Instant>,
}

/// The right to call the provider during an outage. Hold it until the call's result has been noted.
pub type OutageProbe = OwnedMutexGuard<()>;

impl Outage {
    pub(super) fn new(failure: Failure) -> Arc<Self> {
        let now = Instant::now();
        Arc::new(Self {
            began_at: now,
            state: watch::Sender::new(OutageState {
                latest_failure: failure,
                pause: FIRST_PAUSE,
                next_probe: Some(now),
                scheduled_at: None,
            }),
            probing: Arc::default(),
        })
    }

    pub fn failure(&self) -> Failure {
        self.state.borrow().latest_failure.clone()
    }

    /// Returns the right to probe if that needs no wait.
    pub fn try_probe(&self) -> Option<OutageProbe> {
        let probe = self.probing.clone().try_lock_owned().ok()?;
        let is_due = self.state.borrow().next_probe? <= Instant::now();
        is_due.then_some(probe)
    }

    /// Waits for the right to probe. Returns `None` if the outage ends first.
    pub async fn probe(&self) -> Option<OutageProbe> {
        let probe = self.probing.clone().lock_owned().await;
        let mut changes = self.state.subscribe();
        loop {
            let due = changes.borrow_and_update().next_probe?;
            if tokio::time::timeout_at(due.into(), changes.changed())
                .await
                .is_err()
            {
                return Some(probe);
            }
        }
    }

    pub(super) fn note_failure(&self, failure: Failure, call_began: Instant) {
        self.state.send_modify(|state| {
            state.latest_failure = failure;
            if state.scheduled_at <= Some(call_began) {
                let now = Instant::now();
                state.scheduled_at = Some(now);
                state.next_probe = Some(now + state.pause);
                state.pause = LONGEST_PAUSE.min(state.pause * 2);
            }
        });
    }

    pub fn postpone_probe(&self) {
        self.state.send_modify(|state| {
            if state.next_probe.is_some() {
                state.next_probe = Some(Instant::now() + LONGEST_PAUSE);
            }
        });
    }

    pub(super) fn probe_now(&self) {
        self.state.send_modify(|state| {
            state.pause = FIRST_PAUSE;
            state.next_probe = Some(Instant::now());
            state.scheduled_at = state.next_probe;
        });
    }

    pub(super) fn end(&self) {
        self.state.send_modify(|state| state.next_probe = None);
    }
}
