//! Finding text within text, whatever its case, accents or script.
//!
//! Chinese and Thai have no spaces, and Arabic joins its articles on, so the index is of three-letter pieces rather
//! than of words. The index only gives candidates, and `Needle::is_in` decides.

use unicode_normalization::UnicodeNormalization;

use crate::domain::identity::Identity;
use crate::domain::message::Content;

/// More pieces of a long phrase would narrow it no further.
const MAX_QUERY_PIECES: usize = 12;

/// What is typed counts as a phone number if it has this many digits, and only punctuation beside them.
const MIN_PHONE_DIGITS: usize = 6;

const FNV_OFFSET_BASIS: u32 = 2_166_136_261;
const FNV_PRIME: u32 = 16_777_619;

const BASE32_DIGITS: &[u8; 32] = b"0123456789abcdefghijklmnopqrstuv";

/// The text that a search looks for, folded and trimmed.
#[derive(Clone)]
pub struct Needle(String);

impl Needle {
    /// Returns `None` if what was typed is blank.
    pub fn new(typed: &str) -> Option<Self> {
        let folded = fold(typed);
        let trimmed = folded.trim();
        if trimmed.is_empty() {
            return None;
        }
        Some(Self(trimmed.to_owned()))
    }

    /// Like `new`, but a phone number is found however it is spelled.
    pub fn for_people(typed: &str) -> Option<Self> {
        let digits = typed.replace([' ', '+', '-', '.', '(', ')'], "");
        if digits.len() >= MIN_PHONE_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Self::new(&digits);
        }
        Self::new(typed)
    }

    pub fn is_in(&self, text: &str) -> bool {
        fold(text).contains(&self.0)
    }

    /// Returns pieces that the index entry of every match has, or `None` if the needle is too short to have any.
    pub fn index_query(&self, account: &str) -> Option<String> {
        let chars: Vec<char> = self.0.chars().collect();
        let mut hashes = hash_pieces(account, number_pieces(&chars));
        if hashes.is_empty() {
            hashes = hash_pieces(account, short_pieces(&chars));
        }
        if hashes.is_empty() {
            return None;
        }
        hashes.truncate(MAX_QUERY_PIECES);
        Some(spell(&hashes))
    }
}

/// Returns the text in lower case, without accents, with plain quotes, and with each run of blanks as one space.
pub fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    for c in text.nfkd().flat_map(char::to_lowercase) {
        match c {
            '‘' | '’' | 'ʼ' => folded.push('\''),
            '“' | '”' | '„' => folded.push('"'),
            // These letters have no decomposition.
            'ß' => folded.push_str("ss"),
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' => folded.push('d'),
            'ı' => folded.push('i'),
            'ς' => folded.push('σ'),
            _ if is_mark(c) => {}
            _ if c.is_whitespace() => {
                if !folded.ends_with(' ') {
                    folded.push(' ');
                }
            }
            _ => folded.push(c),
        }
    }
    folded
}

/// Returns what the index holds for a text. Entries are stored, so changing their recipe needs the index rebuilt.
pub fn index_entry(account: &str, text: &str) -> String {
    let chars: Vec<char> = fold(text).chars().collect();
    let pieces = short_pieces(&chars).chain(number_pieces(&chars));
    spell(&hash_pieces(account, pieces))
}

/// Returns the searchable text of a message: its own, a transcript, a file's name, a place's name and address, and the
/// names on contact cards. A NUL stands between the parts, so that no phrase is found across two of them.
pub fn text_of_message(content: &Content) -> String {
    let part = content.part();
    let own_fields = [&part["filename"], &part["name"], &part["address"]];
    let cards = part.as_array().into_iter().flatten();
    let card_names = cards.map(|card| &card["name"]["formatted_name"]);

    let mut text = content.text.clone();
    if let Some(transcript) = content.transcript() {
        text.push('\0');
        text.push_str(transcript);
    }
    for field in own_fields.into_iter().chain(card_names) {
        if let Some(more) = field.as_str() {
            text.push('\0');
            text.push_str(more);
        }
    }
    text
}

/// Returns the searchable text of a person, in parts as for `text_of_message`.
pub fn text_of_person(who: &Identity) -> String {
    let name = who.name.as_deref().unwrap_or_default();
    let username = who.username.as_deref().unwrap_or_default();
    format!("{name}\0{}\0{username}", who.shown())
}

/// Whether a character only adorns its neighbour, so that people leave it out when they search.
fn is_mark(c: char) -> bool {
    let is_accent = matches!(c, '\u{300}'..='\u{36f}');
    let is_hebrew_point = matches!(c, '\u{591}'..='\u{5c7}');
    let is_arabic_mark = matches!(c, '\u{640}' | '\u{64b}'..='\u{65f}' | '\u{670}');
    let is_variation_selector = matches!(c, '\u{fe00}'..='\u{fe0f}');
    is_accent || is_hebrew_point || is_arabic_mark || is_variation_selector
}

/// Returns every three letters in a row, and each letter beyond ASCII by itself, for words that are shorter.
fn short_pieces(chars: &[char]) -> impl Iterator<Item = &[char]> {
    let single_letters = chars.windows(1).filter(|one| !one[0].is_ascii());
    chars.windows(3).chain(single_letters)
}

/// Returns every five digits in a row. Three digits say little, and people search most for order and phone numbers.
fn number_pieces(chars: &[char]) -> impl Iterator<Item = &[char]> {
    let is_number = |piece: &&[char]| piece.iter().all(char::is_ascii_digit);
    chars.windows(5).filter(is_number)
}

/// Hashes each piece together with the account, and returns the distinct hashes in order.
///
/// Unlike the pieces themselves, the hashes hold nothing that an index could take for syntax.
fn hash_pieces<'a>(account: &str, pieces: impl Iterator<Item = &'a [char]>) -> Vec<u32> {
    let salt = fnv1a(FNV_OFFSET_BASIS, account.chars());
    let mut hashes: Vec<u32> = pieces
        .map(|piece| fnv1a(salt, piece.iter().copied()))
        .collect();
    hashes.sort_unstable();
    hashes.dedup();
    hashes
}

fn fnv1a(start: u32, chars: impl Iterator<Item = char>) -> u32 {
    chars.fold(start, |hash, c| (hash ^ c as u32).wrapping_mul(FNV_PRIME))
}

/// Writes the low 30 bits of each hash as a word of six base-32 digits, lowest first, with spaces between the words.
fn spell(hashes: &[u32]) -> String {
    let mut words = String::with_capacity(hashes.len() * 7);
    for hash in hashes {
        if !words.is_empty() {
            words.push(' ');
        }
        for shift in [0, 5, 10, 15, 20, 25] {
            let digit = (hash >> shift) as usize & 31;
            words.push(char::from(BASE32_DIGITS[digit]));
        }
    }
    words
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn the_index_never_misses_what_is_there(
            before in "\\PC{0,8}",
            typed in "\\PC{1,8}|[0-9a]{3,9}",
            after in "\\PC{0,8}",
        ) {
            let text = format!("{before} {typed} {after}");
            prop_assume!(Needle::new(&typed).is_some());
            let needle = Needle::new(&typed).unwrap();
            let entry = index_entry("a", &text);
            prop_assert!(needle.is_in(&text));
            for piece in needle.index_query("a").unwrap_or_default().split_whitespace() {
                prop_assert!(entry.split(' ').any(|own| own == piece));
            }
        }
    }
}
