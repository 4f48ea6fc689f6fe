//! The sends that this node has to make, in one lane for each conversation and one more for its widgets.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};

use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::responder::{Responder, answer_all};
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId};
use crate::domain::message::SendOutcome;
use crate::domain::time::Timestamp;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SendLaneId {
    pub conversation: ConversationId,
    /// The widgets' lane moves only while the business has nothing to send.
    pub is_for_widgets: bool,
}

/// Where a lane's sends go.
#[derive(Clone)]
pub struct LaneAddress {
    pub account: AccountId,
    pub number: NumberId,
    pub lane: SendLaneId,
}

/// The send that a lane's task is working on.
#[derive(Clone)]
pub struct CurrentSend {
    pub id: MessageId,
    pub wait_until: Option<Timestamp>,
    /// This is cancelled when the relay stops, and when the send has been settled by someone else.
    pub interrupt: CancellationToken,
}

#[derive(Default)]
struct QueuedSend {
    wait_until: Option<Timestamp>,
    responders: Vec<Responder>,
    /// A send still counts against its account once its caller has been told that it waits.
    permit: Option<OwnedSemaphorePermit>,
    /// The send has waited for its provider, or behind one that did.
    has_waited: bool,
}

#[derive(Default)]
struct SendLane {
    /// The sends by their id, which is their order.
    sends: BTreeMap<MessageId, QueuedSend>,
    current: Option<CurrentSend>,
    /// The outcome that someone else has given the current send.
    settled: Option<SendOutcome>,
    /// The current send waits for the provider, so no caller is kept waiting for an outcome.
    is_waiting: bool,
}

/// What is left to do for a send that has been taken out of its lane.
pub struct FinishedSend {
    pub responders: Vec<Responder>,
    pub settled: Option<SendOutcome>,
    pub has_next: bool,
}

/// A lane exists for as long as it has a task.
#[derive(Default)]
pub struct SendLanes(Mutex<HashMap<SendLaneId, SendLane>>);

impl QueuedSend {
    fn tell_pending(&mut self, send: (ConversationId, MessageId)) {
        self.has_waited = true;
        let mut responders = std::mem::take(&mut self.responders);
        if self.permit.is_none() {
            self.permit = responders.first_mut().and_then(Responder::take_permit);
        }
        answer_all(responders, send, &Err(Failure::waits_for_provider()));
    }
}

impl SendLanes {
    /// Adds a send, unless it is there already. Returns whether the lane is new, and so needs a task.
    pub fn push(
        &self,
        lane_id: SendLaneId,
        id: MessageId,
        wait_until: Option<Timestamp>,
        responder: Responder,
    ) -> bool {
        let mut lanes = self.0.lock();
        let entry = lanes.entry(lane_id);
        let is_new = matches!(entry, Entry::Vacant(_));
        let lane = entry.or_default();
        let send = lane.sends.entry(id).or_default();
        send.wait_until = wait_until;
        send.responders.push(responder);
        if lane.is_waiting {
            send.tell_pending((lane_id.conversation, id));
        }
        is_new
    }

    /// Adds one more caller to a send. The caller is given back if the send is not in the lane.
    pub fn follow(
        &self,
        lane_id: SendLaneId,
        id: MessageId,
        responder: Responder,
    ) -> Option<Responder> {
        let mut lanes = self.0.lock();
        if let Some(lane) = lanes.get_mut(&lane_id)
            && let Some(send) = lane.sends.get_mut(&id)
        {
            send.responders.push(responder);
            if lane.is_waiting {
                send.tell_pending((lane_id.conversation, id));
            }
            return None;
        }
        Some(responder)
    }

    /// Makes the lane's first send its current one. If there is none, the lane is removed and its task must end.
    pub fn begin_first(
        &self,
        lane_id: SendLaneId,
        stopping: &CancellationToken,
    ) -> Option<CurrentSend> {
        let mut lanes = self.0.lock();
        let lane = lanes.get_mut(&lane_id)?;
        let Some((id, send)) = lane.sends.first_key_value() else {
            lanes.remove(&lane_id);
            return None;
        };
        if lane
            .current
            .as_ref()
            .is_none_or(|current| current.id != *id)
        {
            lane.settled = None;
            lane.current = Some(CurrentSend {
                id: *id,
                wait_until: send.wait_until,
                interrupt: stopping.child_token(),
            });
        }
        lane.current.clone()
    }

    /// Takes out the current send, and removes the lane if that leaves it empty.
    pub fn finish(&self, lane_id: SendLaneId, id: MessageId) -> FinishedSend {
        let mut lanes = self.0.lock();
        let lane = lanes.entry(lane_id).or_default();
        lane.current = None;
        lane.is_waiting = false;
        let finished = FinishedSend {
            responders: lane.sends.remove(&id).unwrap_or_default().responders,
            settled: lane.settled.take(),
            has_next: !lane.sends.is_empty(),
        };
        if !finished.has_next {
            lanes.remove(&lane_id);
        }
        finished
    }

    /// Tells all the lane's callers, and those who come until its current send ends, that their sends wait.
    pub fn tell_pending(&self, lane_id: SendLaneId) {
        let mut lanes = self.0.lock();
        if let Some(lane) = lanes.get_mut(&lane_id)
            && !lane.is_waiting
        {
            lane.is_waiting = true;
            for (id, send) in &mut lane.sends {
                send.tell_pending((lane_id.conversation, *id));
            }
        }
    }

    /// Ends a send that has left the outbox by other means than its lane's task.
    pub fn settle(&self, lane_id: SendLaneId, id: MessageId, outcome: SendOutcome) {
        let mut lanes = self.0.lock();
        let Some(lane) = lanes.get_mut(&lane_id) else {
            return;
        };
        if let Some(current) = &lane.current
            && current.id == id
        {
            lane.settled = Some(outcome);
            current.interrupt.cancel();
        } else if let Some(send) = lane.sends.remove(&id) {
            answer_all(send.responders, (lane_id.conversation, id), &outcome);
        }
    }

    pub fn has_waited(&self, lane_id: SendLaneId, id: MessageId) -> bool {
        let lanes = self.0.lock();
        let send = lanes.get(&lane_id).and_then(|lane| lane.sends.get(&id));
        send.is_some_and(|send| send.has_waited)
    }

    pub fn contains(&self, lane_id: SendLaneId, id: MessageId) -> bool {
        let lanes = self.0.lock();
        lanes
            .get(&lane_id)
            .is_some_and(|lane| lane.sends.contains_key(&id))
    }

    pub fn count_sends(&self, lane_id: SendLaneId) -> usize {
        self.0
            .lock()
            .get(&lane_id)
            .map_or(0, |lane| lane.sends.len())
    }

    /// Counts the callers who wait for a send that an earlier caller asked for.
    pub fn count_repeats(&self, lane_id: SendLaneId) -> usize {
        let lanes = self.0.lock();
        let sends = lanes
            .get(&lane_id)
            .into_iter()
            .flat_map(|lane| lane.sends.values());
        sends
            .map(|send| send.responders.len().saturating_sub(1))
            .sum()
    }

    pub fn all_sends(&self) -> HashMap<MessageId, SendLaneId> {
        let mut all = HashMap::new();
        for (lane_id, lane) in self.0.lock().iter() {
            all.extend(lane.sends.keys().map(|id| (*id, *lane_id)));
        }
        all
    }
}
