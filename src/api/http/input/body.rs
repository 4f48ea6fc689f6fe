//! The extractor for bodies.

use std::collections::HashMap;
use std::marker::PhantomData;

use axum::body::Bytes;
use axum::extract::{FromRequest, Request};
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::deserializer::{InputDeserializer, Notation};
use super::error::invalid_member;
use super::form::{DecodedForm, expand_field};
use super::object::JsonObject;
use super::structures::ObjectWithNulls;
use crate::api::http::base64_body;
use crate::api::http::extract::{MAX_JSON_BYTES, json_body, read_body};
use crate::domain::failure::Failure;

/// How a body may be written. In both formats, an empty body is an object with no members, and a whole
/// number may be written as a string.
#[derive(Clone, Copy, PartialEq)]
pub enum BodyFormat {
    /// JSON, whatever the `Content-Type`. Its syntax is checked when the route parses it.
    StrictJson,
    /// JSON, a form or a multipart form. Its syntax is checked when it is received.
    ///
    /// A flag may be a string such as `"1"` or `"off"`, a number may have spaces around it, and a choice may
    /// be in any case. In a form, `a.b` names a member of `a`, a repeated name makes a list, one value is a
    /// list of one, and an object or a list may be written as JSON.
    LenientJsonOrForm,
}

/// What a dialect, or one of its routes, accepts as a body.
pub trait BodyRules {
    /// The shape of the answer when a body cannot be received.
    type Rejection: From<Failure> + IntoResponse;
    const FORMAT: BodyFormat = BodyFormat::StrictJson;
    const MAX_BYTES: usize = MAX_JSON_BYTES;
}

/// Strict JSON of up to `MAX_JSON_BYTES`, refused in the native API's shape.
pub struct DefaultBodyRules;

impl BodyRules for DefaultBodyRules {
    type Rejection = Failure;
}

/// A body that has been received whole, within the size that `R` allows and the deadlines of `read_body`.
pub struct RequestBody<R = DefaultBodyRules> {
    /// The body as it came if it is strict JSON, and otherwise the JSON object that was made from it.
    json: Bytes,
    notation: Notation,
    files: HashMap<String, Bytes>,
    rules: PhantomData<fn() -> R>,
}

impl<S: Sync, R: BodyRules> FromRequest<S> for RequestBody<R> {
    type Rejection = R::Rejection;

    async fn from_request(request: Request, _: &S) -> Result<Self, R::Rejection> {
        Ok(Self::receive(request).await?)
    }
}

impl<R: BodyRules> RequestBody<R> {
    /// A route that must authorise its caller before it takes in a large body calls this itself.
    pub async fn receive(request: Request) -> Result<Self, Failure> {
        let (parts, body) = request.into_parts();
        let bytes = read_body(body, R::MAX_BYTES).await?;
        if R::FORMAT == BodyFormat::StrictJson {
            return Ok(Self::new(bytes, Notation::StrictJson));
        }
        if let Some(boundary) = multipart_boundary(&parts.headers) {
            let form = DecodedForm::from_multipart(bytes, boundary).await?;
            return Ok(Self::from_form(form));
        }
        if is_urlencoded(&parts.headers, &bytes) {
            let form = DecodedForm::from_urlencoded(&bytes)?;
            return Ok(Self::from_form(form));
        }
        let members = members_with_nulls(&bytes)?;
        Ok(Self::from_members(members, Notation::LenientJson))
    }

    fn new(json: Bytes, notation: Notation) -> Self {
        Self {
            json,
            notation,
            files: HashMap::new(),
            rules: PhantomData,
        }
    }

    fn from_members(members: Map<String, Value>, notation: Notation) -> Self {
        Self::new(Value::Object(members).to_string().into(), notation)
    }

    fn from_form(form: DecodedForm) -> Self {
        Self {
            files: form.files,
            ..Self::from_members(form.members, Notation::Form)
        }
    }

    /// Each call parses the text again. A route on a hot path that reads several structs uses [`JsonObject`].
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        let document = json_body(&self.json)?;
        InputDeserializer::new(document.root(), self.notation).read()
    }

    /// The body's JSON text.
    pub fn json(&self) -> &[u8] {
        &self.json
    }

    /// Every member, also those that are `null`, for a route that passes its body on. A form does not show
    /// which of its fields are objects or lists, so the caller names them.
    pub fn untyped_members(
        &self,
        objects: &[&str],
        lists: &[&str],
    ) -> Result<Map<String, Value>, Failure> {
        if self.notation != Notation::Form {
            return members_with_nulls(&self.json);
        }
        let mut members = self.parse::<ObjectWithNulls>()?.0;
        for (name, field) in &mut members {
            let is_list = lists.contains(&name.as_str());
            if is_list || objects.contains(&name.as_str()) {
                expand_field(field, is_list);
            }
        }
        Ok(members)
    }

    /// A file of a multipart form, or else a member in base64.
    pub fn file(&self, name: &str) -> Result<Bytes, Failure> {
        if let Some(bytes) = self.files.get(name) {
            return Ok(bytes.clone());
        }
        let document = json_body(&self.json)?;
        let encoded: String = JsonObject::root(&document).parse_member(name)?;
        match base64_body::decode(&encoded) {
            Some(bytes) => Ok(bytes.into()),
            None => Err(invalid_member(name, "must be a file, or base64")),
        }
    }
}

fn multipart_boundary(headers: &HeaderMap) -> Option<String> {
    let content_type = headers.get(CONTENT_TYPE)?.to_str().ok()?;
    multer::parse_boundary(content_type).ok()
}

/// curl calls any body a form unless it is told otherwise, so a body that starts like JSON is read as JSON.
fn is_urlencoded(headers: &HeaderMap, body: &[u8]) -> bool {
    let Some(content_type) = headers.get(CONTENT_TYPE) else {
        return false;
    };
    let is_called_form = content_type
        .as_bytes()
        .starts_with(b"application/x-www-form-urlencoded");
    is_called_form && !body.trim_ascii_start().starts_with(b"{")
}

/// Of members with the same name, the last that is not `null` counts.
fn members_with_nulls(json: &[u8]) -> Result<Map<String, Value>, Failure> {
    let document = json_body(json)?;
    let mut members: Map<String, Value> = JsonObject::root(&document).parse()?;
    for name in document.root().nulls() {
        members.entry(name).or_insert(Value::Null);
    }
    Ok(members)
}
