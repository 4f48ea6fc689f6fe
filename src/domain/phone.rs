//! The ways in which people write a phone number.
//!
//! These rules serve to find someone. Whom a message goes to is decided by the stricter ones in `identity.rs`.

use icu_properties::CodePointMapData;
use icu_properties::props::GeneralCategory;

use super::identity::alias_key;

/// A shorter number is taken for a part of one, which has no prefix to leave out.
const MIN_WHOLE_DIGITS: usize = 9;

/// Returns the ASCII digit for a decimal digit of any script.
pub fn ascii_digit(c: char) -> Option<char> {
    if c.is_ascii() {
        return c.is_ascii_digit().then_some(c);
    }
    let categories = CodePointMapData::<GeneralCategory>::new();
    let is_digit = |code: &u32| categories.get32(*code) == GeneralCategory::DecimalNumber;
    // Unicode gives each script's digits ten places in a row, from zero up. Some such rows touch each other.
    let digits_through = (0..=u32::from(c)).rev().take_while(is_digit).count();
    let value = digits_through.checked_sub(1)? % 10;
    char::from_digit(value as u32, 10)
}

/// Returns the text with the digits of every script as ASCII ones.
pub fn with_ascii_digits(text: &str) -> String {
    text.chars().map(|c| ascii_digit(c).unwrap_or(c)).collect()
}

/// Returns an international number with or without the extra digit that mobiles have in Brazil, Mexico and Argentina.
pub fn other_spelling(digits: &str) -> Option<String> {
    let key = alias_key(digits);
    if key != digits {
        return Some(key.into_owned());
    }
    if digits.len() != 12 || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let (at, extra) = match digits.as_bytes() {
        [b'5', b'5', _, _, b'6'..=b'9', ..] => (4, "9"),
        [b'5', b'2', ..] => (2, "1"),
        [b'5', b'4', ..] => (2, "9"),
        _ => return None,
    };
    Some([&digits[..at], extra, &digits[at..]].concat())
}

/// Returns what these ASCII digits may stand for: themselves, and the number without the prefixes that are dialled
/// only within a country or out of it. A form is a whole international number, or the end of one.
pub fn dialled_forms(digits: &str) -> Vec<String> {
    let mut forms = vec![digits.to_owned()];
    let significant = digits.trim_start_matches('0');
    if significant.len() < MIN_WHOLE_DIGITS - 2 {
        return forms;
    }
    forms.push(significant.to_owned());
    if digits.len() >= MIN_WHOLE_DIGITS {
        forms.extend(international_forms(digits, significant));
    }
    let respelled: Vec<_> = forms
        .iter()
        .filter_map(|form| other_spelling(form))
        .collect();
    forms.extend(respelled);
    forms.sort();
    forms.dedup();
    forms
}

/// Covers the countries whose prefixes are more than zeros.
fn international_forms(digits: &str, significant: &str) -> Vec<String> {
    // Each has a prefix, how many digits follow it, and the country code that takes its place.
    let prefixes = [
        // North America's way out.
        ("011", 10..=15, ""),
        // Russia and Kazakhstan.
        ("8", 10..=10, "7"),
        // Hungary.
        ("06", 8..=9, "36"),
        // Mexico, until 2019.
        ("044", 10..=10, "52"),
        ("045", 10..=10, "52"),
    ];
    let mut forms = Vec::new();
    for (prefix, lengths, country) in prefixes {
        if let Some(rest) = digits.strip_prefix(prefix)
            && lengths.contains(&rest.len())
        {
            forms.push(format!("{country}{rest}"));
        }
    }

    // In Argentina a mobile has 15 after its area code.
    if significant.len() == 12
        && let Some(at) = (2..=4).find(|at| significant[*at..].starts_with("15"))
    {
        forms.push(format!(
            "54{}{}",
            &significant[..at],
            &significant[at + 2..]
        ));
    }
    // In Brazil the carrier's two digits follow the zero.
    if digits.len() == significant.len() + 1 && matches!(significant.len(), 12 | 13) {
        forms.push(format!("55{}", &significant[2..]));
    }
    // People leave the national zero in after a country code. The codes 1 and 7 have none.
    if significant.len() >= 12
        && !significant.starts_with(['1', '7'])
        && let Some(at) = (2..=3).find(|at| significant[*at..].starts_with('0'))
    {
        forms.push([&significant[..at], &significant[at + 1..]].concat());
    }
    forms
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn digits_of_every_script_have_their_values() {
        assert_eq!(
            with_ascii_digits("٠٩ ۴ ५ ৭ ๓ ８ 𝟗𝟘 ½x"),
            "09 4 5 7 3 8 90 ½x"
        );
    }

    #[test]
    fn a_number_as_it_is_dialled_leads_to_its_international_form() {
        let cases = [
            ("07700900123", "447700900123"),
            ("00447700900123", "447700900123"),
            ("011447700900123", "447700900123"),
            ("4407700900123", "447700900123"),
            ("5511987650000", "551187650000"),
            ("02111987650000", "551187650000"),
            ("0111523456789", "5491123456789"),
            ("89120000000", "79120000000"),
            ("06200000000", "36200000000"),
            ("0445512345678", "5215512345678"),
        ];
        for (dialled, stored) in cases {
            let forms = dialled_forms(dialled);
            assert!(
                forms.iter().any(|form| stored.ends_with(form)),
                "{dialled}: {forms:?}"
            );
        }
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn both_spellings_have_one_key(digits in "5[245][0-9]{9,12}") {
            if let Some(other) = other_spelling(&digits) {
                prop_assert_eq!(alias_key(&other), alias_key(&digits));
            }
        }

        #[test]
        fn every_form_keeps_the_last_five_digits(digits in "(0|00|011|06|8|55|)[0-9]{5,14}") {
            let end = &digits[digits.len() - 5..];
            prop_assert!(dialled_forms(&digits).iter().all(|form| form.ends_with(end)));
        }
    }
}
