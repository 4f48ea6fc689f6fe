//! The Cloud API's media routes, and a plain web server for files that callers name by URL.

use std::collections::HashMap;

use axum::body::{Body, Bytes};
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::{Json, Router, routing};
use base64::prelude::{BASE64_STANDARD, Engine};
use ring::digest;
use tokio_util::sync::CancellationToken;

use super::meta::{Fake, error};
use crate::support::*;

pub const PNG: &[u8] = b"\x89PNG\r\n\x1a\n and the rest of a picture";

#[derive(Clone, Default)]
pub struct File {
    pub mime_type: String,
    pub name: Option<String>,
    pub bytes: Bytes,
    /// The HTTP statuses with which the next downloads fail.
    pub faults: Vec<u16>,
    /// The fake sends the file's bytes only once this token is cancelled.
    pub gate: Option<CancellationToken>,
    /// A link that the look-up gives in place of the usual one.
    pub link: Option<String>,
    pub downloads: usize,
    /// The `Content-Disposition` with which the file is served.
    pub disposition: Option<&'static str>,
}

impl File {
    pub fn new(mime_type: &str, bytes: impl Into<Bytes>) -> Self {
        Self {
            mime_type: mime_type.into(),
            bytes: bytes.into(),
            ..Self::default()
        }
    }

    pub fn png() -> Self {
        Self::new("image/png", PNG)
    }

    fn hash(&self) -> digest::Digest {
        digest::digest(&digest::SHA256, &self.bytes)
    }
}

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_STANDARD.encode(bytes)
}

impl FakeMeta {
    /// Stores a file at the fake, and returns its media id.
    pub fn keep(&self, file: File) -> String {
        let id = rand::random_range(1_u64 << 50..1 << 51).to_string();
        self.record.lock().files.insert(id.clone(), file);
        id
    }

    pub fn file(&self, id: &Value) -> File {
        self.record.lock().files[&string(id)].clone()
    }

    /// A message from the customer with this file.
    pub fn message_with(&self, from: &str, kind: &str, file: File) -> Value {
        let part = json!({
            "mime_type": file.mime_type,
            "sha256": base64(file.hash()),
            "filename": file.name,
            "id": self.keep(file),
        });
        payloads::of_kind(from, kind, part)
    }

    /// Serves a file at a URL that needs no credential, and returns that URL.
    pub fn publish(&self, file: File) -> String {
        format!("{}/public/{}/a%20file.png", self.url, self.keep(file))
    }
}

pub fn open_routes() -> Router<Fake> {
    let redirect =
        async |Query(query): Query<HashMap<String, String>>| Redirect::temporary(&query["to"]);
    let public = async |fake: State<Fake>, Path((id, _)): Path<(String, String)>| {
        download(fake, Query([("mid".into(), id)].into())).await
    };
    Router::new()
        .route("/public/{id}/{name}", routing::get(public))
        .route("/redirect", routing::get(redirect))
}

pub fn look_up(fake: &Fake, id: &str, host: &str) -> Response {
    if let Some(act) = fake
        .lock()
        .script
        .get_mut(id)
        .and_then(|acts| acts.pop_front())
    {
        return act.fault().unwrap();
    }
    let Some(file) = fake.lock().files.get(id).cloned() else {
        return error(100, 400, "Unsupported get request");
    };
    let link = format!("{host}/whatsapp_business/attachments/?mid={id}&ext=1");
    Json(json!({
        "url": file.link.clone().unwrap_or(link),
        "mime_type": file.mime_type,
        "sha256": hex::encode(file.hash()),
        "file_size": file.bytes.len(),
        "id": id,
    }))
    .into_response()
}

pub async fn download(
    State(fake): State<Fake>,
    Query(query): Query<HashMap<String, String>>,
) -> Response {
    let found = fake.lock().files.get_mut(&query["mid"]).map(|file| {
        file.downloads += 1;
        (file.faults.pop(), file.clone())
    });
    match found {
        None => StatusCode::NOT_FOUND.into_response(),
        Some((Some(status), _)) => StatusCode::from_u16(status).unwrap().into_response(),
        Some((None, file)) => {
            if let Some(gate) = file.gate {
                gate.cancelled().await;
            }
            let disposition = file
                .disposition
                .map(|value| [("content-disposition", value)]);
            ([("content-type", file.mime_type)], disposition, file.bytes).into_response()
        }
    }
}

pub async fn upload(State(fake): State<Fake>, headers: HeaderMap, body: Body) -> Response {
    let boundary = multer::parse_boundary(headers["content-type"].to_str().unwrap()).unwrap();
    let mut form = multer::Multipart::new(body.into_data_stream(), boundary);
    let mut parts = HashMap::new();
    while let Some(part) = form.next_field().await.unwrap() {
        let name = part.name().unwrap().to_owned();
        let file_name = part.file_name().map(Into::into);
        let mime_type = part
            .content_type()
            .map(ToString::to_string)
            .unwrap_or_default();
        parts.insert(
            name,
            File {
                name: file_name,
                ..File::new(&mime_type, part.bytes().await.unwrap())
            },
        );
    }
    let says = |name, value: &str| {
        parts
            .get(name)
            .is_some_and(|part: &File| part.bytes == value)
    };
    let file = parts
        .get("file")
        .filter(|file| file.name.is_some() && says("type", &file.mime_type));
    if !says("messaging_product", "whatsapp") || !headers.contains_key("content-length") {
        return error(100, 400, "Invalid upload");
    }
    let Some(file) = file else {
        return error(100, 400, "Invalid upload");
    };
    let mut record = fake.lock();
    if let Some(act) = record
        .script
        .get_mut("upload")
        .and_then(|acts| acts.pop_front())
    {
        return act.fault().unwrap();
    }
    let id = format!("9{}", record.files.len());
    record.files.insert(id.clone(), file.clone());
    Json(json!({ "id": id })).into_response()
}
