//! Crashes on demand, so that tests can watch supervision from outside. Release builds have none of this.

use crate::domain::event::{Event, EventBody};

/// Whether `REPLYLINE_TEST_CRASH`, a comma-separated list of `<place>:<text>`, asks for this crash.
/// Each crash in the list happens once.
#[cfg(debug_assertions)]
fn is_crash_due(place: &str, text: &str) -> bool {
    use std::sync::LazyLock;

    use parking_lot::Mutex;

    static WANTED: LazyLock<Mutex<Vec<String>>> = LazyLock::new(|| {
        let list = std::env::var("REPLYLINE_TEST_CRASH").unwrap_or_default();
        Mutex::new(list.split(',').map(String::from).collect())
    });

    let mut wanted = WANTED.lock();
    let is_this_one = |crash: &String| crash.split_once(':') == Some((place, text));
    let Some(index) = wanted.iter().position(is_this_one) else {
        return false;
    };
    wanted.swap_remove(index);
    true
}

#[cfg(not(debug_assertions))]
fn is_crash_due(_place: &str, _text: &str) -> bool {
    false
}

pub fn crash_point(place: &str, text: &str) {
    assert!(!is_crash_due(place, text), "crash on demand in {place}");
}

/// Crashes at the message whose text is asked for.
pub fn crash_point_at_event(place: &str, event: &Event) {
    if let EventBody::Message(message) = &event.body {
        crash_point(place, &message.content.text);
    }
}

/// Runs a supervised loop. With `task:<name>` asked for, the loop panics once it has run for a moment.
pub(super) async fn crashable(task: &str, work: impl Future<Output = ()>) {
    if is_crash_due("task", task) {
        let _ = tokio::time::timeout(std::time::Duration::from_millis(100), work).await;
        panic!("crash on demand in {task}");
    }
    work.await;
}
