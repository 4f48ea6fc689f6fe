//! Who may see or answer what. Every route and socket asks here.
//!
//! A [`Caller`] is a credential that has been identified, and its rules say which operations it may ask for.
//! Its [`Scope`] is the part of an account that it reaches.

mod caller;
mod scope;

pub use self::caller::Caller;
pub use self::scope::{Scope, out_of_scope};
