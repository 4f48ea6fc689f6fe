//! The loop that sends queued voice notes to the server, and records what comes of each.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use reqwest::Body;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::client::{CurrentTranscriptionClient, TranscriptionClient, TranscriptionFault};
use super::queue::{FinishedTranscript, PendingTranscript, TranscriptQueue};
use super::rules;
use super::turns::AccountTurns;
use crate::db::{self, Database};
use crate::domain::files::{Attachment, FileState};
use crate::domain::ids::{AccountId, MessageId};
use crate::domain::time::Timestamp;
use crate::media::{FileRecords, Files};
use crate::metrics::{METRICS, TranscriptOutcome};
use crate::supervision::report_panic;

/// How soon a failing store is asked again.
const PAUSE_AFTER_FAULT: Duration = Duration::from_secs(1);

/// Transcribes customers' voice notes.
pub struct Transcriber {
    client: CurrentTranscriptionClient,
    client_changed: Notify,
    queue: TranscriptQueue,
    file_records: Arc<FileRecords>,
    files: Arc<Files>,
    /// How often to look for what other nodes have fetched or left behind.
    poll: Duration,
}

impl Transcriber {
    /// Transcription is off until `use_client` is called.
    pub fn new(
        database: &Arc<Database>,
        client: CurrentTranscriptionClient,
        file_records: &Arc<FileRecords>,
        files: &Arc<Files>,
    ) -> Self {
        Self {
            client,
            client_changed: Notify::new(),
            queue: TranscriptQueue::new(database),
            file_records: file_records.clone(),
            files: files.clone(),
            poll: database.profile().fetch_poll,
        }
    }

    /// Makes all further calls with this client, or none with `None`. Calls that are open go on.
    pub fn use_client(&self, client: Option<TranscriptionClient>, accounts: &[AccountId]) {
        if client.is_some() {
            METRICS.declare_transcripts(accounts);
        }
        self.client.replace(client);
        self.client_changed.notify_one();
    }

    /// Works through the queue for as long as the relay runs. While transcription is off, it makes no query.
    pub async fn run(self: Arc<Self>) {
        let mut turns = AccountTurns::default();
        let mut calls = JoinSet::new();
        loop {
            // The database logs its own faults.
            let started = self.start_due_calls(&mut turns, &mut calls).await;
            let rest = started.unwrap_or(PAUSE_AFTER_FAULT);
            tokio::select! {
                () = sleep(rest) => {}
                () = self.file_records.audio_fetched.notified() => {}
                () = self.client_changed.notified() => {}
                Some(Ok(message)) = calls.join_next() => turns.finish(message),
            }
            while let Some(Ok(message)) = calls.try_join_next() {
                turns.finish(message);
            }
        }
    }

    /// Starts as many calls as the limits allow, and returns how long the loop may rest.
    async fn start_due_calls(
        self: &Arc<Self>,
        turns: &mut AccountTurns,
        calls: &mut JoinSet<MessageId>,
    ) -> db::Result<Duration> {
        let Some(client) = self.client.get() else {
            return Ok(self.poll);
        };
        let settings = &client.settings;
        let per_account = settings.concurrency_per_account.get();
        let work = self.queue.work(per_account).await?;
        while let Some(pending) = turns.start_next(&work.due, settings) {
            calls.spawn(self.clone().take_turn(client.clone(), pending.clone()));
        }
        if work.has_orphans {
            self.queue.adopt_orphans().await?;
            return Ok(Duration::ZERO);
        }
        Ok(work.more_in.unwrap_or(self.poll).min(self.poll))
    }

    /// Returns the voice note's id whatever happens, so that its place among the open calls is always freed.
    async fn take_turn(
        self: Arc<Self>,
        client: Arc<TranscriptionClient>,
        pending: PendingTranscript,
    ) -> MessageId {
        let attempt = AssertUnwindSafe(self.try_once(&client, &pending));
        if attempt.catch_unwind().await.is_err() {
            report_panic("transcriber");
            let _ = self
                .finish_without(&pending, TranscriptOutcome::Failed)
                .await;
            sleep(PAUSE_AFTER_FAULT).await;
        }
        // The release of this message may have put another, with an earlier due time, first in its conversation.
        self.file_records.fetch_wanted.notify_one();
        pending.message
    }

    async fn try_once(&self, client: &TranscriptionClient, pending: &PendingTranscript) {
        let result = match self.queue.file_of(pending).await {
            Ok(Some(file)) if is_worth_sending(&file, pending) => {
                Some(self.send(client, &file).await)
            }
            Ok(_) => None,
            Err(_) => return sleep(PAUSE_AFTER_FAULT).await,
        };
        // A call may be charged for, so a failing store is waited out with the result in hand.
        while self.record(pending, result.as_ref()).await.is_err() {
            sleep(PAUSE_AFTER_FAULT).await;
        }
    }

    /// Streams the file to the server, so that a call's memory does not depend on the file's size.
    async fn send(
        &self,
        client: &TranscriptionClient,
        file: &Attachment,
    ) -> Result<String, TranscriptionFault> {
        let chunks = match self.files.read(&file.id, 0..file.byte_size).await {
            Ok(chunks) => chunks,
            Err(error) => {
                let cause = format!("its file could not be read: {error}");
                return Err(TranscriptionFault::passing(cause));
            }
        };
        let audio = Body::wrap_stream(chunks);
        client
            .transcribe(audio, file.byte_size, &file.mime_type)
            .await
    }

    /// Records a call's result. `None` means that the voice note was not worth a call.
    async fn record(
        &self,
        pending: &PendingTranscript,
        result: Option<&Result<String, TranscriptionFault>>,
    ) -> db::Result<()> {
        match result {
            None => {
                self.finish_without(pending, TranscriptOutcome::Skipped)
                    .await
            }
            Some(Ok(words)) if words.is_empty() => {
                self.finish_without(pending, TranscriptOutcome::Empty).await
            }
            Some(Ok(words)) => self.finish_with(pending, words).await,
            Some(Err(fault)) => self.record_fault(pending, fault).await,
        }
    }

    async fn record_fault(
        &self,
        pending: &PendingTranscript,
        fault: &TranscriptionFault,
    ) -> db::Result<()> {
        let next_try = match fault {
            TranscriptionFault::Passing { retry_after, .. } => {
                let time_left = pending.deadline.since(Timestamp::now());
                rules::next_try(pending.failures + 1, *retry_after, time_left)
            }
            TranscriptionFault::Lasting { .. } => None,
        };
        match next_try {
            Some(next_try) => self.queue.postpone(pending, next_try).await?,
            None => {
                self.finish_without(pending, TranscriptOutcome::Failed)
                    .await?
            }
        }
        tracing::warn!(
            account = %pending.account,
            id = %pending.message,
            cause = fault.cause(),
            again_in = ?next_try.map(|next_try| next_try.after),
            "a voice note could not be transcribed"
        );
        Ok(())
    }

    async fn finish_with(&self, pending: &PendingTranscript, words: &str) -> db::Result<()> {
        let outcome = match self.queue.finish(pending, Some(words.to_owned())).await? {
            FinishedTranscript::BeforeEvent => TranscriptOutcome::InTime,
            FinishedTranscript::AfterEvent => TranscriptOutcome::Late,
            FinishedTranscript::Superfluous => {
                tracing::info!(id = %pending.message, "a transcript is no longer needed, and is dropped");
                return Ok(());
            }
        };
        METRICS.transcribed(&pending.account, outcome);
        Ok(())
    }

    async fn finish_without(
        &self,
        pending: &PendingTranscript,
        outcome: TranscriptOutcome,
    ) -> db::Result<()> {
        let finished = self.queue.finish(pending, None).await?;
        if !matches!(finished, FinishedTranscript::Superfluous) {
            METRICS.transcribed(&pending.account, outcome);
        }
        Ok(())
    }
}

fn is_worth_sending(file: &Attachment, pending: &PendingTranscript) -> bool {
    let has_audio = file.state == FileState::Stored && file.byte_size > 0;
    let is_too_old = Timestamp::now().since(pending.deadline) > rules::GIVE_UP_AFTER;
    has_audio && file.byte_size <= rules::MAX_AUDIO_BYTES && !is_too_old
}
