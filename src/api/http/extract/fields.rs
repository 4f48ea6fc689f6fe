//! A JSON object that a client sent.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use serde_json::{Map, Value};

use super::in_range;
use crate::api::http::error::ApiResult;
use crate::domain::failure::Failure;
use crate::json::Json;

/// Each error names its member.
#[derive(Clone, Copy)]
pub struct Fields<'a>(pub Json<'a>);

impl<'a> Fields<'a> {
    pub fn object(&self, name: &str) -> ApiResult<Self> {
        let object = self.0.get(name).filter(|value| value.is_object());
        (object.map(Self))
            .ok_or_else(|| Failure::invalid(format!("`{name}` must be a JSON object.")))
    }

    /// Empty when it is missing.
    pub fn list(&self, name: &str) -> ApiResult<Vec<Json<'a>>> {
        let items = self
            .0
            .get(name)
            .map_or(Some(Vec::new()), |list| Some(list.items()?.collect()));
        items.ok_or_else(|| Failure::invalid(format!("`{name}` must be a list.")))
    }

    pub fn flag(&self, name: &str) -> ApiResult<Option<bool>> {
        let read = |value: Json<'_>| {
            value
                .raw()
                .parse()
                .map_err(|_| Failure::invalid(format!("`{name}` must be true or false.")))
        };
        self.0.get(name).map(read).transpose()
    }

    pub fn to_map(self) -> ApiResult<Map<String, Value>> {
        let convert = |(name, value): (Cow<'_, str>, Json<'_>)| match value.storable() {
            Some(value) if !name.starts_with('$') => Ok((name.into_owned(), value)),
            _ => Err(Failure::invalid(format!(
                "`{}` is nested too deeply, or has a lone surrogate escape or a number out of range.",
                name.chars().take(64).collect::<String>()
            ))),
        };
        self.0.members().map(convert).collect()
    }

    pub fn string(&self, name: &str) -> ApiResult<Option<Cow<'a, str>>> {
        let Some(value) = self.0.get(name) else {
            return Ok(None);
        };
        value.as_string().map(Some).ok_or_else(|| {
            Failure::invalid(match value.is_string() {
                true => format!(
                    "`{name}` has a lone surrogate escape, which is half of a character. \
                     Cut text between characters, not between UTF-16 units."
                ),
                false => format!("`{name}` must be a string."),
            })
        })
    }

    pub fn required_string(&self, name: &str) -> ApiResult<Cow<'a, str>> {
        (self.string(name)?).ok_or_else(|| Failure::invalid(format!("`{name}` is missing.")))
    }

    /// A short string, or a whole number as written. An empty string counts as missing.
    pub fn label(&self, name: &str) -> ApiResult<Option<String>> {
        const MAX_CHARS: usize = 255;
        let label = match self.0.id(name) {
            Some(label) => Some(label),
            None => self.string(name)?.filter(|label| !label.is_empty()),
        };
        if label
            .as_ref()
            .is_some_and(|label| label.chars().count() > MAX_CHARS)
        {
            return Err(Failure::invalid(format!(
                "`{name}` is longer than {MAX_CHARS} characters."
            )));
        }
        Ok(label.map(Cow::into_owned))
    }

    pub fn required_label(&self, name: &str) -> ApiResult<String> {
        (self.label(name)?).ok_or_else(|| Failure::invalid(format!("`{name}` is missing.")))
    }

    pub fn number(&self, name: &str, range: RangeInclusive<i64>) -> ApiResult<Option<i64>> {
        (self
            .0
            .get(name)
            .map(|_| in_range(name, self.0.integer(name), range)))
        .transpose()
    }
}
