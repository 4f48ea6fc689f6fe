//! Who a customer is. Every part is optional: WhatsApp may hide the phone number.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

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

impl Identity {
    /// The ids that this person is known by, the most telling first. A username is not one:
    /// it can pass to someone else.
    pub fn aliases(&self) -> impl Iterator<Item = &str> {
        [&self.user_id, &self.phone, &self.parent_user_id]
            .into_iter()
            .filter_map(|alias| alias.as_deref())
    }

    pub fn address(&self) -> Option<Address<'_>> {
        let user_id = self.user_id.as_ref().or(self.parent_user_id.as_ref());
        (self.phone.as_deref().map(Address::Phone)).or(user_id.map(|id| Address::UserId(id)))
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
    let is_punctuation = |c: &char| c.is_whitespace() || "()-.\u{2011}\u{2013}".contains(*c);
    let compact: String = typed.chars().filter(|c| !is_punctuation(c)).collect();
    let digits = (compact.strip_prefix('+').or(compact.strip_prefix("00"))).unwrap_or(&compact);
    let plausible = (5..=15).contains(&digits.len()) && digits.bytes().all(|b| b.is_ascii_digit());
    plausible.then(|| digits.to_owned())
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

/// The alias that a typed phone number or BSUID is stored under.
pub fn alias_of(typed: &str) -> String {
    phone_digits(typed).unwrap_or_else(|| typed.trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinary_spellings_give_one_alias() {
        for typed in ["+15559876543", "1 (555) 987-6543", "001.555.987.6543"] {
            assert_eq!(alias_of(typed), "15559876543");
        }
    }

    #[test]
    fn a_user_id_keeps_its_spelling() {
        for id in ["US.13491208655302741918", "US.ENT.118"] {
            assert!(is_user_id(id));
            assert_eq!(alias_of(id), id);
        }
        assert!(!is_user_id("1.555"));
    }
}
