mod conversion;
mod extremes;
mod properties;
mod splitting;

use super::to_messages;
use crate::domain::failure::Code;
use crate::domain::outgoing::check_text;

/// Returns the messages for a text, each of which has been checked as a send would check it.
#[track_caller]
fn parts_of(markdown: &str) -> Vec<String> {
    let parts = to_messages(markdown).unwrap();
    for part in &parts {
        check_text("text", part).unwrap();
    }
    parts
}

#[track_caller]
fn assert_refused(markdown: &str, cause: &str) {
    let failure = to_messages(markdown).unwrap_err();
    assert_eq!(failure.code, Code::InvalidRequest);
    assert!(
        failure.message.starts_with("`text` "),
        "{}",
        failure.message
    );
    assert!(failure.message.contains(cause), "{}", failure.message);
}
