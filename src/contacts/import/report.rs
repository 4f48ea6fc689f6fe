//! What an import has understood, and what it has left out. The serialised form is on the wire.

use serde::Serialize;

use super::headings::ContactColumn;
use crate::contacts::contact::Contact;

const MAX_LISTED_SKIPS: usize = 100;
const MAX_HEADING_CHARS: usize = 100;

#[derive(Debug, Default, Serialize)]
pub struct ImportReport {
    pub(super) format: &'static str,
    /// Several are joined by commas.
    pub(super) encoding: String,
    /// Neither the file nor the caller has named the encoding, and it is not UTF-8.
    pub(super) is_encoding_guessed: bool,
    pub(super) separator: Option<char>,
    columns: Vec<ColumnReport>,
    skipped: Vec<SkippedPart>,
    skipped_count: usize,
    warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
struct ColumnReport {
    heading: String,
    used_as: Option<&'static str>,
}

/// A row, or with `column` one of its values.
#[derive(Debug, Serialize)]
struct SkippedPart {
    /// The line of the file on which it begins, counted from 1.
    line: usize,
    column: Option<String>,
    reason: &'static str,
}

fn shown(heading: &str) -> String {
    heading.trim().chars().take(MAX_HEADING_CHARS).collect()
}

impl ImportReport {
    pub(super) fn add_column(&mut self, heading: &str, column: Option<ContactColumn>) {
        self.columns.push(ColumnReport {
            heading: shown(heading),
            used_as: column.map(ContactColumn::name),
        });
    }

    /// `reason` is a sentence.
    pub(super) fn skip(&mut self, line: usize, column: Option<&str>, reason: &'static str) {
        self.skipped_count += 1;
        if self.skipped.len() < MAX_LISTED_SKIPS {
            let column = column.map(shown);
            self.skipped.push(SkippedPart {
                line,
                column,
                reason,
            });
        }
    }

    /// Returns the words that follow a refusal's sentence.
    pub(super) fn first_skipped(&self) -> Option<String> {
        let SkippedPart { line, reason, .. } = self.skipped.first()?;
        Some(format!(" Line {line} was skipped: {reason}"))
    }

    pub(super) fn warn_about(&mut self, contacts: &[Contact]) {
        let count =
            |test: fn(&Contact) -> bool| contacts.iter().filter(|contact| test(contact)).count();
        let counts = [
            (
                count(|contact| contact.name.is_empty()),
                "Contacts without a name",
            ),
            (
                count(|contact| contact.phone_numbers.is_empty()),
                "Contacts without a phone number",
            ),
            (
                count(|contact| contact.name.contains('\u{fffd}') || contact.name.contains("??")),
                "Names with letters that were lost, which saving as UTF-8 or naming the `encoding` may bring back",
            ),
        ];
        for (count, words) in counts {
            if count > 0 {
                self.warnings.push(format!("{words}: {count}."));
            }
        }
    }
}
