//! Keeping the long-running loops alive. A loop that panics is logged, counted and started again.
//!
//! A loop keeps nothing that matters in memory, so starting it again from the database loses nothing.
//! Actors have their own supervisor, which reports its children's crashes here too.

pub mod faults;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use futures_util::FutureExt;

use crate::metrics::METRICS;

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

/// A loop that has run for this long counts as healthy again, and its next restart is a quick one.
const HEALTHY_AFTER: Duration = Duration::from_secs(60);

/// The pauses before a loop's restarts. They double, so that a loop that keeps panicking does not take a core.
#[derive(Default)]
struct RestartPauses {
    last: Duration,
}

impl RestartPauses {
    fn after_running_for(&mut self, lifetime: Duration) -> Duration {
        if lifetime >= HEALTHY_AFTER {
            self.last = Duration::ZERO;
        }
        self.last = (self.last * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        self.last
    }
}

/// Logs and counts a panic of the task with this name. The panic hook has already printed its place.
pub fn report_panic(task: &'static str) {
    METRICS.task_panicked(task);
    tracing::error!(task, "a task panicked");
}

/// Runs the future that `start` makes until it returns, and makes a new one whenever it panics.
///
/// `task` is the label in `replyline_task_panics_total`. To stop the loop, drop this future or abort its task.
pub async fn supervise<F: Future<Output = ()>>(task: &'static str, mut start: impl FnMut() -> F) {
    METRICS.declare_task(task);
    let mut pauses = RestartPauses::default();
    loop {
        let started = Instant::now();
        let work = faults::crashable(task, start());
        if AssertUnwindSafe(work).catch_unwind().await.is_ok() {
            return;
        }
        report_panic(task);
        tokio::time::sleep(pauses.after_running_for(started.elapsed())).await;
    }
}

/// Like `supervise`, for a loop that has a thread of its own.
pub fn supervise_blocking(task: &'static str, mut run: impl FnMut()) {
    METRICS.declare_task(task);
    let mut pauses = RestartPauses::default();
    loop {
        let started = Instant::now();
        let work = || {
            faults::crash_point("task", task);
            run();
        };
        if catch_unwind(AssertUnwindSafe(work)).is_ok() {
            return;
        }
        report_panic(task);
        std::thread::sleep(pauses.after_running_for(started.elapsed()));
    }
}

/// Runs one step of a loop that must go straight on to its next step if this one panics.
pub fn contain(task: &'static str, step: impl FnOnce()) {
    if catch_unwind(AssertUnwindSafe(step)).is_err() {
        report_panic(task);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_a_limit_and_start_over_after_a_healthy_run() {
        let mut pauses = RestartPauses::default();
        let quick_crashes = (0..9).map(|_| pauses.after_running_for(Duration::ZERO).as_millis());
        assert_eq!(
            Vec::from_iter(quick_crashes),
            [50, 100, 200, 400, 800, 1600, 3200, 5000, 5000]
        );
        assert_eq!(pauses.after_running_for(HEALTHY_AFTER), FIRST_PAUSE);
    }
}
