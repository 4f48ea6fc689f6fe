//! The durable record of sends: before, during and after the call to the provider.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::lanes::LaneAddress;
use super::merges::SplitLanes;
use super::recording::{RecordSend, Recorded, first_use};
use super::standing::record_is_gone;
use super::stored_send::{self, OnSend, StoredSend};
use super::waiting::key_was_revoked;
use super::{conditions, menus, pace};
use crate::accounts;
use crate::db::{Batch, Database, KeyedWrite, Result, WriteScope, params};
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

/// Ends a send and appends its event. Returns the outcome that stands, which is that of a status if one came first.
pub(super) fn finish(
    batch: &mut Batch<'_>,
    mut send: StoredSend,
    outcome: &SendOutcome,
) -> Result<SendOutcome> {
    send.state.conclude(outcome);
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
    if send.entry.take().is_none() {
        return Ok(standing);
    }

    let message = send.current_message();
    batch.db.execute_keyed(&LEAVE_OUTBOX, params![message.id])?;
    stored_send::keep_for_batch(batch, &send);
    let recipient = Identity {
        phone: wa_id,
        ..Identity::default()
    };
    let conversation = people::learn_aliases(batch, &send.account, send.conversation, &recipient)?;
    report_outcome(batch, &send.account, &conversation, message)?;
    if let Err(failure) = &standing
        && !failure.is_unknown_outcome()
        && let Some([next, ..]) = send.message.content.later_parts()
    {
        fail_part(batch, *next, failure)?;
    }
    Ok(standing)
}

/// Ends a reply's part, and so those after it, because the one before it has failed. The customer is never sent an
/// answer with a hole in it, and a resend finds the parts in their order.
fn fail_part(batch: &mut Batch<'_>, id: MessageId, failure: &Failure) -> Result<()> {
    if let Some(part) = stored_send::load_send(batch, id)?
        && part.entry.as_ref().is_some_and(|entry| !entry.is_in_flight)
    {
        finish(batch, part, &Err(failure.clone()))?.ok();
    }
    Ok(())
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
    pub(super) numbers: Arc<Numbers>,
    pub(super) split_lanes: SplitLanes,
}

impl SendRecords {
    pub fn new(database: &Arc<Database>, numbers: &Arc<Numbers>, split_lanes: SplitLanes) -> Self {
        Self {
            database: database.clone(),
            numbers: numbers.clone(),
            split_lanes,
        }
    }

    pub(super) fn scope_of(&self, address: &LaneAddress) -> WriteScope {
        self.numbers.write_scope(&address.account, &address.number)
    }

    /// Records a send. `may_start` is asked only for a new one that no other node holds back. If it says yes, the
    /// same commit marks the send as in flight, in place of `begin_attempt`.
    pub(super) async fn record_send(
        &self,
        address: &LaneAddress,
        draft: Draft,
        may_start: impl Fn(MessageId) -> bool + Send + 'static,
    ) -> Result<Recorded> {
        let number = self.numbers.get(&address.account, &address.number);
        let work = RecordSend {
            node: self.database.node(),
            account: address.account.clone(),
            conversation: address.lane.conversation,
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

    /// Returns what a send says, or `None` if its record is gone.
    pub async fn content_of(&self, id: MessageId) -> Result<Option<Arc<Content>>> {
        let send = self.database.read(move |db| StoredSend::load(db, id));
        Ok(send.await?.map(|send| send.content()))
    }

    /// Like `send_with_key`, for a key that was stored before widgets had keys of their own.
    pub async fn send_with_shared_key(
        &self,
        conversation: ConversationId,
        key: String,
    ) -> Result<Option<MessageId>> {
        self.database
            .read(move |db| {
                let sql = "SELECT value FROM counters WHERE name = 'shared_keys_through'";
                let Some(last_shared) = db.value::<MessageId>(sql, &[])? else {
                    return Ok(None);
                };
                Ok(first_use(db, conversation, &key)?.filter(|send| *send <= last_shared))
            })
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
            let Some(entry) = &send.entry else {
                return Ok(SendAttempt::Settled(Err(record_is_gone())));
            };
            if entry.node != node {
                return Ok(SendAttempt::Adopted);
            }
            if entry.was_cut_short {
                return Ok(SendAttempt::Settled(Err(Failure::cut_short())));
            }
            if let Some(key) = entry.widget_key
                && accounts::is_revoked(batch.db, key)?
            {
                return Ok(SendAttempt::Settled(Err(key_was_revoked())));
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
            let checked = conditions::check(
                batch,
                &send.account,
                &send.conversation,
                &content,
                entry.conditions,
            )?;
            if let Err(refusal) = checked {
                return Ok(SendAttempt::Settled(Err(refusal)));
            }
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
            checks_conditions: true,
            work: begin,
        };
        let attempt = self.database.submit(self.scope_of(address), work).await?;
        Ok(attempt.unwrap_or_else(|| SendAttempt::Settled(Err(record_is_gone()))))
    }

    /// Notes that the provider does not have the message, so that it may be sent after a restart.
    /// With `hold`, other nodes keep that number's sends back for that long.
    pub async fn abandon_attempt(
        &self,
        address: &LaneAddress,
        id: MessageId,
        hold: Option<Duration>,
    ) -> Result<()> {
        let node = self.database.node();
        let number = address.number.clone();

        let abandon = move |batch: &mut Batch<'_>| {
            if batch.profile.coordinates_sends
                && let Some(wait) = hold
            {
                pace::hold_slots(batch, &number, wait)?;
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
        let own_outcome = outcome.clone();
        let node = self.database.node();
        let finish_own = move |batch: &mut Batch<'_>, send: StoredSend| {
            // A failure invites a resend, so it stands only if nobody else can have made the call.
            if own_outcome.is_err()
                && send.state.outcome().is_none()
                && let Some(entry) = &send.entry
            {
                if entry.was_cut_short {
                    return finish(batch, send, &Err(Failure::cut_short()));
                }
                if entry.node != node {
                    return Ok(Err(Failure::waits_for_provider()));
                }
            }
            finish(batch, send, &own_outcome)
        };
        let work = OnSend {
            id,
            address: address.clone(),
            is_paced: false,
            checks_conditions: false,
            work: finish_own,
        };
        let standing = self.database.submit(self.scope_of(address), work).await?;
        Ok(standing.unwrap_or(outcome))
    }
}
