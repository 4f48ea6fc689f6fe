//! Reading JSON that has been parsed already: a socket's frame, or a body that is read in several steps.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::deserializer::{InputDeserializer, Notation};
use super::error::{InputError, MemberPath, invalid_member};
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

    /// The members that are not `null`, for JSON that is stored or passed on. Parsing a `Map` gives the same
    /// members, but builds each value twice, which is too slow for the send path.
    pub fn to_map(self) -> Result<Map<String, Value>, Failure> {
        let mut members = Map::new();
        for (name, json) in self.0.members() {
            // serde_json gives some names that start with `$` a meaning, so such a map may not read back.
            match json.storable() {
                Some(value) if !name.starts_with('$') => members.insert(name.into_owned(), value),
                _ => {
                    let path = MemberPath::Member(&MemberPath::Root, &name);
                    return Err(InputError::not_storable().at(&path).into());
                }
            };
        }
        Ok(members)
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
