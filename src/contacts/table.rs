//! Reading an address book that was saved as CSV, by Google, Outlook or a spreadsheet. The headings say what is where.

use csv::{ReaderBuilder, StringRecord};

use super::contact::{Contact, ContactDetail, join_name};
use crate::domain::failure::Failure;
use crate::text_search::fold;

const MAX_COLUMNS: usize = 500;

/// Of separators that are equally frequent, the last of these is taken.
const SEPARATORS: [u8; 4] = [b'|', b'\t', b';', b','];

/// A heading with one of these words may look like a phone's or a name's, but its column holds neither.
const IGNORED_WORDS: [&str; 7] = [
    "type",
    "label",
    "display name",
    "phonetic",
    "fax",
    "telex",
    "carrier",
];

const PHONE_WORDS: [&str; 5] = ["phone", "mobil", "telefon", "whatsapp", "celular"];

/// These mean a phone number only when they are the whole heading.
const PHONE_HEADINGS: [&str; 3] = ["tel", "cell", "number"];

/// What a column holds.
#[derive(Clone, Copy, PartialEq)]
enum ContactColumn {
    Name(NamePart),
    Detail(ContactDetail),
}

#[derive(Clone, Copy, PartialEq)]
enum NamePart {
    Whole,
    First,
    Middle,
    Last,
    Company,
    Other,
}

/// The names in one row. Each is from the first column of its kind that is not blank.
#[derive(Default)]
struct RowNames<'a> {
    whole: &'a str,
    first: &'a str,
    middle: &'a str,
    last: &'a str,
    company: &'a str,
    other: &'a str,
}

/// Reads the contacts of a table, and stops when it has `limit` of them. Rows with nothing in them are left out.
pub(super) fn read_table(text: &str, limit: usize) -> Result<Vec<Contact>, Failure> {
    let (separator, text) = find_separator(text);
    let mut reader = ReaderBuilder::new()
        .delimiter(separator)
        .flexible(true)
        .from_reader(text.as_bytes());
    let headings = reader.headers().map_err(unreadable)?.clone();
    let columns: Vec<_> = headings.iter().take(MAX_COLUMNS).map(column_of).collect();
    if !columns.contains(&Some(ContactColumn::Detail(ContactDetail::Phone))) {
        let message = "The address book is no vCard file, and its first line names no phone column. \
                       Save it as vCard, or as CSV with a heading such as `Phone`.";
        return Err(Failure::invalid(message));
    }

    let has_unpaired_quote = text.matches('"').count() % 2 == 1;
    let mut contacts = Vec::new();
    // The headings are row 1.
    for (row, number) in reader.records().zip(2..) {
        let row = row.map_err(unreadable)?;
        if has_unpaired_quote && row.iter().any(|cell| cell.trim().contains('\n')) {
            return Err(Failure::invalid(format!(
                "Row {number} of the address book runs over several lines; is a closing quote missing?"
            )));
        }
        let contact = read_row(&row, number, &columns, &headings)?;
        if contact != Contact::default() {
            contacts.push(contact);
        }
        if contacts.len() >= limit {
            break;
        }
    }
    Ok(contacts)
}

/// Returns the table's separator, and its text from the headings on.
///
/// Excel takes the locale's separator, and may name it in a first line such as `sep=;`.
fn find_separator(text: &str) -> (u8, &str) {
    let line_ends = ['\r', '\n'];
    if let Some(rest) = text.strip_prefix("sep=")
        && let Some((named, table)) = rest.split_once(line_ends)
    {
        return (
            commonest_separator(named),
            table.trim_start_matches(line_ends),
        );
    }
    let table = text.trim_start_matches(line_ends);
    let headings = table.lines().next().unwrap_or_default();
    (commonest_separator(headings), table)
}

fn commonest_separator(line: &str) -> u8 {
    let count = |separator: &u8| line.bytes().filter(|byte| byte == separator).count();
    SEPARATORS.into_iter().max_by_key(count).unwrap_or(b',')
}

/// Returns `None` for a column that a contact has no use for.
fn column_of(heading: &str) -> Option<ContactColumn> {
    let heading = fold(heading.trim()).replace('_', " ");
    if let Some(part) = name_part_of(&heading) {
        return Some(ContactColumn::Name(part));
    }
    let has_any = |words: &[&str]| words.iter().any(|word| heading.contains(word));
    if has_any(&IGNORED_WORDS) {
        None
    } else if has_any(&PHONE_WORDS) || PHONE_HEADINGS.contains(&heading.as_str()) {
        Some(ContactColumn::Detail(ContactDetail::Phone))
    } else if has_any(&["e-mail", "email"]) {
        Some(ContactColumn::Detail(ContactDetail::Email))
    } else if has_any(&["website", "web page"]) {
        Some(ContactColumn::Detail(ContactDetail::Url))
    } else if heading.ends_with(" name") {
        Some(ContactColumn::Name(NamePart::Other))
    } else {
        None
    }
}

fn name_part_of(heading: &str) -> Option<NamePart> {
    let part = match heading {
        "name" | "full name" | "display name" | "contact" | "nombre" | "nome" => NamePart::Whole,
        "first name" | "firstname" | "given name" | "vorname" | "prenom" => NamePart::First,
        "middle name" | "additional name" => NamePart::Middle,
        "last name" | "lastname" | "family name" | "surname" | "nachname" | "nom" => NamePart::Last,
        "company" | "organization name" | "organization 1 - name" => NamePart::Company,
        _ => return None,
    };
    Some(part)
}

fn read_row(
    row: &StringRecord,
    number: usize,
    columns: &[Option<ContactColumn>],
    headings: &StringRecord,
) -> Result<Contact, Failure> {
    let mut contact = Contact::default();
    let mut names = RowNames::default();
    for ((cell, column), heading) in row.iter().zip(columns).zip(headings) {
        match *column {
            Some(ContactColumn::Name(part)) => names.fill(part, cell.trim()),
            Some(ContactColumn::Detail(ContactDetail::Phone)) if has_exponent(cell) => {
                return Err(Failure::invalid(format!(
                    "Row {number} of the address book has a phone number that a spreadsheet has rounded. \
                     Format that column as text, and save it again."
                )));
            }
            Some(ContactColumn::Detail(detail)) => add_cell(&mut contact, detail, cell, heading),
            None => {}
        }
    }
    contact.name = names.into_name();
    Ok(contact)
}

/// Whether the cell has a number such as `4.47701E+11`, whose last digits are lost.
fn has_exponent(cell: &str) -> bool {
    cell.contains(['E', 'e']) && cell.trim().replace(',', ".").parse::<f64>().is_ok()
}

fn add_cell(contact: &mut Contact, detail: ContactDetail, cell: &str, heading: &str) {
    let description = heading.trim().trim_end_matches(" - Value");
    let is_phone_separator = |c| detail == ContactDetail::Phone && matches!(c, ',' | ';');
    // Google puts several values in one cell, with `:::` between them.
    for value in cell
        .split(":::")
        .flat_map(|text| text.split(is_phone_separator))
    {
        // Spreadsheets mark text with `'` or `="..."`.
        let value = value.trim_matches(['\'', '=', '"', ' ']);
        contact.add(detail, value, description);
    }
}

fn unreadable(error: csv::Error) -> Failure {
    Failure::invalid(format!("The address book cannot be read: {error}."))
}

impl<'a> RowNames<'a> {
    fn fill(&mut self, part: NamePart, value: &'a str) {
        let name = match part {
            NamePart::Whole => &mut self.whole,
            NamePart::First => &mut self.first,
            NamePart::Middle => &mut self.middle,
            NamePart::Last => &mut self.last,
            NamePart::Company => &mut self.company,
            NamePart::Other => &mut self.other,
        };
        if name.is_empty() {
            *name = value;
        }
    }

    /// Returns the person's name. Any other name, or else the company's, stands in for a missing one.
    fn into_name(mut self) -> String {
        // Beside a first name, what stands under `Name` may be the surname.
        if !self.first.is_empty() && self.last.is_empty() && !self.whole.contains(self.first) {
            self.last = std::mem::take(&mut self.whole);
        }
        let joined = join_name([self.first, self.middle, self.last]);
        let choices = [self.whole, &joined, self.other, self.company];
        let name = choices.into_iter().find(|name| !name.is_empty());
        name.unwrap_or_default().into()
    }
}
