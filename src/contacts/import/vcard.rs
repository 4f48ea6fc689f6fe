//! Reading vCards of versions 2.1 to 4.0, as far as a contact needs them.

use encoding_rs::{Encoding, UTF_8};

use super::cells::{PhoneCell, phones_in};
use super::encoding::{BookFile, encoding_called};
use super::report::ImportReport;
use super::vcard_lines::{self, CardProperty};
use crate::contacts::contact::{Contact, ContactDetail, join_name};
use crate::domain::failure::Failure;

/// The values of a `TYPE` parameter that are kept as a description.
const KNOWN_TYPES: [&str; 5] = ["cell", "home", "work", "fax", "main"];

/// The properties that give a name, the best one first.
const NAME_PROPERTIES: [&str; 4] = ["fn", "n", "nickname", "org"];

#[derive(Default)]
struct OpenCard {
    line: usize,
    contact: Contact,
    /// The value of each of `NAME_PROPERTIES`.
    names: [String; 4],
    /// How many cards are open within this one. They are its owner's assistants.
    inner_cards: usize,
}

/// Returns one contact for each card, and stops when it has `limit` of them.
pub(super) fn read_vcards(
    file: &BookFile<'_>,
    limit: usize,
    report: &mut ImportReport,
) -> Result<Vec<Contact>, Failure> {
    let properties = vcard_lines::properties(&file.bytes);
    let mut charsets = Vec::new();
    for property in &properties {
        charsets.push(declared_charset(property)?);
    }
    let undeclared = properties
        .iter()
        .zip(&charsets)
        .filter(|(_, charset)| charset.is_none());
    let mut decoder = file.decoder(undeclared.map(|(property, _)| property.value.as_slice()));

    let mut contacts = Vec::new();
    let mut open: Option<OpenCard> = None;
    let mut follows_agent = false;
    for (property, charset) in properties.iter().zip(charsets) {
        match (&*property.name, &mut open) {
            ("begin", Some(card)) if follows_agent => card.inner_cards += 1,
            ("end", Some(card)) if card.inner_cards > 0 => card.inner_cards -= 1,
            (name @ ("begin" | "end"), _) => {
                contacts.extend(open.take().and_then(|card| card.finish(report)));
                open = (name == "begin").then(|| OpenCard {
                    line: property.line,
                    ..OpenCard::default()
                });
            }
            (_, Some(card)) if card.inner_cards > 0 => {}
            (name, Some(card)) => {
                let value = decoder.decode(&property.value, charset);
                match phone_fault(&value).filter(|_| name == "tel") {
                    Some(reason) => report.skip(property.line, Some("TEL"), reason),
                    None => card.add(property, &value),
                }
            }
            (_, None) => report.skip(property.line, None, "It is outside any card."),
        }
        follows_agent = property.name == "agent" && property.value.trim_ascii().is_empty();
        if contacts.len() >= limit {
            break;
        }
    }
    contacts.extend(open.and_then(|card| card.finish(report)));
    report.format = "vcard";
    decoder.report_to(report);
    Ok(contacts)
}

/// Returns why a `TEL` is of no use. A short number, such as a voice mailbox's, is kept.
fn phone_fault(value: &str) -> Option<&'static str> {
    if phones_in(value).contains(&PhoneCell::Rounded) {
        return Some("A spreadsheet has rounded the number.");
    }
    let has_no_digit = !value.trim().is_empty() && !value.contains(char::is_numeric);
    has_no_digit.then_some("The value is no phone number.")
}

/// Returns the property's `CHARSET`, unless its bytes show that the file has been converted since that was written.
fn declared_charset(property: &CardProperty) -> Result<Option<&'static Encoding>, Failure> {
    let Some(label) = property.parameter("charset") else {
        return Ok(None);
    };
    let is_utf8 = str::from_utf8(&property.value).is_ok();
    match encoding_called(label).filter(|encoding| encoding.is_ascii_compatible()) {
        Some(charset) if charset == UTF_8 => Ok(is_utf8.then_some(UTF_8)),
        Some(charset) if property.is_encoded() || !is_utf8 => Ok(Some(charset)),
        _ if is_utf8 => Ok(None),
        _ => Err(Failure::invalid(format!(
            "Line {} of the address book has a `CHARSET` that is not known. Save the file as UTF-8.",
            property.line
        ))),
    }
}

impl OpenCard {
    fn add(&mut self, property: &CardProperty, value: &str) {
        let parts = split_parts(&value.replace(char::is_control, " "));
        let description = known_type(&property.parameters).unwrap_or_default();
        let part = |index: usize| parts.get(index).map_or("", String::as_str);
        let contact = &mut self.contact;
        let name = match &*property.name {
            "fn" => parts.join(";"),
            // The parts are the family name, the given name and the middle names.
            "n" => join_name([part(1), part(2), part(0)]),
            "nickname" | "org" => part(0).to_owned(),
            "tel" => {
                return contact.add(
                    ContactDetail::Phone,
                    part(0).trim().trim_start_matches("tel:"),
                    description,
                );
            }
            "email" => return contact.add(ContactDetail::Email, part(0), description),
            "url" => return contact.add(ContactDetail::Url, &parts.join(";"), description),
            _ => return,
        };
        for (own, slot) in NAME_PROPERTIES.iter().zip(&mut self.names) {
            if *own == property.name && slot.is_empty() {
                name.trim().clone_into(slot);
            }
        }
    }

    fn finish(mut self, report: &mut ImportReport) -> Option<Contact> {
        self.contact.name = self
            .names
            .into_iter()
            .find(|name| !name.is_empty())
            .unwrap_or_default();
        if self.contact == Contact::default() {
            report.skip(
                self.line,
                None,
                "The card has no name, phone number or address.",
            );
            return None;
        }
        Some(self.contact)
    }
}

/// Returns the parts between semicolons, without their escapes. There is always at least one.
fn split_parts(value: &str) -> Vec<String> {
    let mut parts = Vec::new();
    let mut part = String::new();
    let mut chars = value.chars();
    while let Some(c) = chars.next() {
        match c {
            ';' => parts.push(std::mem::take(&mut part)),
            '\\' => match chars.next() {
                // A contact's fields have only one line.
                Some('n' | 'N') => part.push(' '),
                Some(escaped) => part.push(escaped),
                None => {}
            },
            _ => part.push(c),
        }
    }
    parts.push(part);
    parts
}

/// Finds the first known type among the parameters. Version 2.1 gives a type without the `TYPE=`.
fn known_type(parameters: &[String]) -> Option<&str> {
    parameters
        .iter()
        .flat_map(|parameter| parameter.trim_start_matches("type=").split(','))
        .find(|name| KNOWN_TYPES.contains(name))
}
