//! What the export of a person holds.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::archive::{Archive, cut_short};
use crate::api::App;
use crate::api::common::views::MessageViews;
use crate::api::getchat::InboxViews;
use crate::api::http::error::ApiResult;
use crate::conversations::Listing;
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::event::{Event, EventBody};
use crate::domain::files::FileState;
use crate::domain::ids::MediaId;
use crate::domain::page::PageRequest;
use crate::domain::time::Timestamp;
use crate::retention::PersonRecords;
use crate::routing::Viewer;

const MESSAGES_PER_FILE: u32 = 1000;

struct Export<'a> {
    app: &'a App,
    scope: &'a Scope,
    views: InboxViews<'a>,
    archive: &'a Archive,
    /// The files that the messages so far have named.
    files: BTreeSet<MediaId>,
}

pub async fn write_export(
    app: &App,
    scope: &Scope,
    records: &PersonRecords,
    archive: &Archive,
) -> ApiResult<()> {
    let views = InboxViews::load(&app.relay, scope).await?;
    let mut export = Export {
        app,
        scope,
        views,
        archive,
        files: BTreeSet::new(),
    };
    export.add_kept_items(records).await?;
    export.add_person(records).await?;
    for conversation in &records.conversations {
        export.add_chat(conversation).await?;
        export.add_messages(conversation).await?;
        export.add_events(conversation).await?;
    }
    export.add_files().await?;
    archive.finish().await
}

impl Export<'_> {
    /// Returns `None` for a message, since messages have files of their own.
    fn event_view(&self, event: &Event, conversation: Option<&Conversation>) -> Option<Value> {
        match &event.body {
            EventBody::Message(_) => None,
            EventBody::Team(team) => {
                let data = self
                    .views
                    .team_event(event.at, &conversation?.contact, team);
                Some(json!({ "type": "team_event", "data": data }))
            }
            EventBody::Call => {
                Some(json!({ "type": "call", "data": { "seq": event.seq, "timestamp": event.at } }))
            }
            _ => serde_json::from_str(&self.app.pipes.event(event, None)?).ok(),
        }
    }

    async fn add_kept_items(&self, records: &PersonRecords) -> ApiResult<()> {
        for id in &records.kept_items {
            let payload = self.app.relay.personal_data.kept_payload(*id).await?;
            // In what is not JSON, this person's part cannot be told apart from other people's.
            if let Ok(mut item) = crate::json::read_from_provider(&payload) {
                records.aliases.keep_theirs(&mut item);
                self.archive
                    .add_json(&format!("kept/{id}.json"), item)
                    .await?;
            }
        }
        Ok(())
    }

    async fn add_person(&self, records: &PersonRecords) -> ApiResult<()> {
        let mut mentions = Vec::new();
        for seq in &records.mentions {
            let event = self
                .app
                .relay
                .webhook_records
                .event(&self.scope.account, *seq)
                .await?;
            if let Some(mut view) = event.and_then(|event| self.event_view(&event, None)) {
                records.aliases.keep_theirs(&mut view);
                mentions.push(view);
            }
        }
        let conversations: Vec<_> = records.conversations.iter().map(|own| own.id).collect();
        let person = json!({
            "exportedAt": Timestamp::now(),
            "aliases": records.aliases,
            "conversations": conversations,
            "mentions": mentions,
        });
        self.archive.add_json("person.json", person).await
    }

    async fn add_chat(&self, conversation: &Conversation) -> ApiResult<()> {
        let id = conversation.id;
        let Some(chat) = self.app.relay.chats.get(Viewer::of(self.scope), id).await? else {
            return Ok(());
        };
        let mut view = json!(self.views.chat(&chat));
        // The last message may have a link that works without a key.
        if let Some(members) = view.as_object_mut() {
            members.remove("last_message");
        }
        self.archive
            .add_json(&format!("{id}/chat.json"), view)
            .await
    }

    async fn add_messages(&mut self, conversation: &Conversation) -> ApiResult<()> {
        let id = conversation.id;
        let views = MessageViews::new(self.app, &self.scope.account, conversation);
        let mut page = PageRequest {
            cursor: None,
            limit: MESSAGES_PER_FILE,
        };
        for part in 1.. {
            let history = self
                .app
                .relay
                .conversations
                .history(id, Listing::OldestFirst, page)
                .await?;
            let is_last = history.page.next.is_none();
            let mut all: Vec<_> = history
                .page
                .items
                .iter()
                .map(|(seq, message)| views.of(Some(*seq), message))
                .collect();
            if is_last {
                all.extend(history.pending.iter().map(|send| views.of(None, send)));
            }
            for view in &all {
                self.files.extend(view.message.content.our_files());
                self.files
                    .extend(view.message.file.iter().map(|file| file.id.clone()));
            }
            self.archive
                .add_json(&format!("{id}/messages-{part:04}.json"), all)
                .await?;
            if is_last {
                break;
            }
            page.cursor = history.page.next;
        }
        Ok(())
    }

    async fn add_events(&self, conversation: &Conversation) -> ApiResult<()> {
        let id = conversation.id;
        let mut after = 0;
        for part in 1.. {
            let page = self
                .app
                .relay
                .log
                .page(self.scope.account.clone(), after, Some(id))
                .await?;
            let views: Vec<_> = page
                .events
                .iter()
                .filter_map(|event| self.event_view(event, Some(conversation)))
                .collect();
            self.archive
                .add_json(&format!("{id}/events-{part:04}.json"), views)
                .await?;
            if page.head.is_some() {
                break;
            }
            after = page.end(after);
        }
        Ok(())
    }

    async fn add_files(&self) -> ApiResult<()> {
        let relay = &self.app.relay;
        for id in &self.files {
            let Some(stored) = relay
                .file_records
                .get(&self.scope.account, id, None)
                .await?
            else {
                continue;
            };
            let mut file = stored.file;
            if file.state != FileState::Stored {
                continue;
            }
            // The customer chose the file's own name, so the archive uses the default one.
            file.file_name = None;
            let bytes = relay
                .files
                .read(id, 0..file.byte_size)
                .await
                .map_err(cut_short)?;
            self.archive
                .add(
                    &format!("files/{}", file.name_or_default()),
                    file.byte_size,
                    bytes,
                )
                .await?;
        }
        Ok(())
    }
}
