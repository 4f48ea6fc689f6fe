//! Taking up the recorded sends that are in no lane: an earlier run's, a dead node's, and those of uncertain commits.

use std::sync::Arc;

use super::Outbox;
use crate::db;
use crate::domain::failure::Failure;
use crate::domain::ids::MessageId;
use crate::sending::lanes::LaneAddress;
use crate::sending::orphans::{UnfinishedSend, UnfinishedStage};
use crate::sending::responder::Responder;

/// A commit that may or may not have recorded a send. No call has been made for that send.
pub(super) struct UncertainCommit {
    pub address: LaneAddress,
    /// The send's id, if the commit would have marked it as in flight.
    pub started: Option<MessageId>,
}

impl Outbox {
    /// Takes up the sends that an earlier run or a dead node left. Those that the provider may have
    /// are not repeated.
    pub async fn adopt(self: &Arc<Self>) -> db::Result<()> {
        if self.stopping.is_cancelled() {
            return Ok(());
        }
        self.settle_uncertain_commits().await?;
        // A start with the wrong settings file must not use up the sends.
        let numbers = self.services.numbers.clone();
        let sends = self
            .services
            .sends
            .adopt_sends(move |account, id| numbers.get(account, id).is_some())
            .await?;
        let mut cut_short = Vec::new();
        let mut queued = Vec::new();
        for send in sends {
            if self.services.lanes.contains(send.address.lane, send.id) {
                continue;
            }
            match send.stage {
                UnfinishedStage::Queued => queued.push(send),
                // The send has just been recorded. It is about to enter its lane, or to be settled.
                UnfinishedStage::Started => {}
                UnfinishedStage::CutShort => cut_short.push(self.end_as_unknown(send)),
            }
        }
        futures_util::future::try_join_all(cut_short).await?;
        self.queue_adopted(queued);
        Ok(())
    }

    /// No lane starts before all the sends are in, so that those behind a waiting one count as having waited.
    fn queue_adopted(self: &Arc<Self>, sends: Vec<UnfinishedSend>) {
        let lanes = &self.services.lanes;
        let mut new_lanes = Vec::new();
        for send in sends {
            // Nobody waits for the answer, but the send counts against its account if there is room.
            let mut responder = Responder::new(0, drop);
            let _ = self.admit(&send.address.account, &mut responder);
            let lane = send.address.lane;
            if lanes.push(lane, send.id, send.wait_until, responder) {
                new_lanes.push(send.address);
            }
            if send.is_waiting {
                lanes.tell_pending(lane);
            }
        }
        for address in new_lanes {
            self.tasks.spawn(self.clone().run_lane(address, None));
        }
    }

    /// Whether `adopt` is due because of a commit whose result is not known.
    pub fn has_uncertain_commit(&self) -> bool {
        !self.uncertain_commits.lock().is_empty()
    }

    /// Leaves each send that an uncertain commit did record as an ordinary queued one, which any node may send.
    pub(super) async fn settle_uncertain_commits(&self) -> db::Result<()> {
        loop {
            let Some(commit) = self.uncertain_commits.lock().pop() else {
                return Ok(());
            };
            let sends = &self.services.sends;
            let settled = match commit.started {
                Some(id) => sends.abandon_attempt(&commit.address, id, None).await,
                None => sends.wait_for_earlier_writes(&commit.address).await,
            };
            if let Err(error) = settled {
                self.uncertain_commits.lock().push(commit);
                return Err(error);
            }
        }
    }

    async fn end_as_unknown(&self, send: UnfinishedSend) -> db::Result<()> {
        let unknown = Err(Failure::cut_short());
        let sends = &self.services.sends;
        let outcome = sends
            .finish_send(&send.address, send.id, unknown.clone())
            .await?;
        if outcome == unknown {
            tracing::warn!(send = %send.id, "a send was cut short; its outcome is unknown");
        }
        Ok(())
    }
}
