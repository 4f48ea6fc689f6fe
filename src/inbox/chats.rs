//! The list of chats, and what each user has received of them.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;

use super::entries::{self, Entry};
use super::search_index::SearchIndex;
use super::taggings::{self, Tagging};
use crate::conversations::{self, current_id};
use crate::db::{Database, DbConnection, Result, params};
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::Identity;
use crate::domain::ids::{ConversationId, Seq};
use crate::domain::page::Slice;
use crate::numbers::Numbers;
use crate::people::People;
use crate::routing::{Access, Viewer, is_visible};
use crate::text_search::Needle;

/// A chat that may not be read looks the same as one that does not exist.
pub fn no_such_chat() -> Failure {
    Failure::new(Code::NotFound, "No such chat.")
}

pub struct Chat {
    pub conversation: Conversation,
    pub unread: i64,
    pub latest: Option<Entry>,
    pub tags: Vec<Tagging>,
}

pub struct ChatFilter {
    pub needle: Option<Needle>,
    pub searches_tags: bool,
    pub tag: Option<i64>,
}

pub fn received_through(db: &DbConnection, viewer: &Viewer, chat: ConversationId) -> Result<Seq> {
    let sql = "SELECT seq FROM received_marks WHERE conversation_id = ?1 AND user_id = ?2";
    Ok(db.value(sql, params![chat, viewer.reader()])?.unwrap_or(0))
}

/// Each user's mark goes just below what they have received of neither chat. Call it before the timelines are joined.
pub fn merge_marks(
    db: &DbConnection,
    ending: ConversationId,
    lasting: ConversationId,
) -> Result<()> {
    let statements = [
        "INSERT INTO received_marks (conversation_id, user_id, seq) SELECT ?2, user_id, 0 FROM received_marks WHERE conversation_id = ?1 ON CONFLICT DO NOTHING",
        "UPDATE received_marks AS own SET seq = coalesce(
             (SELECT min(t.seq) - 1 FROM timeline t LEFT JOIN received_marks m ON m.conversation_id = t.conversation_id AND m.user_id = own.user_id
              WHERE t.conversation_id IN (?1, ?2) AND t.is_news = 1 AND t.seq > coalesce(m.seq, 0)),
             (SELECT max(m.seq) FROM received_marks m WHERE m.conversation_id IN (?1, ?2) AND m.user_id = own.user_id))
         WHERE own.conversation_id = ?2",
        "DELETE FROM received_marks WHERE conversation_id = ?1 AND conversation_id <> ?2",
    ];
    statements
        .iter()
        .try_for_each(|sql| db.execute(sql, params![ending, lasting]))
}

fn load(db: &DbConnection, viewer: &Viewer, id: ConversationId) -> Result<Option<Chat>> {
    let Some(conversations::Summary {
        conversation,
        latest,
        ..
    }) = conversations::summary(db, &viewer.scope.account, id)?
    else {
        return Ok(None);
    };
    let sql =
        "SELECT count(*) FROM timeline WHERE conversation_id = ?1 AND seq > ?2 AND is_news = 1";
    let unread = db
        .value(
            sql,
            params![
                conversation.id,
                received_through(db, viewer, conversation.id)?
            ],
        )?
        .unwrap_or(0);
    Ok(Some(Chat {
        latest: latest
            .map(|message| entries::complete(db, conversation.clone(), message, unread == 0))
            .transpose()?,
        tags: taggings::on(db, conversation.id, None)?,
        conversation,
        unread,
    }))
}

/// The first `most`, each from the index of its bucket.
fn most_recent(
    db: &DbConnection,
    viewer: &Viewer,
    most: i64,
) -> Result<(i64, Vec<ConversationId>)> {
    macro_rules! select {
        ($test:literal) => {
            concat!("SELECT latest_id, id FROM conversations WHERE account = ?1 AND merged_into IS NULL ", $test, " ORDER BY latest_id DESC LIMIT ?2")
        };
    }
    let (visible, account) = (viewer.visible(db)?, &viewer.scope.account);
    let read = |sql, params: &[_]| db.all(sql, params, |row| Ok((row.get::<i64>(0)?, row.get(1)?)));
    let mut found = if visible.is_everything {
        read(select!(""), params![account, most])?
    } else {
        Vec::new()
    };
    for bucket in visible.buckets.iter().filter(|_| !visible.is_everything) {
        let sql = match bucket.user + bucket.group {
            0 => select!("AND assigned_user + assigned_group = CAST(?3 AS BIGINT) + ?4"),
            _ => select!(
                "AND assigned_user = ?3 AND assigned_group = ?4 AND assigned_user + assigned_group > 0"
            ),
        };
        found.extend(db.all(
            sql,
            params![account, most.min(bucket.chats), bucket.user, bucket.group],
            |row| Ok((row.get::<i64>(0)?, row.get(1)?)),
        )?);
    }
    found.sort_unstable_by_key(|(latest, _)| Reverse(*latest));
    Ok((
        visible.chats(),
        found.into_iter().map(|(_, id)| id).collect(),
    ))
}

/// The most recently active first.
fn with_tag(db: &DbConnection, viewer: &Viewer, tag: i64) -> Result<Vec<ConversationId>> {
    let sql = concat!("SELECT c.id FROM taggings t CROSS JOIN conversations c WHERE t.tag_id = ?2 AND t.message_id = 0 AND c.id = t.conversation_id
        AND c.account || '' = ?1 AND c.merged_into IS NULL AND ", is_visible!("?3"), " ORDER BY c.latest_id + 0 DESC");
    db.all(
        sql,
        params![viewer.scope.account, tag, viewer.visible(db)?.listed()],
        |row| row.get(0),
    )
}

/// Lists and searches chats and their messages, for one viewer.
pub struct Chats {
    pub(super) database: Arc<Database>,
    pub(super) search_index: Arc<SearchIndex>,
    pub(super) access: Arc<Access>,
    pub(super) people: Arc<People>,
    pub(super) numbers: Arc<Numbers>,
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

    /// The person's latest chat among those that the scope may read. `number` is an id or a phone number.
    pub async fn chat_with(
        &self,
        scope: &Scope,
        wa_id: &str,
        number: Option<&str>,
    ) -> Result<Conversation, Failure> {
        let number = number
            .map(|named| self.numbers.by_id_or_phone(scope, named))
            .transpose()?;
        let who = Identity::typed(wa_id).unwrap_or_default();
        for chat in self
            .people
            .conversations_with(
                scope.account.clone(),
                who.aliases().next().ok_or_else(no_such_chat)?,
            )
            .await?
        {
            if number
                .as_ref()
                .is_none_or(|number| number.id == chat.number)
                && self.access.may_read(scope, &chat).await?
            {
                return Ok(chat);
            }
        }
        Err(no_such_chat())
    }

    /// How many there are, and a slice of them, the most recently active first.
    pub async fn list(
        &self,
        viewer: Viewer,
        filter: ChatFilter,
        (limit, offset): Slice,
    ) -> Result<(i64, Vec<Chat>)> {
        self.database.catch_up_indexes().await?;
        // Any of the matches may be the one with the tag.
        let needed = filter.tag.map_or(offset + limit, |_| i64::MAX - 1);
        let searched = match filter.needle {
            Some(needle) => Some(
                self.search_chats(&viewer, (needle, filter.searches_tags), needed)
                    .await?,
            ),
            None => None,
        };
        self.database
            .read(move |db| {
                let mut chosen = filter
                    .tag
                    .map(|tag| with_tag(db, &viewer, tag))
                    .transpose()?;
                if let Some((tagged, matches)) = chosen.as_mut().zip(searched.as_ref()) {
                    let matches: HashSet<_> = matches.iter().collect();
                    tagged.retain(|id| matches.contains(id));
                }
                let (count, ids) = chosen.or(searched).map_or_else(
                    || most_recent(db, &viewer, offset + limit),
                    |ids| Ok((ids.len() as i64, ids)),
                )?;
                let page = ids
                    .into_iter()
                    .skip(offset as usize)
                    .take(limit as usize)
                    .filter_map(|id| load(db, &viewer, id).transpose());
                Ok((count, page.collect::<Result<_>>()?))
            })
            .await
    }

    /// The caller has checked that the viewer may read it.
    pub async fn get(&self, viewer: Viewer, id: ConversationId) -> Result<Option<Chat>> {
        self.database
            .read_indexed(move |db| load(db, &viewer, id))
            .await
    }

    /// Marks only move forward.
    pub async fn mark_received(
        &self,
        viewer: &Viewer,
        marks: Vec<(ConversationId, Seq)>,
    ) -> Result<()> {
        let sql = concat!(
            "INSERT INTO received_marks (conversation_id, user_id, seq) VALUES (", current_id!("?1"), ", ?2, ?3)
             ON CONFLICT (conversation_id, user_id) DO UPDATE SET seq = ?3 WHERE received_marks.seq < ?3"
        );
        let user = viewer.reader();
        self.database
            .write(move |batch| {
                marks
                    .iter()
                    .try_for_each(|(chat, seq)| batch.db.execute(sql, params![chat, user, seq]))
            })
            .await
    }

    /// Marks what has come so far with a timestamp up to this, and stops at an unreceived message with a later one.
    pub async fn mark_received_until(
        &self,
        viewer: &Viewer,
        chat: ConversationId,
        second: i64,
    ) -> Result<()> {
        let sql = "SELECT max(seq) FROM timeline WHERE conversation_id = ?1 AND second <= ?2 AND is_news = 1 AND seq < coalesce(
                       (SELECT min(seq) FROM timeline WHERE conversation_id = ?1 AND second > ?2 AND is_news = 1 AND seq > ?3), ?4)";
        let own = viewer.clone();
        let last = self
            .database
            .read_indexed(move |db| {
                db.value::<Seq>(
                    sql,
                    params![chat, second, received_through(db, &own, chat)?, Seq::MAX],
                )
            })
            .await?;
        self.mark_received(viewer, last.map(|seq| (chat, seq)).into_iter().collect())
            .await
    }
}
