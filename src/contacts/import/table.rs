//! Reading an address book that was saved as CSV, by Google, Outlook or a spreadsheet.

use csv::{ReaderBuilder, StringRecord};

use super::cells::{PhoneCell, has_whole_phone, phones_in, unmarked};
use super::columns::{ColumnValues, choose_columns};
use super::encoding::{BookFile, lines_with_ends};
use super::headings::{ContactColumn, Heading, PHONE_COLUMN};
use super::names::RowNames;
use super::report::ImportReport;
use crate::contacts::contact::{Contact, ContactDetail};
use crate::domain::failure::Failure;

const MAX_COLUMNS: usize = 500;

/// A title and the like may take up this many lines above the headings.
const LINES_SEARCHED_FOR_HEADINGS: usize = 20;

/// Of separators that fit equally well, the last of these is taken.
const SEPARATORS: [u8; 4] = [b'|', b'\t', b';', b','];

const NO_PHONE_COLUMN: &str = "The address book is no vCard file, and it has no phone column. \
    Save it as vCard, or as CSV whose first line has headings such as `Name` and `Phone`.";

struct ContactTable<'a> {
    /// The text from the headings on.
    text: &'a str,
    /// How many lines are above the headings.
    lines_above: usize,
    separator: u8,
    headings: StringRecord,
}

/// Reads the contacts of a table, and stops when it has `limit` of them.
pub(super) fn read_table(
    file: &BookFile<'_>,
    limit: usize,
    report: &mut ImportReport,
) -> Result<Vec<Contact>, Failure> {
    let text = decode(file, report);
    let table = find_headings(&text, report).ok_or_else(|| Failure::invalid(NO_PHONE_COLUMN))?;
    let columns = table.choose_columns()?;
    if !columns.contains(&Some(PHONE_COLUMN)) {
        return Err(Failure::invalid(NO_PHONE_COLUMN));
    }
    report.format = "csv";
    report.separator = Some(table.separator.into());
    for (heading, column) in table.headings.iter().zip(&columns) {
        report.add_column(heading, *column);
    }

    let mut contacts = Vec::new();
    for row in table.rows() {
        let (line, row) = row?;
        if let Some(reason) = table.fault_of(&row) {
            report.skip(line, None, reason);
            continue;
        }
        let contact = table.read_row(&row, line, &columns, report)?;
        if contact.phone_numbers.is_empty() && names_a_phone_column(&row) {
            return Err(Failure::invalid(format!(
                "Row {line} of the address book begins a table with other headings. Import that one by itself."
            )));
        }
        if contact == Contact::default() || !row.as_slice().contains(char::is_alphanumeric) {
            report.skip(line, None, "The row has no name, phone number or address.");
            continue;
        }
        contacts.push(contact);
        if contacts.len() >= limit {
            break;
        }
    }
    Ok(contacts)
}

/// Whether a row is made of headings, with a phone's among them.
fn names_a_phone_column(row: &StringRecord) -> bool {
    let cells = row
        .iter()
        .take(MAX_COLUMNS)
        .filter(|cell| !cell.trim().is_empty());
    let headings: Vec<_> = cells.map(Heading::read).collect();
    let known = headings.iter().filter(|heading| heading.is_known()).count();
    let has_phone = headings
        .iter()
        .any(|heading| heading.column == Some(PHONE_COLUMN));
    let has_name = headings
        .iter()
        .any(|heading| matches!(heading.column, Some(ContactColumn::Name(_))));
    has_phone && has_name && 2 * known > headings.len()
}

/// Returns the file's text, in which every line ends with a line feed.
fn decode(file: &BookFile<'_>, report: &mut ImportReport) -> String {
    let lines = lines_with_ends(&file.bytes);
    let mut decoder = file.decoder(lines.clone());
    let mut text = String::new();
    for line in lines {
        text += decoder.decode(line, None).trim_end_matches(['\r', '\n']);
        text.push('\n');
    }
    decoder.report_to(report);
    text
}

fn records(text: &str, separator: u8) -> impl Iterator<Item = csv::Result<StringRecord>> {
    let mut builder = ReaderBuilder::new();
    builder
        .delimiter(separator)
        .flexible(true)
        .has_headers(false);
    builder.from_reader(text.as_bytes()).into_records()
}

/// Finds the first line with two known headings, or else the first with one, and the separator that makes them so.
fn find_headings<'a>(text: &'a str, report: &mut ImportReport) -> Option<ContactTable<'a>> {
    let mut best: Option<(usize, ContactTable<'_>)> = None;
    let mut rest = text;
    for lines_above in 0..LINES_SEARCHED_FOR_HEADINGS {
        let Some((line, after)) = rest.split_once('\n') else {
            break;
        };
        let candidates = SEPARATORS.into_iter().filter_map(|separator| {
            let table = ContactTable::at(rest, lines_above, separator)?;
            Some((table.known_headings(), table))
        });
        if !line.trim().is_empty()
            && let Some((known, table)) =
                candidates.max_by_key(|(known, table)| (*known, table.headings.len()))
            && known > best.as_ref().map_or(0, |(known, _)| *known)
        {
            best = Some((known, table));
            if known >= 2 {
                break;
            }
        }
        rest = after;
    }

    let (_, table) = best?;
    for (number, line) in (1..).zip(text.lines().take(table.lines_above)) {
        // Excel may name its separator in a first line such as `sep=;`.
        if line.contains(char::is_alphanumeric) && !line.trim_start_matches('"').starts_with("sep=")
        {
            report.skip(number, None, "The line is above the headings.");
        }
    }
    Some(table)
}

impl<'a> ContactTable<'a> {
    fn at(text: &'a str, lines_above: usize, separator: u8) -> Option<Self> {
        let headings = records(text, separator).next()?.ok()?;
        Some(Self {
            text,
            lines_above,
            separator,
            headings: headings.iter().take(MAX_COLUMNS).map(unmarked).collect(),
        })
    }

    /// A line with a phone number in it is one of data, whatever its other cells say.
    fn known_headings(&self) -> usize {
        if self.headings.iter().any(has_whole_phone) {
            return 0;
        }
        self.headings
            .iter()
            .filter(|cell| Heading::read(cell).is_known())
            .count()
    }

    /// Returns each row below the headings that is not blank, with the number of its first line.
    fn rows(&self) -> impl Iterator<Item = Result<(usize, StringRecord), Failure>> {
        let has_unpaired_quote = self.text.matches('"').count() % 2 == 1;
        let is_blank = |row: &csv::Result<StringRecord>| {
            row.as_ref()
                .is_ok_and(|row| row.as_slice().trim().is_empty())
        };
        let rows = records(self.text, self.separator)
            .skip(1)
            .filter(move |row| !is_blank(row));
        rows.map(move |row| {
            let row = row.map_err(|error| {
                Failure::invalid(format!("The address book cannot be read: {error}."))
            })?;
            let line = self.line_of(&row);
            if has_unpaired_quote && row.iter().any(|cell| cell.trim().contains('\n')) {
                return Err(unclosed_quote(line));
            }
            Ok((line, row))
        })
    }

    /// A record's position is that of the empty lines before it, if there are any.
    fn line_of(&self, row: &StringRecord) -> usize {
        let Some(position) = row.position() else {
            return 0;
        };
        let from_position = self.text.bytes().skip(position.byte() as usize);
        let empty_lines = from_position.take_while(|byte| *byte == b'\n').count();
        self.lines_above + position.line() as usize + empty_lines
    }

    /// Returns why a row is no contact's, if it is not.
    fn fault_of(&self, row: &StringRecord) -> Option<&'static str> {
        let mut surplus = row.iter().skip(self.headings.len());
        if self.headings.len() < MAX_COLUMNS && surplus.any(|cell| !cell.trim().is_empty()) {
            return Some(
                "The row has more cells than there are headings. A value with the separator in it needs quotes.",
            );
        }
        if row.iter().map(unmarked).eq(&self.headings) {
            return Some("The row repeats the headings.");
        }
        None
    }

    fn choose_columns(&self) -> Result<Vec<Option<ContactColumn>>, Failure> {
        let headings: Vec<_> = self.headings.iter().map(Heading::read).collect();
        let mut values = vec![ColumnValues::default(); headings.len()];
        for row in self.rows() {
            let (_, row) = row?;
            if self.fault_of(&row).is_none() {
                for (column, cell) in values.iter_mut().zip(&row) {
                    column.add(cell);
                }
            }
        }
        Ok(choose_columns(&headings, &values))
    }

    fn read_row(
        &self,
        row: &StringRecord,
        line: usize,
        columns: &[Option<ContactColumn>],
        report: &mut ImportReport,
    ) -> Result<Contact, Failure> {
        let mut contact = Contact::default();
        let mut names = RowNames::default();
        for ((cell, column), heading) in row.iter().zip(columns).zip(&self.headings) {
            let description = heading.trim_end_matches(" - Value");
            // Two stray quotes pair up, and make one cell of the rows between them.
            if column.is_some()
                && cell.trim().contains('\n')
                && cell.contains(char::from(self.separator))
            {
                return Err(unclosed_quote(line));
            }
            match *column {
                Some(ContactColumn::Name(part)) => names.fill(part, cell.trim()),
                Some(PHONE_COLUMN) => {
                    for value in phones_in(cell) {
                        match value {
                            PhoneCell::Phone(number) => {
                                contact.add(ContactDetail::Phone, &number, description)
                            }
                            PhoneCell::Other => {
                                report.skip(line, Some(heading), "The value is no phone number.")
                            }
                            PhoneCell::Rounded => return Err(rounded(line)),
                        }
                    }
                }
                Some(ContactColumn::Detail(detail)) => {
                    for value in cell
                        .split(":::")
                        .map(unmarked)
                        .filter(|value| !value.is_empty())
                    {
                        if detail == ContactDetail::Email && !value.contains('@') {
                            report.skip(line, Some(heading), "The value is no email address.");
                        } else {
                            contact.add(detail, value, description);
                        }
                    }
                }
                None => {}
            }
        }
        contact.name = names.into_name();
        Ok(contact)
    }
}

fn rounded(line: usize) -> Failure {
    Failure::invalid(format!(
        "Row {line} of the address book has a phone number that a spreadsheet has rounded. \
         Format that column as text, and save it again."
    ))
}

fn unclosed_quote(line: usize) -> Failure {
    Failure::invalid(format!(
        "Row {line} of the address book runs over several lines; is a closing quote missing?"
    ))
}
