//! Fetching customers' files in the background, and letting the messages go that wait for them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;

use super::Files;
use super::records::{Fetch, FileRecords};
use super::storage::SpoolError;
use crate::conversations::HeldEvents;
use crate::db;
use crate::domain::files::{self, Attachment, FileState};
use crate::domain::ids::{ConversationId, MediaId};
use crate::numbers::{Number, Numbers};
use crate::providers::retry::{FaultClass, Retries, SendFault};

/// A conversation's share is small, so that its slow files keep no other's waiting.
const MAX_FETCHES: usize = 256;
const MAX_FETCHES_PER_CONVERSATION: usize = 4;

/// How soon a failing store is asked again.
const POLL: Duration = Duration::from_secs(1);

struct Miss {
    cause: String,
    /// Trying again is unlikely to help.
    is_lasting: bool,
}

impl From<SendFault> for Miss {
    fn from(fault: SendFault) -> Self {
        let is_lasting = match &fault {
            SendFault::Refused(refusal) if FaultClass::of_refusal(refusal).may_pass() => false,
            SendFault::Refused(refusal) => {
                matches!(refusal.http_status, 400 | 404 | 410)
                    && Retries::default().after(&fault).is_none()
            }
            _ => false,
        };
        Self {
            cause: fault.of_other_request().message,
            is_lasting,
        }
    }
}

impl From<SpoolError> for Miss {
    fn from(error: SpoolError) -> Self {
        Self {
            is_lasting: matches!(error, SpoolError::TooLarge),
            cause: error.to_string(),
        }
    }
}

#[derive(Default)]
struct Running {
    tasks: JoinSet<()>,
    files: HashMap<tokio::task::Id, (MediaId, ConversationId)>,
}

impl Running {
    fn start(&mut self, fetcher: &Arc<FileFetcher>, fetch: Fetch) {
        let siblings = || {
            self.files
                .values()
                .filter(|(_, conversation)| *conversation == fetch.conversation)
        };
        if self.files.len() < MAX_FETCHES
            && siblings().count() < MAX_FETCHES_PER_CONVERSATION
            && siblings().all(|(file, _)| *file != fetch.file.id)
        {
            let what = (fetch.file.id.clone(), fetch.conversation);
            self.files.insert(
                self.tasks.spawn(try_once(fetcher.clone(), fetch)).id(),
                what,
            );
        }
    }

    /// Waits for one to end, and forgets all that have.
    async fn reap(&mut self) {
        let Some(first) = self.tasks.join_next_with_id().await else {
            return std::future::pending().await;
        };
        for ended in
            std::iter::once(first).chain(std::iter::from_fn(|| self.tasks.try_join_next_with_id()))
        {
            self.files
                .remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
        }
    }
}

/// Fetches customers' files from the providers.
pub struct FileFetcher {
    pub(super) file_records: Arc<FileRecords>,
    pub(super) files: Arc<Files>,
    pub(super) held_events: Arc<HeldEvents>,
    pub(super) numbers: Arc<Numbers>,
}

impl FileFetcher {
    pub fn new(
        file_records: &Arc<FileRecords>,
        files: &Arc<Files>,
        held_events: &Arc<HeldEvents>,
        numbers: &Arc<Numbers>,
    ) -> Self {
        Self {
            file_records: file_records.clone(),
            files: files.clone(),
            held_events: held_events.clone(),
            numbers: numbers.clone(),
        }
    }

    pub async fn run(self: Arc<Self>) {
        fetch_files(self).await;
    }
}

async fn fetch_files(fetcher: Arc<FileFetcher>) {
    let longest_rest = fetcher.file_records.database.profile().fetch_poll;
    let mut running = Running::default();
    loop {
        let rest = look_for_work(&fetcher, &mut running)
            .await
            .unwrap_or(Some(POLL));
        tokio::select! {
            () = sleep(rest.unwrap_or(longest_rest).min(longest_rest)) => {}
            () = fetcher.file_records.fetch_wanted.notified() => {}
            () = running.reap() => {}
        }
    }
}

async fn look_for_work(
    fetcher: &Arc<FileFetcher>,
    running: &mut Running,
) -> db::Result<Option<Duration>> {
    let work = fetcher.file_records.media_work().await?;
    for fetch in work.fetches {
        running.start(fetcher, fetch);
    }
    if work.has_orphans {
        fetcher.file_records.adopt_fetches().await?;
        return Ok(Some(Duration::ZERO));
    }
    if work.has_overdue_holds {
        fetcher.held_events.release_overdue().await?;
    }
    Ok(work.more_in)
}

async fn try_once(fetcher: Arc<FileFetcher>, fetch: Fetch) {
    let id = fetch.file.id.clone();
    let number = fetcher.numbers.get(&fetch.account, &fetch.number);
    if fetch.failures > 0
        && let Some(number) = &number
        && let Some(failed_fetches) = &number.failed_fetches
        && let Some(wait) = failed_fetches.wait()
    {
        if fetcher
            .file_records
            .postpone_fetch(&fetch, wait, fetch.lasting_in_a_row)
            .await
            .is_err()
        {
            sleep(POLL).await;
        }
        return;
    }
    let recorded = match download(&fetcher, number, &fetch).await {
        Ok((file, sha256)) => {
            fetcher
                .file_records
                .finish_fetch(&fetch.account, file, Some(sha256))
                .await
        }
        Err(Miss { cause, is_lasting }) => {
            let lasting = if is_lasting {
                fetch.lasting_in_a_row + 1
            } else {
                0
            };
            let wait = files::next_fetch(fetch.failures + 1, lasting, fetch.age);
            tracing::warn!(file = %id, number = %fetch.number, cause, again_in = ?wait, "a file could not be fetched");
            match wait {
                Some(wait) => {
                    fetcher
                        .file_records
                        .postpone_fetch(&fetch, wait, lasting)
                        .await
                }
                None => {
                    fetcher
                        .file_records
                        .finish_fetch(
                            &fetch.account,
                            Attachment {
                                state: FileState::Unavailable,
                                ..fetch.file
                            },
                            None,
                        )
                        .await
                }
            }
        }
    };
    if recorded.is_err() {
        sleep(POLL).await;
    }
}

async fn download(
    fetcher: &FileFetcher,
    number: Option<Arc<Number>>,
    fetch: &Fetch,
) -> Result<(Attachment, String), Miss> {
    let miss = |cause: &str, is_lasting| Miss {
        cause: cause.into(),
        is_lasting,
    };
    let number = number.ok_or_else(|| miss("its number is not in the settings", false))?;
    let located = number.provider.download(&fetch.provider_id).await;
    if let Err(SendFault::Refused(_) | SendFault::Unknown { .. }) = &located
        && let Some(failed_fetches) = &number.failed_fetches
    {
        failed_fetches.record();
    }
    let located = located?;
    let spooled = fetcher
        .files
        .spool()
        .await
        .map_err(SpoolError::from)?
        .fill(located.bytes)
        .await?;
    let told = [
        fetch.sha256.as_deref().and_then(files::parse_hash),
        located.sha256,
    ];
    if told
        .iter()
        .flatten()
        .any(|hash| hash != spooled.sha256.as_ref())
    {
        return Err(miss(
            "its bytes do not have the hash that the provider gave",
            true,
        ));
    }
    let mut file = fetch.file.clone();
    let sha256 = hex::encode(spooled.sha256);
    if file.mime_type == files::UNKNOWN_TYPE {
        file.mime_type = located.mime_type.unwrap_or(file.mime_type);
    }
    file.byte_size = spooled.size;
    file.state = FileState::Stored;
    fetcher
        .files
        .keep(&file.id, spooled)
        .await
        .map_err(SpoolError::from)?;
    Ok((file, sha256))
}
