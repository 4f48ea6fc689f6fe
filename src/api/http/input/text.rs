//! Member types that are written as strings.
//!
//! Those that may hold a secret or a message have no `Debug`, so that they cannot reach a log by accident.

use serde::de::{Deserialize, Deserializer, Error};

use super::hint;
use super::presence::EmptyAsNone;
use crate::domain::identity::{Identity, alias_key};
use crate::domain::outgoing::flag_in;
use crate::domain::time::Timestamp;

const MAX_SHORT_CHARS: usize = 255;

/// A name or an id: a string of at most 255 characters, or a whole number as written. An empty string counts
/// as missing, so an optional one is an [`OptionalShortText`] and not an `Option`.
#[derive(Clone)]
pub struct ShortText(pub String);

impl<'de> Deserialize<'de> for ShortText {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text: String = hint::read(deserializer, hint::TEXT_OR_DIGITS)?;
        if text.is_empty() {
            return Err(Error::custom("is missing"));
        }
        if text.chars().count() > MAX_SHORT_CHARS {
            return Err(Error::custom(format!(
                "is longer than {MAX_SHORT_CHARS} characters"
            )));
        }
        Ok(Self(text))
    }
}

/// A [`ShortText`] that is `None` when it is missing, `null` or empty.
#[derive(Clone)]
pub struct OptionalShortText(pub Option<String>);

impl<'de> Deserialize<'de> for OptionalShortText {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let EmptyAsNone(text) = EmptyAsNone::<ShortText>::deserialize(deserializer)?;
        Ok(Self(text.map(|text| text.0)))
    }
}

/// A string of at most `MAX` characters that is not blank and has no NUL character. It is not trimmed.
#[derive(Clone)]
pub struct Words<const MAX: usize>(pub String);

impl<'de, const MAX: usize> Deserialize<'de> for Words<MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        checked_words(text, MAX).map(Self)
    }
}

/// [`Words`] that are `None` when they are missing, `null` or blank.
#[derive(Clone)]
pub struct OptionalWords<const MAX: usize>(pub Option<String>);

impl<'de, const MAX: usize> Deserialize<'de> for OptionalWords<MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Option::<String>::deserialize(deserializer)? {
            Some(text) if !text.trim().is_empty() => Ok(Self(Some(checked_words(text, MAX)?))),
            _ => Ok(Self(None)),
        }
    }
}

/// [`Words`] of at most 255 characters, or a whole number as written.
#[derive(Clone)]
pub struct WordsOrNumber(pub String);

impl<'de> Deserialize<'de> for WordsOrNumber {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = hint::read(deserializer, hint::TEXT_OR_DIGITS)?;
        checked_words(text, MAX_SHORT_CHARS).map(Self)
    }
}

/// The rule of `check_words`, for a caller that does not know the member's path.
fn checked_words<E: Error>(text: String, limit: usize) -> Result<String, E> {
    if text.trim().is_empty() {
        return Err(E::custom("is empty"));
    }
    if text.contains('\0') {
        return Err(E::custom("holds a NUL character"));
    }
    let length = text.chars().count();
    if length > limit {
        return Err(E::custom(format!(
            "has {length} characters; the limit is {limit}"
        )));
    }
    Ok(text)
}

/// A string's text, or any other value's JSON as it was written. No value is refused.
#[derive(Clone)]
pub struct AnyAsText(pub String);

impl<'de> Deserialize<'de> for AnyAsText {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        hint::read(deserializer, hint::TEXT_OR_JSON).map(Self)
    }
}

/// A date, or a time with or without an offset, in ISO 8601. `Timestamp` itself reads only its stored form.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct IsoTime(pub Timestamp);

impl<'de> Deserialize<'de> for IsoTime {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        match Timestamp::parse(&text) {
            Some(time) => Ok(Self(time)),
            None => Err(Error::custom("must be a time in ISO 8601")),
        }
    }
}

/// A query's flag that may also be `1`, `0`, `on` or `off`, in any case. It is false when missing or empty.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LenientFlag(pub bool);

impl<'de> Deserialize<'de> for LenientFlag {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = Option::<String>::deserialize(deserializer)?.unwrap_or_default();
        match flag_in(&text) {
            Some(flag) => Ok(Self(flag)),
            None => Err(Error::custom("must be true, false, 1 or 0")),
        }
    }
}

/// A phone number or a BSUID, as the key under which it is stored. Any other text gives a key that
/// nobody has, so a list that is filtered by it is empty.
#[derive(Clone)]
pub struct AliasFilter(pub String);

impl<'de> Deserialize<'de> for AliasFilter {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        if let Some(identity) = Identity::typed(&text)
            && let Some(alias) = identity.aliases().next()
        {
            return Ok(Self(alias_key(alias).into_owned()));
        }
        Ok(Self("nobody".into()))
    }
}
