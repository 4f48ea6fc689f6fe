//! A body that may be JSON, a form or a multipart form.

use std::collections::HashMap;
use std::convert::Infallible;

use axum::body::Bytes;
use axum::extract::{FromRequest, Request};
use axum::http::header::CONTENT_TYPE;
use serde_json::{Map, Value};

use super::error::{InboxError, Outcome};
use crate::api::App;
use crate::api::http::base64_body;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{Fields, MAX_JSON_BYTES, json_body, read_body};
use crate::api::native::media;
use crate::domain::failure::Failure;
use crate::domain::outgoing::Field;

const MAX_NAME_PARTS: usize = 8;
const MAX_FIELDS: usize = 2000;
/// For a body from someone who has not signed in.
const MAX_SIGN_IN_BYTES: usize = 16 * 1024;
/// For a body whose file is held in memory.
const MAX_UPLOAD_BYTES: usize = 8 * 1024 * 1024;

/// In a form, `a.b` names a member of `a`, and a repeated name makes a list.
#[derive(Default)]
pub struct Input {
    pub members: Map<String, Value>,
    files: HashMap<String, Bytes>,
    is_form: bool,
    fields: usize,
}

impl FromRequest<App> for Input {
    type Rejection = InboxError;

    async fn from_request(request: Request, _: &App) -> Outcome<Self> {
        Ok(Self::read(request, MAX_JSON_BYTES).await?)
    }
}

pub struct SignInInput(pub Input);

impl FromRequest<App> for SignInInput {
    type Rejection = InboxError;

    async fn from_request(request: Request, _: &App) -> Outcome<Self> {
        Ok(Self(Input::read(request, MAX_SIGN_IN_BYTES).await?))
    }
}

impl Input {
    pub async fn with_file(request: Request) -> ApiResult<Self> {
        Self::read(request, MAX_UPLOAD_BYTES).await
    }

    async fn read(request: Request, limit: usize) -> ApiResult<Self> {
        let (parts, body) = request.into_parts();
        let body = read_body(body, limit).await?;
        let is_form = parts.headers.get(CONTENT_TYPE).is_some_and(|given| {
            given
                .as_bytes()
                .starts_with(b"application/x-www-form-urlencoded")
        });
        let mut form = Self {
            is_form: true,
            ..Self::default()
        };
        match media::form_boundary(&parts.headers) {
            Some(boundary) => form.take_parts(body, boundary).await?,
            // curl calls any body a form unless it is told otherwise.
            None if is_form && !body.trim_ascii_start().starts_with(b"{") => {
                form_urlencoded::parse(&body)
                    .try_for_each(|(name, value)| form.put(&name, &value))?;
            }
            None => {
                return Self::of_json(&body);
            }
        }
        Ok(form)
    }

    fn of_json(body: &[u8]) -> ApiResult<Self> {
        let document = json_body(body)?;
        let nulls = document
            .root()
            .nulls()
            .map(|name| (name.into_owned(), Value::Null));
        Ok(Self {
            members: nulls.chain(Fields(document.root()).to_map()?).collect(),
            ..Self::default()
        })
    }

    async fn take_parts(&mut self, body: Bytes, boundary: String) -> ApiResult<()> {
        let unreadable = |error| Failure::invalid(format!("The form cannot be read: {error}."));
        // multer takes a start and an end that come in one go for a cut form.
        let chunks = futures_util::stream::unfold(Some(body), async |body| {
            tokio::task::yield_now().await;
            Some((Ok::<_, Infallible>(body?), None))
        });
        let mut form = multer::Multipart::new(chunks, boundary);
        while let Some(part) = form.next_field().await.map_err(unreadable)? {
            let name = part.name().unwrap_or_default().to_owned();
            match part.file_name() {
                Some(_) => drop(
                    self.files
                        .insert(name, part.bytes().await.map_err(unreadable)?),
                ),
                None => self.put(&name, &part.text().await.map_err(unreadable)?)?,
            }
        }
        Ok(())
    }

    fn put(&mut self, name: &str, value: &str) -> ApiResult<()> {
        self.fields += 1;
        if self.fields > MAX_FIELDS {
            return Err(Failure::invalid("The form has more than 2,000 fields."));
        }
        let clash = || Failure::invalid("The form has a name both with a value and with members.");
        let mut object = &mut self.members;
        let mut parts = name.splitn(MAX_NAME_PARTS, '.').collect::<Vec<_>>();
        let last = parts.pop().unwrap_or_default();
        for part in parts {
            object = object
                .entry(part)
                .or_insert(Map::new().into())
                .as_object_mut()
                .ok_or_else(clash)?;
        }
        match object.entry(last).or_insert(Value::Null) {
            Value::Object(_) => return Err(clash()),
            Value::Array(list) => list.push(value.into()),
            first @ Value::String(_) => *first = vec![first.take(), value.into()].into(),
            empty => *empty = value.into(),
        }
        Ok(())
    }

    /// In a form, these may be written as JSON, and one value is a list of one.
    pub fn shaped(mut self, objects: &[&str], lists: &[&str]) -> Self {
        for (name, value) in self.members.iter_mut().filter(|_| self.is_form) {
            let is_object = objects.contains(&&**name);
            let is_list = lists.contains(&&**name);
            match value
                .as_str()
                .filter(|_| is_object || is_list)
                .map(serde_json::from_str)
            {
                Some(Ok(parsed @ (Value::Object(_) | Value::Array(_)))) => *value = parsed,
                Some(_) if is_list => {
                    *value = Vec::from_iter(Some(value.take()).filter(|one| one != "")).into()
                }
                _ => {}
            }
        }
        self
    }

    pub fn get(&self, name: &str) -> Field<'_> {
        Field::root(&self.members).get(name)
    }

    /// Null counts, unlike in `get`.
    pub fn has(&self, name: &str) -> bool {
        self.members.contains_key(name)
    }

    /// A file of a multipart form, or base64.
    pub fn file(&self, name: &str) -> ApiResult<Bytes> {
        if let Some(bytes) = self.files.get(name) {
            return Ok(bytes.clone());
        }
        let field = self.get(name);
        base64_body::decode(field.string()?)
            .map(Into::into)
            .ok_or_else(|| field.fault("must be a file, or base64"))
    }
}
