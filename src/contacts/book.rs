//! Searching the contacts of an imported address book.

use super::contact::Contact;
use super::query::{ContactPage, ContactQuery};
use crate::text_search::Needle;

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
            if let Some(needle) = Needle::new(search) {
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
