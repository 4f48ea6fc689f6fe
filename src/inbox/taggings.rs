//! Tags on chats and on messages.

use serde_json::Value;

use super::records::{self, InboxRecords};
use super::{assignments, history};
use crate::conversations;
use crate::db::{self, Batch, DbConnection, Result, Row, params};
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{AccountId, ConversationId, MessageId, UserId};
use crate::domain::team::{Change, TeamEvent};

#[derive(Clone)]
pub struct Tagging {
    pub id: i64,
    pub tag: i64,
    pub chat: ConversationId,
    /// With its id on the wire. `None` for the chat's own.
    pub message: Option<(MessageId, String)>,
    pub extra: Value,
}

macro_rules! select_taggings {
    ($rest:literal) => {
        concat!(
            "SELECT id, tag_id, conversation_id, message_id, message_name, extra FROM taggings ",
            $rest
        )
    };
}

fn read(row: &Row<'_>) -> Result<Tagging> {
    let message = Some(row.get::<MessageId>(3)?).zip(row.get(4)?);
    Ok(Tagging {
        id: row.get(0)?,
        tag: row.get(1)?,
        chat: row.get(2)?,
        message,
        extra: row.json(5)?.unwrap_or_default(),
    })
}

/// The message's, or with `None` the chat's own.
pub fn on(
    db: &DbConnection,
    chat: ConversationId,
    message: Option<MessageId>,
) -> Result<Vec<Tagging>> {
    db.all(
        select_taggings!("WHERE conversation_id = ?1 AND message_id = ?2 ORDER BY id"),
        params![chat, message.unwrap_or(MessageId(0))],
        read,
    )
}

fn tell_of_tagging(
    batch: &mut Batch<'_>,
    tagging: &Tagging,
    added: bool,
    by: Option<UserId>,
) -> Result<()> {
    let (account, chat) = conversations::load(batch, tagging.chat)?;
    let Some(tag) = records::tag(batch.db, &account, tagging.tag)? else {
        return Ok(());
    };
    let change = Change::Tagging {
        added,
        tag,
        message: tagging.message.clone(),
        extra: tagging.extra.clone(),
    };
    history::tell_team(batch, &account, &chat, TeamEvent { by, change }, false)
}

/// `None` when it is there already.
fn insert_tagging(
    batch: &mut Batch<'_>,
    new: &Tagging,
    by: Option<UserId>,
) -> Result<Option<Tagging>> {
    let (id, (message, name)) = (batch.next_small_id()?, new.message.clone().unzip());
    let sql = "INSERT INTO taggings (id, tag_id, conversation_id, message_id, message_name, extra) VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO NOTHING";
    if !batch.db.changes(
        sql,
        params![
            id,
            new.tag,
            new.chat,
            message.unwrap_or(MessageId(0)),
            name,
            db::json(&new.extra)?
        ],
    )? {
        return Ok(None);
    }
    tell_of_tagging(batch, new, true, by).map(|()| Some(Tagging { id, ..new.clone() }))
}

impl InboxRecords {
    /// A message's tag goes on its chat too. The tag's rule is followed in the same write.
    pub async fn add_tagging(&self, new: Tagging, by: Option<UserId>) -> Checked<Tagging> {
        self.database
            .write(move |batch| {
                let (account, chat) = conversations::load(batch, new.chat)?;
                if records::tag(batch.db, &account, new.tag)?.is_none() {
                    return Ok(Err(Failure::invalid(
                        "`tag` is not one of this account's tags.",
                    )));
                }
                let Some(made) = insert_tagging(
                    batch,
                    &Tagging {
                        chat: chat.id,
                        ..new.clone()
                    },
                    by,
                )?
                else {
                    return Ok(Err(Failure::invalid("It has that tag already.")));
                };
                if made.message.is_some() {
                    insert_tagging(
                        batch,
                        &Tagging {
                            message: None,
                            ..made.clone()
                        },
                        by,
                    )?;
                }
                assignments::apply_rules(batch, &account, chat.id, Some(new.tag)).map(|_| Ok(made))
            })
            .await?
    }

    pub async fn tagging(&self, account: AccountId, id: i64) -> Result<Option<Tagging>> {
        let sql = select_taggings!(
            "WHERE id = ?1 AND (SELECT account FROM conversations c WHERE c.id = conversation_id) = ?2"
        );
        self.database
            .read(move |db| db.first(sql, params![id, account], read))
            .await
    }

    pub async fn remove_tagging(&self, tagging: Tagging, by: Option<UserId>) -> Result<()> {
        self.database
            .write(move |batch| {
                match batch
                    .db
                    .changes("DELETE FROM taggings WHERE id = ?1", params![tagging.id])?
                {
                    true => tell_of_tagging(batch, &tagging, false, by),
                    false => Ok(()),
                }
            })
            .await
    }
}
