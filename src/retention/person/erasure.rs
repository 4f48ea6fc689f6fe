//! The steps of erasing a person. Each is small enough for one transaction, and asks for a scrub within it.

use super::lookup;
use super::mentions::Aliases;
use crate::conversations;
use crate::db::{self, Batch, DbConnection, Leftover, Result, params};
use crate::domain::conversation::Conversation;
use crate::domain::event::EventBody;
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::identity::alias_key;
use crate::domain::ids::{AccountId, ConversationId, Seq};
use crate::log::{self, NewEvent};
use crate::people;
use crate::retention::cleanup::request_scrub;
use crate::retention::removal::{self, ROWS_PER_STEP, RemovableEvent, select_removable};

/// The rows that go with a conversation, whose id is `?1`.
const DELETE_CONVERSATION: [&str; 11] = [
    "DELETE FROM bot_replies WHERE conversation_id = ?1",
    "DELETE FROM conversations WHERE id = ?1",
    "DELETE FROM timeline WHERE conversation_id = ?1",
    "DELETE FROM idempotency_keys WHERE conversation_id = ?1",
    "DELETE FROM window_deadlines WHERE conversation_id = ?1",
    "DELETE FROM widget_tokens WHERE conversation_id = ?1",
    "DELETE FROM menus WHERE conversation_id = ?1",
    "DELETE FROM correlations WHERE conversation_id = ?1",
    "DELETE FROM received_marks WHERE conversation_id = ?1",
    "DELETE FROM taggings WHERE conversation_id = ?1",
    "DELETE FROM team_events WHERE conversation_id = ?1",
];

/// What one call of `erase_from_conversations` has done.
pub(super) enum ErasureProgress {
    /// It has erased this many messages, and must be called again.
    Erased { messages: usize },
    /// Nothing of the person is left.
    Finished,
}

/// Refuses while a message to or from the conversation is being sent, or is held back.
pub(super) fn check_nothing_in_flight(
    db: &DbConnection,
    conversation: ConversationId,
) -> Result<Checked<()>> {
    let sql = "SELECT o.message_id FROM outbox o JOIN conversations c ON c.id = o.conversation_id
               WHERE coalesce(c.merged_into, c.id) = ?1
               UNION ALL SELECT message_id FROM held_events WHERE conversation_id = ?1
               LIMIT 1";
    if db.value::<i64>(sql, params![conversation])?.is_none() {
        return Ok(Ok(()));
    }
    let message = "A message to or from this person is on its way. \
                   Try again shortly; a send waits while its number is not in the settings.";
    Ok(Err(Failure::new(Code::Unavailable, message)))
}

/// Takes the person out of events that belong to no conversation. What an event says of other people stays.
pub(super) fn erase_mentions(
    batch: &mut Batch<'_>,
    account: &AccountId,
    aliases: &Aliases,
    seqs: &[Seq],
) -> Result<()> {
    request_scrub(batch)?;
    for seq in seqs {
        erase_mention(batch, account, aliases, *seq)?;
    }
    Ok(())
}

/// Erases the person's activations on shared numbers, and takes the person out of these kept items.
pub(super) fn erase_activations_and_items(
    batch: &Batch<'_>,
    account: &AccountId,
    aliases: &Aliases,
    kept_items: &[i64],
) -> Result<()> {
    request_scrub(batch)?;
    for alias in &aliases.0 {
        erase_activations(batch, account, alias)?;
    }
    for id in kept_items {
        erase_from_kept_item(batch, aliases, *id)?;
    }
    Ok(())
}

/// Erases the oldest events of one of the person's conversations, and the conversation with its last ones.
/// Once no conversation is left, it erases the person's aliases.
pub(super) fn erase_from_conversations(
    batch: &mut Batch<'_>,
    account: &AccountId,
    person: i64,
) -> Result<Checked<ErasureProgress>> {
    request_scrub(batch)?;
    let Some(conversation) = people::conversations_of(batch, person)?
        .pop()
        .map(|own| own.conversation)
    else {
        let sql = "DELETE FROM person_aliases WHERE person_id = ?1";
        batch.db.execute(sql, params![person])?;
        return Ok(Ok(ErasureProgress::Finished));
    };
    if let Err(refusal) = check_nothing_in_flight(batch.db, conversation.id)? {
        return Ok(Err(refusal));
    }
    if log::has_unindexed_events(batch, conversation.id) {
        // The timeline lacks these events until the caller has brought the indexes up to date again.
        return Ok(Ok(ErasureProgress::Erased { messages: 0 }));
    }

    // `CROSS JOIN` makes SQLite start from the timeline.
    let sql = select_removable!(
        "timeline t CROSS JOIN events e
         WHERE t.conversation_id = ?2 AND e.account = ?1 AND e.seq = t.seq
         ORDER BY t.seq LIMIT ?3"
    );
    let values = params![account, conversation.id, ROWS_PER_STEP];
    let events = batch.db.all(sql, values, RemovableEvent::read)?;
    removal::remove_events(batch, account, &events)?;
    if events.len() < ROWS_PER_STEP as usize {
        remove_conversation(batch, account, &conversation)?;
    }
    let messages = events
        .iter()
        .filter(|event| event.message.is_some())
        .count();
    Ok(Ok(ErasureProgress::Erased { messages }))
}

/// Removes a conversation and those that were merged into it, and writes to the log that it was erased.
fn remove_conversation(
    batch: &mut Batch<'_>,
    account: &AccountId,
    conversation: &Conversation,
) -> Result<()> {
    let db = batch.db;
    let sql = "SELECT id FROM conversations WHERE merged_into = ?1";
    let mut ids: Vec<ConversationId> = db.all(sql, params![conversation.id], |row| row.get(0))?;
    ids.push(conversation.id);
    for id in ids {
        for sql in DELETE_CONVERSATION {
            db.execute(sql, params![id])?;
        }
        // The record of a webhook's attempt can hold an agent's answer to the person.
        let sql = "DELETE FROM webhook_attempts
                   WHERE webhook_id IN (SELECT id FROM webhooks WHERE account = ?1) AND attempt LIKE ?2";
        db.execute(sql, params![account, format!("%{id}%")])?;
        db::schedule_cleanup(batch, &Leftover::ChatEntry(id))?;
    }
    conversations::count_chat(batch, account, conversation.assignment(), -1)?;
    conversations::forget(batch, conversation.id);

    let erased = NewEvent {
        window: Default::default(),
        ..NewEvent::within(account, conversation, EventBody::Erased)
    };
    log::append(batch, erased)
}

fn erase_mention(
    batch: &mut Batch<'_>,
    account: &AccountId,
    aliases: &Aliases,
    seq: Seq,
) -> Result<()> {
    let db = batch.db;
    let sql = "SELECT detail FROM events WHERE account = ?1 AND seq = ?2";
    if let Some(detail) = db.value::<String>(sql, params![account, seq])?
        && let Some(rest) = aliases.others_part(detail.as_bytes())
    {
        let sql = "UPDATE events SET detail = ?3 WHERE account = ?1 AND seq = ?2";
        return db.execute(sql, params![account, seq, rest]);
    }
    let sql = select_removable!("events e WHERE e.account = ?1 AND e.seq = ?2");
    let event = db.first(sql, params![account, seq], RemovableEvent::read)?;
    removal::remove_events(batch, account, event.as_slice())
}

/// Deletes a kept item. If it speaks of other people too, their part stays.
fn erase_from_kept_item(batch: &Batch<'_>, aliases: &Aliases, id: i64) -> Result<()> {
    let db = batch.db;
    let payload = lookup::kept_payload(db, id)?;
    let Some(rest) = aliases.others_part(&payload) else {
        return db.execute("DELETE FROM kept_items WHERE id = ?1", params![id]);
    };
    let sql = "UPDATE kept_items SET payload = ?2 WHERE id = ?1";
    db.execute(sql, params![id, rest.into_bytes()])
}

fn erase_activations(batch: &Batch<'_>, account: &AccountId, alias: &str) -> Result<()> {
    let db = batch.db;
    let sql = "SELECT s.activation_id FROM activations a
               JOIN activation_aliases s ON s.number = a.number AND s.activation_id = a.id
               WHERE a.account = ?1 AND s.alias = ?2";
    let key = alias_key(alias);
    let activations: Vec<i64> = db.all(sql, params![account, &*key], |row| row.get(0))?;
    for id in activations {
        let sql = "DELETE FROM activation_aliases WHERE activation_id = ?1";
        db.execute(sql, params![id])?;
        db.execute("DELETE FROM activations WHERE id = ?1", params![id])?;
    }
    Ok(())
}
