use proptest::prelude::*;
use proptest::sample::select;
use unicode_segmentation::UnicodeSegmentation;

use super::parts_of;
use crate::domain::markdown::{MAX_PARTS, to_messages, to_whatsapp};
use crate::domain::outgoing::{MAX_TEXT_CHARS, check_text};

/// Each `@` in these shapes stands for a word of its own.
const PHRASES: [&str; 11] = [
    "@",
    "@ @.",
    "**@ @**",
    "*@ **@ @** @*",
    "~~@ `@ @`~~",
    "`@ @`",
    "**@<br>@**",
    "[L@ @](https://a.example/@)",
    "<https://a.example/@>",
    "<b>@</b>",
    "@ | @",
];
/// Each `%` in these shapes stands for some phrases.
const BLOCKS: [&str; 9] = [
    "%",
    "%\n%",
    "## %",
    "> %\n> > %",
    "- %\n  - %\n- [x] %",
    "1. %\n\n   %",
    "```\n@ @\n  @ @ @\n```",
    "| @ | @ |\n|-|-|",
    "%\n\n---",
];
const SYNTAX: [&str; 44] = [
    "*",
    "**",
    "_",
    "__",
    "~",
    "~~",
    "`",
    "```",
    "```md\n",
    "[",
    "]",
    "](",
    ")",
    "![",
    "[a]",
    "[a]: b",
    "<",
    ">",
    "<br>",
    "<div>",
    "|",
    "|-|",
    "\n|-|-|\n",
    "\\",
    "#",
    "- ",
    "1. ",
    "[ ] ",
    "[x]",
    "\n",
    "\n\n",
    "\r",
    "\t",
    " ",
    "    ",
    "a",
    "é",
    "\u{301}",
    "\u{a0}",
    "\u{b}",
    "\0",
    "&#10;",
    "https://",
    "===",
];
const GRAPHEMES: [&str; 6] = ["a", "e\u{301}", "🇧🇷", "👍🏽", "👨\u{200d}👩\u{200d}👧", "क्षि"];

/// Generates documents of up to a few messages. Their words are numbered, and long so that few are needed.
fn documents() -> impl Strategy<Value = String> {
    let phrases = prop::collection::vec(select(&PHRASES[..]), 1..6);
    let blocks = prop::collection::vec((select(&BLOCKS[..]), phrases), 1..6);
    (blocks, 60..130_usize).prop_map(|(blocks, word_length)| {
        let mut shape = String::new();
        for (block, phrases) in blocks {
            shape += &block.replace('%', &phrases.join(" "));
            shape += "\n\n";
        }
        let mut document = String::new();
        for (number, piece) in shape.split_inclusive('@').enumerate() {
            document += &piece.replace('@', &format!("Q{number}{}Z", "o".repeat(word_length)));
        }
        document
    })
}

/// Returns the generated words in a text, each of which runs from a Q to a Z.
fn words_in(text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for piece in text.split('Q').skip(1) {
        let (word, _) = piece.split_once('Z').expect("a word was cut");
        words.push(word);
    }
    words
}

/// The documents have no marks of their own, so each one in a part must belong to a pair that WhatsApp acts on.
fn assert_balanced(part: &str) {
    let pieces: Vec<&str> = part.split("```").collect();
    assert!(pieces.len() % 2 == 1, "a code block is left open");
    for line in pieces.iter().step_by(2).flat_map(|prose| prose.lines()) {
        let mut open = Vec::new();
        for (index, mark) in line.match_indices(['*', '_', '~', '`']) {
            if open.last() == Some(&mark) {
                assert!(
                    !line[..index].ends_with(' '),
                    "a space precedes a closing mark"
                );
                open.pop();
            } else {
                assert!(
                    !line[index + 1..].starts_with(' '),
                    "a space follows an opening mark"
                );
                open.push(mark);
            }
        }
        assert!(open.is_empty(), "a mark is left open");
    }
}

/// Counts the parts when each takes as many words as it can, which no other way of cutting can beat.
fn fewest_parts(words: &[(usize, &str)], room: usize) -> usize {
    let mut parts = 1;
    let mut used = 0;
    for (length, separator) in words {
        if used + length > room {
            parts += 1;
            used = 0;
        }
        used += length + separator.len();
    }
    parts
}

fn join_words(words: &[(usize, &str)]) -> String {
    let mut text = String::new();
    for (length, separator) in words {
        text += &"W".repeat(length - 1);
        text += if length % 3 == 0 { "." } else { "w" };
        text += separator;
    }
    text.trim_end().to_owned()
}

fn assert_sendable_or_refused(markdown: &str) {
    let whole = to_whatsapp(markdown);
    let Ok(parts) = to_messages(markdown) else {
        assert_eq!(whole, "");
        return;
    };
    assert_eq!(parts, [whole]);
    check_text("text", &parts[0]).unwrap();
}

// Each of these cases is several messages long, so there are fewer of them.
proptest! {
    #![proptest_config(ProptestConfig { cases: 48, ..crate::domain::seeded() })]

    #[test]
    fn parts_fit_and_keep_every_word_mark_and_link_whole(document in documents()) {
        let parts = parts_of(&document);
        prop_assert!(parts.len() <= MAX_PARTS);
        let words: Vec<&str> = parts.iter().flat_map(|part| words_in(part)).collect();
        prop_assert_eq!(words, words_in(&document));
        for part in &parts {
            assert_balanced(part);
            // Each label starts with an L, and each address after a label ends with a bracket.
            let link_ends: String = part.matches(['L', ')']).collect();
            prop_assert_eq!(link_ends.replace("L)", ""), "");
        }
    }

    #[test]
    fn the_parts_are_as_few_as_can_be(
        words in prop::collection::vec((2..2500_usize, select(&[" ", " ", "\n", "\n\n"][..])), 1..9),
    ) {
        let parts = parts_of(&join_words(&words));
        prop_assert_eq!(parts.len(), fewest_parts(&words, MAX_TEXT_CHARS));
    }

    #[test]
    fn reopened_marks_are_counted(words in prop::collection::vec((1020..1025_usize, Just(" ")), 3..9)) {
        let parts = parts_of(&format!("> **{}**", join_words(&words)));
        prop_assert_eq!(parts.len(), fewest_parts(&words, MAX_TEXT_CHARS - "> **".len()));
    }

    #[test]
    fn no_grapheme_is_cut(
        padding in 4000..MAX_TEXT_CHARS,
        graphemes in prop::collection::vec(select(&GRAPHEMES[..]), 40..80),
    ) {
        let word = "a".repeat(padding) + &graphemes.concat();
        let parts = parts_of(&word);
        prop_assert_eq!(&parts.concat(), &word);
        let first_part = &parts[0][padding..];
        prop_assert!(graphemes.starts_with(&first_part.graphemes(true).collect::<Vec<_>>()));
    }
}

proptest! {
    #![proptest_config(crate::domain::seeded())]

    #[test]
    fn any_mix_of_syntax_is_sendable_or_refused(pieces in prop::collection::vec(select(&SYNTAX[..]), 0..40)) {
        assert_sendable_or_refused(&pieces.concat());
    }

    #[test]
    fn any_characters_are_sendable_or_refused(characters in prop::collection::vec(any::<char>(), 0..100)) {
        assert_sendable_or_refused(&String::from_iter(characters));
    }
}
