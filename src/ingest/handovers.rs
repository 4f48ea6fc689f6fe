//! Giving the bot what a customer wrote while another responder had the conversation, and that nobody has answered.

use super::messages::store_message;
use crate::conversations;
use crate::db::{Batch, Result};
use crate::domain::identity::Identity;
use crate::domain::inbound::{Arrival, Update};
use crate::domain::message::{Direction, Message, Origin, Status};
use crate::domain::window::Window;
use crate::log;
use crate::people::{self, AccountNumber};

/// How many of a conversation's latest messages are looked at.
const MAX_MESSAGES: u32 = 100;

/// Stores each unanswered standby copy again as a live message. That has the live message's repeat key, so neither a
/// repeated hand-over nor the provider's own live message delivers it a second time.
pub(super) fn deliver_unanswered(
    batch: &mut Batch<'_>,
    place: AccountNumber<'_>,
    customer: &Identity,
    node: i64,
) -> Result<()> {
    let Some(conversation) = people::conversation_of(batch, place, customer)? else {
        return Ok(());
    };
    let latest = conversations::latest_messages(batch.db, conversation.id, MAX_MESSAGES)?;
    // Copies may come out of order, so the messages' own times decide, and the order of arrival only breaks ties.
    let place_in_time = |message: &Message| (message.sent_at.seconds(), message.id);
    let last_answer = latest
        .iter()
        .filter(|message| is_answer(message))
        .map(place_in_time)
        .max();
    let mut unanswered: Vec<_> = latest
        .iter()
        .filter(|message| {
            message.origin == Origin::Standby && Some(place_in_time(message)) > last_answer
        })
        .collect();
    unanswered.sort_by_key(|message| place_in_time(message));

    for copy in unanswered {
        let (Direction::Inbound { sender }, Some(provider_id)) =
            (&copy.direction, &copy.provider_id)
        else {
            continue;
        };
        let arrival = Arrival {
            number: place.number.clone(),
            provider_id: provider_id.clone(),
            customer: sender.clone(),
            is_from_customer: true,
            origin: Origin::Live,
            sent_at: copy.sent_at,
            content: copy.content.clone(),
            file_link: None,
        };
        let can_be_answered = Window::default()
            .renewed(copy.sent_at, batch.now)
            .is_open(batch.now);
        let key = Update::Message(arrival.clone()).repeat_key(place.account);
        if can_be_answered && arrival.opens_window() && log::find_key(batch, key)?.is_none() {
            store_message(batch, place.account, &arrival, key, node)?;
        }
    }
    Ok(())
}

fn is_answer(message: &Message) -> bool {
    match &message.direction {
        Direction::Outbound(progress) => {
            progress.status != Status::Failed && message.content.kind != "reaction"
        }
        Direction::Inbound { .. } => false,
    }
}
