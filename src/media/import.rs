//! Files that callers give us or ask for.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Files;
use super::records::{FileRecords, StoredFile};
use super::storage::{SpoolError, Spooled, chunks_of};
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::domain::files::{self, Attachment, FileState, MAX_FILE_BYTES, UNKNOWN_TYPE};
use crate::domain::ids::{AccountId, ConversationId, MediaId};
use crate::domain::message::Content;
use crate::domain::reply::{FileSource, NewFile};
use crate::outbound::Guard;
use crate::routing::{Access, Viewer};

/// How long a request waits for a file that is still on its way, and how often it looks.
const PATIENCE: Duration = Duration::from_secs(60);
const LOOK_EVERY: Duration = Duration::from_millis(100);

/// What a new file is for, which decides what it may be.
#[derive(Clone, Copy)]
pub struct Purpose<'a> {
    /// The request's member, for errors.
    pub field: &'a str,
    /// The kind of message, if the caller chose one.
    pub kind: Option<&'a str>,
    /// A customer may send any type of file.
    pub is_from_customer: bool,
}

impl Purpose<'_> {
    fn check(self, file: &Attachment, head: &[u8]) -> Result<(), Failure> {
        match self.is_from_customer {
            true => Ok(()),
            false => files::check_sendable(
                self.field,
                self.kind,
                (&file.mime_type, file.byte_size),
                head,
            ),
        }
    }
}

/// The type that was given, unless it says nothing, or the bytes show it to be another picture format.
pub fn type_of(given: Option<&str>, name: Option<&str>, head: &[u8]) -> String {
    let given = given.filter(|given| {
        !["", UNKNOWN_TYPE, "binary/octet-stream"].contains(&&*files::essence(given))
    });
    let seen = infer::get(head).map(|seen| seen.mime_type());
    let is_picture = |mime_type: &str| files::essence(mime_type).starts_with("image/");
    let seen_picture = seen.filter(|seen| is_picture(seen) && given.is_none_or(is_picture));
    let chosen = seen_picture
        .or(given)
        .or(name.and_then(files::type_by_name))
        .or(seen);
    chosen
        .unwrap_or(UNKNOWN_TYPE)
        .chars()
        .filter(|c| !c.is_control())
        .take(200)
        .collect()
}

/// Takes files in, and hands them out to the callers who may have them.
pub struct Media {
    pub(super) file_records: Arc<FileRecords>,
    pub(super) files: Arc<Files>,
    pub(super) guard: Arc<Guard>,
    pub(super) access: Arc<Access>,
}

impl Media {
    pub fn new(
        file_records: &Arc<FileRecords>,
        files: &Arc<Files>,
        guard: &Arc<Guard>,
        access: &Arc<Access>,
    ) -> Self {
        Self {
            file_records: file_records.clone(),
            files: files.clone(),
            guard: guard.clone(),
            access: access.clone(),
        }
    }

    /// The file once its bytes are stored. With `within`, it must be in that conversation.
    async fn stored_file(
        &self,
        account: &AccountId,
        id: &str,
        within: Option<ConversationId>,
    ) -> Result<StoredFile, Failure> {
        let unknown = || Failure::new(Code::NotFound, "No such file in this account.");
        let (id, started) = (MediaId::parse(id).ok_or_else(unknown)?, Instant::now());
        let mut has_hurried = false;
        loop {
            let stored = self
                .file_records
                .get(account, &id, within)
                .await?
                .ok_or_else(unknown)?;
            match stored.file.state {
                FileState::Stored => return Ok(stored),
                FileState::Unavailable => {
                    return Err(Failure::new(
                        Code::NotFound,
                        "The file could not be fetched from the provider.",
                    ));
                }
                FileState::Pending if started.elapsed() >= PATIENCE => {
                    return Err(Failure::new(
                        Code::Unavailable,
                        "The file is still being fetched from the provider. Try again.",
                    ));
                }
                FileState::Pending if !std::mem::replace(&mut has_hurried, true) => {
                    self.file_records.hurry_fetch(id.clone()).await?;
                }
                FileState::Pending => tokio::time::sleep(LOOK_EVERY).await,
            }
        }
    }

    /// The file, if the scope is a whole account, or it is in a conversation within the scope. A user
    /// may also have an upload that is in no conversation yet, whose id only its uploader knows.
    pub async fn file_in(&self, scope: &Scope, id: &str) -> Result<StoredFile, Failure> {
        let mut within = scope.conversation;
        if scope.is_restricted() {
            for conversation in self
                .file_records
                .chats_with_file(Viewer::of(scope), id.into())
                .await?
            {
                within = Some(ConversationId(0));
                match self
                    .access
                    .conversation(scope, &conversation.to_string())
                    .await
                {
                    Ok(own) => return self.stored_file(&scope.account, id, Some(own.id)).await,
                    Err(failure) if failure.code == Code::Unavailable => return Err(failure),
                    Err(_) => {}
                }
            }
        }
        self.stored_file(&scope.account, id, within).await
    }

    /// Sending a file would show it to the sender, so a user sends only those that they may have.
    pub async fn check_files(
        &self,
        scope: &Scope,
        content: &Content,
        new: Option<&NewFile>,
    ) -> Result<(), Failure> {
        let named = new.and_then(|new| {
            if let FileSource::Stored(id) = &new.source {
                Some(id.clone())
            } else {
                None
            }
        });
        for id in content.our_files().chain(named) {
            self.file_in(scope, &id).await?;
        }
        Ok(())
    }

    pub async fn withdraw_file(&self, account: &AccountId, id: MediaId) -> Result<(), Failure> {
        if self
            .file_records
            .withdraw_file(account.clone(), id.clone())
            .await?
            && let Err(cause) = self.files.remove(&id).await
        {
            tracing::warn!(file = %id, %cause, "the bytes of a deleted file could not be removed");
        }
        Ok(())
    }

    pub async fn add_file(
        &self,
        account: &AccountId,
        spooled: Spooled,
        (mime_type, file_name): (Option<&str>, Option<&str>),
        purpose: Purpose<'_>,
    ) -> Result<Attachment, Failure> {
        let file = Attachment {
            id: MediaId::random(),
            mime_type: type_of(mime_type, file_name, &spooled.head),
            file_name: file_name.and_then(files::clean_name),
            byte_size: spooled.size,
            state: FileState::Stored,
        };
        purpose.check(&file, &spooled.head)?;
        let sha256 = hex::encode(spooled.sha256);
        self.files
            .keep(&file.id, spooled)
            .await
            .map_err(SpoolError::from)?;
        self.file_records
            .add_file(account.clone(), file.clone(), sha256)
            .await?;
        Ok(file)
    }

    pub async fn import_file(
        &self,
        account: &AccountId,
        new: NewFile,
        purpose: Purpose<'_>,
    ) -> Result<Attachment, Failure> {
        let (
            field,
            NewFile {
                source,
                mut mime_type,
                mut file_name,
            },
        ) = (purpose.field, new);
        let spool = async || self.files.spool().await.map_err(SpoolError::from);
        let spooled = match source {
            FileSource::Stored(id) => {
                let mut file = self.named_file(account, &id, purpose).await?;
                file.file_name = file_name
                    .as_deref()
                    .and_then(files::clean_name)
                    .or(file.file_name);
                return Ok(file);
            }
            FileSource::Bytes(bytes) => {
                let mut spool = spool().await?;
                spool.write(&bytes).await?;
                spool.finish().await?
            }
            FileSource::Url(url) => {
                let response = self.guard.get(&url).await;
                let response = response
                    .map_err(|why| Failure::invalid(format!("The URL in `{field}` {why}.")))?;
                if response.content_length() > Some(MAX_FILE_BYTES) {
                    return Err(files::too_large());
                }
                let header = response
                    .headers()
                    .get("content-type")
                    .and_then(|value| value.to_str().ok());
                let last_part = response
                    .url()
                    .path()
                    .rsplit('/')
                    .next()
                    .filter(|part| part.contains('.'));
                let decoded = last_part
                    .map(|part| percent_encoding::percent_decode_str(part).decode_utf8_lossy());
                mime_type = mime_type.or(header.map(Into::into));
                file_name = file_name.or(decoded.map(Into::into));
                spool().await?.fill(chunks_of(response)).await?
            }
        };
        self.add_file(
            account,
            spooled,
            (mime_type.as_deref(), file_name.as_deref()),
            purpose,
        )
        .await
    }

    pub async fn named_file(
        &self,
        account: &AccountId,
        id: &MediaId,
        purpose: Purpose<'_>,
    ) -> Result<Attachment, Failure> {
        let found = self
            .stored_file(account, id, None)
            .await
            .map_err(|failure| match failure.code {
                Code::NotFound => Failure::invalid(format!(
                    "`{}` cannot be sent. {}",
                    purpose.field, failure.message
                )),
                _ => failure,
            });
        let file = found?.file;
        purpose.check(&file, &[]).map(|()| file)
    }
}
