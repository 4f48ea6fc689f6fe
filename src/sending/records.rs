//! The durable record of sends: before, during and after the call to the provider.

use std::sync::Arc;
use std::time::Duration;

use super::menus;
use super::merges::SplitLanes;
use super::stored_send::{self, OnSend, StoredSend};
use crate::conversations::{self, current_id};
use crate::db::{Batch, Database, DbConnection, Result, params};
use crate::domain::conversation::Conversation;
use crate::domain::event::{EventBody, StatusReport};
use crate::domain::failure::Failure;
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId, MediaId, MessageId, NumberId};
use crate::domain::inbound::RepeatKey;
use crate::domain::message::{Content, Direction, Message, Origin, SendOutcome, Status};
use crate::domain::reply::Draft;
use crate::log::{self, NewEvent};
use crate::media;
use crate::people;

/// How far ahead a number's slots are given out. A send that waits for its slot counts as in
/// flight, so this is short.
const PACE_HORIZON: Duration = Duration::from_millis(200);

pub enum Recorded {
    /// The send is new. If it is marked as in flight already, this has what the call to the provider needs.
    New(MessageId, Option<(Conversation, Arc<Content>)>),
    /// The idempotency key was used before, for this send.
    Repeat(MessageId),
    /// The conversation is gone.
    Erased,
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
    pub account: AccountId,
    pub number: NumberId,
    pub conversation: ConversationId,
    /// The provider may have it.
    pub in_flight: bool,
}

fn first_use(
    db: &DbConnection,
    conversation: ConversationId,
    key: &str,
) -> Result<Option<MessageId>> {
    let sql = concat!(
        "SELECT message_id FROM idempotency_keys WHERE idempotency_key = ?2 AND conversation_id = ",
        current_id!("?1")
    );
    db.value(sql, params![conversation, key])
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

/// How long until the number's next free slot.
fn pace_wait(batch: &Batch<'_>, number: &NumberId) -> Result<Duration> {
    let sql = "SELECT next_at FROM number_pace WHERE number = ?1";
    let next_at: i64 = batch.db.value(sql, params![number])?.unwrap_or(0);
    Ok(Duration::from_micros(
        (next_at - batch.now.millis() * 1000).max(0).unsigned_abs(),
    ))
}

/// Gives out none of the number's slots for this long.
fn hold_pace(batch: &Batch<'_>, number: &NumberId, wait: Duration) -> Result<()> {
    let sql = "INSERT INTO number_pace (number, next_at) VALUES (?1, ?2)
               ON CONFLICT (number) DO UPDATE SET next_at = greatest(number_pace.next_at, ?2)";
    batch.db.execute(
        sql,
        params![number, batch.now.millis() * 1000 + wait.as_micros() as i64],
    )
}

/// The stored sends, from their recording to their outcome.
pub struct SendRecords {
    pub(super) database: Arc<Database>,
    split_lanes: SplitLanes,
}

impl SendRecords {
    pub fn new(database: &Arc<Database>, split_lanes: SplitLanes) -> Self {
        Self {
            database: database.clone(),
            split_lanes,
        }
    }

    /// `may_start` is asked only for a send that is new. If it says yes, the same commit marks the
    /// send as in flight, in place of `begin_attempt`.
    pub async fn record_send(
        &self,
        conversation: ConversationId,
        Draft {
            content,
            file,
            idempotency_key,
        }: Draft,
        may_start: impl Fn() -> bool + Send + 'static,
    ) -> Result<Recorded> {
        let node = self.database.node();
        self.database.write(move |batch| {
            let Some((_, current)) = conversations::find(batch, conversation)? else {
                return Ok(Recorded::Erased);
            };
            let id = MessageId(batch.next_id());
            if let Some(key) = &idempotency_key {
                if let Some(first) = first_use(batch.db, conversation, key)? {
                    return Ok(Recorded::Repeat(first));
                }
                let sql = concat!(
"INSERT INTO idempotency_keys (conversation_id, idempotency_key, message_id) VALUES (",
current_id!("?1"), ", ?2, ?3)");
                batch.db.execute(sql, params![conversation, key, id])?;
            }
            let content = content.stamped(id).map_or_else(|| content.clone(), Arc::new);
            menus::take_notes(batch, conversation, id, &content)?;
            let message = Message {
                id,
                provider_id: None,
                sent_at: batch.now,
                content: content.clone(),
                file: file.clone(),
                origin: Origin::Live,
                direction: Direction::Outbound(Box::default()),
            };
            log::insert_messages(batch.db, [(conversation, &message)].into_iter())?;
            let files: Vec<_> = content.our_files().collect();
            for file in &files {
    media::show_file_in(batch, file, conversation, id)?;
}
            let started = (files.is_empty() && may_start()).then_some(current);
            let sql = "INSERT INTO outbox (message_id, conversation_id, node_id, in_flight)
                       VALUES (?1, ?2, ?3, ?4)";
            batch
                .db
                .execute(sql, params![id, conversation, node, started.is_some()])?;
            Ok(Recorded::New(
                id,
                started.map(|conversation| (conversation, content)),
            ))
        })
        .await
    }

    /// How many of the account's sends have no outcome, and the age of the oldest.
    pub async fn outbox_level(&self, account: AccountId) -> Result<(i64, Duration)> {
        let sql = "SELECT count(*), min((SELECT sent_at FROM messages WHERE id = o.message_id)) FROM outbox o
                   WHERE (SELECT account FROM conversations WHERE id = o.conversation_id) = ?1";
        self.database
            .read(move |db| {
                let (count, oldest) = db
                    .first(sql, params![account], |row| Ok((row.get(0)?, row.get(1)?)))?
                    .unwrap_or((0, None));
                let now = db.now()?;
                Ok((count, now.since(Option::unwrap_or(oldest, now))))
            })
            .await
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
        number: &NumberId,
        provider_id: &str,
    ) -> Result<Option<(Conversation, Message)>> {
        let key = RepeatKey::of_send(number, provider_id);
        self.database
            .write(move |batch| {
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

    /// False when this node's lane for the conversation is sure to have all of its sends.
    pub fn may_have_other_lanes(&self, conversation: ConversationId) -> bool {
        self.database.profile().coordinates_sends || self.split_lanes.contains(conversation)
    }

    /// Whether an earlier send of the conversation is still with another node, or in the lane of a
    /// conversation that was merged into it.
    pub async fn waits_for_other_lane(
        &self,
        conversation: ConversationId,
        id: MessageId,
    ) -> Result<bool> {
        if !self.may_have_other_lanes(conversation) {
            return Ok(false);
        }
        // Written so that PostgreSQL has no plan but the conversation's own index.
        let sql = "SELECT min((SELECT min(o.message_id + 0) FROM outbox o WHERE o.conversation_id = lane.id))
                   FROM (SELECT CAST(?1 AS BIGINT) AS id
                         UNION ALL SELECT id FROM conversations WHERE merged_into = ?1) AS lane";
        let first = self
            .database
            .read(move |db| db.value::<MessageId>(sql, params![conversation]));
        Ok(first.await?.is_some_and(|first| first < id))
    }

    /// Marks a send as in flight. Only after this may the provider be called. In a cluster, it also
    /// takes one of the number's slots, which are `spacing` apart.
    pub async fn begin_attempt(
        &self,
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
                wait = pace_wait(batch, &send.conversation.number)?;
                if wait > PACE_HORIZON {
                    return Ok(SendAttempt::Later(wait - PACE_HORIZON / 2));
                }
                hold_pace(batch, &send.conversation.number, wait + spacing)?;
            }
            let sql = "UPDATE outbox SET in_flight = 1 WHERE message_id = ?1";
            batch.db.execute(sql, params![id])?;
            Ok(SendAttempt::Ready(send.conversation, content, wait))
        };
        self.database.submit(OnSend(id, begin)).await
    }

    /// Notes that the provider does not have the message, so that it may be sent after a restart.
    /// With `hold`, other nodes keep that number's sends back for that long.
    pub async fn abandon_attempt(
        &self,
        id: MessageId,
        hold: Option<(NumberId, Duration)>,
    ) -> Result<()> {
        let node = self.database.node();

        self.database.write(move |batch| {
            if batch.profile.coordinates_sends && let Some((number, wait)) = &hold {
    hold_pace(batch, number, *wait)?;
}
            let sql = "UPDATE outbox SET in_flight = 0 WHERE message_id = ?1 AND node_id = ?2 AND in_flight = 1";
            batch.db.execute(sql, params![id, node])
        })
        .await
    }

    /// Ends a send and appends its event. Returns the outcome that stands, which is that of a
    /// status if one came first.
    pub async fn finish_send(&self, id: MessageId, outcome: SendOutcome) -> Result<SendOutcome> {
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
            let message = send.save(batch.db)?;
            if send.node.is_some() {
                batch
                    .db
                    .execute("DELETE FROM outbox WHERE message_id = ?1", params![id])?;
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
        self.database.submit(OnSend(id, finish)).await
    }

    /// Takes over the sends of nodes that are gone, on the numbers that this node serves. Returns all
    /// of this node's sends, oldest first.
    pub async fn adopt_sends(
        &self,
        serves: impl Fn(&AccountId, &NumberId) -> bool + Send + 'static,
    ) -> Result<Vec<UnfinishedSend>> {
        let node = self.database.node();
        self.database.write(move |batch| {
            let sql = "SELECT DISTINCT c.account, c.number
                       FROM outbox o JOIN conversations c ON c.id = o.conversation_id
                       WHERE o.node_id <> ?1 AND o.node_id NOT IN (SELECT id FROM nodes)";
            for (account, number) in batch.db.all(sql, params![node], |row| Ok((row.get(0)?, row.get(1)?)))? {
                if !serves(&account, &number) {
                    tracing::warn!(%account, %number, "sends wait for a number that is not in the settings");
                    continue;
                }
                let sql = "UPDATE outbox SET node_id = ?1, in_flight = CASE in_flight WHEN 0 THEN 0 ELSE 2 END
                           WHERE node_id <> ?1 AND node_id NOT IN (SELECT id FROM nodes) AND EXISTS (
                               SELECT 1 FROM conversations c WHERE c.id = outbox.conversation_id
                               AND c.account = ?2 AND c.number = ?3)";
                batch.db.execute(sql, params![node, account, number])?;
            }
            Ok(())
        })
        .await?;
        let sql = "SELECT o.message_id, c.account, c.number, c.id, o.in_flight, c.merged_into
                   FROM outbox o JOIN conversations c ON c.id = o.conversation_id
                   WHERE o.node_id = ?1 ORDER BY o.message_id";
        let split_lanes = self.split_lanes.clone();
        self.database
            .read(move |db| {
                db.all(sql, params![node], |row| {
                    if let Some(merged_into) = row.get(5)? {
                        split_lanes.insert(merged_into);
                    }
                    Ok(UnfinishedSend {
                        id: row.get(0)?,
                        account: row.get(1)?,
                        number: row.get(2)?,
                        conversation: row.get(3)?,
                        in_flight: row.get(4)?,
                    })
                })
            })
            .await
    }
}
