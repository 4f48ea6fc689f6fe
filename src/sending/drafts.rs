//! Making a reply ready to be recorded: getting hold of its files, and checking them.

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;

use crate::domain::conversation::Conversation;
use crate::domain::failure::Failure;
use crate::domain::files::{self, Attachment};
use crate::domain::ids::{AccountId, NumberId};
use crate::domain::message::Content;
use crate::domain::outgoing::FileName;
use crate::domain::reply::{Draft, Reply};
use crate::domain::time::Timestamp;
use crate::media::{Media, Purpose};
use crate::numbers::Numbers;
use crate::outbound::Guard;
use crate::people::SharedNumbers;

const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

/// Makes the file the message, with the text as its caption. Other options in the kind's member stay.
pub fn with_file(mut content: Content, file: &Attachment) -> Result<Content, Failure> {
    if content.kind.is_empty() {
        content.kind = files::kind_of(&file.mime_type).unwrap_or("document").into();
    }
    let mut part = content
        .members
        .remove(&content.kind)
        .unwrap_or_else(|| json!({}));
    part["id"] = json!(file.id);
    if !content.text.is_empty() {
        if let kind @ ("audio" | "sticker") = &*content.kind {
            return Err(Failure::invalid(format!(
                "WhatsApp shows no caption on {kind} messages; send `text` or `caption` as a message of its own."
            )));
        }
        part["caption"] = content.text.as_str().into();
    }
    if content.kind == "document" {
        part["filename"] = file.name_for_document().into();
    }
    content.members.insert(content.kind.clone(), part);
    Ok(content)
}

/// Makes replies ready to be recorded.
pub struct Drafts {
    pub(super) media: Arc<Media>,
    pub(super) guard: Arc<Guard>,
    pub(super) numbers: Arc<Numbers>,
    pub(super) shared_numbers: Arc<SharedNumbers>,
}

impl Drafts {
    pub fn new(
        media: &Arc<Media>,
        guard: &Arc<Guard>,
        numbers: &Arc<Numbers>,
        shared_numbers: &Arc<SharedNumbers>,
    ) -> Self {
        Self {
            media: media.clone(),
            guard: guard.clone(),
            numbers: numbers.clone(),
            shared_numbers: shared_numbers.clone(),
        }
    }

    /// Finds a file's type, from its first bytes where they show a picture, and otherwise from its server.
    async fn type_at(&self, url: &str) -> Option<String> {
        let mut response = self.guard.get(url).await.ok()?;
        let told = response
            .headers()
            .get("content-type")
            .and_then(|value| value.to_str().ok())
            .map(str::to_owned);
        Some(files::type_of(
            told.as_deref(),
            None,
            &response.chunk().await.ok()?.unwrap_or_default(),
        ))
    }

    /// Asks a file's server for its type if its name did not tell. A file that cannot be looked at
    /// stays a document, and the provider says whether it can fetch that.
    pub async fn with_media_kind(&self, mut reply: Reply) -> Result<Reply, Failure> {
        let Some(file) = reply.untyped_file.take() else {
            return Ok(reply);
        };
        let probe = tokio::time::timeout(PROBE_TIMEOUT, self.type_at(&file.url));
        if let Ok(Some(media_type)) = probe.await {
            (file.retype)(media_type, &mut reply.content)?;
        }
        Ok(reply)
    }

    /// Gets hold of a reply's files, and checks them.
    pub async fn prepare(
        &self,
        account: &AccountId,
        number: &NumberId,
        reply: Reply,
    ) -> Result<Draft, Failure> {
        let idempotency_key = reply.stored_key();
        let usual_wait = || {
            self.numbers
                .get(account, number)
                .map(|number| number.send_wait)
        };
        let wait = reply
            .wait
            .or_else(usual_wait)
            .filter(|wait| !wait.is_zero());
        let reply = if reply.untyped_file.is_some() {
            Box::pin(self.with_media_kind(reply)).await?
        } else {
            reply
        };
        let mut content = reply.content;
        let mut shown = None;
        for named in content.named_files() {
            match named.source {
                FileName::Ours(id) => {
                    let field = &format!("{}.id", named.path);
                    let purpose = Purpose {
                        field,
                        kind: Some(named.kind),
                        is_from_customer: false,
                    };
                    let file = self.media.named_file(account, &id, purpose).await?;
                    if named.kind == "sticker" {
                        Box::pin(self.media.check_sticker(field, &file)).await?;
                    }
                    if named.kind == "document" && file.file_name.is_some() {
                        content.name_document(&id, &file.name_for_document());
                    }
                    shown = shown.or(Some(file));
                }
                FileName::Link(url) => {
                    let refuse = |why| Failure::invalid(format!("`{}.link` {why}.", named.path));
                    self.guard.check(&url).map_err(refuse)?;
                }
                FileName::Providers => {}
            }
        }
        if let Some(new) = reply.file {
            let kind = Some(&*content.kind).filter(|kind| !kind.is_empty());
            let purpose = Purpose {
                field: "media",
                kind,
                is_from_customer: false,
            };
            let file = shown.insert(self.media.import_file(account, *new, purpose).await?);
            content = with_file(content, file)?;
            if content.kind == "sticker" {
                Box::pin(self.media.check_sticker("media", file)).await?;
            }
        }
        Ok(Draft {
            may_be_marketing: content.kind == "template",
            content: Arc::new(content),
            later_texts: reply.later_texts,
            conditions: reply.conditions,
            file: shown.map(Arc::new),
            idempotency_key,
            wait_until: wait.map(|wait| Timestamp::now() + wait),
            widget_key: reply.widget_key,
        })
    }

    /// Checks what a shared number asks of a send. A guest uses neither its owner's templates, nor the
    /// provider's ids for files, which may be another account's.
    pub async fn check_shared(
        &self,
        account: &AccountId,
        conversation: &Conversation,
        content: &Content,
    ) -> Result<(), Failure> {
        let Some(number) = self
            .numbers
            .get(account, &conversation.number)
            .filter(|number| number.is_shared)
        else {
            return Ok(());
        };
        self.shared_numbers
            .check_joined(account, &number, &conversation.contact)
            .await?;
        if !content.needs_window() {
            number.check_owner(account)?;
        }
        match content
            .named_files()
            .iter()
            .find(|file| matches!(file.source, FileName::Providers))
        {
            Some(file) if number.account != *account => Err(Failure::invalid(format!(
                "On a shared number, `{}.id` must be a `mediaId` of this relay.",
                file.path
            ))),
            _ => Ok(()),
        }
    }
}
