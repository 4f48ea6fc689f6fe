//! Crashes on demand, so that tests can watch supervision from outside. Not in release builds.

/// Panics when `REPLYLINE_TEST_CRASH` is `<place>:<text>`, the first time only.
#[cfg(debug_assertions)]
pub fn crash_point(place: &str, text: &str) {
    use std::sync::LazyLock;
    use std::sync::atomic::{AtomicBool, Ordering};

    static WANTED: LazyLock<Option<String>> =
        LazyLock::new(|| std::env::var("REPLYLINE_TEST_CRASH").ok());
    static DONE: AtomicBool = AtomicBool::new(false);

    let is_wanted =
        WANTED.as_ref().and_then(|wanted| wanted.split_once(':')) == Some((place, text));
    assert!(
        !is_wanted || DONE.swap(true, Ordering::Relaxed),
        "crash on demand in {place}"
    );
}

#[cfg(not(debug_assertions))]
pub fn crash_point(_place: &str, _text: &str) {}

pub fn crash_point_at_event(place: &str, event: &crate::domain::event::Event) {
    if let crate::domain::event::EventBody::Message(message) = &event.body {
        crash_point(place, &message.content.text);
    }
}
