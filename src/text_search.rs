//! Finding text within text, whatever its case, accents or script.
//!
//! Chinese and Thai have no spaces, and Arabic joins its articles on, so the index is of three-letter
//! pieces rather than of words. It only gives candidates; `Needle::is_in` decides.

use unicode_normalization::UnicodeNormalization;

use crate::domain::identity::Identity;
use crate::domain::message::Content;

/// More pieces of a long phrase would narrow it no further.
const MAX_QUERY_PIECES: usize = 12;

const MIN_PHONE_DIGITS: usize = 6;

pub fn fold(text: &str) -> String {
    let is_mark = |c: &char| matches!(c, '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5c7}' | '\u{640}' | '\u{64b}'..='\u{65f}' | '\u{670}' | '\u{fe00}'..='\u{fe0f}');
    let mut folded = String::with_capacity(text.len());
    for c in text
        .nfkd()
        .flat_map(char::to_lowercase)
        .filter(|c| !is_mark(c))
    {
        match c {
            'ß' => folded.push_str("ss"),
            '‘' | '’' | 'ʼ' => folded.push('\''),
            '“' | '”' | '„' => folded.push('"'),
            _ if c.is_whitespace() => folded.extend((!folded.ends_with(' ')).then_some(' ')),
            // These have no decomposition.
            _ => folded.push(
                [('ø', 'o'), ('ł', 'l'), ('đ', 'd'), ('ı', 'i'), ('ς', 'σ')]
                    .into_iter()
                    .find(|(own, _)| *own == c)
                    .map_or(c, |(_, plain)| plain),
            ),
        }
    }
    folded
}

/// Every three letters in a row, and each letter beyond ASCII, for words that are shorter.
fn short_pieces(chars: &[char]) -> impl Iterator<Item = &[char]> {
    chars
        .windows(3)
        .chain(chars.windows(1).filter(|one| !one[0].is_ascii()))
}

/// Three digits say little, and order and phone numbers are what people search for most.
fn number_pieces(chars: &[char]) -> impl Iterator<Item = &[char]> {
    chars
        .windows(5)
        .filter(|piece| piece.iter().all(char::is_ascii_digit))
}

/// With the account (FNV-1a), so they hold nothing that an index could take for syntax.
fn hashed<'a>(account: &str, pieces: impl Iterator<Item = &'a [char]>) -> Vec<u32> {
    let hash = |start: u32, text: &mut dyn Iterator<Item = char>| {
        text.fold(start, |hash, c| (hash ^ c as u32).wrapping_mul(16_777_619))
    };
    let salt = hash(2_166_136_261, &mut account.chars());
    let mut hashes: Vec<_> = pieces
        .map(|piece| hash(salt, &mut piece.iter().copied()))
        .collect();
    hashes.sort_unstable();
    hashes.dedup();
    hashes
}

fn spell(pieces: &[u32]) -> String {
    let letters = |piece: &u32| {
        [0, 5, 10, 15, 20, 25].map(|shift| {
            char::from(b"0123456789abcdefghijklmnopqrstuv"[(piece >> shift) as usize & 31])
        })
    };
    pieces
        .iter()
        .flat_map(|piece| letters(piece).into_iter().chain([' ']))
        .collect::<String>()
        .trim_end()
        .into()
}

/// What the index holds for a text. It is stored, so its recipe changes only with a rebuild.
pub fn index_entry(account: &str, text: &str) -> String {
    let chars: Vec<_> = fold(text).chars().collect();
    spell(&hashed(
        account,
        short_pieces(&chars).chain(number_pieces(&chars)),
    ))
}

pub fn text_of_message(content: &Content) -> String {
    let part = content.part();
    let cards = part
        .as_array()
        .into_iter()
        .flatten()
        .map(|card| &card["name"]["formatted_name"]);
    let more = [&part["filename"], &part["name"], &part["address"]]
        .into_iter()
        .chain(cards)
        .filter_map(|text| text.as_str());
    more.fold(content.text.clone(), |all, text| all + "\0" + text)
}

pub fn text_of_person(who: &Identity) -> String {
    format!(
        "{}\0{}\0{}",
        who.name.as_deref().unwrap_or_default(),
        who.shown(),
        who.username.as_deref().unwrap_or_default()
    )
}

#[derive(Clone)]
pub struct Needle(String);

impl Needle {
    /// `None` for a blank one.
    pub fn new(typed: &str) -> Option<Self> {
        Some(fold(typed).trim().to_owned())
            .filter(|folded| !folded.is_empty())
            .map(Self)
    }

    /// A phone number is found however it is spelled.
    pub fn for_people(typed: &str) -> Option<Self> {
        let digits = typed.replace([' ', '+', '-', '.', '(', ')'], "");
        Self::new(
            if digits.len() >= MIN_PHONE_DIGITS && digits.bytes().all(|b| b.is_ascii_digit()) {
                &digits
            } else {
                typed
            },
        )
    }

    pub fn is_in(&self, text: &str) -> bool {
        fold(text).contains(&self.0)
    }

    /// The pieces that the entry of any match has. `None` when it is too short to have any.
    pub fn index_query(&self, account: &str) -> Option<String> {
        let chars: Vec<_> = self.0.chars().collect();
        let mut pieces = hashed(account, number_pieces(&chars));
        if pieces.is_empty() {
            pieces = hashed(account, short_pieces(&chars));
        }
        (!pieces.is_empty()).then(|| spell(&pieces[..pieces.len().min(MAX_QUERY_PIECES)]))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn the_index_never_misses_what_is_there(before in "\\PC{0,8}", typed in "\\PC{1,8}|[0-9a]{3,9}", after in "\\PC{0,8}") {
            let text = format!("{before} {typed} {after}");
            prop_assume!(Needle::new(&typed).is_some());
            let (needle, entry) = (Needle::new(&typed).unwrap(), index_entry("a", &text));
            prop_assert!(needle.is_in(&text));
            for piece in needle.index_query("a").unwrap_or_default().split_whitespace() {
                prop_assert!(entry.split(' ').any(|own| own == piece));
            }
        }
    }
}
