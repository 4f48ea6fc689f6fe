//! Making one message of a history's placeholder and the file that comes under the same id, in either order.
//!
//! Only the placeholder, in its thread, surely tells the chat and the direction. Only the file has the content.

use std::sync::Arc;

use super::kept;
use super::messages::direction_of;
use crate::conversations;
use crate::db::{self, Batch, Result};
use crate::domain::conversation::Conversation;
use crate::domain::ids::{AccountId, NumberId};
use crate::domain::inbound::{Arrival, KeptReason, RepeatKey};
use crate::domain::message::{Content, Direction, Message, Origin};
use crate::inbox;
use crate::log;
use crate::media;
use crate::people::AccountNumber;

/// A file of the history, with the id that it shares with its placeholder.
#[derive(Clone, Copy)]
pub(super) struct HistoryFile<'a> {
    pub place: AccountNumber<'a>,
    pub provider_id: &'a str,
    pub content: &'a Arc<Content>,
}

/// The key of the kept item in which a file waits for its placeholder.
fn waiting_key(number: &NumberId, provider_id: &str) -> RepeatKey {
    RepeatKey::of("history file", number, provider_id)
}

/// Says which keys `join_with_stored` is going to look up for a message of the history.
pub(super) fn announce(batch: &mut Batch<'_>, arrival: &Arrival) {
    log::announce_key(batch, other_halfs_key(arrival));
}

/// A placeholder whose file is stored in the same direction is a repeat, so only the other direction is left.
fn other_halfs_key(arrival: &Arrival) -> RepeatKey {
    if arrival.is_placeholder() {
        return RepeatKey::of_copy(
            &arrival.number,
            &arrival.provider_id,
            !arrival.is_from_customer,
        );
    }
    RepeatKey::of_copied_placeholder(&arrival.number, &arrival.provider_id)
}

fn stored_history_message(
    batch: &Batch<'_>,
    account: &AccountId,
    key: RepeatKey,
) -> Result<Option<(Message, Conversation)>> {
    let Some(Some(id)) = log::find_key(batch, key)? else {
        return Ok(None);
    };
    let found = conversations::message_in(batch.db, Some(account), id)?;
    Ok(found.filter(|(message, _)| message.origin == Origin::History))
}

/// Joins a message of the history with its other half, if that is stored. Returns whether it was.
pub(super) fn join_with_stored(
    batch: &mut Batch<'_>,
    place: AccountNumber<'_>,
    arrival: &Arrival,
    node: i64,
) -> Result<bool> {
    if !arrival.is_placeholder() {
        let file = HistoryFile {
            place,
            provider_id: &arrival.provider_id,
            content: &arrival.content,
        };
        return fill_placeholder(batch, file, node);
    }
    let Some((mut file, _)) =
        stored_history_message(batch, place.account, other_halfs_key(arrival))?
    else {
        return Ok(false);
    };
    file.direction = direction_of(arrival);
    log::rewrite_message(batch.db, &file)?;
    remember(batch, place.number, &arrival.provider_id, &file)?;
    Ok(true)
}

/// Puts the file into its placeholder. Returns false if there is none.
fn fill_placeholder(batch: &mut Batch<'_>, file: HistoryFile<'_>, node: i64) -> Result<bool> {
    let HistoryFile {
        place,
        provider_id,
        content,
    } = file;
    let key = RepeatKey::of_copied_placeholder(place.number, provider_id);
    let Some((mut message, conversation)) = stored_history_message(batch, place.account, key)?
    else {
        return Ok(false);
    };
    if !message.content.is_placeholder() {
        // The file has come before, with the other direction's key.
        return Ok(true);
    }
    let arrival = Arrival {
        number: place.number.clone(),
        provider_id: provider_id.to_owned(),
        customer: Arc::new(conversation.contact),
        is_from_customer: is_inbound(&message),
        origin: Origin::History,
        sent_at: message.sent_at,
        content: content.clone(),
        file_link: None,
    };
    message.content = content.clone();
    message.file = media::expect_file(batch, place, (conversation.id, message.id), &arrival, node)?;
    log::rewrite_message(batch.db, &message)?;
    inbox::mark_search_entry_stale(batch, place.account, message.id)?;
    remember(batch, place.number, provider_id, &message)?;
    Ok(true)
}

fn is_inbound(message: &Message) -> bool {
    matches!(message.direction, Direction::Inbound { .. })
}

/// Gives the joined message the key of its true direction, by which it is found and its repeats are known.
fn remember(
    batch: &mut Batch<'_>,
    number: &NumberId,
    provider_id: &str,
    message: &Message,
) -> Result<()> {
    let key = RepeatKey::of_copy(number, provider_id, is_inbound(message));
    if log::find_key(batch, key)?.is_none() {
        log::remember_key(batch, key, message.id)?;
    }
    Ok(())
}

/// Stores a file that names no customer. Until its placeholder comes, it is a kept item.
pub(super) fn store_unaddressed(
    batch: &mut Batch<'_>,
    file: HistoryFile<'_>,
    node: i64,
) -> Result<()> {
    if fill_placeholder(batch, file, node)? {
        return Ok(());
    }
    let detail = "a file of the history waits for its placeholder, which names its chat";
    let payload = db::json(file.content)?.into_bytes();
    let key = waiting_key(file.place.number, file.provider_id);
    kept::keep_item(
        batch,
        file.place.account,
        KeptReason::Unhandled,
        detail,
        &payload,
        key,
    )
}

/// Returns the placeholder with the content of the file that has waited for it, if one has.
pub(super) fn with_waiting_file(
    batch: &Batch<'_>,
    placeholder: &Arrival,
) -> Result<Option<Arrival>> {
    let key = waiting_key(&placeholder.number, &placeholder.provider_id);
    let Some(payload) = kept::take_item(batch, key)? else {
        return Ok(None);
    };
    let content = serde_json::from_slice(&payload).map_err(|_| db::damaged(0))?;
    Ok(Some(Arrival {
        content,
        ..placeholder.clone()
    }))
}
