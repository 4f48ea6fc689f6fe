//! Finding a file for a caller who may have it, and waiting for one that is still being fetched.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::records::{FileRecords, StoredFile};
use super::storage::Files;
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::domain::files::FileState;
use crate::domain::ids::{AccountId, ConversationId, MediaId};
use crate::domain::message::Content;
use crate::domain::reply::{FileSource, NewFile};
use crate::outbound::Guard;
use crate::routing::{Access, Viewer};

/// How long a request waits for a file that is still being fetched.
const LONGEST_WAIT: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// No conversation has this id, so no file is found within it.
const NO_CONVERSATION: ConversationId = ConversationId(0);

/// Takes files in (see `import.rs`), and hands them out to the callers who may have them.
pub struct Media {
    pub(super) file_records: Arc<FileRecords>,
    pub(super) files: Arc<Files>,
    pub(super) guard: Arc<Guard>,
    access: Arc<Access>,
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

    /// Returns the file, if the scope is a whole account or the file is in a conversation within the scope.
    ///
    /// A user may also have an upload that is in no conversation yet, since only its uploader knows its id.
    pub async fn file_in(&self, scope: &Scope, id: &str) -> Result<StoredFile, Failure> {
        let within = if scope.is_restricted() {
            self.conversation_to_look_in(scope, id).await?
        } else {
            scope.conversation
        };
        self.stored_file(&scope.account, id, within).await
    }

    /// Checks that the scope may have each stored file that a reply names, since sending one shows it to the sender.
    pub async fn check_files(
        &self,
        scope: &Scope,
        content: &Content,
        new: Option<&NewFile>,
    ) -> Result<(), Failure> {
        for id in content.our_files() {
            self.file_in(scope, &id).await?;
        }
        if let Some(new) = new
            && let FileSource::Stored(id) = &new.source
        {
            self.file_in(scope, id).await?;
        }
        Ok(())
    }

    /// Hides the file from the Cloud API's routes, and deletes it unless a message has it.
    pub async fn withdraw_file(&self, account: &AccountId, id: MediaId) -> Result<(), Failure> {
        let records = &self.file_records;
        let is_deleted = records.withdraw_file(account.clone(), id.clone()).await?;
        if is_deleted && let Err(cause) = self.files.remove(&id).await {
            tracing::warn!(file = %id, %cause, "the bytes of a deleted file could not be removed");
        }
        Ok(())
    }

    /// Returns the file once its bytes are stored. With `within`, the file must be in that conversation.
    pub(super) async fn stored_file(
        &self,
        account: &AccountId,
        id: &str,
        within: Option<ConversationId>,
    ) -> Result<StoredFile, Failure> {
        let id = MediaId::parse(id).ok_or_else(no_such_file)?;
        let started = Instant::now();
        let mut has_hurried = false;
        loop {
            let found = self.file_records.get(account, &id, within).await?;
            let stored = found.ok_or_else(no_such_file)?;
            match stored.file.state {
                FileState::Stored => return Ok(stored),
                FileState::Unavailable => {
                    let message = "The file could not be fetched from the provider.";
                    return Err(Failure::new(Code::NotFound, message));
                }
                FileState::Pending => {}
            }
            if started.elapsed() >= LONGEST_WAIT {
                let message = "The file is still being fetched from the provider. Try again.";
                return Err(Failure::new(Code::Unavailable, message));
            }
            if has_hurried {
                tokio::time::sleep(POLL_INTERVAL).await;
            } else {
                self.file_records.hurry_fetch(account, id.clone()).await?;
                has_hurried = true;
            }
        }
    }

    /// Returns the `within` for a restricted scope: a conversation that has the file and that the scope may read.
    ///
    /// A file that is only in other people's conversations then looks like one that does not exist.
    async fn conversation_to_look_in(
        &self,
        scope: &Scope,
        id: &str,
    ) -> Result<Option<ConversationId>, Failure> {
        let viewer = Viewer::of(scope);
        let chats = self.file_records.chats_with_file(viewer, id.into()).await?;
        if chats.is_empty() {
            return Ok(scope.conversation);
        }
        for chat in chats {
            match self.access.conversation(scope, &chat.to_string()).await {
                Ok(readable) => return Ok(Some(readable.id)),
                Err(failure) if failure.code == Code::Unavailable => return Err(failure),
                Err(_) => {}
            }
        }
        Ok(Some(NO_CONVERSATION))
    }
}

fn no_such_file() -> Failure {
    Failure::new(Code::NotFound, "No such file in this account.")
}
