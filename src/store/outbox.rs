//! The durable record of sends: before, during and after the call to the provider.

use std::sync::Arc;

use super::batch::{Batch, NewEvent};
use super::messages::{self, StoredSend};
use super::sql::{Db, params};
use super::{Result, Store, StoreError};
use crate::domain::event::EventBody;
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId};
use crate::domain::inbound::RepeatKey;
use crate::domain::message::{Content, Direction, Message, SendOutcome};
use crate::domain::reply::Conversation;

pub enum Recorded {
    New(MessageId),
    /// The idempotency key was used before, for this send.
    Repeat(MessageId),
}

pub enum Attempt {
    Ready(Conversation, Arc<Content>),
    /// A status has shown that an earlier call did go through.
    Settled(SendOutcome),
}

pub struct UnfinishedSend {
    pub id: MessageId,
    pub account: AccountId,
    pub number: NumberId,
    pub conversation: ConversationId,
    /// The provider may have it.
    pub in_flight: bool,
}

fn first_use(db: &Db, conversation: ConversationId, key: &str) -> Result<Option<MessageId>> {
    let sql = "SELECT message_id FROM idempotency_keys
               WHERE conversation_id = ?1 AND idempotency_key = ?2";
    db.value(sql, params![conversation, key])
}

impl Batch<'_> {
    fn load_send(&self, id: MessageId) -> Result<(StoredSend, AccountId, Conversation)> {
        let missing = || StoreError(format!("the send {id} is missing"));
        let send = StoredSend::load(self.db, id)?.ok_or_else(missing)?;
        let (account, conversation) = self.conversation(send.conversation)?.ok_or_else(missing)?;
        Ok((send, account, conversation))
    }
}

impl Store {
    pub async fn record_send(
        &self,
        conversation: ConversationId,
        content: Arc<Content>,
        idempotency_key: Option<String>,
    ) -> Result<Recorded> {
        self.write(move |batch| {
            let id = MessageId(batch.next_id());
            if let Some(key) = &idempotency_key {
                if let Some(first) = first_use(batch.db, conversation, key)? {
                    return Ok(Recorded::Repeat(first));
                }
                let sql = "INSERT INTO idempotency_keys (conversation_id, idempotency_key,
                                                         message_id) VALUES (?1, ?2, ?3)";
                batch.db.execute(sql, params![conversation, key, id])?;
            }
            let message = Message {
                id,
                provider_id: None,
                sent_at: batch.now,
                content: content.clone(),
                direction: Direction::Outbound(Box::default()),
            };
            messages::insert(batch.db, [(conversation, &message)].into_iter())?;
            let sql = "INSERT INTO outbox (message_id, conversation_id) VALUES (?1, ?2)";
            batch.db.execute(sql, params![id, conversation])?;
            Ok(Recorded::New(id))
        })
        .await
    }

    /// The send that first used this idempotency key.
    pub async fn send_with_key(
        &self,
        conversation: ConversationId,
        key: String,
    ) -> Result<Option<MessageId>> {
        self.read(move |db| first_use(db, conversation, &key)).await
    }

    /// `None` while the send is under way.
    pub async fn send_outcome(&self, id: MessageId) -> Result<Option<SendOutcome>> {
        let send = self.read(move |db| StoredSend::load(db, id)).await?;
        Ok(send.and_then(|send| send.state.outcome()))
    }

    /// Marks a send as in flight. Only after this may the provider be called.
    pub async fn begin_attempt(&self, id: MessageId) -> Result<Attempt> {
        self.write(move |batch| {
            let (send, _, conversation) = batch.load_send(id)?;
            if let Some(outcome) = send.state.outcome() {
                return Ok(Attempt::Settled(outcome));
            }
            let sql = "UPDATE outbox SET in_flight = 1 WHERE message_id = ?1";
            batch.db.execute(sql, params![id])?;
            Ok(Attempt::Ready(conversation, send.content()))
        })
        .await
    }

    /// Notes that the provider does not have the message, so that it may be sent after a restart.
    pub async fn abandon_attempt(&self, id: MessageId) -> Result<()> {
        let sql = "UPDATE outbox SET in_flight = 0 WHERE message_id = ?1";
        (self.write(move |batch| batch.db.execute(sql, params![id]).map(drop))).await
    }

    /// Ends a send and appends its event. Returns the outcome that stands, which is that of a
    /// status if one came first.
    pub async fn finish_send(&self, id: MessageId, outcome: SendOutcome) -> Result<SendOutcome> {
        self.write(move |batch| {
            let (mut send, account, conversation) = batch.load_send(id)?;
            send.state.conclude(&outcome);
            let standing = send.state.outcome().unwrap_or_else(|| outcome.clone());
            let sql = "DELETE FROM outbox WHERE message_id = ?1";
            if batch.db.execute(sql, params![id])? == 0 {
                return Ok(standing);
            }
            let message = send.save(batch.db)?;
            let repeat_key = (message.provider_id.as_ref())
                .map(|provider_id| RepeatKey::of_send(&account, &conversation.number, provider_id));
            batch.append(NewEvent {
                account,
                number: conversation.number,
                conversation: Some(conversation.id),
                window: conversation.window,
                repeat_key,
                body: EventBody::Message(message),
            })?;
            Ok(standing)
        })
        .await
    }

    /// In the order in which they were recorded.
    pub async fn unfinished_sends(&self) -> Result<Vec<UnfinishedSend>> {
        let sql = "SELECT o.message_id, c.account, c.number, c.id, o.in_flight
                   FROM outbox o JOIN conversations c ON c.id = o.conversation_id
                   ORDER BY o.message_id";
        self.read(move |db| {
            db.all(sql, &[], |row| {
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
