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
pub use self::contact::{Contact, ContactEmail, ContactPhone, ContactUrl};
pub use self::lookup::Contacts;
// RENAME: Provider -> ContactProvider
pub use self::provider::ContactProvider as Provider;
// RENAME: Source -> ContactSource
pub use self::provider::ContactSource as Source;
pub use self::provider::{ContactProvider, ContactSource};
// RENAME: Found -> ContactPage
pub use self::query::ContactPage as Found;
// RENAME: Wanted -> ContactQuery
pub use self::query::ContactQuery as Wanted;
pub use self::query::{ContactPage, ContactQuery};
pub use self::vcard::read_vcards;
