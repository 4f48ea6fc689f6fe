//! Storing one message: who wrote it, who is to have it, and whether its event must wait.

use super::history_files;
use crate::conversations::{self, ConversationState};
use crate::db::{Batch, Result};
use crate::domain::event::EventBody;
use crate::domain::files::FileState;
use crate::domain::ids::{AccountId, MessageId};
use crate::domain::inbound::{Arrival, RepeatKey};
use crate::domain::message::{Direction, Message, Origin, Progress, Status};
use crate::inbox;
use crate::log::{self, NewEvent};
use crate::media;
use crate::people::{self, AccountNumber, Encounter};
use crate::routing;
use crate::sending;
use crate::transcripts;

/// Stores a message that is not a repeat. `node` is to fetch and transcribe its file, and to ask the rule engine.
pub(super) fn store_message(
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
    if arrival.origin == Origin::History {
        if history_files::join_with_stored(batch, place, arrival, node)? {
            return Ok(());
        }
        if arrival.is_placeholder()
            && let Some(whole) = history_files::with_waiting_file(batch, arrival)?
        {
            let key = RepeatKey::of_copy(&whole.number, &whole.provider_id, whole.is_from_customer);
            return store_message(batch, account, &whole, key, node);
        }
    }
    let is_live = arrival.origin == Origin::Live;
    let mut conversation = find_conversation(batch, place, arrival)?;

    let mut asking_node = None;
    let is_blocked = conversation
        .routing
        .as_ref()
        .is_some_and(|own| own.is_blocked);
    if is_live && arrival.opens_window() && !is_blocked {
        let is_unassigned = conversation
            .routing
            .as_ref()
            .is_none_or(|own| own.assignment.is_empty());
        if is_unassigned && inbox::apply_rules(batch, account, conversation.id, None)? {
            let (_, assigned) = conversations::load(batch, conversation.id)?;
            conversation.routing = assigned.routing;
        }
        if routing::routing_of(batch, account)?.engine.is_some() {
            asking_node = Some(node);
        }
    }

    let id = MessageId(batch.next_id());
    if arrival.origin == Origin::Echo {
        sending::note_said(batch, conversation.id, id, &arrival.content)?;
        if routing::pause_for_echo(batch, account, conversation.id, arrival)? {
            let (_, paused) = conversations::load(batch, conversation.id)?;
            conversation.routing = paused.routing;
        }
    }
    let content = if is_live {
        sending::with_choice(batch, conversation.id, arrival)?
    } else {
        arrival.content.clone()
    };
    let message = Message {
        id,
        provider_id: Some(arrival.provider_id.clone()),
        sent_at: arrival.sent_at,
        content,
        file: media::expect_file(batch, place, (conversation.id, id), arrival, node)?,
        origin: arrival.origin,
        direction: direction_of(arrival),
    };

    if is_live {
        let awaits_file = message
            .file
            .as_ref()
            .is_some_and(|file| file.state == FileState::Pending);
        if awaits_file
            || asking_node.is_some()
            || conversations::is_holding(batch, conversation.id)?
        {
            let mut transcript_deadline = None;
            if !is_blocked {
                transcript_deadline =
                    transcripts::expect_transcript(batch, account, &message, node)?;
            }
            return conversations::hold_message(
                batch,
                conversation.id,
                conversation.window,
                &message,
                key,
                asking_node,
                transcript_deadline,
            );
        }
    } else {
        // The row is written at once, since the message's status may be next in this transaction.
        log::insert_messages(batch.db, [(conversation.id, &message)].into_iter())?;
    }
    let event = NewEvent {
        account: account.clone(),
        number: Some(arrival.number.clone()),
        conversation: Some(conversation.id),
        window: conversation.window,
        routing: conversation.routing,
        repeat_key: Some(key),
        body: EventBody::Message(message),
    };
    if is_live {
        log::append_with_message(batch, event)
    } else {
        log::append(batch, event)
    }
}

/// Finds or makes the customer's conversation, and follows the message if it is a notice of a new identity.
fn find_conversation(
    batch: &mut Batch<'_>,
    place: AccountNumber<'_>,
    arrival: &Arrival,
) -> Result<ConversationState> {
    let customer = &arrival.customer;
    let at = arrival.sent_at;
    if arrival.origin != Origin::Live && !arrival.opens_window() {
        return people::meet(batch, place, customer, at, Encounter::Named);
    }
    if let Some(new) = arrival.content.new_identity() {
        let before = people::meet(batch, place, customer, at, Encounter::Named)?;
        people::follow_change(batch, place, before.id, customer, &new, at)?;
        let (_, after) = conversations::load(batch, before.id)?;
        return Ok(after.into());
    }
    let how = if arrival.opens_window() {
        Encounter::Opens
    } else {
        Encounter::Speaks
    };
    people::meet(batch, place, customer, at, how)
}

pub(super) fn direction_of(arrival: &Arrival) -> Direction {
    if arrival.is_from_customer {
        return Direction::Inbound {
            sender: arrival.customer.clone(),
        };
    }
    Direction::Outbound(Box::new(Progress {
        status: Status::Sent,
        ..Progress::default()
    }))
}
