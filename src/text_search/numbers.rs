//! Finding a number however its digits are grouped. All text here is folded.

use crate::domain::phone::dialled_forms;

/// What has this many digits, and only separators between them, counts as a number.
const MIN_DIGITS: usize = 6;

/// What comes along when a number is pasted from a link or from another program.
const PREFIXES: [&str; 8] = [
    "https://",
    "http://",
    "wa.me/",
    "api.whatsapp.com/send?phone=",
    "api.whatsapp.com/send/?phone=",
    "tel:",
    "whatsapp:",
    "'",
];
const SUFFIXES: [&str; 2] = ["@s.whatsapp.net", "@c.us"];

fn is_in_number(c: char) -> bool {
    c.is_ascii_digit() || " +-./()".contains(c)
}

fn digits_of(number: &str) -> String {
    number.chars().filter(char::is_ascii_digit).collect()
}

/// Returns the digits of each form of the number that was typed, or `None` if something else was.
pub(super) fn forms_of_typed(typed: &str) -> Option<Vec<String>> {
    let mut number = typed;
    for prefix in PREFIXES {
        number = number.strip_prefix(prefix).unwrap_or(number);
    }
    let is_link = number.len() < typed.len();
    if is_link {
        number = number.split(['?', '&']).next().unwrap_or_default();
    }
    for suffix in SUFFIXES {
        number = number.strip_suffix(suffix).unwrap_or(number);
    }
    let digits = digits_of(number);
    if digits.len() < MIN_DIGITS || !number.chars().all(is_in_number) {
        return None;
    }
    let mut forms = dialled_forms(&digits);
    if number.contains("(0)") {
        forms.extend(dialled_forms(&digits_of(&number.replace("(0)", ""))));
    }
    Some(forms)
}

/// Adds the bare digits of each number in the text that has separators, with a NUL before each.
pub(super) fn append_joined(text: &mut String) {
    let mut joined = String::new();
    for number in text
        .split(|c| !is_in_number(c))
        .filter(|run| run.len() > MIN_DIGITS)
    {
        let digits = digits_of(number);
        if digits.len() >= MIN_DIGITS && !number.contains(&digits) {
            joined.push('\0');
            joined.push_str(&digits);
        }
    }
    text.push_str(&joined);
}
