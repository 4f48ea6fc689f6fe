//! How this module's member types ask the deserializer for what serde has no method for.
//!
//! A type passes a hint as the name of a newtype struct. serde_json's `RawValue` works the same way.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Deserialize, Deserializer, Visitor};

/// Asks for a string's text, or a whole number's digits as written.
pub const TEXT_OR_DIGITS: &str = "$input::TextOrDigits";
/// Asks for a string's text, or any other value's JSON as written.
pub const TEXT_OR_JSON: &str = "$input::TextOrJson";
/// Asks for the value, with an empty string counted as missing.
pub const EMPTY_AS_MISSING: &str = "$input::EmptyAsMissing";
/// Asks for an object's member `id`, or for the value itself if it is no object.
pub const ID_OF_OBJECT: &str = "$input::IdOfObject";
/// Asks for the value, which has to be an object.
pub const OBJECT: &str = "$input::Object";
/// Asks for the value as a list of one, because the error of a list's item comes with its path.
pub const LIST_OF_ONE: &str = "$input::ListOfOne";

/// Reads a `T` from what the deserializer gives for `hint`.
pub fn read<'de, T, D>(deserializer: D, hint: &'static str) -> Result<T, D::Error>
where
    T: Deserialize<'de>,
    D: Deserializer<'de>,
{
    deserializer.deserialize_newtype_struct(hint, HintVisitor(PhantomData))
}

struct HintVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for HintVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a member of a request")
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<T, D::Error> {
        T::deserialize(inner)
    }
}
