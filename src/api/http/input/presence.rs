//! Member types that say when a member counts as given, and when its fault counts.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Deserialize, Deserializer, Error, SeqAccess, Visitor};

use super::deserializer::InputDeserializer;
use super::hint;
use crate::domain::failure::Failure;

/// A member whose absence and whose `null` mean different things, as in a PATCH.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Patch<T> {
    Missing,
    Null,
    Value(T),
}

impl<T> Patch<T> {
    /// `None` leaves the old value, and `Some(None)` clears it.
    pub fn into_change(self) -> Option<Option<T>> {
        match self {
            Self::Missing => None,
            Self::Null => Some(None),
            Self::Value(value) => Some(Some(value)),
        }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Patch<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_option(PatchVisitor(PhantomData))
    }
}

struct PatchVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for PatchVisitor<T> {
    type Value = Patch<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value or null")
    }

    fn visit_none<E: Error>(self) -> Result<Patch<T>, E> {
        Ok(Patch::Missing)
    }

    fn visit_unit<E: Error>(self) -> Result<Patch<T>, E> {
        Ok(Patch::Null)
    }

    fn visit_some<D: Deserializer<'de>>(self, deserializer: D) -> Result<Patch<T>, D::Error> {
        T::deserialize(deserializer).map(Patch::Value)
    }
}

/// An optional member that is also `None` when it is an empty string, as a form's unfilled field is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EmptyAsNone<T>(pub Option<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for EmptyAsNone<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Only an `Option` can be read from a member that is missing, so the hint comes second.
        let given = Option::<UnlessEmpty<T>>::deserialize(deserializer)?;
        Ok(Self(given.and_then(|given| given.0)))
    }
}

struct UnlessEmpty<T>(Option<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for UnlessEmpty<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        hint::read(deserializer, hint::EMPTY_AS_MISSING).map(Self)
    }
}

/// A member whose fault, or absence, refuses the request only if the route calls `check`.
///
/// It suits a member that only some requests use, and one whose 400 must come after a look-up's 404.
/// A nested member that is left out is named without the objects around it.
#[derive(Clone, Debug)]
pub struct Unchecked<T>(Result<T, Failure>);

impl<T> Unchecked<T> {
    pub fn check(self) -> Result<T, Failure> {
        self.0
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Unchecked<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let visitor = UncheckedVisitor(PhantomData);
        let result = match deserializer.deserialize_newtype_struct(hint::LIST_OF_ONE, visitor) {
            Ok(result) => result,
            // The visitor keeps every fault of a value, so this error says that the member is missing.
            // That is no fault if `T` is optional.
            Err(missing) => {
                T::deserialize(InputDeserializer::missing()).map_err(|_| missing.to_string())
            }
        };
        Ok(Self(result.map_err(Failure::invalid)))
    }
}

struct UncheckedVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for UncheckedVisitor<T> {
    type Value = Result<T, String>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a member of a request")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list_of_one: A) -> Result<Self::Value, A::Error> {
        match list_of_one.next_element() {
            Ok(Some(value)) => Ok(Ok(value)),
            Ok(None) => Err(Error::invalid_length(0, &self)),
            Err(fault) => Ok(Err(fault.to_string())),
        }
    }
}
