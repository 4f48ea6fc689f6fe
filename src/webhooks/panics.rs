//! Keeping a panic in one short task from the loop that started it.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;

use crate::supervision::report_panic;

/// Runs `work`. If it panics, this logs and counts the panic under `task`, and returns `None`.
pub async fn catch_panic<T>(task: &'static str, work: impl Future<Output = T>) -> Option<T> {
    let result = AssertUnwindSafe(work).catch_unwind().await;
    if result.is_err() {
        report_panic(task);
    }
    result.ok()
}
