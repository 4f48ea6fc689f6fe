//! An address book that was saved as vCards or as CSV.

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{Contact, Detail, Found, Wanted, vcard};
use crate::domain::failure::Failure;
use crate::text_search::{Needle, fold};

const MAX_CONTACTS: usize = 25_000;
const MAX_COLUMNS: usize = 500;

/// By its byte-order mark if it has one. Excel and Outlook write Windows-1252 unless told otherwise.
fn text_of(file: &[u8]) -> String {
    // A stray byte does not make the rest of a file anything but UTF-8.
    let balance = file.utf8_chunks().map(|chunk| {
        chunk.valid().chars().filter(|c| !c.is_ascii()).count() as i64
            - chunk.invalid().len() as i64
    });
    let guess = match file {
        [0, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ if balance.sum::<i64>() >= 0 => UTF_8,
        _ => WINDOWS_1252,
    };
    guess.decode(file).0.into()
}

#[derive(Clone, Copy)]
enum Column {
    /// With its place in the name. 0 is the whole name, and 4 the company and 5 any other name, which stand in for one.
    Name(usize),
    Detail(Detail),
}

fn column(heading: &str) -> Option<Column> {
    let heading = fold(heading.trim()).replace('_', " ");
    let has = |words: &[&str]| words.iter().any(|word| heading.contains(word));
    Some(match &*heading {
        "name" | "full name" | "display name" | "contact" | "nombre" | "nome" => Column::Name(0),
        "first name" | "firstname" | "given name" | "vorname" | "prenom" => Column::Name(1),
        "middle name" | "additional name" => Column::Name(2),
        "last name" | "lastname" | "family name" | "surname" | "nachname" | "nom" => {
            Column::Name(3)
        }
        "company" | "organization name" | "organization 1 - name" => Column::Name(4),
        _ if has(&[
            "type",
            "label",
            "display name",
            "phonetic",
            "fax",
            "telex",
            "carrier",
        ]) =>
        {
            return None;
        }
        _ if has(&["phone", "mobil", "telefon", "whatsapp", "celular"])
            || ["tel", "cell", "number"].contains(&&*heading) =>
        {
            Column::Detail(Detail::Phone)
        }
        _ if has(&["e-mail", "email"]) => Column::Detail(Detail::Email),
        _ if has(&["website", "web page"]) => Column::Detail(Detail::Link),
        _ if heading.ends_with(" name") => Column::Name(5),
        _ => return None,
    })
}

fn read_table(text: &str) -> Result<Vec<Contact>, Failure> {
    // Excel names its separator in a first line of this form, and otherwise takes the locale's.
    let named = text
        .strip_prefix("sep=")
        .and_then(|rest| rest.split_once(['\r', '\n']));
    let text = named
        .map_or(text, |(_, rest)| rest)
        .trim_start_matches(['\r', '\n']);
    let first = named.map_or(text.lines().next().unwrap_or_default(), |(separator, _)| {
        separator
    });
    let separator = [b'|', b'\t', b';', b',']
        .into_iter()
        .max_by_key(|own| first.bytes().filter(|byte| byte == own).count());
    let mut table = csv::ReaderBuilder::new()
        .delimiter(separator.unwrap_or(b','))
        .flexible(true)
        .from_reader(text.as_bytes());
    let unreadable =
        |error: csv::Error| Failure::invalid(format!("The address book cannot be read: {error}."));
    let headings = table.headers().map_err(unreadable)?.clone();
    let columns: Vec<_> = headings.iter().take(MAX_COLUMNS).map(column).collect();
    if !columns
        .iter()
        .any(|column| matches!(column, Some(Column::Detail(Detail::Phone))))
    {
        return Err(Failure::invalid(
            "The address book is no vCard file, and its first line names no phone column. Save it as vCard, or as CSV with a heading such as `Phone`.",
        ));
    }
    let (mut contacts, has_odd_quote) = (Vec::new(), text.matches('"').count() % 2 == 1);
    for (row, number) in table.records().zip(2..) {
        let (row, mut contact, mut names) = (row.map_err(unreadable)?, Contact::default(), [""; 6]);
        if has_odd_quote && row.iter().any(|cell| cell.trim().contains('\n')) {
            return Err(Failure::invalid(format!(
                "Row {number} of the address book runs over several lines; is a closing quote missing?"
            )));
        }
        for ((cell, column), heading) in row.iter().zip(&columns).zip(&headings) {
            match column {
                Some(Column::Name(place)) if names[*place].is_empty() => {
                    names[*place] = cell.trim()
                }
                Some(Column::Detail(Detail::Phone))
                    if cell.contains(['E', 'e'])
                        && cell.trim().replace(',', ".").parse::<f64>().is_ok() =>
                {
                    return Err(Failure::invalid(format!(
                        "Row {number} of the address book has a phone number that a spreadsheet has rounded. Format that column as text, and save it again."
                    )));
                }
                // Google puts several values in one cell, and spreadsheets mark text with `'` or `="..."`.
                Some(Column::Detail(detail)) => cell
                    .split(":::")
                    .flat_map(|value| {
                        value.split(|c| matches!((detail, c), (Detail::Phone, ',' | ';')))
                    })
                    .for_each(|value| {
                        contact.add(
                            *detail,
                            value.trim_matches(['\'', '=', '"', ' ']),
                            heading.trim().trim_end_matches(" - Value"),
                        )
                    }),
                _ => {}
            }
        }
        // Beside a first name, what stands under `Name` may be the surname.
        if !names[1].is_empty() && names[3].is_empty() && !names[0].contains(names[1]) {
            names.swap(0, 3);
        }
        let in_parts = names[1..4]
            .iter()
            .flat_map(|part| part.split_whitespace())
            .collect::<Vec<_>>()
            .join(" ");
        contact.name = [names[0], &in_parts, names[5], names[4]]
            .into_iter()
            .find(|name| !name.is_empty())
            .unwrap_or_default()
            .into();
        contacts.extend(Some(contact).filter(|contact| *contact != Contact::default()));
        if contacts.len() > MAX_CONTACTS {
            break;
        }
    }
    Ok(contacts)
}

pub fn read_book(file: &[u8]) -> Result<Vec<Contact>, Failure> {
    if file.starts_with(b"PK\x03\x04") {
        return Err(Failure::invalid(
            "The address book is a workbook or an archive. Save it as CSV or vCard.",
        ));
    }
    let text = text_of(file);
    let is_vcard = text
        .trim_start()
        .get(..11)
        .is_some_and(|start| start.eq_ignore_ascii_case("BEGIN:VCARD"));
    let contacts = if is_vcard || text.trim().is_empty() {
        vcard::read(&text)
    } else {
        read_table(&text)?
    };
    match contacts.len() {
        0 => Err(Failure::invalid("The address book has no contacts.")),
        1..=MAX_CONTACTS => Ok(contacts),
        _ => Err(Failure::invalid(format!(
            "The address book has over {MAX_CONTACTS} contacts; split it."
        ))),
    }
}

pub fn ask(book: &[Contact], wanted: Wanted<'_>) -> Found {
    let (matches, start, limit): (Vec<_>, usize, _) = match wanted {
        Wanted::Phone(phone) => (
            book.iter()
                .filter(|contact| contact.has_phone(phone))
                .collect(),
            0,
            book.len(),
        ),
        Wanted::Page {
            search,
            limit,
            cursor,
        } => {
            let needle = Needle::for_people(search);
            let matches = book.iter().filter(|contact| {
                needle
                    .as_ref()
                    .is_none_or(|needle| contact.mentions(needle))
            });
            (
                matches.collect(),
                cursor.and_then(|cursor| cursor.parse().ok()).unwrap_or(0),
                limit,
            )
        }
    };
    let end = start.saturating_add(limit);
    Found {
        count: Some(matches.len() as u64),
        next: (end < matches.len()).then(|| end.to_string()),
        contacts: matches
            .into_iter()
            .skip(start)
            .take(limit)
            .cloned()
            .collect(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn any_file_gives_contacts_or_a_reason(start in "(BEGIN:VCARD\n|Name,Phone\n|sep=;\n|)", rest in "([:;=,\"\\\\\n ]|QUOTED-PRINTABLE|TEL|FN|N|é|=C3){0,40}") {
            match read_book(format!("{start}{rest}").as_bytes()) {
                Ok(contacts) => prop_assert!(!contacts.is_empty()),
                Err(failure) => prop_assert!(failure.message.contains("address book")),
            }
        }

        #[test]
        fn a_name_comes_back_from_a_table_in_any_encoding(name in "[a-zé,;\"]{1,12}", separator in "[,;\t]", encoding in 0..4) {
            let text = format!("Name{separator}Phone\r\n\"{}\"{separator}+1 555 010 0199\r\n", name.replace('"', "\"\""));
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
