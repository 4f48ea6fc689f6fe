//! Sends that wait in the outbox: how long they may, listing them, and cancelling them.

use super::lanes::{LaneAddress, SendLaneId};
use super::records::{SendRecords, finish};
use super::standing::record_is_gone;
use super::stored_send::{self, OnSend, StoredSend, select_sends};
use crate::db::{Batch, Result, Row, params};
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::identity::Address;
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId};
use crate::domain::message::{Content, Message, SendOutcome};
use crate::domain::page::{Page, PageRequest};
use crate::domain::time::Timestamp;

pub enum WaitLimit {
    /// The send must be looked at again at this time.
    Until(Timestamp),
    Decided(SendOutcome),
}

/// A send that has no outcome yet.
pub struct PendingSend {
    pub message: Message,
    pub conversation: Conversation,
    pub wait_until: Option<Timestamp>,
    pub waiting_since: Option<Timestamp>,
}

/// Returns the address to send to, unless the send has expired or its window has closed while it waited.
pub fn recipient_now<'a>(
    conversation: &'a Conversation,
    content: &'a Content,
) -> Checked<Address<'a>> {
    let now = Timestamp::now();
    if expiry_of(content).is_some_and(|end| end <= now) {
        return Err(Failure::outlived());
    }
    if content.needs_window() && !conversation.window.is_open(now) {
        return Err(Failure::window_expired());
    }
    let address = match content.named_recipient() {
        Some(alias) => conversation.contact.address_named(Address::of_alias(alias)),
        None => conversation.contact.address(),
    };
    address.ok_or_else(Failure::window_expired)
}

fn expiry_of(content: &Content) -> Option<Timestamp> {
    content.notes.as_ref()?.expires_at
}

pub(super) fn key_was_revoked() -> Failure {
    Failure::cancelled("the key behind its widget token was revoked")
}

/// Ends a send with `failure`, unless the provider has it or may have.
///
/// Returns its lane, unless it was cancelled before.
fn cancel(
    batch: &mut Batch<'_>,
    id: MessageId,
    failure: &Failure,
) -> Result<Checked<Option<SendLaneId>>> {
    let Some(send) = stored_send::load_send(batch, id)? else {
        return Ok(Err(Failure::new(Code::NotFound, "No such send.")));
    };
    let progress = &send.state.progress;
    if progress
        .failure
        .as_ref()
        .is_some_and(|earlier| earlier.code == Code::SendCancelled)
    {
        return Ok(Ok(None));
    }
    let Some(entry) = send
        .entry
        .as_ref()
        .filter(|_| send.state.outcome().is_none())
    else {
        let status = progress.status.name();
        let complaint = format!("This send no longer waits; its status is `{status}`.");
        return Ok(Err(Failure::new(Code::Conflict, complaint)));
    };
    if entry.is_in_flight {
        let complaint =
            "The provider is being called with this send. If it still waits afterwards, ask again.";
        return Ok(Err(Failure::new(Code::Conflict, complaint)));
    }
    let lane = entry.lane;
    finish(batch, send, &Err(failure.clone()))?.ok();
    Ok(Ok(Some(lane)))
}

/// Cancels what could keep a conversation from being erased for long: its widgets' sends, and those that may wait.
pub fn cancel_for_erasure(batch: &mut Batch<'_>, conversation: ConversationId) -> Result<()> {
    let sql = "SELECT o.message_id FROM outbox o JOIN conversations c ON c.id = o.conversation_id
               WHERE coalesce(c.merged_into, c.id) = ?1 AND (o.widget_key IS NOT NULL OR o.wait_until IS NOT NULL)";
    let ids = batch.db.all(sql, params![conversation], |row| row.get(0))?;
    cancel_all(batch, &ids, &Failure::cancelled("its recipient was erased"))
}

/// Leaves alone the sends that have come too far.
fn cancel_all(batch: &mut Batch<'_>, ids: &[MessageId], failure: &Failure) -> Result<()> {
    for id in ids {
        cancel(batch, *id, failure)?.ok();
    }
    Ok(())
}

fn read_pending(row: &Row<'_>) -> Result<(i64, PendingSend)> {
    let send = StoredSend::read(row)?;
    let pending = PendingSend {
        wait_until: send.entry.as_ref().and_then(|entry| entry.wait_until),
        waiting_since: send.entry.as_ref().and_then(|entry| entry.waiting_since),
        message: send.message,
        conversation: send.conversation,
    };
    Ok((pending.message.id.0, pending))
}

impl SendRecords {
    /// Notes that the send waits for its provider, which it may do until its window closes at most.
    pub(super) async fn mark_waiting(
        &self,
        address: &LaneAddress,
        id: MessageId,
        wait_until: Timestamp,
    ) -> Result<WaitLimit> {
        let mark = move |batch: &mut Batch<'_>, send: StoredSend| {
            if let Some(outcome) = send.state.outcome() {
                return Ok(WaitLimit::Decided(outcome));
            }
            let content = send.content();
            if let Err(failure) = recipient_now(&send.conversation, &content) {
                return Ok(WaitLimit::Decided(Err(failure)));
            }
            let sql = "UPDATE outbox SET waiting_since = ?2 WHERE message_id = ?1 AND waiting_since IS NULL";
            batch.db.execute(sql, params![id, batch.now])?;
            let window_end = send
                .conversation
                .window
                .expires_at()
                .filter(|_| content.needs_window());
            let other_ends = window_end.into_iter().chain(expiry_of(&content));
            Ok(WaitLimit::Until(
                other_ends.fold(wait_until, Timestamp::min),
            ))
        };
        let work = OnSend {
            id,
            address: address.clone(),
            is_paced: false,
            checks_conditions: false,
            work: mark,
        };
        let limit = self.database.submit(self.scope_of(address), work).await?;
        Ok(limit.unwrap_or_else(|| WaitLimit::Decided(Err(record_is_gone()))))
    }

    pub(super) async fn cancel(
        &self,
        account: &AccountId,
        number: &NumberId,
        id: MessageId,
        failure: Failure,
    ) -> Checked<Option<SendLaneId>> {
        let scope = self.numbers.write_scope(account, number);
        self.database
            .write_in(scope, move |batch| cancel(batch, id, &failure))
            .await?
    }

    /// Cancels this node's sends from widget tokens whose keys have been revoked.
    pub(super) async fn cancel_for_revoked_keys(&self) -> Result<()> {
        let sql = "SELECT o.message_id FROM outbox o JOIN api_keys k ON k.id = o.widget_key
                   WHERE o.node_id = ?1 AND o.in_flight = 0 AND k.revoked_at IS NOT NULL";
        let node = self.database.node();
        let ids = self
            .database
            .read(move |db| db.all(sql, params![node], |row| row.get(0)))
            .await?;
        if ids.is_empty() {
            return Ok(());
        }
        self.database
            .write(move |batch| cancel_all(batch, &ids, &key_was_revoked()))
            .await
    }

    /// Lists the account's sends that have no outcome yet, oldest first.
    pub async fn pending(
        &self,
        account: AccountId,
        number: Option<NumberId>,
        page: PageRequest,
    ) -> Result<Page<PendingSend>> {
        let sql = select_sends!(
            "m.id IN (SELECT w.message_id FROM outbox w JOIN conversations own ON own.id = w.conversation_id
                      WHERE own.account || '' = ?1 AND own.number = coalesce(?2, own.number) AND w.message_id > ?3
                      ORDER BY w.message_id LIMIT ?4)
             ORDER BY m.id"
        );
        let after = page.cursor.unwrap_or(0);
        let rows = self.database.read(move |db| {
            db.all(
                sql,
                params![account, number, after, page.rows()],
                read_pending,
            )
        });
        Ok(page.cut(rows.await?))
    }
}
