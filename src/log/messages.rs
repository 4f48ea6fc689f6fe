//! Rows of `messages`.

use std::sync::Arc;

use crate::db::{self, DbConnection, Duplicates, Result, Row, Value, row};
use crate::domain::ids::{ConversationId, MessageId};
use crate::domain::message::{Content, Direction, Message, Origin, Progress, Status};

/// The columns of `messages m` that `read_message` takes. They come first in a query.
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
    let mut encoded = Vec::new();
    for (conversation, message) in messages {
        encoded.push(EncodedMessage::new(conversation, message)?);
    }
    let into = "messages (id, conversation_id, provider_id, sent_at, kind, text, members, file, notes, origin, \
                sender, status)";
    db.insert_all(
        into,
        Duplicates::Fail,
        encoded.iter().map(EncodedMessage::row),
    )
}

/// Replaces a stored message's content, file and direction.
pub fn rewrite_message(db: &DbConnection, message: &Message) -> Result<()> {
    let encoded = EncodedMessage::new(ConversationId(0), message)?;
    let sql = "UPDATE messages SET kind = ?2, text = ?3, members = ?4, file = ?5, sender = ?6, status = ?7
               WHERE id = ?1";
    let values = db::params![
        message.id,
        message.content.kind,
        message.content.text,
        encoded.members,
        encoded.file,
        encoded.sender,
        encoded.status
    ];
    db.execute(sql, values)
}

/// A message together with those of its columns that have to be encoded.
struct EncodedMessage<'a> {
    conversation: ConversationId,
    message: &'a Message,
    members: Option<String>,
    file: Option<String>,
    notes: Option<String>,
    origin: Option<&'static str>,
    sender: Option<String>,
    status: Option<&'static str>,
}

impl<'a> EncodedMessage<'a> {
    fn new(conversation: ConversationId, message: &'a Message) -> Result<Self> {
        let content = &message.content;
        let mut encoded = Self {
            conversation,
            message,
            members: None,
            file: message.file.as_ref().map(db::json).transpose()?,
            notes: content.notes.as_ref().map(db::json).transpose()?,
            origin: message.origin.name(),
            sender: None,
            status: None,
        };
        if !content.members.is_empty() {
            encoded.members = Some(db::json(&content.members)?);
        }
        match &message.direction {
            Direction::Inbound { sender } => encoded.sender = Some(db::json(sender)?),
            Direction::Outbound(progress) => encoded.status = Some(progress.status.name()),
        }
        Ok(encoded)
    }

    fn row(&self) -> [Value<'_>; 12] {
        let message = self.message;
        row![
            message.id,
            self.conversation,
            message.provider_id,
            message.sent_at,
            message.content.kind,
            message.content.text,
            self.members,
            self.file,
            self.notes,
            self.origin,
            self.sender,
            self.status,
        ]
    }
}
