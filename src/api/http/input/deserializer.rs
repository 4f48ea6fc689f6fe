//! The serde deserializer behind every request. Forms and query strings reach it as JSON too.

use std::borrow::Cow;
use std::marker::PhantomData;

use serde::de::value::{CowStrDeserializer, StrDeserializer};
use serde::de::{
    DeserializeOwned, DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Unexpected,
    Visitor,
};
use serde_json::Value;

use super::error::{InputError, MemberPath};
use super::{form, hint};
use crate::domain::failure::Failure;
use crate::domain::outgoing::flag_in;
use crate::json::{Document, Json};

/// Keeps a recursive request type from overflowing the stack.
const MAX_DEPTH: usize = 32;

/// What the JSON was made from, which decides how values may be written. In all of them, a whole
/// number may be written as a string.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Notation {
    StrictJson,
    /// A flag may be a word such as `"on"`, a number may have spaces around it, and a choice may be in any case.
    LenientJson,
    /// As `LenientJson`. Also, an object or a list may be JSON in a string, and one value is a list of one.
    Form,
    /// Every member is the list of a parameter's values. Where one value is wanted, the last counts.
    Query,
}

impl Notation {
    fn is_lenient(self) -> bool {
        matches!(self, Self::LenientJson | Self::Form)
    }
}

#[derive(Clone, Copy)]
enum GivenValue<'a> {
    Missing,
    Null,
    Present(Json<'a>),
}

/// Reads one value of a request.
#[derive(Clone, Copy)]
pub(super) struct InputDeserializer<'a> {
    value: GivenValue<'a>,
    notation: Notation,
    path: MemberPath<'a>,
}

impl<'a> InputDeserializer<'a> {
    pub fn new(root: Json<'a>, notation: Notation) -> Self {
        Self {
            value: GivenValue::Present(root),
            notation,
            path: MemberPath::Root,
        }
    }

    /// Gives what a type is when its member is left out.
    pub fn missing() -> Self {
        Self {
            value: GivenValue::Missing,
            notation: Notation::StrictJson,
            path: MemberPath::Root,
        }
    }

    pub fn read<T: DeserializeOwned>(self) -> Result<T, Failure> {
        Ok(self.read_seed(PhantomData)?)
    }

    fn read_seed<'de, S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, InputError> {
        if self.path.depth() > MAX_DEPTH {
            return Err(InputError::complaint("is nested too deeply").at(&self.path));
        }
        seed.deserialize(self).map_err(|error| error.at(&self.path))
    }

    /// Of members with the same name, the first that is not `null` counts.
    pub fn member(&'a self, name: &'a str) -> Self {
        let value = match self.value {
            GivenValue::Present(object) => match object.get(name) {
                Some(member) => GivenValue::Present(member),
                None if object.has_null(name) => GivenValue::Null,
                None => GivenValue::Missing,
            },
            GivenValue::Missing | GivenValue::Null => GivenValue::Missing,
        };
        Self {
            value,
            notation: self.notation,
            path: MemberPath::Member(&self.path, name),
        }
    }

    fn item(&'a self, index: usize, item: Json<'a>) -> Self {
        let value = if item.raw() == "null" {
            GivenValue::Null
        } else {
            GivenValue::Present(item)
        };
        Self {
            value,
            notation: self.notation,
            path: MemberPath::Item(&self.path, index),
        }
    }

    fn required(&self) -> Result<Json<'a>, InputError> {
        match self.value {
            GivenValue::Present(json) => Ok(json),
            GivenValue::Missing | GivenValue::Null => Err(InputError::complaint("is missing")),
        }
    }

    /// The value, for a type that takes one and not a list.
    fn single(&self) -> Result<Json<'a>, InputError> {
        let json = self.required()?;
        if self.notation == Notation::Query {
            return Ok(json.items().and_then(Iterator::last).unwrap_or(json));
        }
        Ok(json)
    }

    fn string(&self) -> Result<Cow<'a, str>, InputError> {
        let json = self.single()?;
        if !json.is_string() {
            return Err(InputError::complaint("must be a string"));
        }
        json.as_string().ok_or_else(|| {
            InputError::complaint(
                "has a lone surrogate escape, which is half of a character. \
                 Cut text between characters, not between UTF-16 units",
            )
        })
    }

    fn text_or_digits(&self) -> Result<Cow<'a, str>, InputError> {
        let written = self.single()?.raw();
        if written.bytes().all(|byte| byte.is_ascii_digit()) {
            return Ok(written.into());
        }
        self.string()
    }

    fn text_or_json(&self) -> Result<Cow<'a, str>, InputError> {
        if matches!(self.value, GivenValue::Null) {
            return Ok("null".into());
        }
        let json = self.single()?;
        Ok(json.as_string().unwrap_or(json.raw().into()))
    }

    /// `None` when the value is no number of type `N`, in a string or outside one.
    fn number<N: std::str::FromStr>(&self) -> Result<Option<N>, InputError> {
        let json = self.single()?;
        let text = json.as_string().unwrap_or(json.raw().into());
        if self.notation.is_lenient() {
            return Ok(text.trim().parse().ok());
        }
        Ok(text.parse().ok())
    }

    /// Calls `read` with this value, or with the object or list that a form has written in it as JSON.
    fn with_structure<T>(
        self,
        read: impl FnOnce(InputDeserializer<'_>) -> Result<T, InputError>,
    ) -> Result<T, InputError> {
        if self.notation == Notation::Form
            && let Some(text) = self.required()?.as_string()
            && let Some(structure) = form::structure_in(&text)
            && let Ok(document) = Document::parse(&structure.to_string())
        {
            return read(InputDeserializer {
                value: GivenValue::Present(document.root()),
                notation: Notation::LenientJson,
                path: self.path,
            });
        }
        read(self)
    }

    fn with_object<T>(
        self,
        read: impl FnOnce(InputDeserializer<'_>) -> Result<T, InputError>,
    ) -> Result<T, InputError> {
        self.with_structure(|object| {
            if !object.required()?.is_object() {
                return Err(InputError::complaint("must be a JSON object"));
            }
            read(object)
        })
    }
}

/// Implements each of the named methods as a call of `$target`.
macro_rules! forward_to {
    ($target:ident: $($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, InputError> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for InputDeserializer<'_> {
    type Error = InputError;

    forward_to!(deserialize_i64: deserialize_i8 deserialize_i16 deserialize_i32);
    forward_to!(deserialize_i64: deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64);
    forward_to!(deserialize_f64: deserialize_f32);
    forward_to!(deserialize_str: deserialize_string deserialize_char deserialize_identifier);
    serde::forward_to_deserialize_any!(bytes byte_buf unit unit_struct tuple tuple_struct);

    /// This is how a `serde_json::Value` is read. It may be stored, so it has to be one that reads back.
    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, InputError> {
        let value = match self.value {
            GivenValue::Null => Value::Null,
            _ => self
                .single()?
                .storable()
                .ok_or_else(InputError::not_storable)?,
        };
        // serde_json's error is dropped because it may quote the value.
        value
            .deserialize_any(visitor)
            .map_err(|_| InputError::complaint("is not of the expected form"))
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, InputError> {
        visitor.visit_unit()
    }

    /// `Option` takes a unit as `None`, while `Patch` tells the two apart.
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, InputError> {
        match self.value {
            GivenValue::Missing => visitor.visit_none(),
            GivenValue::Null => visitor.visit_unit(),
            GivenValue::Present(_) => visitor.visit_some(self),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, InputError> {
        let json = self.single()?;
        let flag = match json.as_string() {
            Some(text) if self.notation.is_lenient() => flag_in(&text),
            Some(text) if self.notation == Notation::Query => text.parse().ok(),
            _ => json.raw().parse().ok(),
        };
        visitor.visit_bool(flag.ok_or_else(|| InputError::complaint("must be true or false"))?)
    }

    fn deserialize_i64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, InputError> {
        match self.number()? {
            Some(number) => visitor.visit_i64(number),
            // The visitor words the refusal, so that `Bounded` can name its range.
            None => Err(InputError::invalid_type(
                Unexpected::Other("value"),
                &visitor,
            )),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, InputError> {
        match self.number::<f64>()? {
            Some(number) if number.is_finite() => visitor.visit_f64(number),
            _ => Err(InputError::complaint("must be a number")),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, InputError> {
        CowStrDeserializer::new(self.string()?).deserialize_str(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        choices: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, InputError> {
        let given = self.single()?.as_string();
        let given = given.ok_or_else(|| InputError::not_one_of(choices))?;
        let mut chosen = &*given;
        if self.notation.is_lenient()
            && let Some(choice) = choices
                .iter()
                .find(|choice| choice.eq_ignore_ascii_case(&given))
        {
            chosen = choice;
        }
        visitor.visit_enum(StrDeserializer::new(chosen))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, InputError> {
        self.with_structure(|list| {
            let json = list.required()?;
            let items = match json.items() {
                Some(_) if !json.reserve_items() => {
                    return Err(InputError::complaint("has too many values"));
                }
                Some(items) => items.collect(),
                None if list.notation != Notation::Form || !json.is_string() => {
                    return Err(InputError::complaint("must be a list"));
                }
                None if json.raw() == r#""""# => Vec::new(),
                None => vec![json],
            };
            let items = items.into_iter().enumerate();
            visitor.visit_seq(ItemAccess(
                items.map(|(index, item)| list.item(index, item)),
            ))
        })
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, InputError> {
        self.with_object(|object| {
            let given = fields
                .iter()
                .map(|name| (*name, object.member(name)))
                .filter(|(_, member)| !matches!(member.value, GivenValue::Missing));
            visitor.visit_map(MemberAccess::new(given))
        })
    }

    /// Members that are `null` are left out.
    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, InputError> {
        self.with_object(|object| {
            let members: Vec<_> = object.required()?.members().collect();
            // serde_json gives some names that start with `$` a meaning, so such a map may not read back.
            if let Some((name, _)) = members.iter().find(|(name, _)| name.starts_with('$')) {
                let path = MemberPath::Member(&object.path, name);
                return Err(
                    InputError::complaint("is not allowed: a name may not start with `$`")
                        .at(&path),
                );
            }
            let members = members.iter().map(|(name, json)| {
                let member = InputDeserializer {
                    value: GivenValue::Present(*json),
                    notation: object.notation,
                    path: MemberPath::Member(&object.path, name),
                };
                (&**name, member)
            });
            visitor.visit_map(MemberAccess::new(members))
        })
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        mut self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, InputError> {
        match name {
            hint::TEXT_OR_DIGITS => {
                visitor.visit_newtype_struct(CowStrDeserializer::new(self.text_or_digits()?))
            }
            hint::TEXT_OR_JSON => {
                visitor.visit_newtype_struct(CowStrDeserializer::new(self.text_or_json()?))
            }
            hint::EMPTY_AS_MISSING => {
                if self.single()?.raw() == r#""""# {
                    self.value = GivenValue::Missing;
                }
                visitor.visit_newtype_struct(self)
            }
            hint::ID_OF_OBJECT if self.required()?.is_object() => {
                let id = self.member("id");
                visitor
                    .visit_newtype_struct(id)
                    .map_err(|error| error.at(&id.path))
            }
            hint::OBJECT => self.with_object(|object| visitor.visit_newtype_struct(object)),
            hint::LIST_OF_ONE => visitor.visit_seq(ItemAccess(std::iter::once(self))),
            _ => visitor.visit_newtype_struct(self),
        }
    }
}

/// Hands a list's items to serde.
struct ItemAccess<I>(I);

impl<'de, 'a, I: Iterator<Item = InputDeserializer<'a>>> SeqAccess<'de> for ItemAccess<I> {
    type Error = InputError;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, InputError> {
        self.0.next().map(|item| item.read_seed(seed)).transpose()
    }
}

/// Hands an object's members to serde.
struct MemberAccess<'a, I> {
    members: I,
    /// The value of the member whose name was handed over last.
    value: InputDeserializer<'a>,
}

impl<I> MemberAccess<'_, I> {
    fn new(members: I) -> Self {
        Self {
            members,
            value: InputDeserializer::missing(),
        }
    }
}

impl<'de, 'a, I: Iterator<Item = (&'a str, InputDeserializer<'a>)>> MapAccess<'de>
    for MemberAccess<'a, I>
{
    type Error = InputError;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, InputError> {
        let Some((name, value)) = self.members.next() else {
            return Ok(None);
        };
        self.value = value;
        seed.deserialize(StrDeserializer::new(name)).map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<S::Value, InputError> {
        self.value.read_seed(seed)
    }
}
