//! What a conversation remembers of its sends' notes: its menus, and the caller's correlation.

use std::sync::Arc;
use std::time::Duration;

use super::records::SendRecords;
use super::stored_send;
use crate::conversations::current_id;
use crate::db::{self, Batch, DbConnection, KeyedWrite, Result, params};
use crate::domain::ids::{ConversationId, MessageId};
use crate::domain::inbound::{Arrival, RepeatKey};
use crate::domain::message::notes::{Answer, Correlation};
use crate::domain::message::{Content, Status};
use crate::domain::time::Timestamp;
use crate::log;

/// How far the provider's clock may be behind ours.
const CLOCK_SLACK: Duration = Duration::from_secs(1);
/// How long a closed menu is kept for an answer that the provider delivers late.
const KEPT_FOR: Duration = Duration::from_secs(24 * 60 * 60);

static OPEN_AND_CLOSE_MENUS: KeyedWrite = KeyedWrite {
    one: "UPDATE menus SET
              opened_at = CASE WHEN message_id = ?2 THEN ?3 ELSE opened_at END,
              closed_at = CASE WHEN message_id < ?2 THEN ?3 END
          WHERE conversation_id = ?1 AND message_id <= ?2 AND closed_at IS NULL",
    many: "UPDATE menus m SET
               opened_at = CASE WHEN m.message_id = w.said THEN w.at ELSE m.opened_at END,
               closed_at = CASE WHEN m.message_id < w.said THEN w.at END
           FROM unnest(?1::bigint[], ?2::bigint[], ?3::bigint[]) AS w (conversation, said, at)
           WHERE m.conversation_id = w.conversation AND m.message_id <= w.said AND m.closed_at IS NULL",
};

/// Returns the conversation's correlation as it stood at that message.
fn correlation(
    db: &DbConnection,
    conversation: ConversationId,
    message: MessageId,
) -> Result<Correlation> {
    let sql = concat!(
        "SELECT correlation FROM correlations WHERE conversation_id = ",
        current_id!("?1"),
        " AND message_id <= ?2 ORDER BY message_id DESC LIMIT 1"
    );
    Ok(db
        .first(sql, params![conversation, message], |row| row.json(0))?
        .flatten()
        .unwrap_or_default())
}

/// Stores the menu and the correlation of a send that is being recorded.
pub fn take_notes(
    batch: &Batch<'_>,
    conversation: ConversationId,
    id: MessageId,
    content: &Content,
) -> Result<()> {
    let notes = content.notes.as_deref();
    if notes.is_some_and(|notes| notes.is_numbered) {
        let sql = concat!(
            "DELETE FROM menus WHERE conversation_id = ",
            current_id!("?1"),
            " AND closed_at < ?2"
        );
        batch
            .db
            .execute(sql, params![conversation, batch.now - KEPT_FOR])?;
        let sql = concat!(
            "INSERT INTO menus (conversation_id, message_id) VALUES (",
            current_id!("?1"),
            ", ?2)"
        );
        batch.db.execute(sql, params![conversation, id])?;
    }
    if let Some(given) = notes.and_then(|notes| notes.correlation.as_ref()) {
        let sql = concat!(
            "INSERT INTO correlations (conversation_id, message_id, correlation) VALUES (",
            current_id!("?1"),
            ", ?2, ?3)"
        );
        let merged = given.after(correlation(batch.db, conversation, id)?);
        batch
            .db
            .execute(sql, params![conversation, id, db::json(&merged)?])?;
    }
    Ok(())
}

/// Opens this message's menu, if it has one, and closes the earlier ones.
///
/// Call it for every message of the business that the customer may now see. A bare number answers a
/// menu only while that is the business's last message, since it could otherwise answer a later question.
pub fn note_said(
    batch: &Batch<'_>,
    conversation: ConversationId,
    id: MessageId,
    content: &Content,
) -> Result<()> {
    if content.kind == "reaction" {
        return Ok(());
    }
    // Providers' times are whole seconds.
    let now = Timestamp::from_seconds(batch.now.seconds());
    batch
        .db
        .execute_keyed(&OPEN_AND_CLOSE_MENUS, params![conversation, id, now])
}

/// Finds the menu that was on the customer's screen when they wrote. Failing that, one that went out
/// just then, or is going out now.
fn menu_at(
    batch: &Batch<'_>,
    conversation: ConversationId,
    written_at: Timestamp,
) -> Result<Option<MessageId>> {
    let sql = "SELECT m.message_id FROM menus m LEFT JOIN outbox o ON o.message_id = m.message_id
               WHERE m.conversation_id = ?1 AND (m.closed_at IS NULL OR m.closed_at > ?2)
                 AND (m.opened_at <= ?3 OR o.in_flight > 0 AND CAST(?4 AS BIGINT) <= ?3)
               ORDER BY CASE WHEN m.opened_at <= ?2 THEN 0 ELSE 1 END, m.message_id DESC LIMIT 1";
    let now = Timestamp::from_seconds(batch.now.seconds());
    batch.db.value(
        sql,
        params![conversation, written_at, written_at + CLOCK_SLACK, now],
    )
}

/// Returns the content of a customer's message. If it answers a menu, the chosen option is filled in.
pub fn with_choice(
    batch: &mut Batch<'_>,
    conversation: ConversationId,
    arrival: &Arrival,
) -> Result<Arc<Content>> {
    let content = &arrival.content;
    let Some(answer) = content.answer() else {
        return Ok(content.clone());
    };
    let send = match (&answer, content.quoted()) {
        (Answer::Tap(send, _), _) => Some(*send),
        (_, Some(quoted)) => {
            log::find_key(batch, RepeatKey::of_send(&arrival.number, quoted))?.flatten()
        }
        (Answer::Untitled(_), None) => None,
        (Answer::Number(_), None) => menu_at(batch, conversation, arrival.sent_at)?,
    };
    if let Some(id) = send
        && let Some(menu) = stored_send::load_send(batch, id)?
        && menu.conversation.id == conversation
    {
        // A tap proves that the customer saw the menu, whatever its status says.
        let was_seen =
            menu.state.progress.status != Status::Failed || matches!(answer, Answer::Tap(..));
        let provider_id = menu.state.provider_id.clone();
        if was_seen
            && let Some(chosen) = content.as_answer(&answer, (id, provider_id), &menu.content())
        {
            return Ok(Arc::new(chosen));
        }
    }
    // A tap that came without its title would otherwise have no words at all.
    if matches!(answer, Answer::Untitled(_))
        && let Some(chosen) = content.as_answer(&answer, (MessageId(0), None), &Content::default())
    {
        return Ok(Arc::new(chosen));
    }
    Ok(content.clone())
}

impl SendRecords {
    pub async fn correlation(
        &self,
        conversation: ConversationId,
        at: MessageId,
    ) -> Result<Correlation> {
        self.database
            .read(move |db| correlation(db, conversation, at))
            .await
    }
}
