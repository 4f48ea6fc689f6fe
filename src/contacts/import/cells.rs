//! Reading the phone numbers in a table's cell, as people and spreadsheets write them.

use crate::contacts::contact::{LOCAL_DIGITS, without_decimals};
use crate::domain::phone::with_ascii_digits;

/// A service's short code has this many digits.
const MIN_DIGITS: usize = 3;
const MIN_WHOLE_DIGITS: usize = 5;
/// An international number has at most 15, and a prefix for dialling out may stand before them.
const MAX_DIGITS: usize = 18;
/// After this many digits a slash comes before another number. After fewer it follows an area code.
const DIGITS_BEFORE_SLASH: usize = 8;

/// One value of a cell in a column of phones.
#[derive(Debug, PartialEq)]
pub(super) enum PhoneCell {
    Phone(String),
    /// It is like `4.47701E+11`, whose last digits are lost.
    Rounded,
    Other,
}

/// Removes the `'` or `="..."` with which spreadsheets mark a text.
pub(super) fn unmarked(value: &str) -> &str {
    value.trim_matches(|c: char| c.is_whitespace() || "'=\"".contains(c))
}

pub(super) fn phones_in(cell: &str) -> Vec<PhoneCell> {
    let cell = unmarked(cell);
    if let Some(amount) = as_amount(cell) {
        return vec![amount];
    }
    // Google puts several values in one cell, with `:::` between them.
    let values = cell
        .split(":::")
        .flat_map(|text| text.split([',', ';', '|', '\n']));
    let values = values
        .flat_map(split_at_slashes)
        .flat_map(split_before_later_numbers)
        .map(unmarked);
    values
        .filter(|value| !value.is_empty())
        .map(read_value)
        .collect()
}

/// Whether the cell has a phone number that is more than a short code, as which any small number would pass.
pub(super) fn has_whole_phone(cell: &str) -> bool {
    phones_in(cell).iter().any(|value| match value {
        PhoneCell::Phone(number) => count_digits(number) >= MIN_WHOLE_DIGITS,
        PhoneCell::Rounded => true,
        PhoneCell::Other => false,
    })
}

fn count_digits(text: &str) -> usize {
    text.chars().filter(|c| c.is_numeric()).count()
}

fn split_at_slashes(text: &str) -> Vec<&str> {
    let parts: Vec<_> = text.split('/').collect();
    if count_digits(parts[0]) >= DIGITS_BEFORE_SLASH {
        return parts;
    }
    vec![text]
}

/// Splits "+1 555 0100 +1 555 0101" and "555 0100 or 555 0101", in any language.
fn split_before_later_numbers(text: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    let mut start = 0;
    let mut digits = 0;
    let mut follows_word = false;
    for (at, c) in text.char_indices() {
        let begins_number =
            c == '+' || (follows_word && c.is_numeric() && has_digits_of_a_phone(&text[at..]));
        if begins_number && digits >= LOCAL_DIGITS {
            parts.push(text[start..at].trim_end_matches(|c: char| !c.is_numeric()));
            start = at;
            digits = 0;
        }
        if c.is_numeric() {
            digits += 1;
            follows_word = false;
        } else if c.is_alphabetic() {
            follows_word = true;
        }
    }
    parts.push(&text[start..]);
    parts
}

/// Whether the text begins with more digits than an extension has.
fn has_digits_of_a_phone(text: &str) -> bool {
    let number = text.split(char::is_alphabetic).next().unwrap_or_default();
    count_digits(number) >= LOCAL_DIGITS
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Reads a cell that a spreadsheet has written as an amount: with an exponent, decimals, or commas between thousands.
fn as_amount(cell: &str) -> Option<PhoneCell> {
    if let Some((mantissa, exponent)) = cell.split_once(['E', 'e']) {
        let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
        let exponent: usize = exponent.parse().ok()?;
        let digits = format!("{whole}{fraction}");
        if !is_digits(&digits) {
            return None;
        }
        if fraction.len() == exponent {
            return Some(read_value(&digits));
        }
        return Some(PhoneCell::Rounded);
    }
    if without_decimals(cell) != cell {
        return Some(read_value(cell));
    }
    let whole = cell
        .strip_suffix(".00")
        .or(cell.strip_suffix(".0"))
        .unwrap_or(cell);
    let (first, later) = whole.split_once(',')?;
    let has_thousands = later
        .split(',')
        .all(|group| group.len() == 3 && is_digits(group));
    (has_thousands && first.len() <= 3 && is_digits(first))
        .then(|| read_value(&whole.replace(',', "")))
}

fn read_value(value: &str) -> PhoneCell {
    let value = without_decimals(value);
    let plain = with_ascii_digits(value);
    // A word may stand before the number, as in "Tel. 555", and an extension or a remark after it.
    let start = plain
        .find(|c: char| c.is_ascii_digit())
        .unwrap_or(plain.len());
    let (before, rest) = plain.split_at(start);
    let end = rest
        .find(|c: char| c.is_alphabetic() || c == '#')
        .unwrap_or(rest.len());
    let number = &rest[..end];

    let is_part_of_word = before.ends_with(char::is_alphabetic) || plain.contains('@');
    let has_digits = (MIN_DIGITS..=MAX_DIGITS).contains(&count_digits(number));
    if is_part_of_word || !has_digits || number.contains(':') || is_date(number.trim()) {
        return PhoneCell::Other;
    }
    PhoneCell::Phone(value.to_owned())
}

fn is_date(text: &str) -> bool {
    let parts: Vec<_> = text.split(['-', '/', '.']).collect();
    let [first, middle, last] = parts[..] else {
        return false;
    };
    let is_year =
        |part: &str| part.len() == 4 && (part.starts_with("19") || part.starts_with("20"));
    let is_day =
        |part: &str| part.len() <= 2 && part.parse().is_ok_and(|day: u8| (1..=31).contains(&day));
    let has_slashes = text.contains('/');
    is_day(middle)
        && ((is_year(first) && is_day(last)) || (is_day(first) && (is_year(last) || has_slashes)))
}
