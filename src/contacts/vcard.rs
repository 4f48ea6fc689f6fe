//! Reading vCards of versions 2.1 to 4.0, as far as a contact needs them.

use encoding_rs::{Encoding, UTF_8};
use percent_encoding::percent_decode_str;

use super::contact::{Contact, ContactDetail, join_name};

/// The values of a `TYPE` parameter that are kept as a description.
const KNOWN_TYPES: [&str; 5] = ["cell", "home", "work", "fax", "main"];

/// Returns one contact for each card. Lines that it does not understand are passed over.
pub fn read_vcards(text: &str) -> Vec<Contact> {
    let mut contacts = Vec::new();
    for line in unfold(text) {
        // A line is `group.NAME;parameter;parameter:value`, where the group and the parameters are optional.
        let (head, value) = line.split_once(':').unwrap_or_default();
        let head = head.trim().to_ascii_lowercase().replace('"', "");
        let head_parts: Vec<&str> = head.split(';').collect();
        let property = head_parts[0].rsplit('.').next().unwrap_or_default();
        if property == "begin" {
            contacts.push(Contact::default());
        }
        // A photo is large and of no use here, so it is not even decoded.
        if property != "photo"
            && let Some(contact) = contacts.last_mut()
        {
            read_property(contact, property, &head_parts[1..], value);
        }
    }
    contacts
}

fn read_property(contact: &mut Contact, property: &str, parameters: &[&str], value: &str) {
    let parts = split_parts(&decode(value, parameters));
    let description = known_type(parameters).unwrap_or_default();
    match property {
        "fn" if !value.is_empty() => contact.name = parts.join(";").trim().into(),
        "n" if contact.name.is_empty() => {
            // The parts are the family name, the given name and the middle names.
            let part = |index: usize| parts.get(index).map_or("", String::as_str);
            contact.name = join_name([part(1), part(2), part(0)]);
        }
        "org" if contact.name.is_empty() => contact.name = parts[0].trim().into(),
        "tel" => {
            let number = parts[0].trim_start_matches("tel:");
            contact.add(ContactDetail::Phone, number, description);
        }
        "email" => contact.add(ContactDetail::Email, &parts[0], description),
        "url" => contact.add(ContactDetail::Url, &parts.join(";"), description),
        _ => {}
    }
}

/// Joins folded lines. A line goes on in the next if that is indented, or if it is quoted-printable and ends in `=`.
fn unfold(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    let mut is_quoted_printable = false;
    for line in text.split(['\r', '\n']).filter(|line| !line.is_empty()) {
        match lines.last_mut() {
            Some(last) if is_quoted_printable && last.ends_with('=') => {
                last.pop();
                last.push_str(line);
            }
            Some(last) if line.starts_with([' ', '\t']) => last.push_str(&line[1..]),
            _ => {
                let head = line.split(':').next().unwrap_or_default();
                is_quoted_printable = head.to_ascii_uppercase().contains("QUOTED-PRINTABLE");
                lines.push(line.into());
            }
        }
    }
    lines
}

/// Decodes a value that its parameters say is quoted-printable. Any other value is returned as it is.
fn decode(value: &str, parameters: &[&str]) -> String {
    let is_quoted_printable = |parameter: &&str| parameter.ends_with("quoted-printable");
    if !parameters.iter().any(is_quoted_printable) {
        return value.into();
    }
    let charset = parameters.iter().find_map(|parameter| {
        let label = parameter.strip_prefix("charset=")?;
        Encoding::for_label(label.as_bytes())
    });
    // Quoted-printable is percent-encoding with `=` in place of `%`.
    let percent_encoded = value.replace('%', "%25").replace('=', "%");
    let bytes: Vec<u8> = percent_decode_str(&percent_encoded).collect();
    let (text, ..) = charset.unwrap_or(UTF_8).decode(&bytes);
    text.into()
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
fn known_type<'a>(parameters: &[&'a str]) -> Option<&'a str> {
    parameters
        .iter()
        .flat_map(|parameter| parameter.trim_start_matches("type=").split(','))
        .find(|name| KNOWN_TYPES.contains(name))
}
