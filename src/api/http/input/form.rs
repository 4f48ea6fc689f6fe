//! Turns a form into a JSON object. `a.b` names a member of `a`, and a repeated name makes a list.

use std::collections::HashMap;
use std::convert::Infallible;

use axum::body::Bytes;
use serde_json::{Map, Value};

use crate::domain::failure::Failure;

const MAX_NAME_PARTS: usize = 8;
const MAX_FIELDS: usize = 2000;

#[derive(Default)]
pub(super) struct DecodedForm {
    pub members: Map<String, Value>,
    /// The parts of a multipart form that have a file name, by the name of their field.
    pub files: HashMap<String, Bytes>,
    field_count: usize,
}

impl DecodedForm {
    pub fn from_urlencoded(body: &[u8]) -> Result<Self, Failure> {
        let mut form = Self::default();
        for (name, value) in form_urlencoded::parse(body) {
            form.add_field(&name, &value)?;
        }
        Ok(form)
    }

    pub async fn from_multipart(body: Bytes, boundary: String) -> Result<Self, Failure> {
        let unreadable = |error| Failure::invalid(format!("The form cannot be read: {error}."));
        // multer reports a form as cut short if its bytes and the stream's end arrive in the same poll.
        let chunks = futures_util::stream::unfold(Some(body), async |body| {
            tokio::task::yield_now().await;
            Some((Ok::<_, Infallible>(body?), None))
        });
        let mut parts = multer::Multipart::new(chunks, boundary);
        let mut form = Self::default();
        while let Some(part) = parts.next_field().await.map_err(unreadable)? {
            let name = part.name().unwrap_or_default().to_owned();
            if part.file_name().is_some() {
                let bytes = part.bytes().await.map_err(unreadable)?;
                form.files.insert(name, bytes);
            } else {
                let text = part.text().await.map_err(unreadable)?;
                form.add_field(&name, &text)?;
            }
        }
        Ok(form)
    }

    fn add_field(&mut self, name: &str, value: &str) -> Result<(), Failure> {
        self.field_count += 1;
        if self.field_count > MAX_FIELDS {
            return Err(Failure::invalid("The form has more than 2,000 fields."));
        }
        let clash = || Failure::invalid("The form has a name both with a value and with members.");
        let mut parents: Vec<_> = name.splitn(MAX_NAME_PARTS, '.').collect();
        let last = parents.pop().unwrap_or_default();
        let mut object = &mut self.members;
        for parent in parents {
            let member = object.entry(parent).or_insert(Map::new().into());
            object = member.as_object_mut().ok_or_else(clash)?;
        }
        match object.entry(last).or_insert(Value::Null) {
            Value::Object(_) => return Err(clash()),
            Value::Array(list) => list.push(value.into()),
            first @ Value::String(_) => *first = vec![first.take(), value.into()].into(),
            empty => *empty = value.into(),
        }
        Ok(())
    }
}

/// The object or list that a field's text is, if it is one in JSON.
pub(super) fn structure_in(text: &str) -> Option<Value> {
    match crate::json::read_bounded(text.as_bytes()) {
        Ok(structure @ (Value::Object(_) | Value::Array(_))) => Some(structure),
        _ => None,
    }
}

/// Does for an untyped field what the deserializer does for one that is declared as an object or a list.
pub(super) fn expand_field(field: &mut Value, is_list: bool) {
    let Some(text) = field.as_str() else {
        return;
    };
    if let Some(structure) = structure_in(text) {
        *field = structure;
    } else if is_list && text.is_empty() {
        *field = Value::Array(Vec::new());
    } else if is_list {
        *field = Value::Array(vec![field.take()]);
    }
}
