//! Answering the repeat of an idempotency key with the first send's result.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::{Outbox, outcome_at_stop};
use crate::domain::failure::Failure;
use crate::domain::ids::MessageId;
use crate::domain::message::SendOutcome;
use crate::sending::lanes::SendLaneId;
use crate::sending::parts::{self, ReplyPart};
use crate::sending::responder::{Responder, answer_all};
use crate::sending::standing::SendStanding;
use crate::sending::worker::OTHER_NODE_POLL;

/// The repeats that wait for a send that is not in their lane on this node.
pub(super) type WatchedSends = HashMap<SendLaneId, BTreeMap<MessageId, Vec<Responder>>>;

impl Outbox {
    /// Answers with the result of the earlier reply that begins with the send `id`, once it has one or begins to wait
    /// for its provider.
    pub async fn follow(self: &Arc<Self>, lane: SendLaneId, id: MessageId, responder: Responder) {
        let content = match self.services.sends.content_of(id).await {
            Ok(content) => content.unwrap_or_default(),
            Err(error) => return responder.answer(Failure::from(error)),
        };
        // Repeats hold permits too, so a lane may have only as many of them as of sends.
        if let Err(full) = self.check_room_in(lane, self.count_repeats(lane)) {
            return responder.answer(full);
        }
        for (id, responder) in parts::responders_for(&ReplyPart { id, content }, responder) {
            self.follow_send(lane, id, responder);
        }
    }

    fn count_repeats(&self, lane: SendLaneId) -> usize {
        let watched = self.watched.lock();
        let watching = watched.get(&lane).into_iter().flat_map(BTreeMap::values);
        self.services.lanes.count_repeats(lane) + watching.map(Vec::len).sum::<usize>()
    }

    fn follow_send(self: &Arc<Self>, lane: SendLaneId, id: MessageId, responder: Responder) {
        let lanes = &self.services.lanes;
        let mut watched = self.watched.lock();
        let Some(responder) = lanes.follow(lane, id, responder) else {
            return;
        };
        let responders = watched.entry(lane).or_default().entry(id).or_default();
        responders.push(responder);
        if responders.len() == 1 {
            self.tasks.spawn(self.clone().watch(lane, id));
        }
    }

    async fn watch(self: Arc<Self>, lane: SendLaneId, id: MessageId) {
        let outcome = self.poll_for_outcome(id).await;
        let mut watched = self.watched.lock();
        let sends = watched.entry(lane).or_default();
        let responders = sends.remove(&id).unwrap_or_default();
        if sends.is_empty() {
            watched.remove(&lane);
        }
        drop(watched);
        answer_all(responders, (lane.conversation, id), &outcome);
    }

    async fn poll_for_outcome(&self, id: MessageId) -> SendOutcome {
        loop {
            match self.services.sends.standing(id).await {
                Ok(SendStanding::Decided(outcome)) => return outcome,
                Ok(SendStanding::Gone) => {
                    return Err(Failure::unknown_outcome("the record of the send is gone"));
                }
                Ok(SendStanding::Open {
                    is_waiting: true, ..
                }) => return Err(Failure::waits_for_provider()),
                // The database logs its own faults.
                Ok(SendStanding::Open { .. }) | Err(_) => {}
            }
            let pause = tokio::time::sleep(OTHER_NODE_POLL);
            if self.stopping.run_until_cancelled(pause).await.is_none() {
                return outcome_at_stop();
            }
        }
    }
}
