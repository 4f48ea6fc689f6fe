//! The allocator, and handing freed memory back to the system.

use std::cell::Cell;
use std::time::{Duration, Instant};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const RELEASE_EVERY: Duration = Duration::from_secs(5);

/// mimalloc returns a thread's free pages only while that thread allocates, so one that has gone
/// quiet would keep them. A thread calls this before it waits.
pub fn release_now_and_then() {
    thread_local! {
        static LAST: Cell<Option<Instant>> = const { Cell::new(None) };
    }
    if LAST
        .get()
        .is_none_or(|last| last.elapsed() >= RELEASE_EVERY)
    {
        LAST.set(Some(Instant::now()));
        release();
    }
}

/// Returns this thread's free pages, and all large blocks that have been freed, to the system.
pub fn release() {
    // SAFETY: it takes no pointer, and may be called on any thread at any time.
    #[allow(
        unsafe_code,
        reason = "the allocator's crate has no safe way to ask for this"
    )]
    unsafe {
        libmimalloc_sys::mi_collect(true);
    }
}

/// A worker that sleeps for long would never get to release. Each task here keeps one worker for a
/// moment, so that the next is left to another.
pub fn wake_workers() {
    for _ in 0..tokio::runtime::Handle::current().metrics().num_workers() {
        tokio::spawn(async { std::thread::sleep(Duration::from_micros(500)) });
    }
}
