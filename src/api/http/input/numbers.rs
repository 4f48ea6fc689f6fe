//! Member types for whole numbers. Each takes its number in a string too.

use std::fmt;
use std::ops::RangeInclusive;

use serde::de::{Deserialize, Deserializer, Error, Unexpected, Visitor};

use super::error::invalid_member;
use super::hint;
use crate::domain::failure::Failure;

/// A whole number from `MIN` to `MAX`. Every refusal names the range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounded<const MIN: i64, const MAX: i64 = { i64::MAX }>(pub i64);

impl<'de, const MIN: i64, const MAX: i64> Deserialize<'de> for Bounded<MIN, MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer
            .deserialize_i64(RangeVisitor(MIN..=MAX))
            .map(Self)
    }
}

/// Checks a range that is known only at run time, in the words of [`Bounded`].
pub fn check_range(path: &str, number: i64, range: RangeInclusive<i64>) -> Result<i64, Failure> {
    if range.contains(&number) {
        return Ok(number);
    }
    Err(invalid_member(
        path,
        format!("must be {}", describe(&range)),
    ))
}

fn describe(range: &RangeInclusive<i64>) -> String {
    format!("a whole number from {} to {}", range.start(), range.end())
}

struct RangeVisitor(RangeInclusive<i64>);

impl Visitor<'_> for RangeVisitor {
    type Value = i64;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&describe(&self.0))
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<i64, E> {
        if self.0.contains(&number) {
            return Ok(number);
        }
        Err(E::invalid_value(Unexpected::Signed(number), &self))
    }
}

/// A whole number that is not negative, such as an id. Its refusal names no range.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WholeNumber(pub i64);

impl<'de> Deserialize<'de> for WholeNumber {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = i64::deserialize(deserializer)?;
        if number < 0 {
            return Err(Error::custom("must be a whole number"));
        }
        Ok(Self(number))
    }
}

/// A numeric id, or an object that has one as `id`, so that a client can send back what it has read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct IdOrObject(pub i64);

impl<'de> Deserialize<'de> for IdOrObject {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let WholeNumber(id) = hint::read(deserializer, hint::ID_OF_OBJECT)?;
        Ok(Self(id))
    }
}
