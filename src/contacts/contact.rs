//! A contact, in the one form that every provider's answer is turned into, and the rules for matching one.
//!
//! The serialised forms are stored with an address book, and are on the wire too.

use serde::{Deserialize, Serialize};

use crate::domain::phone::{dialled_forms, other_spelling, with_ascii_digits};
use crate::text_search::Needle;

/// A number without its country code matches by its end, if it has at least this many digits.
pub(super) const LOCAL_DIGITS: usize = 7;

/// Descriptions are cut to this length, since a CSV file's heading is repeated in every value below it.
const MAX_DESCRIPTION_CHARS: usize = 64;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Contact {
    pub name: String,
    /// The URL of a picture.
    pub avatar: Option<String>,
    pub phone_numbers: Vec<ContactPhone>,
    pub email_addresses: Vec<ContactEmail>,
    pub urls: Vec<ContactUrl>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ContactPhone {
    /// The number as the provider spells it.
    pub phone_number: String,
    pub description: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ContactEmail {
    pub email_address: String,
    pub description: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ContactUrl {
    pub url: String,
    pub description: String,
}

/// Which of a contact's lists a value goes in.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ContactDetail {
    Phone,
    Email,
    Url,
}

impl Contact {
    /// Whether the needle is in the contact's name, in a phone number or in an email address.
    pub fn mentions(&self, needle: &Needle) -> bool {
        let is_in_phone = |phone: &ContactPhone| {
            let is_typed_in_full = || needle.number_forms().iter().any(|form| phone.matches(form));
            needle.is_in(&phone.phone_number) || needle.is_in(&phone.digits()) || is_typed_in_full()
        };
        let is_in_email = |email: &ContactEmail| needle.is_in(&email.email_address);
        needle.is_in(&self.name)
            || self.phone_numbers.iter().any(is_in_phone)
            || self.email_addresses.iter().any(is_in_email)
    }

    /// Whether the contact has a number, which is given as digits with the country code.
    pub(super) fn has_phone(&self, wanted: &str) -> bool {
        self.phone_numbers.iter().any(|phone| phone.matches(wanted))
    }

    /// Adds a value to one of the lists, unless the value is blank.
    pub(super) fn add(&mut self, detail: ContactDetail, value: &str, description: &str) {
        let value = value.trim().to_owned();
        if value.is_empty() {
            return;
        }
        let description = description
            .trim()
            .chars()
            .take(MAX_DESCRIPTION_CHARS)
            .collect();
        match detail {
            ContactDetail::Phone => self.phone_numbers.push(ContactPhone {
                phone_number: value,
                description,
            }),
            ContactDetail::Email => self.email_addresses.push(ContactEmail {
                email_address: value,
                description,
            }),
            ContactDetail::Url => self.urls.push(ContactUrl {
                url: value,
                description,
            }),
        }
    }
}

impl ContactPhone {
    /// Returns the digits, without an extension, and without the `(0)` that is dialled only within the country.
    pub fn digits(&self) -> String {
        let number = with_ascii_digits(without_decimals(&self.phone_number)).replace("(0)", "");
        let from_first_digit = number.trim_start_matches(|c: char| !c.is_ascii_digit());
        from_first_digit
            .chars()
            .take_while(|c| !c.is_alphabetic() && *c != '#')
            .filter(char::is_ascii_digit)
            .collect()
    }

    fn matches(&self, wanted: &str) -> bool {
        let forms = dialled_forms(&self.digits());
        let respelled = other_spelling(wanted);
        let may_be_local = !self.phone_number.contains('+');
        let is_spelling = |form: &str, spelling: &str| {
            form == spelling
                || (may_be_local && form.len() >= LOCAL_DIGITS && spelling.ends_with(form))
        };
        forms
            .iter()
            .map(|form| form.trim_start_matches('0'))
            .any(|form| {
                is_spelling(form, wanted)
                    || respelled
                        .as_ref()
                        .is_some_and(|other| is_spelling(form, other))
            })
    }
}

/// Removes the `.0` that a spreadsheet or a data frame adds to a phone number that it has taken for an amount.
pub(super) fn without_decimals(number: &str) -> &str {
    let Some((whole, decimals)) = number.trim().rsplit_once(['.', ',']) else {
        return number;
    };
    let digits = whole.trim_start_matches('+');
    let is_amount =
        digits.len() >= LOCAL_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit());
    if is_amount && matches!(decimals, "0" | "00") {
        return whole;
    }
    number
}

/// Joins the parts of a name, with one space between any two words.
pub(super) fn join_name<'a>(parts: impl IntoIterator<Item = &'a str>) -> String {
    let words: Vec<&str> = parts.into_iter().flat_map(str::split_whitespace).collect();
    words.join(" ")
}
