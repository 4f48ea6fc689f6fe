//! Pages of one conversation's messages.
//!
//! A bot reads one for each message that it answers. So a page is put together from the timeline and from the rows
//! that still wait in the backlog, and the writer is not asked to write those first.

use super::rows::Conversations;
use crate::db::{DbConnection, PendingRows, Result, Row, params};
use crate::domain::ids::{ConversationId, MessageId, Seq};
use crate::domain::message::Message;
use crate::domain::page::{Page, PageRequest};
use crate::log::{self, AFTER_MESSAGE, message_columns};

/// A longer page is read by itself, since it would hold up the short reads that it shared a transaction with.
const MAX_SHORT_PAGE: u32 = 100;

/// How often a page is read while its conversation keeps changing.
const MAX_READS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    NewestFirst,
    OldestFirst,
    /// Only what the customer's phone was sent, newest first.
    AcceptedSends,
    /// Only what the customer wrote to us, newest first.
    Received,
}

pub struct History {
    /// Each message with the `seq` of its event.
    pub page: Page<(Seq, Message)>,
    /// Sends that have no outcome yet, oldest first.
    pub pending: Vec<Message>,
}

macro_rules! select_timeline {
    ($rest:literal) => {
        concat!(
            "SELECT ",
            message_columns!(),
            ", t.seq FROM timeline t JOIN messages m ON m.id = t.message_id
             WHERE t.conversation_id = ?1 AND t.seq > ?2 AND t.seq < ?3 ",
            $rest
        )
    };
}

const SELECT_MESSAGE: &str = concat!(
    "SELECT ",
    message_columns!(),
    " FROM messages m WHERE m.id = ?1"
);

const SELECT_PENDING_SENDS: &str = concat!(
    "SELECT ",
    message_columns!(),
    " FROM outbox o JOIN messages m ON m.id = o.message_id
     WHERE o.conversation_id IN (
         SELECT CAST(?1 AS BIGINT) UNION ALL SELECT id FROM conversations WHERE merged_into = ?1)
     ORDER BY o.message_id"
);

impl Listing {
    fn sql(self) -> &'static str {
        match self {
            Self::NewestFirst => select_timeline!("ORDER BY t.seq DESC LIMIT ?4"),
            Self::OldestFirst => select_timeline!("ORDER BY t.seq LIMIT ?4"),
            Self::Received => select_timeline!(
                "AND m.sender IS NOT NULL AND m.origin IS NULL AND m.kind <> 'system' ORDER BY t.seq DESC LIMIT ?4"
            ),
            Self::AcceptedSends => select_timeline!(
                "AND m.sender IS NULL AND m.provider_id IS NOT NULL AND m.status <> 'failed'
                 ORDER BY t.seq DESC LIMIT ?4"
            ),
        }
    }
}

struct HistoryQuery {
    conversation: ConversationId,
    listing: Listing,
    page: PageRequest,
    /// The page's messages that are in the backlog, in the listing's order. All are newer than the timeline's.
    unindexed: Vec<(Seq, MessageId)>,
}

/// The queries of one page, which have all been sent.
struct PendingHistory {
    query: HistoryQuery,
    indexed: PendingRows<(Seq, Message)>,
    unindexed: Vec<(Seq, PendingRows<Message>)>,
    pending_sends: PendingRows<Message>,
}

impl HistoryQuery {
    /// Returns the page's bounds in `seq`, neither of which is included.
    fn bounds(&self) -> (Seq, Seq) {
        if self.listing == Listing::OldestFirst {
            return (self.page.cursor.unwrap_or(0), Seq::MAX);
        }
        (0, self.page.before())
    }

    /// Picks the page's messages from the backlog's, which come newest first.
    fn select_unindexed(
        &self,
        messages: &mut dyn Iterator<Item = (Seq, MessageId)>,
    ) -> Vec<(Seq, MessageId)> {
        let (after, before) = self.bounds();
        let wanted = self.page.rows() as usize;
        let in_bounds = messages
            .skip_while(|(seq, _)| *seq >= before)
            .take_while(|(seq, _)| *seq > after);
        if self.listing == Listing::NewestFirst {
            return in_bounds.take(wanted).collect();
        }
        let mut oldest_first: Vec<_> = in_bounds.collect();
        oldest_first.reverse();
        oldest_first.truncate(wanted);
        oldest_first
    }

    fn send(self, db: &DbConnection) -> Result<PendingHistory> {
        let (after, mut before) = self.bounds();
        let mut wanted = self.page.rows();
        let mut unindexed = Vec::new();
        for &(seq, id) in &self.unindexed {
            unindexed.push((
                seq,
                db.pipeline(SELECT_MESSAGE, params![id], log::read_message)?,
            ));
            // The timeline may have gained this row since the backlog was asked.
            before = before.min(seq);
            if self.listing == Listing::NewestFirst {
                wanted -= 1;
            }
        }
        let values = params![self.conversation, after, before, wanted];
        Ok(PendingHistory {
            indexed: db.pipeline(self.listing.sql(), values, read_with_seq)?,
            unindexed,
            pending_sends: db.pipeline(
                SELECT_PENDING_SENDS,
                params![self.conversation],
                log::read_message,
            )?,
            query: self,
        })
    }
}

impl PendingHistory {
    fn read(self, db: &DbConnection) -> Result<History> {
        let mut unindexed = Vec::new();
        for (seq, message) in self.unindexed {
            if let Some(message) = message.first(db)? {
                unindexed.push((seq, message));
            }
        }
        let indexed = self.indexed.all(db)?;
        let in_order = match self.query.listing {
            Listing::OldestFirst => indexed.into_iter().chain(unindexed),
            _ => unindexed.into_iter().chain(indexed),
        };
        let with_cursors = in_order.map(|(seq, message)| (seq, (seq, message)));
        Ok(History {
            page: self.query.page.cut(with_cursors.collect()),
            pending: self.pending_sends.all(db)?,
        })
    }
}

/// Returns the conversation's latest messages that are in the log's indexes, newest first.
pub fn latest_messages(
    db: &DbConnection,
    conversation: ConversationId,
    limit: u32,
) -> Result<Vec<Message>> {
    let values = params![conversation, 0_i64, Seq::MAX, limit];
    db.all(Listing::NewestFirst.sql(), values, log::read_message)
}

fn read_with_seq(row: &Row<'_>) -> Result<(Seq, Message)> {
    Ok((row.get(AFTER_MESSAGE)?, log::read_message(row)?))
}

impl Conversations {
    /// Returns a page with all that was committed before the call. The caller has checked that it may see this
    /// conversation.
    pub async fn history(
        &self,
        conversation: ConversationId,
        listing: Listing,
        page: PageRequest,
    ) -> Result<History> {
        // A send that ends during a read has left the outbox, but was not yet in the backlog. So that read is repeated.
        let mut reads = 0;
        loop {
            let newest_before = self.newest_unindexed(conversation);
            let history = self.read_history(conversation, listing, page).await?;
            reads += 1;
            if self.newest_unindexed(conversation) <= newest_before || reads == MAX_READS {
                return Ok(history);
            }
        }
    }

    fn newest_unindexed(&self, conversation: ConversationId) -> Option<Seq> {
        let newest = self
            .backlog
            .messages_of(conversation, |messages| messages.next());
        newest.flatten().map(|(seq, _)| seq)
    }

    async fn read_history(
        &self,
        conversation: ConversationId,
        listing: Listing,
        page: PageRequest,
    ) -> Result<History> {
        let mut query = HistoryQuery {
            conversation,
            listing,
            page,
            unindexed: Vec::new(),
        };
        let mut unindexed = None;
        // The other listings filter on columns that the backlog does not have.
        if matches!(listing, Listing::NewestFirst | Listing::OldestFirst) {
            unindexed = self
                .backlog
                .messages_of(conversation, |messages| query.select_unindexed(messages));
        }
        match unindexed {
            Some(unindexed) => query.unindexed = unindexed,
            None => self.database.catch_up_indexes().await?,
        }

        if page.limit > MAX_SHORT_PAGE {
            return self.database.read(|db| query.send(db)?.read(db)).await;
        }
        let lookup = self.database.look_up(|db| {
            let pending = query.send(db)?;
            Ok(|db: &DbConnection| pending.read(db))
        });
        lookup.await
    }
}
