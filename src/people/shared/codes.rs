//! The one-time codes by which people join an account on a shared number.

use std::time::Duration;

use rand::seq::IndexedRandom;

pub const CODE_LASTS: Duration = Duration::from_secs(24 * 60 * 60);

const PREFIX: &str = "JOIN-";
/// Codes leave out the letters and digits that look alike. Twelve of them are 58 bits.
const SYMBOLS: &[u8] = b"ABCDEFGHJKMNPQRSTVWXYZ23456789";
const LENGTH: usize = 12;

pub fn new_code() -> String {
    let symbols = (0..LENGTH).filter_map(|_| SYMBOLS.choose(&mut rand::rng()).copied());
    PREFIX.chars().chain(symbols.map(char::from)).collect()
}

/// Returns the code, if that is all that the message says. Phones change the case and add spaces.
pub fn code_in(text: &str) -> Option<String> {
    let word = text.trim().trim_end_matches('.');
    if word.len() != PREFIX.len() + LENGTH {
        return None;
    }
    let code = word.to_ascii_uppercase();
    code.starts_with(PREFIX).then_some(code)
}
