//! Rows of `messages`.

use std::sync::Arc;

use crate::db::{self, DbConnection, Duplicates, Result, Row, row};
use crate::domain::ids::{ConversationId, MessageId};
use crate::domain::message::{Content, Direction, Message, Origin, Progress, Status};

/// The columns of `messages m` that `read` takes. They come first in a query.
macro_rules! message_columns {
    () => {
        "m.id, m.provider_id, m.sent_at, m.kind, m.text, m.members, m.sender, m.status, \
         m.failure, m.errors, m.file, m.origin, m.notes, m.reached"
    };
}
pub(crate) use message_columns;

/// The index of the first column after `message_columns!()`.
pub const AFTER_MESSAGE: usize = 14;

pub fn read_message(row: &Row<'_>) -> Result<Message> {
    let direction = match row.json(6)? {
        Some(sender) => Direction::Inbound { sender },
        None => Direction::Outbound(Box::new(Progress {
            status: Status::parse(row.text(7)?).ok_or_else(|| db::damaged(7))?,
            failure: row.json(8)?,
            errors: row.json(9)?,
            reached: row.json(13)?.unwrap_or_default(),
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
            notes: row.json(12)?,
        }),
        file: row.json(10)?,
        origin: Origin::named(row.get::<Option<String>>(11)?.as_deref()),
        direction,
    })
}

/// For a query that joins `messages` optionally.
pub fn read_message_if_present(row: &Row<'_>) -> Result<Option<Message>> {
    let id: Option<MessageId> = row.get(0)?;
    id.map(|_| read_message(row)).transpose()
}

/// Inserts messages that are new: received, or queued for sending.
pub fn insert_messages<'a>(
    db: &DbConnection,
    messages: impl Iterator<Item = (ConversationId, &'a Message)>,
) -> Result<()> {
    let encode = |(conversation, message): (ConversationId, &'a Message)| {
        let members = Some(&message.content.members).filter(|members| !members.is_empty());
        let (sender, status) = match &message.direction {
            Direction::Inbound { sender } => (Some(db::json(sender)?), None),
            Direction::Outbound(progress) => (None, Some(progress.status.name())),
        };
        Ok((
            conversation,
            message,
            members.map(db::json).transpose()?,
            message.file.as_ref().map(db::json).transpose()?,
            message.content.notes.as_ref().map(db::json).transpose()?,
            message.origin.name(),
            sender,
            status,
        ))
    };
    let encoded = messages.map(encode).collect::<Result<Vec<_>>>()?;
    db.insert_all(
        "messages (id, conversation_id, provider_id, sent_at, kind, text, members, file, notes, origin,
                   sender, status)",
        Duplicates::Fail,
        encoded
            .iter()
            .map(|(conversation, m, members, file, notes, origin, sender, status)| {
                let Content { kind, text, .. } = &*m.content;
                row![
                    m.id,
                    *conversation,
                    m.provider_id,
                    m.sent_at,
                    *kind,
                    *text,
                    *members,
                    *file,
                    *notes,
                    *origin,
                    *sender,
                    *status
                ]
            }),
    )
}
