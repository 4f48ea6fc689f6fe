//! `/v1/people/{who}`: all of one person's data as a tar archive, and its erasure.

use std::collections::BTreeSet;
use std::io;

use axum::Json;
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use futures_util::StreamExt;
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::api::App;
use crate::api::getchat::views::Views;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart};
use crate::api::native::conversations::Thread;
use crate::conversations::Listing;
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::event::{Event, EventBody};
use crate::domain::failure::{Code, Failure};
use crate::domain::files::{Attachment, FileState};
use crate::domain::ids::MediaId;
use crate::domain::page::PageRequest;
use crate::domain::time::Timestamp;
use crate::outbound::Chunks;
use crate::retention::Dossier;
use crate::routing::Viewer;

const BLOCK: u64 = 512;
const MESSAGES_A_FILE: u32 = 1000;

fn cut_short(cause: impl std::fmt::Display) -> Failure {
    Failure::new(Code::Unavailable, cause.to_string())
}

/// Written as the caller reads it.
struct Archive(mpsc::Sender<io::Result<Bytes>>);

impl Archive {
    async fn write(&self, bytes: impl Into<Bytes>) -> ApiResult<()> {
        self.0.send(Ok(bytes.into())).await.map_err(cut_short)
    }

    /// No name holds anything that a customer chose.
    async fn add(&self, name: &str, size: u64, mut bytes: Chunks) -> ApiResult<()> {
        let mut header = tar::Header::new_ustar();
        header.set_path(name).map_err(cut_short)?;
        header.set_size(size);
        header.set_mode(0o600);
        header.set_mtime(Timestamp::now().seconds().unsigned_abs());
        header.set_cksum();
        self.write(header.as_bytes().to_vec()).await?;
        while let Some(chunk) = bytes.next().await {
            self.write(chunk.map_err(cut_short)?).await?;
        }
        self.write(vec![0; (size.next_multiple_of(BLOCK) - size) as usize])
            .await
    }

    async fn add_json(&self, name: &str, value: Value) -> ApiResult<()> {
        let text = Bytes::from(format!("{value:#}\n"));
        self.add(
            name,
            text.len() as u64,
            futures_util::stream::iter([Ok(text)]).boxed(),
        )
        .await
    }
}

struct Export<'a> {
    app: &'a App,
    scope: &'a Scope,
    views: Views<'a>,
    archive: &'a Archive,
    files: BTreeSet<MediaId>,
}

impl Export<'_> {
    /// `None` for a message, which has a place of its own.
    fn event(&self, event: &Event, of: Option<&Conversation>) -> Option<Value> {
        match &event.body {
            EventBody::Message(_) => None,
            EventBody::Team(team) => Some(
                json!({ "type": "team_event", "data": self.views.team_event(event.at, &of?.contact, team) }),
            ),
            EventBody::Call => {
                Some(json!({ "type": "call", "data": { "seq": event.seq, "timestamp": event.at } }))
            }
            _ => serde_json::from_str(&self.app.pipes.event(event, None)?).ok(),
        }
    }

    async fn add_conversation(&mut self, conversation: &Conversation) -> ApiResult<()> {
        let relay = &self.app.relay;
        let account = &self.scope.account;
        let id = conversation.id;
        if let Some(chat) = relay.chats.get(Viewer::of(self.scope), id).await? {
            let mut view = self.views.chat(&chat);
            // It has a link that works without a key.
            view.as_object_mut()
                .map(|members| members.remove("last_message"));
            self.archive
                .add_json(&format!("{id}/chat.json"), view)
                .await?;
        }
        let thread = Thread::new(self.app, account, &conversation.number, id);
        let mut cursor = None;
        for part in 1.. {
            let history = relay
                .conversations
                .history(
                    id,
                    Listing::OldestFirst,
                    PageRequest {
                        cursor,
                        limit: MESSAGES_A_FILE,
                    },
                )
                .await?;
            cursor = history.page.next;
            let pending = history
                .pending
                .iter()
                .filter(|_| cursor.is_none())
                .map(|send| (None, send));
            let all: Vec<_> = history
                .page
                .items
                .iter()
                .map(|(seq, message)| (Some(*seq), message))
                .chain(pending)
                .collect();
            for (_, message) in &all {
                self.files.extend(
                    message
                        .content
                        .our_files()
                        .chain(message.file.iter().map(|file| file.id.clone())),
                );
            }
            let views = all
                .iter()
                .map(|(seq, message)| json!(thread.view(*seq, message)));
            self.archive
                .add_json(&format!("{id}/messages-{part:04}.json"), views.collect())
                .await?;
            if cursor.is_none() {
                break;
            }
        }
        let mut after = 0;
        for part in 1.. {
            let page = relay.log.page(account.clone(), after, Some(id)).await?;
            let views = page
                .events
                .iter()
                .filter_map(|event| self.event(event, Some(conversation)));
            self.archive
                .add_json(&format!("{id}/events-{part:04}.json"), views.collect())
                .await?;
            match page.events.last().filter(|_| page.head.is_none()) {
                Some(last) => after = last.seq,
                None => break,
            }
        }
        Ok(())
    }

    async fn add_all(mut self, dossier: &Dossier) -> ApiResult<()> {
        let relay = &self.app.relay;
        let account = &self.scope.account;
        let mut mentions = Vec::new();
        for seq in &dossier.mentions {
            mentions.extend(
                relay
                    .webhook_records
                    .event(account, *seq)
                    .await?
                    .and_then(|event| self.event(&event, None)),
            );
        }
        mentions
            .iter_mut()
            .for_each(|event| dossier.aliases.keep_theirs(event));
        for id in &dossier.kept_items {
            // What is not JSON cannot be told apart from other people's.
            if let Ok(mut item) =
                serde_json::from_slice(&relay.personal_data.kept_payload(*id).await?)
            {
                dossier.aliases.keep_theirs(&mut item);
                self.archive
                    .add_json(&format!("kept/{id}.json"), item)
                    .await?;
            }
        }
        let ids: Vec<_> = dossier.conversations.iter().map(|own| own.id).collect();
        let person = json!({ "exportedAt": Timestamp::now(), "aliases": dossier.aliases, "conversations": ids, "mentions": mentions });
        self.archive.add_json("person.json", person).await?;
        for conversation in &dossier.conversations {
            self.add_conversation(conversation).await?;
        }
        for id in &self.files {
            let found = relay
                .file_records
                .get(account, id, None)
                .await?
                .map(|stored| stored.file);
            if let Some(file) = found.filter(|file| file.state == FileState::Stored) {
                let size = file.byte_size;
                let name = Attachment {
                    file_name: None,
                    ..file
                }
                .name_or_default();
                self.archive
                    .add(
                        &format!("files/{name}"),
                        size,
                        relay.files.read(id, 0..size).await.map_err(cut_short)?,
                    )
                    .await?;
            }
        }
        self.archive.write(vec![0; 2 * BLOCK as usize]).await
    }
}

pub async fn export(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(who): PathPart,
) -> ApiResult<impl IntoResponse> {
    let dossier = app
        .relay
        .personal_data
        .dossier(&caller.scope.account, &who)
        .await?;
    let (chunks, mut written) = mpsc::channel(4);
    tokio::spawn(async move {
        let app = &app;
        let scope = &caller.scope;
        let archive = &Archive(chunks);
        let all = async {
            Export {
                app,
                scope,
                archive,
                views: app.relay.views(scope).await?,
                files: BTreeSet::new(),
            }
            .add_all(&dossier)
            .await
        };
        if let Err(failure) = all.await {
            tracing::warn!(cause = failure.message, "an export was cut short");
            // The answer then lacks its last chunk, so no client takes it for whole.
            let _ = archive.0.send(Err(io::Error::other(failure.message))).await;
        }
    });
    let headers = [
        (CONTENT_TYPE, "application/x-tar"),
        (CONTENT_DISPOSITION, "attachment; filename=person.tar"),
    ];
    Ok((
        headers,
        Body::from_stream(futures_util::stream::poll_fn(move |cx| {
            written.poll_recv(cx)
        })),
    ))
}

pub async fn erase(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(who): PathPart,
) -> ApiResult<Json<Value>> {
    let dossier = app
        .relay
        .personal_data
        .dossier(&caller.scope.account, &who)
        .await?;
    let conversations = dossier.conversations.len();
    let mentions = dossier.mentions.len() + dossier.kept_items.len();
    let messages = app
        .relay
        .personal_data
        .clone()
        .erase(caller.scope.account, dossier)
        .await?;
    Ok(Json(
        json!({ "conversations": conversations, "messages": messages, "mentions": mentions }),
    ))
}
