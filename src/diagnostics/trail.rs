//! Gathering all that is recorded of one message: who it went to, who read it, and what came of it.

use crate::db::{self, DbConnection, Result, params};
use crate::domain::event::Event;
use crate::domain::ids::{AccountId, ConversationId, MessageId, Seq, UserId};
use crate::domain::message::Status;
use crate::log;
use crate::webhooks::{self, webhook_columns};
use crate::webhooks::{DeliveryAttempt, Webhook};
use crate::worker_groups::{self, Handling};

/// A trail has at most this many statuses, and this many attempts.
const MAX_ITEMS: i64 = 100;

#[derive(Default)]
pub struct Trail {
    /// `None` while the message is held or being sent, and once its event has left the log.
    pub event: Option<Event>,
    /// How each worker group, by its name, has handled the event.
    pub groups: Vec<(String, Handling)>,
    /// The latest attempts to post the event to webhooks, oldest first.
    pub attempts: Vec<(Webhook, DeliveryAttempt)>,
    /// The users who have marked the message as received.
    pub readers: Vec<UserId>,
    pub statuses: Vec<Event>,
    /// The business's next message that did not fail, or else its next message.
    pub answer: Option<MessageId>,
}

pub(super) fn load(
    db: &DbConnection,
    account: &AccountId,
    conversation: ConversationId,
    id: MessageId,
) -> Result<Trail> {
    let mut trail = Trail {
        statuses: statuses(db, account, conversation, id)?,
        ..Trail::default()
    };
    let sql = "SELECT seq FROM timeline WHERE conversation_id = ?1 AND message_id = ?2";
    let Some(seq) = db.value::<Seq>(sql, params![conversation, id])? else {
        return Ok(trail);
    };

    let sql = "SELECT user_id FROM received_marks WHERE conversation_id = ?1 AND seq >= ?2";
    trail.readers = db.all(sql, params![conversation, seq], |row| row.get(0))?;
    trail.answer = answer_after(db, conversation, seq)?;
    trail.event = log::event_at(db, account, seq)?;
    if let Some(event) = &trail.event {
        trail.groups = worker_groups::handling_of(db, event)?;
        trail.attempts = attempts(db, event)?;
    }
    Ok(trail)
}

/// Returns the events that are about the message, oldest first.
fn statuses(
    db: &DbConnection,
    account: &AccountId,
    conversation: ConversationId,
    id: MessageId,
) -> Result<Vec<Event>> {
    // `CROSS JOIN` makes SQLite start from the timeline.
    let sql = "SELECT e.seq FROM timeline t CROSS JOIN events e
               WHERE t.conversation_id = ?2 AND t.message_id IS NULL
                 AND e.account = ?1 AND e.seq = t.seq AND e.message_id = ?3
               ORDER BY t.seq LIMIT ?4";
    let values = params![account, conversation, id, MAX_ITEMS];
    let mut events = Vec::new();
    for seq in db.all(sql, values, |row| row.get(0))? {
        events.extend(log::event_at(db, account, seq)?);
    }
    Ok(events)
}

fn answer_after(
    db: &DbConnection,
    conversation: ConversationId,
    seq: Seq,
) -> Result<Option<MessageId>> {
    // This finds the business's next message whose status is not `?3`.
    let sql = "SELECT m.id FROM timeline t JOIN messages m ON m.id = t.message_id
               WHERE t.conversation_id = ?1 AND t.seq > ?2
                 AND m.sender IS NULL AND coalesce(m.origin, 'echo') = 'echo' AND coalesce(m.status, '') <> ?3
               ORDER BY t.seq LIMIT 1";
    let not_failed = db.value(sql, params![conversation, seq, Status::Failed.name()])?;
    if not_failed.is_some() {
        return Ok(not_failed);
    }
    db.value(sql, params![conversation, seq, "no status is left out"])
}

fn attempts(db: &DbConnection, event: &Event) -> Result<Vec<(Webhook, DeliveryAttempt)>> {
    let sql = concat!(
        "SELECT ",
        webhook_columns!(),
        ", a.attempt FROM webhooks w JOIN webhook_attempts a ON a.webhook_id = w.id
         WHERE w.account = ?1 AND a.logged_at >= ?2 AND a.attempt LIKE ?3
         ORDER BY a.logged_at DESC, a.number DESC LIMIT ?4"
    );
    // A quote within a JSON string is escaped, so only the attempt's own `seq` member can match.
    let pattern = format!("%\"seq\":{},%", event.seq);
    let values = params![event.account, event.at, pattern, MAX_ITEMS];
    let mut latest = db.all(sql, values, |row| {
        let webhook = webhooks::read_webhook(row)?;
        let attempt = row.json(4)?.ok_or_else(|| db::damaged(4))?;
        Ok((webhook, attempt))
    })?;
    latest.reverse();
    Ok(latest)
}
