//! All that is recorded of one message's way.

use super::traffic::Diagnostics;
use crate::db::{self, DbConnection, Result, params};
use crate::domain::event::Event;
use crate::domain::ids::{AccountId, ConversationId, MessageId, Seq, UserId};
use crate::domain::message::Status;
use crate::log;
use crate::webhooks::rules::{Attempt, Webhook};
use crate::webhooks::{self, webhook_columns};
use crate::worker_groups::{self, Handling};

/// Of statuses, and of attempts.
const MOST: i64 = 100;

#[derive(Default)]
pub struct Trail {
    /// `None` while the message is held or being sent, and once its event has left the log.
    pub event: Option<Event>,
    pub groups: Vec<(String, Handling)>,
    pub attempts: Vec<(Webhook, Attempt)>,
    /// Who has marked it as received.
    pub readers: Vec<UserId>,
    pub statuses: Vec<Event>,
    /// The business's next message that did not fail, or else its next.
    pub answer: Option<MessageId>,
}

fn attempts(db: &DbConnection, event: &Event) -> Result<Vec<(Webhook, Attempt)>> {
    // A quote within a JSON string is escaped, so only the member itself can match.
    let sql = concat!("SELECT ", webhook_columns!(), ", a.attempt FROM webhooks w JOIN webhook_attempts a ON a.webhook_id = w.id
        WHERE w.account = ?1 AND a.logged_at >= ?2 AND a.attempt LIKE ?3 ORDER BY a.logged_at DESC, a.number DESC LIMIT ?4");
    let pattern = format!("%\"seq\":{},%", event.seq);
    let mut latest = db.all(
        sql,
        params![event.account, event.at, pattern, MOST],
        |row| {
            Ok((
                webhooks::read_webhook(row)?,
                row.json(4)?.ok_or_else(|| db::damaged(4))?,
            ))
        },
    )?;
    latest.reverse();
    Ok(latest)
}

fn load(
    db: &DbConnection,
    account: &AccountId,
    conversation: ConversationId,
    id: MessageId,
) -> Result<Trail> {
    let sql = "SELECT e.seq FROM timeline t CROSS JOIN events e WHERE t.conversation_id = ?2 AND t.message_id IS NULL
               AND e.account = ?1 AND e.seq = t.seq AND e.message_id = ?3 ORDER BY t.seq LIMIT ?4";
    let mut trail = Trail::default();
    for seq in db.all(sql, params![account, conversation, id, MOST], |row| {
        row.get(0)
    })? {
        trail.statuses.extend(log::event_at(db, account, seq)?);
    }
    let sql = "SELECT seq FROM timeline WHERE conversation_id = ?1 AND message_id = ?2";
    let Some(seq) = db.value::<Seq>(sql, params![conversation, id])? else {
        return Ok(trail);
    };
    let sql = "SELECT user_id FROM received_marks WHERE conversation_id = ?1 AND seq >= ?2";
    trail.readers = db.all(sql, params![conversation, seq], |row| row.get(0))?;
    let sql = "SELECT m.id FROM timeline t JOIN messages m ON m.id = t.message_id WHERE t.conversation_id = ?1 AND t.seq > ?2
               AND m.sender IS NULL AND coalesce(m.origin, 'echo') = 'echo' AND coalesce(m.status, '') <> ?3 ORDER BY t.seq LIMIT 1";
    trail.answer = match db.value(sql, params![conversation, seq, Status::Failed.name()])? {
        None => db.value(sql, params![conversation, seq, "no status is left out"])?,
        answer => answer,
    };
    trail.event = log::event_at(db, account, seq)?;
    if let Some(event) = &trail.event {
        (trail.groups, trail.attempts) =
            (worker_groups::handling_of(db, event)?, attempts(db, event)?);
    }
    Ok(trail)
}

impl Diagnostics {
    /// The caller has checked that the message is the account's.
    pub async fn trail(
        &self,
        account: AccountId,
        conversation: ConversationId,
        id: MessageId,
    ) -> Result<Trail> {
        self.database
            .read_indexed(move |db| load(db, &account, conversation, id))
            .await
    }
}
