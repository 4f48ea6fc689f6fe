//! Deciding what each of a table's columns is used for, from its heading and its values.

use super::cells::{PhoneCell, has_whole_phone, phones_in};
use super::headings::{ContactColumn, Heading, PHONE_COLUMN, PhoneHint};
use crate::contacts::contact::ContactDetail;

/// What a column's cells that are not blank look like.
#[derive(Clone, Copy, Default)]
pub(super) struct ColumnValues {
    filled: usize,
    phones: usize,
    phones_with_plus: usize,
    phones_of_any_length: usize,
    emails: usize,
}

impl ColumnValues {
    pub fn add(&mut self, cell: &str) {
        if cell.trim().is_empty() {
            return;
        }
        let has_phone = has_whole_phone(cell);
        self.filled += 1;
        self.phones += usize::from(has_phone);
        self.phones_of_any_length += usize::from(
            phones_in(cell)
                .iter()
                .any(|value| *value != PhoneCell::Other),
        );
        self.phones_with_plus +=
            usize::from(has_phone && cell.trim_start_matches([' ', '\'']).starts_with('+'));
        self.emails += usize::from(cell.contains('@'));
    }

    fn are_mostly(&self, count: usize) -> bool {
        2 * count > self.filled
    }
}

/// A heading alone makes no column one of phones or of email addresses: some of its values must be such, if it has any.
///
/// Where no heading names a phone, a column of numbers stands in. Under a heading that says nothing at all, they must
/// have a `+`, since they might be orders' or customers' numbers.
pub(super) fn choose_columns(
    headings: &[Heading],
    values: &[ColumnValues],
) -> Vec<Option<ContactColumn>> {
    let confirmed = |(heading, values): (&Heading, &ColumnValues)| match heading.column? {
        PHONE_COLUMN if values.filled > 0 && values.phones == 0 => None,
        ContactColumn::Detail(ContactDetail::Email) if values.filled > 0 && values.emails == 0 => {
            None
        }
        column => Some(column),
    };
    let mut columns: Vec<_> = headings.iter().zip(values).map(confirmed).collect();
    let is_filled_with_phones = |(column, values): (&Option<_>, &ColumnValues)| {
        *column == Some(PHONE_COLUMN) && values.phones > 0
    };
    if columns.iter().zip(values).any(is_filled_with_phones) {
        return columns;
    }

    for ((column, heading), values) in columns.iter_mut().zip(headings).zip(values) {
        let holds_phones = match heading.phone_hint {
            PhoneHint::SomeNumber => values.are_mostly(values.phones),
            PhoneHint::Nothing => column.is_none() && values.are_mostly(values.phones_with_plus),
            PhoneHint::Phone => values.phones_of_any_length > 0,
            PhoneHint::NoPhone => false,
        };
        if holds_phones {
            *column = Some(PHONE_COLUMN);
        }
    }
    columns
}
