//! The durable record of sends: before, during and after the call to the provider.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::merges::SplitLanes;
use super::recording::{RecordSend, Recorded, first_use};
use super::stored_send::{self, OnSend, StoredSend};
use super::worker::LaneAddress;
use super::{menus, pace};
use crate::db::{Batch, Database, KeyedWrite, Result, Row, WriteScope, params};
use crate::domain::conversation::Conversation;
use crate::domain::event::{EventBody, StatusReport};
use crate::domain::failure::Failure;
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId, MediaId, MessageId, NumberId};
use crate::domain::inbound::RepeatKey;
use crate::domain::message::{Content, Direction, Message, SendOutcome, Status};
use crate::domain::reply::Draft;
use crate::log::{self, NewEvent};
use crate::media;
use crate::numbers::Numbers;
use crate::people;

/// How far ahead a number's slots are given out. A send that waits for its slot counts as in
/// flight, so this is short.
const PACE_HORIZON: Duration = Duration::from_millis(200);

static MARK_IN_FLIGHT: KeyedWrite = KeyedWrite {
    one: "UPDATE outbox SET in_flight = 1 WHERE message_id = ?1",
    many: "UPDATE outbox SET in_flight = 1 WHERE message_id = ANY(?1)",
};

static LEAVE_OUTBOX: KeyedWrite = KeyedWrite {
    one: "DELETE FROM outbox WHERE message_id = ?1",
    many: "DELETE FROM outbox WHERE message_id = ANY(?1)",
};

/// An account's sends that have no outcome yet.
#[derive(Clone, Copy, Default)]
pub struct OutboxLevel {
    pub sends: i64,
    pub oldest: Duration,
}

pub enum SendAttempt {
    /// The send is marked as in flight. Call the provider after the wait.
    Ready(Conversation, Arc<Content>, Duration),
    /// The provider must be given this file first.
    Upload(MediaId),
    /// Other nodes have used up the number's rate for this long.
    Later(Duration),
    /// No call may be made. An earlier one went through or may have, or the person may not be written to.
    Settled(SendOutcome),
    /// This node was taken for dead, and another has the send now.
    Adopted,
}

pub struct UnfinishedSend {
    pub id: MessageId,
    pub address: LaneAddress,
    pub stage: UnfinishedStage,
}

#[derive(Clone, Copy, PartialEq)]
pub enum UnfinishedStage {
    Queued,
    /// This process has marked the send as in flight.
    Started,
    /// A node that is gone had marked the send as in flight, so the provider may have it.
    CutShort,
}

fn report_outcome(
    batch: &mut Batch<'_>,
    account: &AccountId,
    conversation: &Conversation,
    send: Message,
) -> Result<()> {
    let Direction::Outbound(progress) = &send.direction else {
        return Ok(());
    };
    if progress.status == Status::Failed {
        // The provider may have lost the file, so the next send brings it anew.
        for file in send.content.our_files() {
            media::forget_upload(batch, &file, &conversation.number)?;
        }
    } else {
        menus::note_said(batch, conversation.id, send.id, &send.content)?;
    }
    let held = (progress.status == Status::Held).then(|| EventBody::Status {
        send: Some(send.id),
        report: Arc::new(StatusReport {
            provider_id: send.provider_id.clone().unwrap_or_default(),
            status: Status::Held.name().into(),
            at_millis: batch.now.millis(),
            ..StatusReport::default()
        }),
    });
    log::append(
        batch,
        NewEvent {
            repeat_key: (send.provider_id.as_ref())
                .map(|id| RepeatKey::of_send(&conversation.number, id)),
            ..NewEvent::within(account, conversation, EventBody::Message(send))
        },
    )?;
    if let Some(held) = held {
        log::append(batch, NewEvent::within(account, conversation, held))?;
    }
    Ok(())
}

/// The stored sends, from their recording to their outcome.
pub struct SendRecords {
    pub(super) database: Arc<Database>,
    numbers: Arc<Numbers>,
    split_lanes: SplitLanes,
}

impl SendRecords {
    pub fn new(database: &Arc<Database>, numbers: &Arc<Numbers>, split_lanes: SplitLanes) -> Self {
        Self {
            database: database.clone(),
            numbers: numbers.clone(),
            split_lanes,
        }
    }

    fn scope_of(&self, address: &LaneAddress) -> WriteScope {
        self.numbers.write_scope(&address.account, &address.number)
    }

    /// Records a send. `may_start` is asked only for a new one that no other node holds back. If it says yes, the
    /// same commit marks the send as in flight, in place of `begin_attempt`.
    pub async fn record_send(
        &self,
        address: &LaneAddress,
        draft: Draft,
        may_start: impl Fn(MessageId) -> bool + Send + 'static,
    ) -> Result<Recorded> {
        let number = self.numbers.get(&address.account, &address.number);
        let work = RecordSend {
            node: self.database.node(),
            conversation: address.conversation,
            number: address.number.clone(),
            spacing: number.and_then(|number| number.pacer.spacing),
            draft,
            may_start,
        };
        self.database.submit(self.scope_of(address), work).await
    }

    /// Returns the level of each account that has sends without an outcome.
    pub async fn outbox_levels(&self) -> Result<HashMap<AccountId, OutboxLevel>> {
        let sql = "SELECT account, count(*), min(sent_at) FROM (
                       SELECT (SELECT account FROM conversations WHERE id = o.conversation_id) AS account,
                              (SELECT sent_at FROM messages WHERE id = o.message_id) AS sent_at
                       FROM outbox o) AS sends
                   WHERE account IS NOT NULL GROUP BY account";
        let levels = self.database.read(move |db| {
            let now = db.now()?;
            db.all(sql, &[], |row| {
                let oldest = row.get::<Option<_>>(2)?.unwrap_or(now);
                Ok((
                    row.get(0)?,
                    OutboxLevel {
                        sends: row.get(1)?,
                        oldest: now.since(oldest),
                    },
                ))
            })
        });
        Ok(levels.await?.into_iter().collect())
    }

    /// The send that first used this idempotency key.
    pub async fn send_with_key(
        &self,
        conversation: ConversationId,
        key: String,
    ) -> Result<Option<MessageId>> {
        self.database
            .read(move |db| first_use(db, conversation, &key))
            .await
    }

    /// The send that the provider gave this id.
    pub async fn send_known_as(
        &self,
        account: &AccountId,
        number: &NumberId,
        provider_id: &str,
    ) -> Result<Option<(Conversation, Message)>> {
        let key = RepeatKey::of_send(number, provider_id);
        // This only reads, but only a writer knows the keys of the latest events.
        self.database
            .write_in(self.numbers.write_scope(account, number), move |batch| {
                let send = log::find_key(batch, key)?
                    .flatten()
                    .map(|id| stored_send::load_send(batch, id))
                    .transpose()?;
                Ok(send.flatten().map(|send| (send.conversation, send.message)))
            })
            .await
    }

    /// The outcome, which is `None` while the send is under way, and whether this node has the send.
    pub async fn outcome(&self, id: MessageId) -> Result<(Option<SendOutcome>, bool)> {
        let send = self
            .database
            .read(move |db| StoredSend::load(db, id))
            .await?;
        Ok(send.map_or((None, false), |send| {
            (
                send.state.outcome(),
                send.node == Some(self.database.node()),
            )
        }))
    }

    /// Whether a conversation that was merged into this one has a lane of its own on this node.
    pub fn has_split_lanes(&self, conversation: ConversationId) -> bool {
        self.split_lanes.contains(conversation)
    }

    /// Whether an earlier send of the conversation is still with another node, or in the lane of a
    /// conversation that was merged into it.
    pub async fn waits_for_other_lane(
        &self,
        conversation: ConversationId,
        id: MessageId,
    ) -> Result<bool> {
        if !self.database.profile().coordinates_sends && !self.has_split_lanes(conversation) {
            return Ok(false);
        }
        // Written so that PostgreSQL has no plan but the conversation's own index.
        let sql = "SELECT min((SELECT min(o.message_id + 0) FROM outbox o WHERE o.conversation_id = lane.id))
                   FROM (SELECT CAST(?1 AS BIGINT) AS id
                         UNION ALL SELECT id FROM conversations WHERE merged_into = ?1) AS lane";
        let lookup = self.database.look_up(move |db| {
            let first = db.pipeline(sql, params![conversation], |row| {
                row.get::<Option<MessageId>>(0)
            })?;
            Ok(|db: &_| first.first(db))
        });
        Ok(lookup.await?.flatten().is_some_and(|first| first < id))
    }

    /// Marks a send as in flight. Only after this may the provider be called. In a cluster, it also
    /// takes one of the number's slots, which are `spacing` apart.
    pub async fn begin_attempt(
        &self,
        address: &LaneAddress,
        id: MessageId,
        spacing: Option<Duration>,
    ) -> Result<SendAttempt> {
        let node = self.database.node();

        let begin = move |batch: &mut Batch<'_>, send: StoredSend| {
            if let Some(outcome) = send.state.outcome() {
                return Ok(SendAttempt::Settled(outcome));
            }
            if send.node != Some(node) {
                return Ok(SendAttempt::Adopted);
            }
            if send.was_cut_short {
                return Ok(SendAttempt::Settled(Err(Failure::cut_short())));
            }
            if !people::may_write_to(
                batch,
                &send.account,
                &send.conversation.number,
                &send.conversation.contact,
            )? {
                return Ok(SendAttempt::Settled(Err(Failure::not_joined())));
            }
            let mut content = send.content();
            let mut uploads = Vec::new();
            for file in content.our_files() {
                match media::upload_of(batch, &file, &send.conversation.number)? {
                    Some(provider_id) => uploads.push((file, provider_id)),
                    None => return Ok(SendAttempt::Upload(file)),
                }
            }
            if !uploads.is_empty() {
                content = Arc::new(content.with_uploads(&uploads));
            }
            let mut wait = Duration::ZERO;
            if batch.profile.coordinates_sends
                && let Some(spacing) = spacing
            {
                wait = pace::wait_for_slot(batch, &send.conversation.number)?;
                if wait > PACE_HORIZON {
                    return Ok(SendAttempt::Later(wait - PACE_HORIZON / 2));
                }
                pace::hold_slots(batch, &send.conversation.number, wait + spacing)?;
            }
            batch.db.execute_keyed(&MARK_IN_FLIGHT, params![id])?;
            Ok(SendAttempt::Ready(send.conversation, content, wait))
        };
        let work = OnSend {
            id,
            address: address.clone(),
            is_paced: spacing.is_some(),
            work: begin,
        };
        self.database.submit(self.scope_of(address), work).await
    }

    /// Notes that the provider does not have the message, so that it may be sent after a restart.
    /// With `hold`, other nodes keep that number's sends back for that long.
    pub async fn abandon_attempt(
        &self,
        address: &LaneAddress,
        id: MessageId,
        hold: Option<(NumberId, Duration)>,
    ) -> Result<()> {
        let node = self.database.node();

        let abandon = move |batch: &mut Batch<'_>| {
            if batch.profile.coordinates_sends
                && let Some((number, wait)) = &hold
            {
                pace::hold_slots(batch, number, *wait)?;
            }
            let sql = "UPDATE outbox SET in_flight = 0 WHERE message_id = ?1 AND node_id = ?2 AND in_flight = 1";
            batch.db.execute(sql, params![id, node])
        };
        self.database
            .write_in(self.scope_of(address), abandon)
            .await
    }

    /// Returns once every transaction that had the account's lock before the call has ended, on the server too.
    pub async fn wait_for_earlier_writes(&self, address: &LaneAddress) -> Result<()> {
        let scope = self.scope_of(address);
        self.database.write_in(scope, |_| Ok(())).await
    }

    /// Ends a send and appends its event. Returns the outcome that stands, which is that of a
    /// status if one came first.
    pub async fn finish_send(
        &self,
        address: &LaneAddress,
        id: MessageId,
        outcome: SendOutcome,
    ) -> Result<SendOutcome> {
        let finish = move |batch: &mut Batch<'_>, mut send: StoredSend| {
            send.state.conclude(&outcome);
            send.apply_early_statuses();
            let wa_id = outcome
                .as_ref()
                .ok()
                .and_then(|accepted| accepted.wa_id.clone());
            let mut standing = send.state.outcome().unwrap_or_else(|| outcome.clone());
            if let Ok(accepted) = &mut standing {
                accepted.wa_id.clone_from(&wa_id);
            }
            send.save(batch.db)?;
            let message = send.current_message();
            if send.node.is_some() {
                batch.db.execute_keyed(&LEAVE_OUTBOX, params![id])?;
                send.node = None;
                send.was_cut_short = false;
                send.early_statuses = None;
                stored_send::keep_for_batch(batch, &send);
                let recipient = Identity {
                    phone: wa_id,
                    ..Identity::default()
                };
                let conversation =
                    people::learn_aliases(batch, &send.account, send.conversation, &recipient)?;
                report_outcome(batch, &send.account, &conversation, message)?;
            }
            Ok(standing)
        };
        let work = OnSend {
            id,
            address: address.clone(),
            is_paced: false,
            work: finish,
        };
        self.database.submit(self.scope_of(address), work).await
    }

    /// Takes over the sends of nodes that are gone, on the numbers that this node serves. Returns all
    /// of this node's sends, oldest first.
    pub async fn adopt_sends(
        &self,
        serves: impl Fn(&AccountId, &NumberId) -> bool + Send + 'static,
    ) -> Result<Vec<UnfinishedSend>> {
        let node = self.database.node();
        // Adopting stops all other writes for a moment, and nearly always there is nothing to adopt.
        let orphaned = self
            .database
            .read(move |db| db.first(SELECT_ORPHANED, params![node], |_| Ok(())));
        if orphaned.await?.is_some() {
            self.database
                .write(move |batch| adopt(batch, node, &serves))
                .await?;
        }

        let sql = "SELECT o.message_id, c.account, c.number, c.id, o.in_flight, c.merged_into
                   FROM outbox o JOIN conversations c ON c.id = o.conversation_id
                   WHERE o.node_id = ?1 ORDER BY o.message_id";
        let split_lanes = self.split_lanes.clone();
        let read = move |row: &Row<'_>| {
            if let Some(merged_into) = row.get(5)? {
                split_lanes.insert(merged_into);
            }
            let address = LaneAddress {
                account: row.get(1)?,
                number: row.get(2)?,
                conversation: row.get(3)?,
            };
            let stage = match row.get::<i64>(4)? {
                0 => UnfinishedStage::Queued,
                1 => UnfinishedStage::Started,
                _ => UnfinishedStage::CutShort,
            };
            Ok(UnfinishedSend {
                id: row.get(0)?,
                address,
                stage,
            })
        };
        self.database
            .read(move |db| db.all(sql, params![node], read))
            .await
    }
}

/// Selects each account and number that has sends of a node that is gone. `?1` is this node.
const SELECT_ORPHANED: &str = "
    SELECT DISTINCT c.account, c.number FROM outbox o JOIN conversations c ON c.id = o.conversation_id
    WHERE o.node_id <> ?1 AND o.node_id NOT IN (SELECT id FROM nodes)";

fn adopt(
    batch: &Batch<'_>,
    node: i64,
    serves: &impl Fn(&AccountId, &NumberId) -> bool,
) -> Result<()> {
    let orphaned = batch.db.all(SELECT_ORPHANED, params![node], |row| {
        Ok((row.get(0)?, row.get(1)?))
    })?;
    for (account, number) in orphaned {
        if !serves(&account, &number) {
            tracing::warn!(%account, %number, "sends wait for a number that is not in the settings");
            continue;
        }
        let sql =
            "UPDATE outbox SET node_id = ?1, in_flight = CASE in_flight WHEN 0 THEN 0 ELSE 2 END
                   WHERE node_id <> ?1 AND node_id NOT IN (SELECT id FROM nodes) AND EXISTS (
                       SELECT 1 FROM conversations c
                       WHERE c.id = outbox.conversation_id AND c.account = ?2 AND c.number = ?3)";
        batch.db.execute(sql, params![node, account, number])?;
    }
    Ok(())
}
