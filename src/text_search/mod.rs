//! Finding text within text, whatever its case, accents or script.
//!
//! Chinese and Thai have no spaces, and Arabic joins its articles on, so the index is of three-letter pieces rather
//! than of words. The index only gives candidates, and `Needle::is_in` decides.

mod folding;
mod numbers;
mod texts;

pub use self::folding::fold;
pub use self::texts::{text_of_message, text_of_person};

/// Stands for the way in which entries are made. It goes up whenever a stored entry could lack a piece of a match, as
/// after a change to `fold`. The index is then built again.
pub const INDEX_RECIPE: i64 = 2;

/// More pieces of a long phrase would narrow it no further.
const MAX_QUERY_PIECES: usize = 12;

const FNV_OFFSET_BASIS: u32 = 2_166_136_261;
const FNV_PRIME: u32 = 16_777_619;

const BASE32_DIGITS: &[u8; 32] = b"0123456789abcdefghijklmnopqrstuv";

/// What a search looks for.
#[derive(Clone)]
pub struct Needle {
    /// The text, folded and trimmed. For a number, these are the digits of each form that it may have.
    forms: Vec<String>,
    is_number: bool,
}

impl Needle {
    /// Returns `None` if what was typed is blank. A number is found however it is spelled.
    pub fn new(typed: &str) -> Option<Self> {
        let folded = fold(typed);
        let trimmed = folded.trim();
        if trimmed.is_empty() {
            return None;
        }
        let number_forms = numbers::forms_of_typed(trimmed);
        Some(Self {
            is_number: number_forms.is_some(),
            forms: number_forms.unwrap_or_else(|| vec![trimmed.to_owned()]),
        })
    }

    /// Returns the digits of each form of the number that was typed. There are none for any other text.
    pub fn number_forms(&self) -> &[String] {
        if self.is_number { &self.forms } else { &[] }
    }

    pub fn is_in(&self, text: &str) -> bool {
        let mut folded = fold(text);
        if self.is_number {
            numbers::append_joined(&mut folded);
        }
        self.forms.iter().any(|form| folded.contains(form))
    }

    /// Returns the longest ending that all forms share, which is therefore in every match.
    fn shared_ending(&self) -> &str {
        let first = &self.forms[0];
        let mut endings = first.char_indices().map(|(at, _)| &first[at..]);
        let is_shared = |ending: &&str| self.forms.iter().all(|form| form.ends_with(ending));
        endings.find(is_shared).unwrap_or_default()
    }

    /// Returns pieces that the index entry of every match has, or `None` if the needle is too short to have any.
    pub fn index_query(&self, account: &str) -> Option<String> {
        let chars: Vec<char> = self.shared_ending().chars().collect();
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

/// Returns what the index holds for a text.
pub fn index_entry(account: &str, text: &str) -> String {
    let mut folded = fold(text);
    numbers::append_joined(&mut folded);
    let chars: Vec<char> = folded.chars().collect();
    let pieces = short_pieces(&chars).chain(number_pieces(&chars));
    spell(&hash_pieces(account, pieces))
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
            typed in "\\PC{1,8}|[0-9a]{3,9}|[0-9٠-٩+() .-]{6,16}",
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
