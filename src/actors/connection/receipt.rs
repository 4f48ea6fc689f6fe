//! Receipt by pong: what a socket's peer has provably received.
//!
//! A write proves nothing, since a dead peer's data waits in buffers. After a run of frames we
//! send a ping that carries the last `seq`. The pong comes back only when all that went before
//! the ping has arrived.

use crate::domain::ids::Seq;

#[derive(Clone, Copy, Debug)]
pub struct PongTracker {
    asked: Seq,
    confirmed: Seq,
}

impl PongTracker {
    pub fn starting_at(position: Seq) -> Self {
        Self {
            asked: position,
            confirmed: position,
        }
    }

    pub fn confirmed(self) -> Seq {
        self.confirmed
    }

    /// Whether every ping has had its pong.
    pub fn is_settled(self) -> bool {
        self.asked <= self.confirmed
    }

    /// Returns the payload for a ping that follows everything up to `position`: that number, in decimal.
    pub fn ask(&mut self, position: Seq) -> String {
        self.asked = position;
        position.to_string()
    }

    /// Returns the newly confirmed position, if this pong gives one. A pong that nobody asked for
    /// confirms nothing.
    pub fn on_pong(&mut self, payload: &[u8]) -> Option<Seq> {
        let seq: Seq = str::from_utf8(payload).ok()?.parse().ok()?;
        if seq <= self.confirmed || seq > self.asked {
            return None;
        }
        self.confirmed = seq;
        Some(seq)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
            #![proptest_config(crate::domain::seeded())]
            #[test]
            fn confirms_only_forwards_and_never_beyond_what_was_asked(
                steps in prop::collection::vec((0..3_i64, "-?[0-9]{0,2}|.{0,3}"), 0..60),
            ) {
                let mut sent = 0;
    let mut confirmed = 0;
                let mut receipt = PongTracker::starting_at(0);
                for (run, pong) in steps {
                    sent += run;
                    receipt.ask(sent);
                    if let Some(seq) = receipt.on_pong(pong.as_bytes()) {
                        prop_assert!(confirmed < seq && seq <= sent);
                        confirmed = seq;
                    }
                }
                let last = receipt.ask(sent + 1);
                prop_assert_eq!(receipt.on_pong(last.as_bytes()), Some(sent + 1));
            }
        }
}
