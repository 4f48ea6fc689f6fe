//! Storing what providers tell us, each item once.

use std::sync::Arc;

use tokio::sync::Notify;

use super::kept;
use crate::conversations::{self, ConversationState, HeldEvents};
use crate::db::{Batch, Database, Result, Work};
use crate::domain::event::EventBody;
use crate::domain::failure::{Code, Failure};
use crate::domain::files::FileState;
use crate::domain::ids::{AccountId, MessageId};
use crate::domain::inbound::{Arrival, RepeatKey, Update};
use crate::domain::message::{Direction, Message, Origin, Progress, Status};
use crate::log::{self, NewEvent};
use crate::media::{self, FileRecords};
use crate::metrics::METRICS;
use crate::people::{self, AccountNumber, Encounter};
use crate::{inbox, routing, sending};

struct IngestJob {
    account: AccountId,
    /// The node that is to fetch the files.
    node: i64,
    updates: Vec<(Update, RepeatKey)>,
    /// The fetcher's and the rule engine's, which are rung if anything is held or to be fetched.
    bells: [Arc<Notify>; 2],
    must_ring: bool,
}

/// The writer drops its work after the commit, also when the caller has gone away.
impl Drop for IngestJob {
    fn drop(&mut self) {
        self.bells
            .iter()
            .filter(|_| self.must_ring)
            .for_each(|bell| bell.notify_one());
    }
}

impl Work<()> for IngestJob {
    fn announce(&self, batch: &mut Batch<'_>) {
        for (update, key) in &self.updates {
            log::announce_key(batch, *key);
            match update {
                Update::Status {
                    send: Some(send), ..
                } => sending::announce_send(batch, *send),
                Update::Message(arrival) => people::announce_sender(
                    batch,
                    &self.account,
                    &arrival.number,
                    &arrival.customer,
                ),
                _ => {}
            }
        }
    }

    fn run(&mut self, batch: &mut Batch<'_>) -> Result<()> {
        for (update, key) in &self.updates {
            let is_known = |key| log::find_key(batch, key).map(|found| found.is_some());
            let superseding = update.superseding_key();
            if !is_known(*key)? && !superseding.map_or(Ok(false), is_known)? {
                let guest = people::guest_for(batch, update)?;
                store_update(
                    batch,
                    guest.as_ref().unwrap_or(&self.account),
                    update,
                    *key,
                    self.node,
                )?;
            }
        }
        self.must_ring |= conversations::has_held_events(batch);
        Ok(())
    }
}

fn store_update(
    batch: &mut Batch<'_>,
    account: &AccountId,
    update: &Update,
    key: RepeatKey,
    node: i64,
) -> Result<()> {
    let mut account = account.clone();
    let (number, seat, body) = match update {
        Update::Message(arrival) => return take_message(batch, &account, arrival, key, node),
        Update::Account { number, news, .. } => {
            (number.as_ref(), None, EventBody::Account(news.clone()))
        }
        Update::Call {
            number, caller, at, ..
        } => {
            let conversation = people::meet(
                batch,
                AccountNumber {
                    account: &account,
                    number,
                },
                caller,
                *at,
                Encounter::Opens,
            )?;
            (Some(number), Some(conversation), EventBody::Call)
        }
        Update::Status {
            number,
            send,
            recipient,
            report,
        } => {
            let place = AccountNumber {
                account: &account,
                number,
            };
            let mut report = report.clone();
            let (send, conversation) =
                match sending::apply_status(batch, place, *send, recipient, &mut report)? {
                    Some((sender, send, conversation)) => {
                        account = sender;
                        (Some(send), Some(conversation))
                    }
                    None => (None, sending::keep_early(batch, place, recipient, &report)?),
                };
            let conversation = conversation.map(ConversationState::from);
            (
                Some(number),
                conversation,
                EventBody::Status { send, report },
            )
        }
        Update::Kept {
            reason,
            detail,
            payload,
        } => return kept::keep_item(batch, &account, *reason, detail, payload, key),
    };
    log::append(
        batch,
        NewEvent {
            account,
            number: number.cloned(),
            conversation: seat.as_ref().map(|seat| seat.id),
            window: seat.as_ref().map(|seat| seat.window).unwrap_or_default(),
            routing: seat.and_then(|seat| seat.routing),
            repeat_key: Some(key),
            body,
        },
    )
}

fn take_message(
    batch: &mut Batch<'_>,
    account: &AccountId,
    arrival: &Arrival,
    key: RepeatKey,
    node: i64,
) -> Result<()> {
    let place = AccountNumber {
        account,
        number: &arrival.number,
    };
    let at = arrival.sent_at;
    let is_live = arrival.origin == Origin::Live;
    let change = arrival.content.new_identity().filter(|_| is_live);
    let how = match is_live && change.is_none() {
        true if arrival.opens_window() => Encounter::Opens,
        true => Encounter::Speaks,
        false => Encounter::Named,
    };
    let mut seat = people::meet(batch, place, &arrival.customer, at, how)?;
    if let Some(new) = change {
        people::follow_change(batch, place, seat.id, (&arrival.customer, &new), at)?;
        seat = conversations::load(batch, seat.id)?.1.into();
    }
    let is_addressed_to_us = is_live && arrival.opens_window();
    if is_addressed_to_us
        && seat
            .routing
            .as_ref()
            .is_none_or(|own| own.assignment.is_empty())
        && inbox::apply_rules(batch, account, seat.id, None)?
    {
        seat.routing = conversations::load(batch, seat.id)?.1.routing;
    }
    let asking_node = (is_addressed_to_us && routing::routing_of(batch, account)?.engine.is_some())
        .then_some(node);
    let ConversationState {
        id: conversation,
        window,
        routing,
    } = seat;
    let id = MessageId(batch.next_id());
    if arrival.origin == Origin::Echo {
        sending::note_said(batch, conversation, id, &arrival.content)?;
    }
    let message = Message {
        id,
        provider_id: Some(arrival.provider_id.clone()),
        sent_at: at,
        content: if is_live {
            sending::with_choice(batch, conversation, arrival)?
        } else {
            arrival.content.clone()
        },
        file: media::expect_file(batch, place, (conversation, id), arrival, node)?,
        origin: arrival.origin,
        direction: match arrival.is_from_customer {
            true => Direction::Inbound {
                sender: arrival.customer.clone(),
            },
            false => Direction::Outbound(Box::new(Progress {
                status: Status::Sent,
                ..Progress::default()
            })),
        },
    };
    let awaits_file = message
        .file
        .as_ref()
        .is_some_and(|file| file.state == FileState::Pending);
    if is_live
        && (awaits_file || asking_node.is_some() || conversations::is_holding(batch, conversation)?)
    {
        return conversations::hold_message(
            batch,
            (conversation, window),
            (&message, key),
            asking_node,
        );
    }
    if !is_live {
        // At once, since its status may be next in this transaction.
        log::insert_messages(batch.db, [(conversation, &message)].into_iter())?;
    }
    let event = NewEvent {
        account: account.clone(),
        number: Some(arrival.number.clone()),
        conversation: Some(conversation),
        window,
        routing,
        repeat_key: Some(key),
        body: EventBody::Message(message),
    };
    if is_live {
        log::append_with_message(batch, event)
    } else {
        log::append(batch, event)
    }
}

/// Stores what providers tell the relay.
pub struct Ingest {
    pub(super) database: Arc<Database>,
    pub(super) file_records: Arc<FileRecords>,
    pub(super) held_events: Arc<HeldEvents>,
}

impl Ingest {
    pub fn new(
        database: &Arc<Database>,
        file_records: &Arc<FileRecords>,
        held_events: &Arc<HeldEvents>,
    ) -> Self {
        Self {
            database: database.clone(),
            file_records: file_records.clone(),
            held_events: held_events.clone(),
        }
    }

    /// Returns once the updates are on disk and have been offered to listeners.
    pub async fn store(&self, account: AccountId, updates: Vec<Update>) -> Result<(), Failure> {
        let mut kept = updates.iter().filter_map(|update| match update {
            Update::Kept { reason, detail, .. } => Some((reason.name(), detail)),
            _ => None,
        });
        if let Some((reason, detail)) = kept.next() {
            tracing::info!(%account, reason, detail, others = kept.count(), "kept, not delivered");
        }
        let start = std::time::Instant::now();
        let stored = self.store_in_time(account.clone(), updates).await;
        METRICS.ingested(&account, stored.is_ok(), start.elapsed());
        stored
    }

    async fn store_in_time(&self, account: AccountId, updates: Vec<Update>) -> Result<(), Failure> {
        let storing = self.write_updates(account, updates);
        let Some(timeout) = self.database.profile().ingest_timeout else {
            return Ok(storing.await?);
        };
        // A database across a network can hang. If the write lands after all, the retry is a repeat.
        let late = |_| {
            Failure::new(
                Code::Unavailable,
                "The store did not answer in time. Try again.",
            )
        };
        Ok(tokio::time::timeout(timeout, storing)
            .await
            .map_err(late)??)
    }

    /// Stores all of the updates or none. Repeats are dropped.
    pub async fn write_updates(&self, account: AccountId, updates: Vec<Update>) -> Result<()> {
        let with_key = |update: Update| {
            let key = update.repeat_key(&account);
            (update, key)
        };
        let has_file = |update: &Update| matches!(update, Update::Message(arrival) if arrival.file_id().is_some());
        let must_ring = updates.iter().any(has_file);
        let updates = updates.into_iter().map(with_key).collect();
        self.database
            .submit(IngestJob {
                account,
                node: self.database.node(),
                updates,
                bells: [
                    self.file_records.fetch_wanted.clone(),
                    self.held_events.engine_wanted.clone(),
                ],
                must_ring,
            })
            .await
    }
}
