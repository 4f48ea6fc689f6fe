use super::{assert_refused, parts_of};
use crate::domain::markdown::MAX_PARTS;
use crate::domain::outgoing::MAX_TEXT_CHARS;

/// Returns words in small letters that have this length together.
fn words(chars: usize) -> String {
    let mut text = "word ".repeat(chars / 5 + 1);
    text.truncate(chars - 1);
    text + "s"
}

#[test]
fn length_is_counted_in_characters_after_conversion() {
    let text = "é".repeat(MAX_TEXT_CHARS - 2);
    assert_eq!(parts_of(&format!("**{text}**")), [format!("*{text}*")]);
    assert_eq!(parts_of(&words(MAX_TEXT_CHARS + 1)).len(), 2);
}

#[test]
fn a_paragraph_break_is_best_even_if_it_is_early() {
    let second = format!("{}. Next\n{}", words(2000), words(2000));
    assert_eq!(
        parts_of(&format!("{}\n\n{second}", words(200))),
        [words(200), second]
    );
}

#[test]
fn a_line_break_is_better_than_a_sentence_end() {
    let second = format!("{}. Next {}", words(1000), words(2000));
    assert_eq!(
        parts_of(&format!("{}\n{second}", words(2000))),
        [words(2000), second]
    );
}

#[test]
fn a_sentence_end_is_better_than_a_space() {
    let first = format!("\"{}.\"", words(2000));
    let second = format!("Next, e.g. {}", words(3000));
    assert_eq!(parts_of(&format!("{first} {second}")), [first, second]);
}

#[test]
fn sentences_without_spaces_are_cut_at_their_ends() {
    let sentence = format!("「{}。」", "字".repeat(2500));
    assert_eq!(parts_of(&sentence.repeat(2)), [sentence.clone(), sentence]);
}

#[test]
fn a_worse_break_is_taken_to_save_a_part() {
    let paragraph = words(2500);
    assert_eq!(parts_of(&[paragraph.as_str(); 3].join("\n\n")).len(), 2);
}

#[test]
fn an_early_break_is_passed_over_if_it_makes_a_later_one_worse() {
    let first = format!("{}\n\n{}.", words(1000), words(2000));
    let second = format!("Next {}.", words(3000));
    assert_eq!(
        parts_of(&format!("{first} {second} {second}")),
        [first, second.clone(), second]
    );
}

#[test]
fn a_heading_stays_with_its_text() {
    let text = words(3000);
    let parts = parts_of(&format!("{text}\n# Title\n{text}"));
    assert_eq!(parts, [text.clone(), format!("*Title*\n\n{text}")]);
}

#[test]
fn a_marked_span_stays_whole_if_that_costs_no_part() {
    let parts = parts_of(&format!("{} **{}**", words(4000), words(200)));
    assert_eq!(parts, [words(4000), format!("*{}*", words(200))]);
}

#[test]
fn marks_and_quotes_are_closed_and_reopened() {
    let parts = parts_of(&format!("> ***{}***", words(6000)));
    assert_eq!(parts.len(), 2);
    for part in parts {
        assert!(part.starts_with("> *_word "));
        assert!(part.ends_with("word_*") || part.ends_with("s_*"));
    }
}

#[test]
fn a_code_block_is_cut_between_lines_and_keeps_its_indentation() {
    let parts = parts_of(&format!("```\n{}```", "    let a = 1;\n".repeat(400)));
    assert_eq!(parts.len(), 2);
    for part in parts {
        assert!(part.starts_with("```\n    let a"));
        assert!(part.ends_with("= 1;\n```"));
    }
}

#[test]
fn a_link_stays_whole_even_if_that_costs_a_part() {
    let text = words(2500);
    let parts = parts_of(&format!("{text} [{text}](https://a.example) {text}"));
    assert_eq!(parts.len(), 3);
    assert!(parts[1].contains(&format!("{text} (https://a.example)")));
}

#[test]
fn a_link_that_is_longer_than_a_message_is_cut_between_words() {
    let address = format!("https://a.example/{}", "b".repeat(3000));
    let parts = parts_of(&format!("[{}]({address})", words(4094)));
    assert_eq!(parts, [words(4094), format!("({address})")]);
}

#[test]
fn a_word_that_is_longer_than_a_message_is_cut_between_graphemes() {
    let family = "👨\u{200d}👩\u{200d}👧";
    assert_eq!(
        parts_of(&family.repeat(1000)),
        [family.repeat(819), family.repeat(181)]
    );
}

#[test]
fn an_address_or_a_grapheme_that_is_longer_than_a_message_is_refused() {
    let address = format!("https://a.example/{}", "b".repeat(MAX_TEXT_CHARS));
    assert_refused(&address, "an address");
    assert_refused(&format!("[label]({address})"), "an address");
    assert_refused(
        &format!("a{}", "\u{301}".repeat(MAX_TEXT_CHARS)),
        "a grapheme",
    );
}

#[test]
fn the_parts_are_limited() {
    let text = vec![words(MAX_TEXT_CHARS); MAX_PARTS].join("\n\n");
    assert_eq!(parts_of(&text).len(), MAX_PARTS);
    assert_refused(&format!("{text} a"), "more than 10 messages");
}

#[test]
fn a_text_that_shows_nothing_is_refused() {
    for text in [
        "",
        " \n",
        "#",
        ">",
        "<br>",
        "&nbsp;",
        "```\n\n```",
        "```md\n```",
        "[a]: https://a.example",
    ] {
        assert_refused(text, "is empty");
    }
}
