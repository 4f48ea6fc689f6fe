//! What a contact provider is asked, and what it answers.

use super::contact::Contact;

#[derive(Clone, Copy)]
pub enum ContactQuery<'a> {
    /// Asks for one page of the contacts that match a text.
    Page {
        /// An empty text matches all contacts.
        search: &'a str,
        limit: usize,
        /// The `next` of the page before.
        cursor: Option<&'a str>,
    },
    /// Asks for the contacts that have a number, which is given as digits with the country code.
    Phone(&'a str),
}

pub struct ContactPage {
    pub contacts: Vec<Contact>,
    /// How many contacts all pages have together, if the provider says.
    pub count: Option<u64>,
    /// The cursor of the next page, if there is one.
    pub next: Option<String>,
}
