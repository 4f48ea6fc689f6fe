//! Rows of `messages`.

use std::sync::Arc;

use super::Result;
use super::sql::{self, Db, Duplicates, Row, params, row};
use crate::domain::ids::{ConversationId, MessageId};
use crate::domain::message::{Content, Direction, Message, Progress, SendState, Status};

/// The columns of `messages m` that `read` takes. They come first in a query.
macro_rules! message_columns {
    () => {
        "m.id, m.provider_id, m.sent_at, m.kind, m.text, m.members, m.sender, m.status, \
         m.failure, m.errors"
    };
}
pub(super) use message_columns;

/// The index of the first column after `message_columns!()`.
pub const AFTER_MESSAGE: usize = 10;

pub fn read(row: &Row<'_>) -> Result<Message> {
    let direction = match row.json(6)? {
        Some(sender) => Direction::Inbound { sender },
        None => Direction::Outbound(Box::new(Progress {
            status: Status::parse(row.text(7)?).ok_or_else(|| sql::damaged(7))?,
            failure: row.json(8)?,
            errors: row.json(9)?,
        })),
    };
    Ok(Message {
        id: row.get(0)?,
        provider_id: row.get(1)?,
        sent_at: row.get(2)?,
        content: Arc::new(Content {
            kind: row.get(3)?,
            text: row.get(4)?,
            members: row.json(5)?.unwrap_or_default(),
        }),
        direction,
    })
}

/// For a query that joins `messages` optionally.
pub fn read_if_present(row: &Row<'_>) -> Result<Option<Message>> {
    let id: Option<MessageId> = row.get(0)?;
    id.map(|_| read(row)).transpose()
}

/// Inserts messages that are new: received, or queued for sending.
pub fn insert<'a>(
    db: &Db,
    messages: impl Iterator<Item = (ConversationId, &'a Message)>,
) -> Result<()> {
    let encode = |(conversation, message): (ConversationId, &'a Message)| {
        let members = Some(&message.content.members).filter(|members| !members.is_empty());
        let (sender, status) = match &message.direction {
            Direction::Inbound { sender } => (Some(sql::json(sender)?), None),
            Direction::Outbound(progress) => (None, Some(progress.status.name())),
        };
        Ok((
            conversation,
            message,
            members.map(sql::json).transpose()?,
            sender,
            status,
        ))
    };
    let encoded = messages.map(encode).collect::<Result<Vec<_>>>()?;
    db.insert_all(
        "messages (id, conversation_id, provider_id, sent_at, kind, text, members, sender, status)",
        Duplicates::Fail,
        encoded
            .iter()
            .map(|(conversation, m, members, sender, status)| {
                let Content { kind, text, .. } = &*m.content;
                row![
                    m.id,
                    *conversation,
                    m.provider_id,
                    m.sent_at,
                    *kind,
                    *text,
                    *members,
                    *sender,
                    *status
                ]
            }),
    )
}

/// An outbound message, with the part that changes set apart.
pub struct StoredSend {
    pub conversation: ConversationId,
    pub state: SendState,
    message: Message,
}

impl StoredSend {
    pub fn load(db: &Db, id: MessageId) -> Result<Option<Self>> {
        let sql = concat!(
            "SELECT ",
            message_columns!(),
            ", m.conversation_id FROM messages m WHERE m.id = ?1"
        );
        let found = db.first(sql, params![id], |row| {
            Ok((read(row)?, row.get(AFTER_MESSAGE)?))
        })?;
        Ok(found.and_then(|(message, conversation)| {
            let Direction::Outbound(progress) = &message.direction else {
                return None;
            };
            let state = SendState {
                provider_id: message.provider_id.clone(),
                progress: Progress::clone(progress),
            };
            Some(Self {
                conversation,
                state,
                message,
            })
        }))
    }

    pub fn content(&self) -> Arc<Content> {
        self.message.content.clone()
    }

    /// Writes the state, and returns the message as it now stands.
    pub fn save(self, db: &Db) -> Result<Message> {
        let SendState {
            provider_id,
            progress,
        } = self.state;
        let failure = progress.failure.as_ref().map(sql::json).transpose()?;
        let errors = progress.errors.as_ref().map(sql::json).transpose()?;
        let status = progress.status.name();
        db.execute(
            "UPDATE messages SET provider_id = ?2, status = ?3, failure = ?4, errors = ?5
             WHERE id = ?1",
            params![self.message.id, provider_id, status, failure, errors],
        )?;
        Ok(Message {
            provider_id,
            direction: Direction::Outbound(Box::new(progress)),
            ..self.message
        })
    }
}
