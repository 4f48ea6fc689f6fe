//! Who a customer is. Every part is optional: WhatsApp may hide the phone number.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::phone::with_ascii_digits;

/// The serialised form is stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Identity {
    /// As the provider spells it: digits, with no `+`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phone: Option<String>,
    /// The business-scoped user id (BSUID).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent_user_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
}

/// Where a reply goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Address<'a> {
    Phone(&'a str),
    UserId(&'a str),
}

impl<'a> Address<'a> {
    /// Reads a phone number's digits or a BSUID.
    pub fn of_alias(alias: &'a str) -> Self {
        if is_user_id(alias) {
            return Self::UserId(alias);
        }
        Self::Phone(alias)
    }

    pub fn alias(self) -> &'a str {
        match self {
            Self::Phone(alias) | Self::UserId(alias) => alias,
        }
    }
}

impl Identity {
    /// The ids that this person is known by, the most telling first. A username is not one:
    /// it can pass to someone else.
    pub fn aliases(&self) -> impl Iterator<Item = &str> {
        [&self.user_id, &self.phone, &self.parent_user_id]
            .into_iter()
            .filter_map(|alias| alias.as_deref())
    }

    /// A phone number in any ordinary spelling, or a BSUID.
    pub fn typed(typed: &str) -> Option<Self> {
        let typed = typed.strip_prefix(STAND_IN).unwrap_or(typed);
        let who = Self {
            phone: phone_digits(typed),
            user_id: Some(typed.trim())
                .filter(|id| is_user_id(id))
                .map(str::to_owned),
            ..Self::default()
        };
        who.address().is_some().then_some(who)
    }

    /// Whether the phone number begins with a zero, as no country code does. Nothing else is certainly impossible,
    /// since WhatsApp's own spellings and test numbers are outside the countries' numbering plans.
    pub fn lacks_country_code(&self) -> bool {
        self.phone
            .as_ref()
            .is_some_and(|phone| phone.starts_with('0'))
    }

    pub fn answers_to(&self, alias: &str) -> bool {
        self.aliases().any(|own| alias_key(own) == alias_key(alias))
    }

    pub fn address(&self) -> Option<Address<'_>> {
        let user_id = self.user_id.as_ref().or(self.parent_user_id.as_ref());
        self.phone
            .as_deref()
            .map(Address::Phone)
            .or(user_id.map(|id| Address::UserId(id)))
    }

    /// Returns where a message goes whose sender has named this person by one of their aliases.
    ///
    /// An alias that they have since left for another of its kind leads to their present address.
    pub fn address_named<'a>(&'a self, named: Address<'a>) -> Option<Address<'a>> {
        match named {
            Address::Phone(_) if self.phone.is_none() => Some(named),
            Address::UserId(id) if self.answers_to(id) => Some(named),
            _ => self.address(),
        }
    }

    /// The phone number with its `+`, or the BSUID when the phone is hidden.
    pub fn shown(&self) -> Cow<'_, str> {
        match self.address() {
            Some(Address::Phone(phone)) => with_plus(phone),
            Some(Address::UserId(id)) => id.into(),
            None => "".into(),
        }
    }

    /// Whether `newer` would change nothing here; see `completed_from`.
    pub fn already_has(&self, newer: &Self) -> bool {
        let has = |own: &Option<String>, new: &Option<String>| new.is_none() || own == new;
        self.phone == newer.phone
            && has(&self.user_id, &newer.user_id)
            && has(&self.parent_user_id, &newer.parent_user_id)
            && has(&self.username, &newer.username)
            && has(&self.name, &newer.name)
    }

    /// This identity, with what it leaves out taken from an `earlier` one. The phone is not
    /// carried over: once it is hidden, replies go to the BSUID.
    pub fn completed_from(&self, earlier: &Self) -> Self {
        let keep = |new: &Option<String>, old: &Option<String>| new.clone().or_else(|| old.clone());
        Self {
            phone: self.phone.clone(),
            user_id: keep(&self.user_id, &earlier.user_id),
            parent_user_id: keep(&self.parent_user_id, &earlier.parent_user_id),
            username: keep(&self.username, &earlier.username),
            name: keep(&self.name, &earlier.name),
        }
    }
}

pub fn with_plus(phone: &str) -> Cow<'_, str> {
    if phone.bytes().all(|b| b.is_ascii_digit()) {
        format!("+{phone}").into()
    } else {
        phone.into()
    }
}

/// The digits of an international phone number typed in any ordinary way.
pub fn phone_digits(typed: &str) -> Option<String> {
    // Address books wrap numbers in direction marks, which come along when they are copied.
    let is_punctuation = |c: &char| {
        c.is_whitespace()
            || "()-./".contains(*c)
            || matches!(c, '\u{200b}'..='\u{2015}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let typed = typed
        .trim()
        .trim_start_matches("tel:")
        .trim_start_matches("whatsapp:");
    let compact: String = with_ascii_digits(typed)
        .replace("(0)", "")
        .chars()
        .filter(|c| !is_punctuation(c))
        .collect();
    let digits = compact
        .strip_prefix('+')
        .or(compact.strip_prefix("00"))
        .unwrap_or(&compact);
    let plausible = (5..=15).contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_digit());
    plausible.then(|| digits.to_owned())
}

/// ISO 3166 leaves this country code to its users, so no real BSUID has it.
const STAND_IN: &str = "ZZ.";

/// For libraries that need a BSUID where we know none. It is read back as the phone number.
pub fn stand_in_user_id(phone: &str) -> String {
    format!("{STAND_IN}{phone}")
}

/// A country code, a dot, an optional `ENT.`, then letters and digits.
pub fn is_user_id(text: &str) -> bool {
    text.split_once('.').is_some_and(|(country, rest)| {
        let rest = rest.strip_prefix("ENT.").unwrap_or(rest);
        country.len() == 2
            && country.bytes().all(|b| b.is_ascii_uppercase())
            && (1..=128).contains(&rest.len())
            && rest.bytes().all(|b| b.is_ascii_alphanumeric())
    })
}

/// Far longer than any real one, and short enough for a database index.
pub fn is_alias(text: &str) -> bool {
    (1..=512).contains(&text.len()) && !text.contains('\0')
}

/// What an alias is stored under. In three countries WhatsApp and callers disagree about a mobile
/// number's extra digit, so that is left out.
pub fn alias_key(alias: &str) -> Cow<'_, str> {
    let extra_digit = match alias.as_bytes() {
        _ if alias.len() != 13 || !alias.bytes().all(|b| b.is_ascii_digit()) => None,
        // Brazil. Without its 9, a number that went on with 2 to 5 would be a landline's.
        [b'5', b'5', _, _, b'9', b'6'..=b'9', ..] => Some(4),
        // Mexico and Argentina.
        [b'5', b'2', b'1', ..] | [b'5', b'4', b'9', ..] => Some(2),
        _ => None,
    };
    extra_digit.map_or(alias.into(), |at| {
        [&alias[..at], &alias[at + 1..]].concat().into()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(typed: &str) -> String {
        alias_key(Identity::typed(typed).unwrap().aliases().next().unwrap()).into_owned()
    }

    #[test]
    fn ordinary_spellings_give_one_key() {
        let same = [
            ["+15559876543", "1 (555) 987-6543", "001.555.987.6543"],
            [
                "442079460000",
                "+44 (0)20 7946 0000",
                "\u{202a}+44 20 7946\u{2011}0000\u{202c}",
            ],
            ["551187654321", "+55 (11) 98765-4321", "tel:+5511987654321"],
            [
                "525512345678",
                "+52 1 55 1234 5678",
                "whatsapp:+5215512345678",
            ],
            ["541123456789", "+54 9 11 2345-6789", "+54 11 2345/6789"],
        ];
        for spellings in same {
            assert_eq!(
                spellings.map(key),
                [spellings[0].trim_start_matches('+'); 3]
            );
        }
        assert_ne!(key("+55 11 93456-7890"), key("+55 11 3456-7890"));
    }

    #[test]
    fn a_user_id_keeps_its_spelling() {
        for id in ["US.13491208655302741918", "US.ENT.118"] {
            assert_eq!(key(id), id);
        }
        assert!(!is_user_id("1.555"));
    }

    proptest::proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn a_key_is_its_own_key(alias in "5[245][0-9é]{9,12}") {
            let key = alias_key(&alias);
            proptest::prop_assert_eq!(&alias_key(&key), &key);
        }
    }
}
