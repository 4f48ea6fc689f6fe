//! Texts that would overflow the stack, or take minutes or gigabytes, if a bound were missing.

use super::{assert_refused, parts_of};
use crate::domain::markdown::{MAX_CONVERTED_CHARS, MAX_PARTS, to_whatsapp};
use crate::domain::outgoing::MAX_TEXT_CHARS;

/// Checks that conversion stopped early, and with a result that no caller could take for a whole one.
#[track_caller]
fn assert_stops(markdown: &str) {
    let length = to_whatsapp(markdown).chars().count();
    assert!(length > MAX_PARTS * MAX_TEXT_CHARS, "{length}");
    assert!(length < 3 * MAX_CONVERTED_CHARS, "{length}");
    assert_refused(markdown, "more than 10 messages");
}

#[test]
fn a_huge_text_is_not_parsed() {
    let text = "**a** ".repeat(170_000);
    assert_refused(&text, "the limit for Markdown is 150000");
    assert_eq!(to_whatsapp(&text), text);
}

#[test]
fn conversion_stops_in_a_long_line() {
    assert_stops(&"word ".repeat(25_000));
}

#[test]
fn conversion_stops_when_headers_repeat() {
    assert_stops(&format!(
        "|{}|\n|-|\n{}",
        "h".repeat(20_000),
        "|a|\n".repeat(20_000)
    ));
    assert_stops(&format!(
        "|A header that is too wide{}for a grid|\n|-|\n{}",
        "<br>".repeat(20_000),
        "c\n".repeat(20_000)
    ));
}

#[test]
fn conversion_stops_when_references_repeat() {
    assert_stops(&format!(
        "{}\n\n[a]: https://{}",
        "[a] ".repeat(20_000),
        "b".repeat(20_000)
    ));
}

#[test]
fn deep_nesting_is_flattened() {
    assert_eq!(
        parts_of(&format!("{}a\nb", ">".repeat(50_000))),
        ["> a\n> b"]
    );
    assert_eq!(parts_of(&format!("{0}a{0}", "**".repeat(20_000))), ["*a*"]);
    assert_eq!(
        parts_of(&format!("{}a{}", "![".repeat(10_000), "]()".repeat(10_000))),
        ["a"]
    );
    assert_stops(&format!("{}a", "- ".repeat(20_000)));
}

#[test]
fn deep_nesting_over_many_lines_is_not_parsed() {
    let first_line = format!("{}a", "- ".repeat(2000));
    let parts = parts_of(&format!("{first_line}{}b", "\n".repeat(100_000)));
    assert_eq!(parts, [format!("{first_line}\n\nb")]);
}

#[test]
fn long_runs_of_spaces_make_no_empty_parts() {
    assert_eq!(parts_of(&format!("a{}b", " ".repeat(10_000))), ["a", "b"]);
    assert_eq!(
        parts_of(&format!("```\n{}a\n```", " ".repeat(10_000))).len(),
        1
    );
}
