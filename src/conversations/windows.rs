//! Telling when a window is about to close, and when it has.
//!
//! An open window has one row with its next deadline. A new message leaves the row alone while that
//! lies ahead: when it comes, the true window is looked at, and the row moves on without an event.

use std::sync::Arc;
use std::time::Duration;

use super::cache;
use super::rows::{self, Conversations};
use crate::db::{Batch, DbConnection, DbError, Result, params};
use crate::domain::event::EventBody;
use crate::domain::ids::ConversationId;
use crate::domain::window::Window;
use crate::log::{self, NewEvent};

/// Window events come at most this long after their time.
const DEADLINE_POLL: Duration = Duration::from_millis(500);

const DEADLINES_AT_A_TIME: u32 = 250;

/// Makes sure that an open window has a deadline. Call it for every change to a window.
pub fn watch_window(
    batch: &Batch<'_>,
    id: ConversationId,
    before: Window,
    after: Window,
) -> Result<()> {
    let has_deadline_ahead = before.warns_at() > Some(batch.now);
    if after == before || has_deadline_ahead || !after.is_open(batch.now) {
        return Ok(());
    }
    let sql = "INSERT INTO window_deadlines (conversation_id, due_at) VALUES (?1, ?2)
               ON CONFLICT (conversation_id) DO UPDATE SET due_at = ?2";
    batch.db.execute(sql, params![id, after.warns_at()])
}

/// Moves a deadline to the conversation that takes over the window, so that no warning is given twice.
pub fn pass_on_deadline(batch: &Batch<'_>, from: ConversationId, to: ConversationId) -> Result<()> {
    batch.db.execute(
        "DELETE FROM window_deadlines WHERE conversation_id = ?1",
        params![to],
    )?;
    batch.db.execute(
        "UPDATE window_deadlines SET conversation_id = ?2 WHERE conversation_id = ?1",
        params![from, to],
    )
}

/// Another node may have passed the deadline since it was read.
fn pass_deadline_if_due(batch: &mut Batch<'_>, id: ConversationId) -> Result<()> {
    let sql = "SELECT due_at FROM window_deadlines WHERE conversation_id = ?1 AND due_at <= ?2";
    if batch
        .db
        .value::<i64>(sql, params![id, batch.now])?
        .is_none()
    {
        return Ok(());
    }
    pass_deadline(batch, id)
}

fn pass_deadline(batch: &mut Batch<'_>, id: ConversationId) -> Result<()> {
    let (account, conversation) = rows::load(batch, id)?;
    let window = conversation.window;
    let next = [window.warns_at(), window.expires_at()]
        .into_iter()
        .flatten()
        .find(|at| *at > batch.now);
    let was_merged = conversation.id != id;
    match next {
        Some(at) if !was_merged => batch.db.execute(
            "UPDATE window_deadlines SET due_at = ?2 WHERE conversation_id = ?1",
            params![id, at],
        )?,
        _ => batch.db.execute(
            "DELETE FROM window_deadlines WHERE conversation_id = ?1",
            params![id],
        )?,
    }
    if was_merged || next == window.warns_at() || is_on_standby(batch, id, window)? {
        return Ok(());
    }
    let body = EventBody::Window {
        is_closed: next.is_none(),
        contact: Arc::new(conversation.contact.clone()),
    };
    log::append(batch, NewEvent::within(&account, &conversation, body))
}

/// Whether the window was last opened by a standby copy. Another responder then has the conversation, so no bot is to
/// be prompted to write.
fn is_on_standby(batch: &Batch<'_>, id: ConversationId, window: Window) -> Result<bool> {
    let sql = "SELECT t.is_news, t.second FROM timeline t CROSS JOIN messages m
               WHERE t.conversation_id = ?1 AND m.id = t.message_id
                 AND (t.is_news = 1 OR m.origin = 'standby' AND m.sender IS NOT NULL)
               ORDER BY t.seq DESC LIMIT 1";
    let latest = batch.db.first(sql, params![id], |row| {
        Ok((row.get::<bool>(0)?, row.get::<i64>(1)?))
    })?;
    let Some((is_live, second)) = latest else {
        return Ok(false);
    };
    Ok(!is_live
        && window
            .opened_at
            .is_some_and(|opened| opened.seconds() <= second))
}

/// `None` while the trailing indexes hold a later window, which would outlast the change.
fn shorten_window(
    batch: &mut Batch<'_>,
    id: ConversationId,
    left: Duration,
) -> Result<Option<Window>> {
    let before = rows::load(batch, id)?.1.window;
    let after = before.closing_by(batch.now + left);
    if after == before || !before.is_open(batch.now) {
        return Ok(Some(before));
    }
    if log::current_window(batch, id, after) != after {
        return Ok(None);
    }
    rows::save_window(batch, id, after)?;
    cache::forget(batch, id);
    let was_warned = before.warns_at() <= Some(batch.now);
    if was_warned && after.is_open(batch.now) {
        let sql = "UPDATE window_deadlines SET due_at = ?2 WHERE conversation_id = ?1";
        batch.db.execute(sql, params![id, after.expires_at()])?;
    } else {
        pass_deadline(batch, id)?;
    }
    Ok(Some(after))
}

impl Conversations {
    /// Appends window events as they come due. Every node runs this: the database lets each deadline
    /// pass once, and logs its own faults.
    pub async fn watch_windows(&self) {
        loop {
            if !self.pass_window_deadlines().await.unwrap_or(false) {
                tokio::time::sleep(DEADLINE_POLL).await;
            }
        }
    }

    /// Makes a sandbox conversation's window close sooner, and appends the window events that come due by it.
    pub async fn shorten_window(&self, id: ConversationId, left: Duration) -> Result<Window> {
        for _ in 0..10 {
            self.database.catch_up_indexes().await?;
            if let Some(window) = self
                .database
                .write(move |batch| shorten_window(batch, id, left))
                .await?
            {
                return Ok(window);
            }
        }
        Err(DbError::new("the conversation is too busy"))
    }

    /// Appends the events of some of the deadlines that have come. False when none had.
    pub async fn pass_window_deadlines(&self) -> Result<bool> {
        let sql = "SELECT c.account, c.id FROM window_deadlines d JOIN conversations c ON c.id = d.conversation_id
                   WHERE d.due_at <= ?1 ORDER BY d.due_at LIMIT ?2";
        let find = move |db: &DbConnection| {
            db.all(
                sql,
                params![db.now()?, DEADLINES_AT_A_TIME],
                rows::read_place,
            )
        };
        let due = self.database.read(find).await?;
        if due.is_empty() {
            return Ok(false);
        }
        // Passing a deadline looks at the conversation's latest message.
        self.database.catch_up_indexes().await?;
        rows::write_to_each(&self.database, due, pass_deadline_if_due).await?;
        Ok(true)
    }
}
