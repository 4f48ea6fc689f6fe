use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// 360dialog blocks all of a number's downloads for an hour once six have failed within one. So a
/// file is tried again only while few have, which leaves room for new files' first tries.
#[derive(Default)]
pub struct FailedFetches(Mutex<VecDeque<Instant>>);

impl FailedFetches {
    const FEW: usize = 3;
    const COUNT_FOR: Duration = Duration::from_secs(60 * 60);

    pub fn note(&self) {
        let mut latest = self.0.lock();
        latest.push_front(Instant::now());
        latest.truncate(Self::FEW);
    }

    pub fn wait(&self) -> Option<Duration> {
        Self::COUNT_FOR.checked_sub(self.0.lock().get(Self::FEW - 1)?.elapsed())
    }
}
