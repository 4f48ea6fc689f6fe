//! Reading an account's log.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::de::DeserializeOwned;

use super::bus::Subscription;
use super::messages::{self, AFTER_MESSAGE, message_columns};
use super::{Bus, RewindGaps};
use crate::db::{self, Database, DbConnection, PerBackend, Result, Row, params};
use crate::domain::event::{Event, EventBody};
use crate::domain::ids::{AccountId, ConversationId, Seq};
use crate::domain::page::{Page, PageRequest};
use crate::domain::retention::Gap;
use crate::domain::time::Timestamp;

/// A page ends once its events weigh this much, so a replay's memory does not depend on its length.
const PAGE_WEIGHT: usize = 256 * 1024;
const PAGE_EVENTS: i64 = 512;

pub struct LogPage {
    /// Retention has cut the log up to here, past the place that was asked for.
    pub cut_through: Option<Seq>,
    pub events: Vec<Event>,
    /// What a rewind has taken from the log right after these events. The next page starts after it.
    pub lost: Option<Gap>,
    /// The end of the log, when this page reaches it.
    pub head: Option<Seq>,
}

impl LogPage {
    /// Returns where the next page starts, for a page that was asked for with `after`.
    pub fn end(&self, after: Seq) -> Seq {
        let last_event = self.events.last().map(|event| event.seq);
        let ends = [
            self.cut_through,
            last_event,
            self.lost.map(|gap| gap.to),
            self.head,
        ];
        ends.into_iter().flatten().fold(after, Seq::max)
    }
}

macro_rules! select_events {
    ($rest:literal) => {
        concat!(
            "SELECT ",
            message_columns!(),
            ", e.seq, e.kind, e.number, e.conversation_id, e.window_opened_at, e.message_id,
               e.detail, e.created_at, e.audience ",
            $rest
        )
    };
}

fn detail<T: DeserializeOwned>(row: &Row<'_>) -> Result<T> {
    let column = AFTER_MESSAGE + 6;
    row.json(column)?.ok_or_else(|| db::damaged(column))
}

fn read(account: &AccountId, row: &Row<'_>) -> Result<Event> {
    let column = |index| AFTER_MESSAGE + index;
    let body = match row.text(column(1))? {
        "message" => EventBody::Message(messages::read_message(row)?),
        "status" => EventBody::Status {
            send: row.get(column(5))?,
            report: detail(row)?,
        },
        "erased" => EventBody::Erased,
        // `journal.rs` says why these two share a kind.
        "call" => match row.json(column(6))? {
            Some(change) => EventBody::Control(change),
            None => EventBody::Call,
        },
        kind @ ("expiring" | "closed") => EventBody::Window {
            is_closed: kind == "closed",
            contact: detail(row)?,
        },
        "subscription" => EventBody::Subscription(detail(row)?),
        "team" => EventBody::Team(detail(row)?),
        "account" => EventBody::Account(detail(row)?),
        "merge" => EventBody::Merged(ConversationId(detail(row)?)),
        _ => return Err(db::damaged(column(1))),
    };
    let (audience, assignment) = row.json(column(8))?.unwrap_or_default();
    Ok(Event {
        account: account.clone(),
        seq: row.get(column(0))?,
        audience,
        assignment,
        at: row.get(column(7))?,
        number: row.get(column(2))?,
        conversation: row.get(column(3))?,
        window: row.get(column(4))?,
        body,
    })
}

/// `None` for one that has been removed or erased.
pub fn event_at(db: &DbConnection, account: &AccountId, seq: Seq) -> Result<Option<Event>> {
    let sql = select_events!(
        "FROM events e LEFT JOIN messages m ON m.id = e.message_id AND e.kind = 'message'
         WHERE e.account = ?1 AND e.seq = ?2"
    );
    let found = db.first(sql, params![account, seq], |row| read(account, row))?;
    Ok(found.filter(|event| !matches!(event.body, EventBody::Erased)))
}

/// A query for `read_head`: each account, and the last `seq` that it has given out, also when that event has been cut.
macro_rules! select_heads {
    ($rest:literal) => {
        concat!(
            "SELECT a.id, coalesce((SELECT max(seq) FROM events WHERE account = a.id AND seq > a.trimmed_seq),
                                   a.trimmed_seq)
             FROM accounts a ",
            $rest
        )
    };
}
pub(super) use select_heads;

pub(super) fn read_head(row: &Row<'_>) -> Result<(AccountId, Seq)> {
    Ok((row.get(0)?, row.get(1)?))
}

pub fn head(db: &DbConnection, account: &AccountId) -> Result<Seq> {
    let sql = select_heads!("WHERE a.id = ?1");
    let head = db.first(sql, params![account], |row| row.get(1))?;
    Ok(head.unwrap_or(0))
}

/// Returns every account's last `seq` with one query, for the loops that watch them all.
pub fn all_heads(db: &DbConnection) -> Result<HashMap<AccountId, Seq>> {
    let sql = db.choose(PerBackend {
        sqlite: select_heads!(""),
        // PostgreSQL's indexes never trail the log, so no account's events need to be looked at.
        postgres: "SELECT id, greatest(indexed_seq, trimmed_seq) FROM accounts",
    });
    let heads = db.all(sql, &[], read_head)?;
    Ok(heads.into_iter().collect())
}

pub fn trimmed_seq(db: &DbConnection, account: &AccountId) -> Result<Seq> {
    let sql = "SELECT trimmed_seq FROM accounts WHERE id = ?1";
    Ok(db.value(sql, params![account])?.unwrap_or(0))
}

/// The position just before the first event written at or after `time`.
pub fn position_at(db: &DbConnection, account: &AccountId, time: Timestamp) -> Result<Seq> {
    let mut older = trimmed_seq(db, account)?;
    let mut upper = head(db, account)?;
    while older < upper {
        let middle = older + (upper - older + 1) / 2;
        // The middle may lie in a gap.
        let sql =
            "SELECT created_at FROM events WHERE account = ?1 AND seq >= ?2 ORDER BY seq LIMIT 1";
        if db.value(sql, params![account, middle])? < Some(time) {
            older = middle;
        } else {
            upper = middle - 1;
        }
    }
    Ok(older)
}

/// Returns how far retention has cut the log, and the first gap from a rewind that ends after both that and `after`.
fn missing_parts(db: &DbConnection, account: &AccountId, after: Seq) -> Result<(Seq, Option<Gap>)> {
    let sql = "SELECT a.trimmed_seq, g.first_seq, g.last_seq
               FROM accounts a
               LEFT JOIN log_gaps g ON g.account = a.id AND g.last_seq > ?2 AND g.last_seq > a.trimmed_seq
               WHERE a.id = ?1 ORDER BY g.last_seq LIMIT 1";
    let found = db.first(sql, params![account, after], |row| {
        let ends = row.get::<Option<Seq>>(1)?.zip(row.get::<Option<Seq>>(2)?);
        Ok((row.get(0)?, ends.map(|(from, to)| Gap { from, to })))
    })?;
    Ok(found.unwrap_or_default())
}

fn read_page(
    db: &DbConnection,
    account: &AccountId,
    after: Seq,
    conversation: Option<ConversationId>,
) -> Result<LogPage> {
    let (trimmed, next_gap) = missing_parts(db, account, after)?;
    let cut_through = Some(trimmed).filter(|cut| *cut > after);
    let after = cut_through.unwrap_or(after);
    let mut events = Vec::new();
    let mut weight = 0;
    let collect = |row: &Row<'_>| {
        let mut event = read(account, row)?;
        // Its timeline includes those of the conversations that were merged into it.
        if !matches!(event.body, EventBody::Merged(_)) {
            event.conversation = conversation.or(event.conversation);
        }
        weight += event.weight();
        events.push(event);
        Ok(match weight {
            ..PAGE_WEIGHT => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        })
    };
    let end = if let Some(conversation) = conversation {
        let sql = select_events!(
            "FROM timeline t
             CROSS JOIN events e
             LEFT JOIN messages m ON m.id = t.message_id
             WHERE t.conversation_id = (SELECT coalesce(merged_into, id) FROM conversations WHERE id = ?4)
               AND t.seq > ?2 AND e.account = ?1 AND e.seq = t.seq
             ORDER BY t.seq LIMIT ?3"
        );
        db.scan(
            sql,
            params![account, after, PAGE_EVENTS, conversation],
            collect,
        )?;
        // The timeline is complete only this far; a run may have written some later rows.
        let sql = "SELECT indexed_seq FROM accounts WHERE id = ?1";
        db.value(sql, params![account])?.unwrap_or(0)
    } else {
        let sql = select_events!(
            "FROM events e
             LEFT JOIN messages m ON m.id = e.message_id AND e.kind = 'message'
             WHERE e.account = ?1 AND e.seq > ?2 ORDER BY e.seq LIMIT ?3"
        );
        db.scan(sql, params![account, after, PAGE_EVENTS], collect)?;
        head(db, account)?
    };
    let is_full = weight >= PAGE_WEIGHT || events.len() as i64 == PAGE_EVENTS;
    let mut page = LogPage {
        cut_through,
        events,
        lost: None,
        head: (!is_full).then_some(end),
    };
    if let Some(gap) = next_gap
        && (!is_full || page.events.iter().any(|event| event.seq >= gap.from))
    {
        page.events.retain(|event| event.seq < gap.from);
        page.lost = Some(gap);
        page.head = None;
    }
    Ok(page)
}

/// Reads the accounts' logs, and has their new events brought to this node.
pub struct EventLog {
    pub(super) database: Arc<Database>,
    pub(super) bus: Arc<Bus>,
    /// The subscriptions by which a lone node follows its accounts.
    served: Mutex<HashMap<AccountId, Subscription>>,
}

impl EventLog {
    pub fn new(database: &Arc<Database>, bus: &Arc<Bus>) -> Self {
        Self {
            database: database.clone(),
            bus: bus.clone(),
            served: Mutex::default(),
        }
    }

    /// Has the account's events brought to this node while the subscription is held. A listener
    /// that is already subscribed gets every event after the returned `seq`.
    pub async fn follow(&self, account: &AccountId) -> db::Result<(Subscription, Seq)> {
        // A lone node follows its accounts from the start, so its bus knows their heads.
        let mut head = 0;
        if !self.database.profile().is_only_writer {
            head = self.head(account).await?;
        }
        Ok(self.bus.follow(account, head))
    }

    /// Readies the log for an account in the settings. A lone node makes every event itself, so it
    /// follows the account from now on.
    pub async fn serve(&self, account: &AccountId) -> Result<()> {
        if !self.database.profile().is_only_writer {
            return Ok(());
        }
        let head = self.head(account).await?;
        let mut served = self.served.lock();
        served
            .entry(account.clone())
            .or_insert_with(|| self.bus.follow(account, head).0);
        Ok(())
    }

    pub async fn head(&self, account: &AccountId) -> Result<Seq> {
        let account = account.clone();
        self.database.read(move |db| head(db, &account)).await
    }

    /// Returns `None` for an event that has been removed or erased, or that is still to come.
    pub async fn event(&self, account: &AccountId, seq: Seq) -> Result<Option<Event>> {
        let account = account.clone();
        self.database
            .read(move |db| event_at(db, &account, seq))
            .await
    }

    pub async fn all_heads(&self) -> Result<HashMap<AccountId, Seq>> {
        self.database.read(all_heads).await
    }

    pub async fn rewind_gaps(&self) -> Result<RewindGaps> {
        self.database.read(RewindGaps::load).await
    }

    /// Lists the provider's news about an account, newest first.
    pub async fn account_events(
        &self,
        account: AccountId,
        number: Option<String>,
        page: PageRequest,
    ) -> Result<Page<Event>> {
        let sql = select_events!(
            "FROM (SELECT seq FROM events WHERE account = ?1 AND kind = 'account' AND seq < ?2) a
             CROSS JOIN events e LEFT JOIN messages m ON m.id = e.message_id
             WHERE e.account = ?1 AND e.seq = a.seq AND (?4 = '' OR e.number = ?4)
             ORDER BY a.seq DESC LIMIT ?3"
        );
        let number = number.unwrap_or_default();
        let rows = self.database.read(move |db| {
            let with_seq = |row: &Row<'_>| read(&account, row).map(|event| (event.seq, event));
            db.all(
                sql,
                params![account, page.before(), page.rows(), number],
                with_seq,
            )
        });
        Ok(page.cut(rows.await?))
    }

    /// The next events after `after`, of the whole account or of one conversation. A page that
    /// reaches the head has everything that was committed before this call.
    pub async fn page(
        &self,
        account: AccountId,
        after: Seq,
        conversation: Option<ConversationId>,
    ) -> Result<LogPage> {
        let own_account = account.clone();
        let work = move |db: &DbConnection| read_page(db, &own_account, after, conversation);
        let page = match conversation {
            Some(_) => self.database.read_indexed(work).await?,
            None => self.database.read(work).await?,
        };
        // After a failover, the bus must know of every event that a consumer has been given.
        if let Some(last) = page.events.last()
            && !self.database.profile().is_only_writer
        {
            self.bus.announce(&account, last.seq);
        }
        Ok(page)
    }
}
