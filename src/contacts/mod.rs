//! Looking people up in an account's contact providers: Google People, HubSpot, and imported address books.
//!
//! [`Contacts`] lists the providers and asks them. `google.rs` and `hubspot.rs` call out through `remote.rs`. An
//! address book is read once from its file (`import/`), and its contacts are stored with the provider.

mod book;
mod contact;
mod google;
mod hubspot;
mod import;
mod lookup;
mod provider;
mod query;
mod remote;

pub use self::book::search_book;
pub use self::contact::Contact;
pub use self::import::{ImportReport, read_book};
pub use self::lookup::Contacts;

pub use self::provider::{ContactProvider, ContactSource, ContactSourceKind};

pub use self::query::{ContactPage, ContactQuery};
