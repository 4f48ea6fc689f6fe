//! An imported address book: reading its file, which has vCards or CSV, and searching its contacts.

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::contact::Contact;
use super::query::{ContactPage, ContactQuery};
use super::table::read_table;
use super::vcard::read_vcards;
use crate::domain::failure::Failure;
use crate::text_search::Needle;

const MAX_CONTACTS: usize = 25_000;

const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
const VCARD_START: &str = "BEGIN:VCARD";

/// Reads an address book's file, whatever its encoding. A refusal says how to put the file right.
pub fn read_book(file: &[u8]) -> Result<Vec<Contact>, Failure> {
    if file.starts_with(ZIP_SIGNATURE) {
        let message = "The address book is a workbook or an archive. Save it as CSV or vCard.";
        return Err(Failure::invalid(message));
    }
    let text = decode(file);
    let contacts = if text.trim().is_empty() {
        Vec::new()
    } else if is_vcard(&text) {
        read_vcards(&text)
    } else {
        read_table(&text, MAX_CONTACTS + 1)?
    };
    if contacts.is_empty() {
        return Err(Failure::invalid("The address book has no contacts."));
    }
    if contacts.len() > MAX_CONTACTS {
        let message = format!("The address book has over {MAX_CONTACTS} contacts; split it.");
        return Err(Failure::invalid(message));
    }
    Ok(contacts)
}

/// Answers a query from an address book. A cursor is the number of matches to skip.
pub fn search_book(book: &[Contact], query: ContactQuery<'_>) -> ContactPage {
    match query {
        ContactQuery::Phone(phone) => {
            let matches = book.iter().filter(|contact| contact.has_phone(phone));
            page_of(matches.collect(), 0, book.len())
        }
        ContactQuery::Page {
            search,
            limit,
            cursor,
        } => {
            let mut matches: Vec<&Contact> = book.iter().collect();
            if let Some(needle) = Needle::for_people(search) {
                matches.retain(|contact| contact.mentions(&needle));
            }
            let start = cursor.and_then(|cursor| cursor.parse().ok()).unwrap_or(0);
            page_of(matches, start, limit)
        }
    }
}

fn page_of(matches: Vec<&Contact>, start: usize, limit: usize) -> ContactPage {
    let total = matches.len();
    let end = start.saturating_add(limit);
    let on_page = matches.into_iter().skip(start).take(limit);
    ContactPage {
        contacts: on_page.cloned().collect(),
        count: Some(total as u64),
        next: (end < total).then(|| end.to_string()),
    }
}

/// Decodes a file by its byte-order mark if it has one, and otherwise by a guess.
fn decode(file: &[u8]) -> String {
    let guess = match file {
        [0, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ if is_mostly_utf8(file) => UTF_8,
        // Excel and Outlook write this unless they are told otherwise.
        _ => WINDOWS_1252,
    };
    let (text, ..) = guess.decode(file);
    text.into()
}

/// Whether valid characters beyond ASCII are as many as invalid bytes. A stray byte does not decide the encoding.
fn is_mostly_utf8(file: &[u8]) -> bool {
    let mut valid = 0;
    let mut invalid = 0;
    for chunk in file.utf8_chunks() {
        valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        invalid += chunk.invalid().len();
    }
    valid >= invalid
}

fn is_vcard(text: &str) -> bool {
    let start = text.trim_start().get(..VCARD_START.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(VCARD_START))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn any_file_gives_contacts_or_a_reason(
            start in "(BEGIN:VCARD\n|Name,Phone\n|sep=;\n|)",
            rest in "([:;=,\"\\\\\n ]|QUOTED-PRINTABLE|TEL|FN|N|é|=C3){0,40}",
        ) {
            match read_book(format!("{start}{rest}").as_bytes()) {
                Ok(contacts) => prop_assert!(!contacts.is_empty()),
                Err(failure) => prop_assert!(failure.message.contains("address book")),
            }
        }

        #[test]
        fn a_name_comes_back_from_a_table_in_any_encoding(
            name in "[a-zé,;\"]{1,12}",
            separator in "[,;\t]",
            encoding in 0..4,
        ) {
            let cell = name.replace('"', "\"\"");
            let text = format!("Name{separator}Phone\r\n\"{cell}\"{separator}+1 555 010 0199\r\n");
            let file: Vec<u8> = match encoding {
                0 => text.into(),
                1 => format!("\u{feff}{text}").into(),
                2 => WINDOWS_1252.encode(&text).0.into(),
                _ => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            };
            let contacts = read_book(&file).unwrap();
            prop_assert_eq!(&contacts[0].name, &name);
            prop_assert!(contacts[0].has_phone("15550100199"));
        }
    }
}
