//! A place in a request. Each refusal names it by its whole path, with the limit.

use std::ops::RangeInclusive;

use serde_json::{Map, Value};

use crate::domain::failure::{Checked, Failure};

pub struct Field<'a> {
    path: String,
    value: Option<&'a Value>,
    members: Option<&'a Map<String, Value>>,
}

pub fn check_words(path: &str, text: &str, limit: usize) -> Checked<()> {
    let complaint = match text.chars().count() {
        _ if text.trim().is_empty() => "is empty".into(),
        _ if text.contains('\0') => "holds a NUL character".into(),
        length if length > limit => format!("has {length} characters; the limit is {limit}"),
        _ => return Ok(()),
    };
    Err(Failure::invalid(format!("`{path}` {complaint}.")))
}

/// As forms and queries write it.
pub fn flag_in(text: &str) -> Option<bool> {
    match &*text.to_ascii_lowercase() {
        "true" | "1" | "on" => Some(true),
        "false" | "0" | "off" | "" => Some(false),
        _ => None,
    }
}

impl<'a> Field<'a> {
    pub fn root(members: &'a Map<String, Value>) -> Self {
        Self {
            path: String::new(),
            value: None,
            members: Some(members),
        }
    }

    pub fn named(name: &str, value: &'a Value) -> Self {
        Self::at(name.into(), Some(value))
    }

    pub fn value(&self) -> Option<&'a Value> {
        self.value
    }

    /// Empty when it is missing.
    pub fn member_names(&self) -> Checked<Vec<&'a str>> {
        self.value.map(|_| self.object()).transpose()?;
        Ok(self
            .members
            .into_iter()
            .flat_map(Map::keys)
            .map(String::as_str)
            .collect())
    }

    fn at(path: String, value: Option<&'a Value>) -> Self {
        let value = value.filter(|value| !value.is_null());
        Self {
            path,
            value,
            members: value.and_then(Value::as_object),
        }
    }

    pub fn get(&self, name: &str) -> Self {
        let dot = if self.path.is_empty() { "" } else { "." };
        Self::at(
            format!("{}{dot}{name}", self.path),
            self.members.and_then(|m| m.get(name)),
        )
    }

    pub fn fault(&self, complaint: &str) -> Failure {
        match &*self.path {
            "" => Failure::invalid(format!("The body {complaint}.")),
            path => Failure::invalid(format!("`{path}` {complaint}.")),
        }
    }

    fn as_a<T>(&self, what: &str, convert: impl FnOnce(&'a Value) -> Option<T>) -> Checked<T> {
        let value = self.value.ok_or_else(|| self.fault("is missing"))?;
        convert(value).ok_or_else(|| self.fault(&format!("must be {what}")))
    }

    pub fn is_present(&self) -> bool {
        self.value.is_some()
    }

    pub fn absent(&self, why: &str) -> Checked<()> {
        match self.value {
            Some(value) if value != "" => Err(self.fault(&format!("is not allowed: {why}"))),
            _ => Ok(()),
        }
    }

    pub fn object(&self) -> Checked<&Self> {
        self.as_a("a JSON object", Value::as_object).map(|_| self)
    }

    pub fn string(&self) -> Checked<&'a str> {
        self.as_a("a string", Value::as_str)
    }

    pub fn words(&self, limit: usize) -> Checked<&'a str> {
        let text = self.string()?;
        check_words(&self.path, text, limit).map(|()| text)
    }

    /// Empty when it is missing or blank.
    pub fn optional_words(&self, limit: usize) -> Checked<&'a str> {
        match self.value {
            None => Ok(""),
            Some(Value::String(text)) if text.trim().is_empty() => Ok(""),
            Some(_) => self.words(limit),
        }
    }

    /// A string or a whole number.
    pub fn id(&self) -> Checked<()> {
        match self.value {
            Some(number) if number.is_u64() => Ok(()),
            _ => self.words(255).map(drop),
        }
    }

    /// The same, as text.
    pub fn label(&self) -> Checked<String> {
        self.id()?;
        Ok(self.string().map_or_else(
            |_| self.value.map(Value::to_string).unwrap_or_default(),
            Into::into,
        ))
    }

    /// In any case, as Meta takes them. Returns the choice as it is spelled here.
    pub fn one_of(&self, choices: &[&'static str]) -> Checked<&'static str> {
        self.as_a(&format!("one of: {}", choices.join(", ")), |value| {
            let given = value.as_str()?;
            choices
                .iter()
                .copied()
                .find(|choice| choice.eq_ignore_ascii_case(given))
        })
    }

    pub fn url(&self) -> Checked<()> {
        let url = self.words(2000)?.to_ascii_lowercase();
        let rest = url.strip_prefix("https://").or(url.strip_prefix("http://"));
        match rest {
            Some("") | None => {
                Err(self.fault("must be a URL that starts with https:// or http://"))
            }
            Some(_) => Ok(()),
        }
    }

    /// A number, or one in a string, from `-limit` to `limit`.
    pub fn number(&self, limit: f64) -> Checked<f64> {
        self.as_a(&format!("a number from -{limit} to {limit}"), |value| {
            let number = value.as_f64().or_else(|| value.as_str()?.parse().ok());
            number.filter(|number| number.abs() <= limit)
        })
    }

    /// A whole number, or one in a string, as forms have them. `None` when it is missing or blank.
    pub fn optional_integer(&self) -> Checked<Option<i64>> {
        let read = |value: &Value| {
            value
                .as_i64()
                .or_else(|| value.as_str()?.trim().parse().ok())
                .filter(|number| *number >= 0)
        };
        self.value
            .filter(|value| *value != "")
            .map(|_| self.as_a("a whole number", read))
            .transpose()
    }

    pub fn list(&self, length: RangeInclusive<usize>) -> Checked<Vec<Self>> {
        let items = self.as_a("a list", Value::as_array)?;
        self.count(items.len(), "items", length)?;
        let item = |(index, item)| Self::at(format!("{}[{index}]", self.path), Some(item));
        Ok(items.iter().enumerate().map(item).collect())
    }

    pub fn optional_list(&self, most: usize) -> Checked<Vec<Self>> {
        self.value.map_or(Ok(Vec::new()), |_| self.list(0..=most))
    }

    pub fn count(&self, count: usize, what: &str, allowed: RangeInclusive<usize>) -> Checked<()> {
        let (least, most) = allowed.into_inner();
        match count {
            _ if count < least => {
                Err(self.fault(&format!("has {count} {what}; it needs at least {least}")))
            }
            _ if count > most => {
                Err(self.fault(&format!("has {count} {what}; the limit is {most}")))
            }
            _ => Ok(()),
        }
    }

    /// Like `words`, for a value that none of the `seen` ones may share.
    pub fn unique_words(&self, limit: usize, seen: &mut Vec<&'a str>) -> Checked<()> {
        let words = self.words(limit)?;
        if seen.contains(&words) {
            return Err(self.fault("repeats an earlier one; each must be unique"));
        }
        seen.push(words);
        Ok(())
    }
}
