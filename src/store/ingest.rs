//! Storing what providers tell us, each item once.

use std::sync::Arc;

use super::batch::{Batch, NewEvent};
use super::messages::StoredSend;
use super::prefetch::Wanted;
use super::writer::Work;
use super::{Result, Store};
use crate::domain::event::{EventBody, StatusReport};
use crate::domain::ids::{AccountId, MessageId, NumberId};
use crate::domain::inbound::{RepeatKey, Update};
use crate::domain::message::{Direction, Message, Status};
use crate::domain::reply::Conversation;

struct Ingest {
    account: AccountId,
    updates: Vec<(Update, RepeatKey)>,
}

impl Work<()> for Ingest {
    fn announce(&self, wanted: &mut Wanted) {
        (self.updates.iter()).for_each(|(update, key)| wanted.add(&self.account, update, *key));
    }

    fn run(&mut self, batch: &mut Batch<'_>) -> Result<()> {
        for (update, key) in &self.updates {
            let is_known = |key| batch.find_key(key).map(|found| found.is_some());
            let superseding = update.superseding_key(&self.account);
            if !is_known(*key)? && !superseding.map_or(Ok(false), is_known)? {
                batch.ingest(&self.account, update, *key)?;
            }
        }
        Ok(())
    }
}

impl Store {
    /// Stores all of the updates or none. Repeats are dropped.
    pub async fn ingest(&self, account: AccountId, updates: Vec<Update>) -> Result<()> {
        let with_key = |update: Update| {
            let key = update.repeat_key(&account);
            (update, key)
        };
        let updates = updates.into_iter().map(with_key).collect();
        self.writer.submit(Ingest { account, updates }).await
    }
}

impl Batch<'_> {
    fn ingest(&mut self, account: &AccountId, update: &Update, key: RepeatKey) -> Result<()> {
        let (number, conversation, body) = match update {
            Update::Message {
                number,
                provider_id,
                sender,
                sent_at,
                content,
            } => {
                let conversation =
                    self.meet(account, number, sender, *sent_at, content.opens_window())?;
                let message = Message {
                    id: MessageId(self.next_id()),
                    provider_id: Some(provider_id.clone()),
                    sent_at: *sent_at,
                    content: content.clone(),
                    direction: Direction::Inbound {
                        sender: sender.clone(),
                    },
                };
                (number, Some(conversation), EventBody::Message(message))
            }
            Update::Call {
                number, caller, at, ..
            } => {
                let conversation = self.meet(account, number, caller, *at, true)?;
                (number, Some(conversation), EventBody::Call)
            }
            Update::Status {
                number,
                send,
                recipient,
                report,
            } => {
                let (send, conversation) =
                    match self.apply_status(account, number, *send, report)? {
                        Some((send, conversation)) => (Some(send), Some(conversation)),
                        None => (None, self.find_person(account, number, recipient)?.1),
                    };
                let conversation = conversation.map(|found| (found.id, found.window));
                let report = Arc::clone(report);
                (number, conversation, EventBody::Status { send, report })
            }
            Update::Kept {
                reason,
                detail,
                payload,
            } => return self.keep(account, *reason, detail, payload, key),
        };
        self.append(NewEvent {
            account: account.clone(),
            number: number.clone(),
            conversation: conversation.map(|(id, _)| id),
            window: conversation.map(|(_, window)| window).unwrap_or_default(),
            repeat_key: Some(key),
            body,
        })
    }

    /// Moves a send of ours forward. `None` when the status is about some other message.
    fn apply_status(
        &mut self,
        account: &AccountId,
        number: &NumberId,
        named_send: Option<MessageId>,
        report: &StatusReport,
    ) -> Result<Option<(MessageId, Conversation)>> {
        let by_provider_id =
            || self.find_key(RepeatKey::of_send(account, number, &report.provider_id));
        let id = match named_send {
            Some(id) => Some(id),
            None => by_provider_id()?.flatten(),
        };
        let Some(id) = id else {
            return Ok(None);
        };
        // A send id in a webhook is only a claim: it must belong to the webhook's number.
        let is_own =
            |send: &StoredSend| send.account == *account && send.conversation.number == *number;
        let Some(mut send) = self.load_send(id)?.filter(is_own) else {
            return Ok(None);
        };
        if let Some(status) = Status::parse(&report.status) {
            (send.state).report(&report.provider_id, status, report.errors.as_ref());
            send.save(self.db)?;
        }
        Ok(Some((id, send.conversation)))
    }
}
