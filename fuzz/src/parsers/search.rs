//! Search: the index never hides a match, and its entries hold nothing but plain words.

use replyline::internals::{Needle, fold, index_entry};

const ACCOUNT: &str = "a";

/// The first line is what is typed, and the rest is a message.
pub fn check(input: &str) {
    let (typed, text) = input.split_once('\n').unwrap_or((input, input));
    let entry = index_entry(ACCOUNT, text);
    assert!(
        entry
            .bytes()
            .all(|byte| byte == b' ' || byte.is_ascii_alphanumeric())
    );
    assert!(Needle::new(text).is_none_or(|whole| whole.is_in(text)));
    assert_eq!(fold(&text.to_ascii_uppercase()), fold(text));
    let needles = [Needle::new(typed), Needle::new(text)];
    for needle in needles.iter().flatten().filter(|needle| needle.is_in(text)) {
        for piece in needle
            .index_query(ACCOUNT)
            .iter()
            .flat_map(|query| query.split(' '))
        {
            assert!(entry.contains(piece), "the index lacks a piece of a match");
        }
    }
}
