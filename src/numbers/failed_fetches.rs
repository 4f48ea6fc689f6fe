//! Keeping a number below its provider's limit on failed downloads.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// 360dialog blocks all of a number's downloads for an hour once six have failed within one. So a
/// file is tried again only while fewer than this have, which leaves room for new files' first tries.
const MAX_RECENT_FAILURES: usize = 3;
const FAILURES_COUNT_FOR: Duration = Duration::from_secs(60 * 60);

/// The times of a number's latest failed downloads, newest first.
#[derive(Default)]
pub struct FailedFetches(Mutex<VecDeque<Instant>>);

impl FailedFetches {
    pub fn record(&self) {
        let mut latest = self.0.lock();
        latest.push_front(Instant::now());
        latest.truncate(MAX_RECENT_FAILURES);
    }

    /// Returns how long a retry must wait, if it must.
    pub fn wait(&self) -> Option<Duration> {
        let oldest = *self.0.lock().get(MAX_RECENT_FAILURES - 1)?;
        FAILURES_COUNT_FOR.checked_sub(oldest.elapsed())
    }
}
