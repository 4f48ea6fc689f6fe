//! Looking people up in an account's contact providers: Google People, HubSpot, and imported address books.
//!
//! [`Contacts`] lists the providers and asks them. `google.rs` and `hubspot.rs` call out through `remote.rs`. An
//! address book is read once from its file (`book.rs`), and its contacts are stored with the provider.

mod book;
mod contact;
mod google;
mod hubspot;
mod lookup;
mod provider;
mod query;
mod remote;
mod table;
mod vcard;

pub use self::book::{read_book, search_book};
pub use self::contact::Contact;
pub use self::lookup::Contacts;

pub use self::provider::{ContactProvider, ContactSource, ContactSourceKind};

pub use self::query::{ContactPage, ContactQuery};
