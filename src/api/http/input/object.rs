//! Reading JSON that has been parsed already: a socket's frame, or a body that is read in several steps.

use serde::de::DeserializeOwned;

use super::deserializer::{InputDeserializer, Notation};
use super::error::invalid_member;
use crate::domain::failure::Failure;
use crate::json::{Document, Json};

/// An object of strict JSON. Any number of structs can be read from it without parsing its text again.
#[derive(Clone, Copy)]
pub struct JsonObject<'a>(Json<'a>);

impl<'a> JsonObject<'a> {
    pub fn root(document: &'a Document<'a>) -> Self {
        Self(document.root())
    }

    pub fn parse<T: DeserializeOwned>(self) -> Result<T, Failure> {
        InputDeserializer::new(self.0, Notation::StrictJson).read()
    }

    /// Reads one member, for a caller that learns the member's name only at run time.
    pub fn parse_member<T: DeserializeOwned>(self, name: &str) -> Result<T, Failure> {
        let object = InputDeserializer::new(self.0, Notation::StrictJson);
        object.member(name).read()
    }

    /// Opens an envelope, such as a frame's `data`. Paths in later errors start inside it.
    pub fn object(self, name: &str) -> Result<Self, Failure> {
        match self.0.get(name) {
            Some(member) if member.is_object() => Ok(Self(member)),
            _ => Err(invalid_member(name, "must be a JSON object")),
        }
    }

    /// Whether the member is there and is not `null`.
    pub fn has(self, name: &str) -> bool {
        self.0.get(name).is_some()
    }

    /// A member's JSON as it was written, unless it is missing or `null`.
    pub fn raw_member(self, name: &str) -> Option<&'a str> {
        self.0.get(name).map(Json::raw)
    }
}
