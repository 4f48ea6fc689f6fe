//! `/v1/media`: uploads and downloads.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, TryStreamExt};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use crate::api::App;
use crate::api::http::base64_body;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{
    AnyCaller, Fields, MAX_JSON_BYTES, PathPart, Query, SenderCaller, json_body,
};
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::domain::files::{self, Attachment, MAX_FILE_BYTES};
use crate::domain::ids::{AccountId, MediaId};
use crate::domain::reply::{FileSource, NewFile};
use crate::media::{Purpose, SpoolError, Spooled, StoredFile};
use crate::outbound::STALL_TIMEOUT;

const NOT_IN_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// Reads the member that holds a file: one of our ids, a URL, or base64.
pub fn new_file(fields: Fields<'_>, member: &str) -> ApiResult<NewFile> {
    let value = fields.required_string(member)?;
    let mut value = value.trim();
    let mut mime_type = fields.label("mimeType")?;
    if let Some((start, data)) = value
        .strip_prefix("data:")
        .and_then(|rest| rest.split_once(','))
    {
        let not_base64 =
            || Failure::invalid(format!("`{member}` is a `data:` URL without `;base64`."));
        (value, mime_type) = (
            data,
            mime_type.or(Some(
                start.strip_suffix(";base64").ok_or_else(not_base64)?.into(),
            )),
        );
    }
    let source = match MediaId::parse(value) {
        Some(id) => FileSource::Stored(id),
        None if value.contains(':') => FileSource::Url(value.into()),
        None => FileSource::Bytes(base64_body::decode(value).ok_or_else(|| {
            Failure::invalid(format!(
                "`{member}` is not a `mediaId`, a URL or valid base64."
            ))
        })?),
    };
    Ok(NewFile {
        source,
        mime_type,
        file_name: fields.label("fileName")?,
    })
}

/// Stores the file of a JSON body. `spooled` has its bytes if they were taken out of the body.
pub async fn import(
    app: &App,
    account: &AccountId,
    (new, spooled): (NewFile, Option<Spooled>),
    purpose: Purpose<'_>,
) -> ApiResult<Attachment> {
    match spooled {
        Some(spooled) => {
            app.relay
                .media
                .add_file(
                    account,
                    spooled,
                    (new.mime_type.as_deref(), new.file_name.as_deref()),
                    purpose,
                )
                .await
        }
        None => app.relay.media.import_file(account, new, purpose).await,
    }
}

/// Stores the form's file. A field `mimeType` or `type` overrides the part's own type.
pub async fn import_form(
    app: &App,
    account: &AccountId,
    (boundary, member): (String, &'static str),
    body: Body,
) -> ApiResult<Attachment> {
    let unreadable = |error: multer::Error| match error {
        multer::Error::StreamSizeExceeded { .. } => files::too_large(),
        multer::Error::StreamReadFailed(cause) => {
            Failure::invalid(format!("The form cannot be read: {cause}."))
        }
        other => Failure::invalid(format!("The form cannot be read: {other}.")),
    };
    // multer takes all that is ready before it gives any of it out, so it is made to pause after
    // each chunk. That also spares it a start and an end in one go, which it takes for a cut form.
    let chunks = futures_util::stream::unfold(body.into_data_stream(), async |mut rest| {
        tokio::task::yield_now().await;
        Some((rest.next().await?, rest))
    });
    // It also keeps all that comes before a boundary or within a part's headers.
    let outside_file = Arc::new(AtomicUsize::new(0));
    let counted = outside_file.clone();
    let chunks = chunks.map_err(io::Error::other).and_then(move |chunk| {
        let is_lost = counted.fetch_add(chunk.len(), Ordering::Relaxed) > 2 * MAX_JSON_BYTES;
        let fault =
            || io::Error::other("it has over 2 MiB outside its file; is the boundary right?");
        std::future::ready(if is_lost { Err(fault()) } else { Ok(chunk) })
    });
    let limits = multer::SizeLimit::new().whole_stream(MAX_FILE_BYTES + MAX_JSON_BYTES as u64);
    let limits = limits
        .per_field(MAX_JSON_BYTES as u64)
        .for_field(member, u64::MAX);
    let mut form = multer::Multipart::with_constraints(
        chunks,
        boundary,
        multer::Constraints::new().size_limit(limits),
    );
    let mut file = None;
    let mut mime_type = None;
    let mut file_name = None;
    let stalled = |_| Failure::invalid("The body was cut short.");
    while let Some(field) = tokio::time::timeout(STALL_TIMEOUT, form.next_field())
        .await
        .map_err(stalled)?
        .map_err(unreadable)?
    {
        let text = async |field: multer::Field<'static>| {
            tokio::time::timeout(STALL_TIMEOUT, field.text())
                .await
                .map_err(stalled)?
                .map_err(unreadable)
        };
        match field.name() {
            Some(name) if name == member && file.is_none() => {
                mime_type = mime_type.or(field.content_type().map(ToString::to_string));
                file_name = file_name.or(field.file_name().map(Into::into));
                let spool = app.relay.files.spool().await.map_err(SpoolError::from)?;
                let counted = outside_file.clone();
                let bytes = field
                    .inspect(move |_| counted.store(0, Ordering::Relaxed))
                    .map_err(io::Error::other);
                file = Some(spool.fill(bytes.boxed()).await?);
            }
            Some(name) if name == member => {
                return Err(Failure::invalid(format!(
                    "The form has more than one `{member}`."
                )));
            }
            Some("mimeType" | "type") => {
                mime_type = Some(text(field).await?)
                    .filter(|given| given.contains('/'))
                    .or(mime_type)
            }
            Some("fileName") => file_name = Some(text(field).await?),
            _ => {}
        }
    }
    let file =
        file.ok_or_else(|| Failure::invalid(format!("The form has no field `{member}`.")))?;
    let purpose = Purpose {
        field: member,
        kind: None,
        is_from_customer: false,
    };
    app.relay
        .media
        .add_file(
            account,
            file,
            (mime_type.as_deref(), file_name.as_deref()),
            purpose,
        )
        .await
}

pub fn form_boundary(headers: &HeaderMap) -> Option<String> {
    multer::parse_boundary(headers.get(header::CONTENT_TYPE)?.to_str().ok()?).ok()
}

pub async fn upload(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Json<Value>> {
    let account = &caller.scope.account;
    let file = match form_boundary(&headers) {
        Some(boundary) => import_form(&app, account, (boundary, "file"), body).await?,
        None => {
            let (json, spooled) = base64_body::read(&app.relay.files, body).await?;
            let new = new_file(Fields(json_body(&json)?.root()), "data")?;
            let purpose = Purpose {
                field: "data",
                kind: None,
                is_from_customer: false,
            };
            import(&app, account, (new, spooled), purpose).await?
        }
    };
    let mut answer = file.describe();
    answer["success"] = true.into();
    Ok(Json(answer))
}

pub async fn download(
    State(app): State<App>,
    caller: ApiResult<AnyCaller>,
    query: Query,
    PathPart(id): PathPart,
    headers: HeaderMap,
) -> ApiResult<Response> {
    let scope = match query.get("link") {
        None => caller?.0.scope,
        Some(token) => {
            let owner = app
                .relay
                .links
                .owner_of_file(&id, token)
                .filter(|account| app.relay.numbers.has_account(account));
            Scope::whole(owner.ok_or_else(|| {
                Failure::new(
                    Code::Unauthorized,
                    "This link is wrong, or over 7 days old.",
                )
            })?)
        }
    };
    let stored = app.relay.media.file_in(&scope, &id).await?;
    serve(&app, &stored, &headers).await
}

/// One range of bytes. `None` for any other request, which gets the whole file.
fn wanted_range(headers: &HeaderMap, size: u64) -> Option<Range<u64>> {
    let (first, last) = headers
        .get(header::RANGE)?
        .to_str()
        .ok()?
        .strip_prefix("bytes=")?
        .split_once('-')?;
    Some(match (first, last) {
        ("", length) => size.saturating_sub(length.parse().ok()?)..size,
        (first, "") => first.parse().ok()?..size,
        (first, last) => first.parse().ok()?..last.parse::<u64>().ok()?.saturating_add(1).min(size),
    })
}

/// Whatever the file holds, a browser runs none of it on our origin.
pub async fn serve(
    app: &App,
    StoredFile { file, sha256 }: &StoredFile,
    headers: &HeaderMap,
) -> ApiResult<Response> {
    let size = file.byte_size;
    let wanted = wanted_range(headers, file.byte_size);
    if wanted.as_ref().is_some_and(Range::is_empty) {
        return Ok((
            StatusCode::RANGE_NOT_SATISFIABLE,
            [(header::CONTENT_RANGE, format!("bytes */{size}"))],
        )
            .into_response());
    }
    let range = wanted.clone().unwrap_or(0..size);
    let bytes = app
        .relay
        .files
        .read(&file.id, range.clone())
        .await
        .map_err(|cause| {
            tracing::error!(file = %file.id, %cause, "a stored file could not be read");
            Failure::new(
                Code::Unavailable,
                format!("The file could not be read ({cause}). Try again."),
            )
        })?;
    let (mime_type, is_shown) = file.served_as();
    let disposition = format!(
        "{}; filename*=UTF-8''{}",
        if is_shown { "inline" } else { "attachment" },
        utf8_percent_encode(&file.name_or_default(), NOT_IN_NAMES)
    );
    let fixed = [
        (header::CONTENT_TYPE, mime_type),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (
            header::CONTENT_SECURITY_POLICY,
            "sandbox; default-src 'none'",
        ),
        (header::CACHE_CONTROL, "private, max-age=3600"),
        (header::ACCEPT_RANGES, "bytes"),
    ];
    let own = [
        (
            header::ETAG,
            format!("\"{}\"", sha256.as_deref().unwrap_or_default()),
        ),
        (header::CONTENT_DISPOSITION, disposition),
        (
            header::CONTENT_LENGTH,
            (range.end - range.start).to_string(),
        ),
    ];
    let response = (fixed, own, Body::from_stream(bytes));
    Ok(match wanted {
        None => response.into_response(),
        Some(Range { start, end }) => {
            let part = [(
                header::CONTENT_RANGE,
                format!("bytes {start}-{}/{size}", end - 1),
            )];
            (StatusCode::PARTIAL_CONTENT, part, response).into_response()
        }
    })
}
