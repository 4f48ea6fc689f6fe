//! Member types for lists and objects.

use serde::de::{Deserialize, Deserializer, Error};
use serde_json::{Map, Value};

use super::hint;

/// A list of at most `MAX` items.
#[derive(Clone, Debug, PartialEq)]
pub struct BoundedList<T, const MAX: usize>(pub Vec<T>);

impl<'de, T: Deserialize<'de>, const MAX: usize> Deserialize<'de> for BoundedList<T, MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let items = Vec::deserialize(deserializer)?;
        let count = items.len();
        if count > MAX {
            return Err(Error::custom(format!(
                "has {count} items; the limit is {MAX}"
            )));
        }
        Ok(Self(items))
    }
}

/// An object that is kept as it was given. A plain `Map` leaves out the members that are `null`.
#[derive(Clone, Debug, PartialEq)]
pub struct ObjectWithNulls(pub Map<String, Value>);

impl<'de> Deserialize<'de> for ObjectWithNulls {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match hint::read(deserializer, hint::OBJECT)? {
            Value::Object(members) => Ok(Self(members)),
            _ => Err(Error::custom("must be a JSON object")),
        }
    }
}
