//! Taking a file from a request, in a JSON member or in a multipart form, and storing it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::body::{Body, Bytes};
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use futures_util::{Stream, StreamExt, TryStreamExt};
use multer::{Constraints, Multipart, SizeLimit};
use serde::Deserialize;

use crate::api::App;
use crate::api::http::base64_body;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::MAX_JSON_BYTES;
use crate::api::http::input::{JsonObject, OptionalShortText, Unchecked, invalid_member};
use crate::domain::failure::Failure;
use crate::domain::files::{self, Attachment, MAX_FILE_BYTES};
use crate::domain::ids::{AccountId, MediaId};
use crate::domain::reply::{FileSource, NewFile};
use crate::media::{Purpose, SpoolError, Spooled};
use crate::outbound::STALL_TIMEOUT;

/// multer keeps in memory all that comes before a boundary or within a part's headers, so that has a limit.
const MAX_BYTES_OUTSIDE_FILE: usize = 2 * MAX_JSON_BYTES;

/// The members that describe the file beside them.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct FileMembers {
    mime_type: OptionalShortText,
    file_name: Unchecked<OptionalShortText>,
}

/// Reads the `member` that holds a file: one of our ids, a URL, or base64, which may be in a `data:` URL.
pub fn new_file(holder: JsonObject<'_>, member: &str) -> ApiResult<NewFile> {
    let value: String = holder.parse_member(member)?;
    let members: FileMembers = holder.parse()?;
    let mut value = value.trim();
    let mut mime_type = members.mime_type.0;
    if let Some(url) = value.strip_prefix("data:")
        && let Some((header, data)) = url.split_once(',')
    {
        let Some(type_in_url) = header.strip_suffix(";base64") else {
            return Err(invalid_member(member, "is a `data:` URL without `;base64`"));
        };
        mime_type.get_or_insert_with(|| type_in_url.into());
        value = data;
    }
    let Some(source) = file_source(value) else {
        return Err(invalid_member(
            member,
            "is not a `mediaId`, a URL or valid base64",
        ));
    };
    Ok(NewFile {
        source,
        mime_type,
        file_name: members.file_name.check()?.0,
    })
}

/// Stores the file of a JSON body. `spooled` has its bytes if they were taken out of the body.
pub async fn store_json_file(
    app: &App,
    account: &AccountId,
    file: NewFile,
    spooled: Option<Spooled>,
    purpose: Purpose<'_>,
) -> ApiResult<Attachment> {
    let media = &app.relay.media;
    let Some(spooled) = spooled else {
        return media.import_file(account, file, purpose).await;
    };
    let type_and_name = (file.mime_type.as_deref(), file.file_name.as_deref());
    media
        .add_file(account, spooled, type_and_name, purpose)
        .await
}

/// The boundary of a multipart form, or `None` if the body is not one.
pub fn form_boundary(headers: &HeaderMap) -> Option<String> {
    let content_type = headers.get(CONTENT_TYPE)?.to_str().ok()?;
    multer::parse_boundary(content_type).ok()
}

/// Stores the file in a form's field `member`. The fields `mimeType` or `type`, and `fileName`, override the
/// part's own type and name.
pub async fn store_form_file(
    app: &App,
    account: &AccountId,
    boundary: String,
    member: &'static str,
    body: Body,
) -> ApiResult<Attachment> {
    let bytes_outside_file = Arc::new(AtomicUsize::new(0));
    let chunks = form_chunks(body, bytes_outside_file.clone());
    let limits = SizeLimit::new()
        .whole_stream(MAX_FILE_BYTES + MAX_JSON_BYTES as u64)
        .per_field(MAX_JSON_BYTES as u64)
        .for_field(member, u64::MAX);
    let mut form =
        Multipart::with_constraints(chunks, boundary, Constraints::new().size_limit(limits));

    let mut file = None;
    let mut mime_type = None;
    let mut file_name = None;
    while let Some(field) = unless_stalled(form.next_field()).await? {
        match field.name() {
            Some(name) if name == member => {
                if file.is_some() {
                    return Err(Failure::invalid(format!(
                        "The form has more than one `{member}`."
                    )));
                }
                mime_type = mime_type.or(field.content_type().map(ToString::to_string));
                file_name = file_name.or(field.file_name().map(Into::into));
                file = Some(spool_field(app, field, bytes_outside_file.clone()).await?);
            }
            Some("mimeType" | "type") => {
                let given = unless_stalled(field.text()).await?;
                if given.contains('/') {
                    mime_type = Some(given);
                }
            }
            Some("fileName") => file_name = Some(unless_stalled(field.text()).await?),
            _ => {}
        }
    }

    let Some(file) = file else {
        return Err(Failure::invalid(format!(
            "The form has no field `{member}`."
        )));
    };
    let purpose = Purpose {
        field: member,
        kind: None,
        is_from_customer: false,
    };
    let type_and_name = (mime_type.as_deref(), file_name.as_deref());
    app.relay
        .media
        .add_file(account, file, type_and_name, purpose)
        .await
}

fn file_source(value: &str) -> Option<FileSource> {
    if let Some(id) = MediaId::parse(value) {
        return Some(FileSource::Stored(id));
    }
    if value.contains(':') {
        return Some(FileSource::Url(value.into()));
    }
    base64_body::decode(value).map(FileSource::Bytes)
}

/// A form's body as multer is to read it. Each chunk is added to `bytes_outside_file`, which the file's reader resets.
fn form_chunks(
    body: Body,
    bytes_outside_file: Arc<AtomicUsize>,
) -> impl Stream<Item = io::Result<Bytes>> + Send {
    // multer takes all that is ready before it gives any of it out, so it is made to pause after
    // each chunk. That also spares it a start and an end in one go, which it takes for a cut form.
    let chunks = futures_util::stream::unfold(body.into_data_stream(), async |mut rest| {
        tokio::task::yield_now().await;
        Some((rest.next().await?, rest))
    });
    chunks.map(move |chunk| {
        let chunk = chunk.map_err(io::Error::other)?;
        if bytes_outside_file.fetch_add(chunk.len(), Ordering::Relaxed) > MAX_BYTES_OUTSIDE_FILE {
            return Err(io::Error::other(
                "it has over 2 MiB outside its file; is the boundary right?",
            ));
        }
        Ok(chunk)
    })
}

async fn spool_field(
    app: &App,
    field: multer::Field<'static>,
    bytes_outside_file: Arc<AtomicUsize>,
) -> ApiResult<Spooled> {
    let spool = app.relay.files.spool().await.map_err(SpoolError::from)?;
    let bytes = field
        .inspect(move |_| bytes_outside_file.store(0, Ordering::Relaxed))
        .map_err(io::Error::other);
    Ok(spool.fill(bytes.boxed()).await?)
}

/// Waits for one step of reading a form, and words its faults for the caller.
async fn unless_stalled<T>(step: impl Future<Output = multer::Result<T>>) -> ApiResult<T> {
    let Ok(result) = tokio::time::timeout(STALL_TIMEOUT, step).await else {
        return Err(Failure::invalid("The body was cut short."));
    };
    result.map_err(|error| match error {
        multer::Error::StreamSizeExceeded { .. } => files::too_large(),
        multer::Error::StreamReadFailed(cause) => {
            Failure::invalid(format!("The form cannot be read: {cause}."))
        }
        other => Failure::invalid(format!("The form cannot be read: {other}.")),
    })
}
