//! Giving one form to what people type interchangeably.

use icu_properties::CodePointSetData;
use icu_properties::props::{Dash, DefaultIgnorableCodePoint};
use unicode_normalization::UnicodeNormalization;

use crate::domain::phone::ascii_digit;

/// Katakana has the syllables of hiragana, this many code points later.
const KATAKANA_OFFSET: u32 = 0x60;

/// Returns the text in lower case, without accents and invisible marks, with ASCII digits, quotes and dashes, and with
/// each run of blanks as one space.
pub fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    for c in text.nfkd().flat_map(char::to_lowercase) {
        if c.is_whitespace() {
            if !folded.ends_with(' ') {
                folded.push(' ');
            }
        } else if c.is_ascii() {
            folded.push(c);
        } else if let Some(letters) = spelled_out(c) {
            folded.push_str(letters);
        } else if !is_left_out(c) {
            folded.push(usual_form(c));
        }
    }
    folded
}

fn spelled_out(c: char) -> Option<&'static str> {
    match c {
        'ß' => Some("ss"),
        'æ' => Some("ae"),
        'œ' => Some("oe"),
        'þ' => Some("th"),
        _ => None,
    }
}

/// Unicode's decompositions relate none of the letters here.
fn usual_form(c: char) -> char {
    match c {
        '‘' | '’' | 'ʼ' | 'ʻ' | '׳' => '\'',
        '“' | '”' | '„' | '״' => '"',
        'ø' => 'o',
        'ł' => 'l',
        'đ' | 'ð' => 'd',
        'ħ' => 'h',
        'ı' => 'i',
        'ς' => 'σ',
        // Arabic, Persian and Urdu keyboards each have their own yeh, kaf and heh.
        '\u{6cc}' | '\u{649}' | '\u{6d2}' => '\u{64a}',
        '\u{6a9}' | '\u{6aa}' => '\u{643}',
        '\u{629}' | '\u{6be}' | '\u{6c1}' | '\u{6c3}' | '\u{6d5}' => '\u{647}',
        '\u{671}' => '\u{627}',
        // Each of Hebrew's final letters comes just before its ordinary one.
        '\u{5da}' | '\u{5dd}' | '\u{5df}' | '\u{5e3}' | '\u{5e5}' => {
            char::from_u32(u32::from(c) + 1).unwrap_or(c)
        }
        'ァ'..='ヶ' => char::from_u32(u32::from(c) - KATAKANA_OFFSET).unwrap_or(c),
        _ if CodePointSetData::new::<Dash>().contains(c) => '-',
        _ => ascii_digit(c).unwrap_or(c),
    }
}

/// Whether a character is invisible, or only adorns its neighbour, so that people leave it out when they search.
fn is_left_out(c: char) -> bool {
    let is_accent = matches!(c, '\u{300}'..='\u{36f}');
    let is_hebrew_point = matches!(c, '\u{591}'..='\u{5bd}' | '\u{5bf}'..='\u{5c7}');
    let is_arabic_mark =
        matches!(c, '\u{610}'..='\u{61a}' | '\u{640}' | '\u{64b}'..='\u{65f}' | '\u{670}');
    let is_nukta = matches!(c, '\u{93c}' | '\u{9bc}' | '\u{a3c}' | '\u{abc}');
    let is_invisible = CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(c);
    is_accent || is_hebrew_point || is_arabic_mark || is_nukta || is_invisible
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_people_type_interchangeably_has_one_form() {
        let pairs = [
            ("١٢٣ ۴۵۶ ७८९", "123 456 789"),
            ("علی کریم", "علي كريم"),
            ("أحمد مصطفى", "احمد مصطفي"),
            ("فاطمة", "فاطمه"),
            ("می\u{200c}روم", "ميروم"),
            ("\u{202a}soft\u{ad}ware\u{200b}\u{202c}", "software"),
            ("Œuvre – Straße", "oeuvre - strasse"),
            ("Пётр", "петр"),
            ("サクラ", "さくら"),
            ("ज़रूर", "जरूर"),
        ];
        for (one, other) in pairs {
            assert_eq!(fold(one), fold(other));
        }
    }
}
