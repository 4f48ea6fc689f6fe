//! Finding the failed sends that are worth sending again.

use super::recording::first_use;
use super::records::SendRecords;
use super::stored_send::StoredSend;
use crate::db::{DbConnection, Result, params};
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId, Seq};
use crate::domain::message::Message;
use crate::domain::page::Page;
use crate::domain::reply::resend_key;
use crate::domain::time::Timestamp;
use crate::log;
use crate::providers::retry::FaultClass;

/// No index has the failed sends, so the log is read in steps of this many events.
const EVENTS_PER_STEP: i64 = 10_000;
const SENDS_PER_PAGE: usize = 500;

#[derive(Clone)]
pub struct FailedSendFilter {
    pub account: AccountId,
    pub number: NumberId,
    /// The sends were asked for from this time, and before `until`.
    pub from: Timestamp,
    pub until: Timestamp,
    /// Without this, the failures that may have passed are meant: outages and throttles.
    pub provider_codes: Option<Vec<i64>>,
}

pub struct FailedSend {
    pub conversation: ConversationId,
    pub message: Message,
}

impl FailedSendFilter {
    fn admits(&self, send: &StoredSend) -> bool {
        let Some(failure) = send.state.progress.cause() else {
            return false;
        };
        match &self.provider_codes {
            Some(codes) => failure
                .provider_code
                .is_some_and(|code| codes.contains(&code)),
            None => FaultClass::of(&failure).may_pass(),
        }
    }
}

fn first_position(db: &DbConnection, filter: &FailedSendFilter) -> Result<Seq> {
    let position = log::position_at(db, &filter.account, filter.from)?;
    // Messages outlast the log's start, so a position there bounds nothing.
    if position <= log::trimmed_seq(db, &filter.account)? {
        return Ok(0);
    }
    Ok(position)
}

/// Reads one step of the log after `after`, or as much of it as has `room` sends.
fn read_step(
    db: &DbConnection,
    filter: &FailedSendFilter,
    after: Seq,
    room: usize,
) -> Result<Page<FailedSend>> {
    let sql = "SELECT max(seq)
               FROM (SELECT seq FROM events WHERE account = ?1 AND seq > ?2 ORDER BY seq LIMIT ?3) AS step";
    let mut page = Page {
        items: Vec::new(),
        next: db.value(sql, params![filter.account, after, EVENTS_PER_STEP])?,
    };
    let sql = "SELECT e.seq, m.id FROM events e CROSS JOIN messages m
               WHERE e.account = ?1 AND e.seq > ?2 AND e.seq <= ?3 AND e.kind = 'message' AND e.number = ?4
                 AND m.id = e.message_id AND m.status = 'failed' AND m.origin IS NULL
                 AND m.sent_at >= ?5 AND m.sent_at < ?6
               ORDER BY e.seq";
    let values = params![
        filter.account,
        after,
        page.next,
        filter.number,
        filter.from,
        filter.until
    ];
    for (seq, id) in db.all(sql, values, |row| {
        Ok((row.get::<Seq>(0)?, row.get::<MessageId>(1)?))
    })? {
        if let Some(send) = StoredSend::load(db, id)?
            && filter.admits(&send)
            && first_use(db, send.conversation.id, &resend_key(id))?.is_none()
        {
            page.items.push(FailedSend {
                conversation: send.conversation.id,
                message: send.message,
            });
        }
        if page.items.len() == room {
            page.next = Some(seq);
            break;
        }
    }
    Ok(page)
}

impl SendRecords {
    /// Lists failed sends that have not been resent, in the order in which they ended.
    pub async fn failed_sends(
        &self,
        filter: &FailedSendFilter,
        cursor: Option<Seq>,
    ) -> Result<Page<FailedSend>> {
        let mut page = Page {
            items: Vec::new(),
            next: cursor,
        };
        if cursor.is_none() {
            let filter = filter.clone();
            page.next = Some(
                self.database
                    .read(move |db| first_position(db, &filter))
                    .await?,
            );
        }
        while let Some(after) = page.next
            && page.items.len() < SENDS_PER_PAGE
        {
            let filter = filter.clone();
            let room = SENDS_PER_PAGE - page.items.len();
            let step = self
                .database
                .read(move |db| read_step(db, &filter, after, room))
                .await?;
            page.items.extend(step.items);
            page.next = step.next;
        }
        Ok(page)
    }
}
