//! Reading an address book's file, which has vCards or CSV, and saying what was understood.

mod cells;
mod columns;
mod encoding;
mod headings;
mod names;
mod report;
mod table;
#[cfg(test)]
mod tests;
mod vcard;
mod vcard_lines;

pub use self::report::ImportReport;
use super::contact::Contact;
use crate::domain::failure::Failure;

const MAX_CONTACTS: usize = 25_000;

/// These begin a workbook of Excel, Numbers or LibreOffice, and one of Excel before 2007.
const WORKBOOK_SIGNATURES: [&[u8]; 2] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"];

/// Reads an address book. `encoding` is the caller's name for the file's. A refusal says how to put the file right.
pub fn read_book(
    file: &[u8],
    encoding: Option<&str>,
) -> Result<(Vec<Contact>, ImportReport), Failure> {
    if WORKBOOK_SIGNATURES
        .iter()
        .any(|signature| file.starts_with(signature))
    {
        let message = "The address book is a workbook or an archive. Save it as CSV or vCard.";
        return Err(Failure::invalid(message));
    }
    let file = encoding::BookFile::new(file, encoding)?;
    let mut report = ImportReport::default();
    let contacts = if file.bytes.trim_ascii().is_empty() {
        Vec::new()
    } else if vcard_lines::has_vcards(&file.bytes) {
        vcard::read_vcards(&file, MAX_CONTACTS + 1, &mut report)?
    } else {
        table::read_table(&file, MAX_CONTACTS + 1, &mut report)?
    };

    if contacts.is_empty() {
        let cause = report.first_skipped().unwrap_or_default();
        return Err(Failure::invalid(format!(
            "The address book has no contacts.{cause}"
        )));
    }
    if contacts.len() > MAX_CONTACTS {
        let message = format!("The address book has over {MAX_CONTACTS} contacts; split it.");
        return Err(Failure::invalid(message));
    }
    report.warn_about(&contacts);
    Ok((contacts, report))
}
