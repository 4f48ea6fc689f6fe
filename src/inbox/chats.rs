//! The operations that read the inbox for one viewer, and that keep the viewer's read marks.

use std::sync::Arc;

use super::chat_list::{self, Chat, ChatFilter};
use super::entries::{self, Entry, EntryFilter};
use super::history::{self, HistoryFilter, HistoryItem};
use super::marks;
use super::search::SearchIndex;
use crate::db::{Database, Result, WriteScope};
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::Identity;
use crate::domain::ids::{ConversationId, MessageId, Seq};
use crate::domain::message::Message;
use crate::domain::page::Slice;
use crate::numbers::Numbers;
use crate::people::People;
use crate::routing::{Access, Viewer};

/// Asks a search for all of its matches. It leaves room for the one more that a search looks for.
const ALL_MATCHES: i64 = i64::MAX - 1;

/// The refusal for a chat that does not exist. A chat that the caller may not read looks the same.
pub fn no_such_chat() -> Failure {
    Failure::new(Code::NotFound, "No such chat.")
}

/// Lists and searches chats and their messages, for one viewer.
pub struct Chats {
    database: Arc<Database>,
    search_index: Arc<SearchIndex>,
    access: Arc<Access>,
    people: Arc<People>,
    numbers: Arc<Numbers>,
}

impl Chats {
    pub fn new(
        database: &Arc<Database>,
        search_index: &Arc<SearchIndex>,
        access: &Arc<Access>,
        people: &Arc<People>,
        numbers: &Arc<Numbers>,
    ) -> Self {
        Self {
            database: database.clone(),
            search_index: search_index.clone(),
            access: access.clone(),
            people: people.clone(),
            numbers: numbers.clone(),
        }
    }

    /// Returns the person's latest chat among those that the scope may read. `number` is an id or a phone number.
    pub async fn chat_with(
        &self,
        scope: &Scope,
        wa_id: &str,
        number: Option<&str>,
    ) -> Result<Conversation, Failure> {
        let number = match number {
            Some(named) => Some(self.numbers.by_id_or_phone(scope, named)?),
            None => None,
        };
        let person = Identity::typed(wa_id).unwrap_or_default();
        let alias = person.aliases().next().ok_or_else(no_such_chat)?;
        let account = scope.account.clone();
        for chat in self.people.conversations_with(account, alias).await? {
            let is_on_number = number.as_ref().is_none_or(|own| own.id == chat.number);
            if is_on_number && self.access.may_read(scope, &chat).await? {
                return Ok(chat);
            }
        }
        Err(no_such_chat())
    }

    /// Returns how many chats pass the filter, and a slice of them, the most recently active first.
    pub async fn list(
        &self,
        viewer: Viewer,
        filter: ChatFilter,
        slice: Slice,
    ) -> Result<(i64, Vec<Chat>)> {
        self.database.catch_up_indexes().await?;
        let mut matches = None;
        if let Some(needle) = filter.needle {
            let (limit, offset) = slice;
            let needed = match filter.tag {
                // Any of the matches may be one that has the tag.
                Some(_) => ALL_MATCHES,
                None => offset + limit,
            };
            let index = &self.search_index;
            let search = index.search_chats(&viewer, needle, filter.searches_tags, needed);
            matches = Some(search.await?);
        }
        self.database
            .read(move |db| chat_list::page(db, &viewer, filter.tag, matches, slice))
            .await
    }

    /// The caller has checked that the viewer may read the chat.
    pub async fn get(&self, viewer: Viewer, id: ConversationId) -> Result<Option<Chat>> {
        self.database
            .read_indexed(move |db| chat_list::load(db, &viewer, id))
            .await
    }

    /// Returns how many messages pass the filter, and a slice of them, newest first.
    pub async fn entries(
        &self,
        viewer: Viewer,
        filter: EntryFilter,
        slice: Slice,
    ) -> Result<(i64, Vec<Entry>)> {
        self.database.catch_up_indexes().await?;
        let Some(needle) = filter.needle.clone() else {
            return self
                .database
                .read(move |db| entries::page(db, &viewer, &filter, slice))
                .await;
        };
        let (limit, offset) = slice;
        let index = &self.search_index;
        let search = index.search_messages(&viewer, &filter, needle, offset + limit);
        let matches = search.await?;
        self.database
            .read(move |db| entries::page_of_matches(db, &viewer, &matches, slice))
            .await
    }

    pub async fn entry(&self, viewer: Viewer, id: MessageId) -> Result<Option<Entry>> {
        self.database
            .read_indexed(move |db| entries::load(db, &viewer, id))
            .await
    }

    /// Makes the entry of a message that is being announced as it happens. A message with no event yet has `seq` 0.
    pub async fn fresh_entry(
        &self,
        viewer: Viewer,
        conversation: Conversation,
        (message, seq): (Message, Seq),
    ) -> Result<Entry> {
        // Only finding the quoted message needs the log's indexes.
        if entries::quoted_id(&message).is_some() {
            self.database.catch_up_indexes().await?;
        }
        let lookup = self.database.look_up(move |db| {
            let mark = marks::ask_for_mark(db, &viewer, conversation.id)?;
            let entry = entries::PendingEntry::ask(db, conversation, message)?;
            Ok(move |db: &_| {
                let mark = mark.first(db)?.unwrap_or(0);
                entry.finish(db, (1..=mark).contains(&seq))
            })
        });
        lookup.await
    }

    /// Returns the latest `limit` of the customer's messages before `seq` that the viewer has not received,
    /// oldest first.
    pub async fn unreceived(
        &self,
        viewer: Viewer,
        chat: ConversationId,
        seq: Seq,
        limit: i64,
    ) -> Result<Vec<Entry>> {
        self.database
            .read_indexed(move |db| entries::unreceived(db, &viewer, chat, seq, limit))
            .await
    }

    /// Moves the viewer's mark in each of these chats. A mark only moves forward.
    pub async fn mark_received(
        &self,
        viewer: &Viewer,
        new_marks: Vec<(ConversationId, Seq)>,
    ) -> Result<()> {
        let user = viewer.reader();
        self.database
            .write_in(WriteScope::account(&viewer.scope.account), move |batch| {
                for &(chat, seq) in &new_marks {
                    marks::advance(batch, user, chat, seq)?;
                }
                Ok(())
            })
            .await
    }

    /// Marks the messages that have come so far with a timestamp up to `second`. It stops at an unreceived message
    /// with a later timestamp.
    pub async fn mark_received_until(
        &self,
        viewer: &Viewer,
        chat: ConversationId,
        second: i64,
    ) -> Result<()> {
        let reader = viewer.clone();
        let mark = self
            .database
            .read_indexed(move |db| marks::mark_for_time(db, &reader, chat, second))
            .await?;
        let new_marks = match mark {
            Some(seq) => vec![(chat, seq)],
            None => Vec::new(),
        };
        self.mark_received(viewer, new_marks).await
    }

    /// Returns how many assignments or taggings pass the filter, and a slice of them, newest first.
    pub async fn team_history(
        &self,
        viewer: Viewer,
        filter: HistoryFilter,
        slice: Slice,
    ) -> Result<(i64, Vec<HistoryItem>)> {
        self.database
            .read(move |db| history::page(db, &viewer, &filter, slice))
            .await
    }
}
