//! Reads a request's body or query string into a `#[derive(Deserialize)]` struct.
//!
//! ```text
//! #[derive(Deserialize)]
//! #[serde(rename_all = "camelCase")]
//! struct NewToken {
//!     name: ShortText,
//!     ttl_seconds: Option<Bounded<1, 86_400>>,
//! }
//!
//! async fn create(caller: KeyCaller, body: RequestBody) -> ApiResult<Json<Token>> {
//!     let conversation = find_conversation(&caller).await?;
//!     let new: NewToken = body.parse()?;
//!     // ...
//! }
//! ```
//!
//! The extractors, [`RequestBody`] and [`QueryString`], only receive. The route calls `parse`, and so
//! decides which refusals come before a 400. A refusal names the bad member by its path, as in
//! "`buttons[1].text` is missing.", and never repeats the member's value.
//!
//! # Declaring a request
//!
//! - Members are checked in the order of the struct's fields, and missing ones are reported last.
//!   Members that the struct does not declare are ignored, so several structs can read one request.
//! - An optional member is an `Option`, which takes `null` as missing. Do not use `#[serde(default)]`,
//!   which refuses `null`. [`Patch`] tells `null` from missing.
//! - A choice is an enum of unit variants.
//! - A type with a rule of its own uses `#[serde(try_from = "String")]`. Its error is the rest of a
//!   sentence that starts with the member's path, such as "is not an e-mail address".
//! - Do not use `flatten`, `tag` or `untagged`. With those, serde reads from a copy of its own, which
//!   has no paths and no leniency. Do not use `alias` either, which refuses a request with both names.
//!
//! # Why the deserializer is our own
//!
//! serde_json gives up at the first repeated name or lone surrogate escape, quotes values in its errors,
//! and cannot be told to take `"5"` for 5. This one reads the outline that `domain::json` makes, so it
//! converts only the members that a route declares, and it knows each one's path as it goes.

mod body;
mod deserializer;
mod error;
mod form;
mod hint;
mod numbers;
mod object;
mod presence;
mod query;
mod structures;
#[cfg(test)]
mod tests;
mod text;

pub use self::body::{BodyFormat, BodyRules, RequestBody};
pub use self::error::{invalid_member, missing_member};
pub use self::numbers::{Bounded, IdOrObject, WholeNumber, check_range};
pub use self::object::JsonObject;
pub use self::presence::{EmptyAsNone, Patch, Unchecked};
pub use self::query::QueryString;
pub use self::structures::{BoundedList, ObjectWithNulls};
pub use self::text::{
    AliasFilter, AnyAsText, IsoTime, LenientFlag, OptionalShortText, OptionalWords, ShortText,
    Words, WordsOrNumber,
};
