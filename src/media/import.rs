//! Taking in the files that callers give us: as bytes, as a URL, or as the id of a file that is stored already.

use futures_util::TryStreamExt;
use percent_encoding::percent_decode_str;
use reqwest::Response;
use reqwest::header::{CONTENT_DISPOSITION, CONTENT_TYPE};

use super::lookup::Media;
use super::storage::{SpoolError, Spooled};
use crate::domain::failure::{Code, Failure};
use crate::domain::files::{self, Attachment, FileState, MAX_FILE_BYTES};
use crate::domain::ids::{AccountId, MediaId};
use crate::domain::reply::{FileSource, NewFile};
use crate::outbound::chunks_of;

/// A WebP's width and height are within these.
const WEBP_HEAD_BYTES: u64 = 32;

/// What a new file is for, which decides what it may be.
#[derive(Clone, Copy)]
pub struct Purpose<'a> {
    /// The request's member that a refusal names.
    pub field: &'a str,
    /// The kind of message, if the caller chose one.
    pub kind: Option<&'a str>,
    /// A customer may send any type of file.
    pub is_from_customer: bool,
}

impl Purpose<'_> {
    fn check(self, file: &Attachment, head: &[u8]) -> Result<(), Failure> {
        if self.is_from_customer {
            return Ok(());
        }
        files::check_sendable(self.field, self.kind, &file.mime_type, file.byte_size, head)
    }
}

impl Media {
    /// Gets a file from its source, and stores it if it suits its purpose.
    pub async fn import_file(
        &self,
        account: &AccountId,
        new: NewFile,
        purpose: Purpose<'_>,
    ) -> Result<Attachment, Failure> {
        let mut mime_type = new.mime_type;
        let mut file_name = new.file_name;
        let spooled = match new.source {
            FileSource::Stored(id) => {
                let mut file = self.named_file(account, &id, purpose).await?;
                if let Some(name) = file_name.as_deref().and_then(files::clean_name) {
                    file.file_name = Some(name);
                }
                return Ok(file);
            }
            FileSource::Bytes(bytes) => self.spool_bytes(&bytes).await?,
            FileSource::Url(url) => {
                let response = self.request_file(&url, purpose).await?;
                mime_type = mime_type.or_else(|| type_in_header(&response));
                file_name = file_name
                    .or_else(|| name_in_header(&response).or_else(|| name_in_url(&response)));
                self.spool_response(response).await?
            }
        };
        let type_and_name = (mime_type.as_deref(), file_name.as_deref());
        self.add_file(account, spooled, type_and_name, purpose)
            .await
    }

    /// Stores a file that has been spooled, if it suits its purpose. The type and the name are the caller's.
    pub async fn add_file(
        &self,
        account: &AccountId,
        spooled: Spooled,
        (mime_type, file_name): (Option<&str>, Option<&str>),
        purpose: Purpose<'_>,
    ) -> Result<Attachment, Failure> {
        let file = Attachment {
            id: MediaId::random(),
            mime_type: files::type_of(mime_type, file_name, &spooled.head),
            file_name: file_name.and_then(files::clean_name),
            byte_size: spooled.size,
            state: FileState::Stored,
        };
        purpose.check(&file, &spooled.head)?;

        let sha256 = hex::encode(spooled.sha256);
        let kept = self.files.keep(&file.id, spooled).await;
        kept.map_err(SpoolError::Disk)?;
        self.file_records
            .add_file(account.clone(), file.clone(), sha256)
            .await?;
        Ok(file)
    }

    /// Returns the stored file that a request names, if it suits its purpose.
    pub async fn named_file(
        &self,
        account: &AccountId,
        id: &MediaId,
        purpose: Purpose<'_>,
    ) -> Result<Attachment, Failure> {
        let file = match self.stored_file(account, id, None).await {
            Ok(stored) => stored.file,
            Err(failure) if failure.code == Code::NotFound => {
                let message = format!("`{}` cannot be sent. {}", purpose.field, failure.message);
                return Err(Failure::invalid(message));
            }
            Err(failure) => return Err(failure),
        };
        purpose.check(&file, &[])?;
        Ok(file)
    }

    /// Refuses a stored WebP that is to go as a sticker, and has not the size of one.
    pub async fn check_sticker(&self, field: &str, file: &Attachment) -> Result<(), Failure> {
        let head = self
            .files
            .read(&file.id, 0..file.byte_size.min(WEBP_HEAD_BYTES))
            .await;
        let chunks: Vec<_> = head
            .map_err(SpoolError::Disk)?
            .try_collect()
            .await
            .map_err(SpoolError::Disk)?;
        files::check_sticker_shape(field, &chunks.concat())
    }

    /// Requests a caller's URL, and returns the response with its body still unread.
    async fn request_file(&self, url: &str, purpose: Purpose<'_>) -> Result<Response, Failure> {
        let field = purpose.field;
        let response = match self.guard.get(url).await {
            Ok(response) => response,
            Err(why) => return Err(Failure::invalid(format!("The URL in `{field}` {why}."))),
        };
        if response
            .content_length()
            .is_some_and(|size| size > MAX_FILE_BYTES)
        {
            return Err(files::too_large());
        }
        Ok(response)
    }

    async fn spool_bytes(&self, bytes: &[u8]) -> Result<Spooled, SpoolError> {
        let mut spool = self.files.spool().await?;
        spool.write(bytes).await?;
        spool.finish().await
    }

    async fn spool_response(&self, response: Response) -> Result<Spooled, SpoolError> {
        let spool = self.files.spool().await?;
        spool.fill(chunks_of(response)).await
    }
}

fn type_in_header(response: &Response) -> Option<String> {
    let header = response.headers().get(CONTENT_TYPE)?;
    header.to_str().ok().map(String::from)
}

fn name_in_header(response: &Response) -> Option<String> {
    let header = response.headers().get(CONTENT_DISPOSITION)?;
    files::clean_name(&files::name_in_disposition(header.as_bytes())?)
}

/// Returns the last part of the URL's path, if that looks like a file's name.
fn name_in_url(response: &Response) -> Option<String> {
    let last_part = response.url().path().rsplit('/').next()?;
    if !last_part.contains('.') {
        return None;
    }
    Some(percent_decode_str(last_part).decode_utf8_lossy().into())
}
