//! Messages in both directions, and how far a sent one has come.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::failure::Failure;
use super::identity::Identity;
use super::ids::MessageId;
use super::time::Timestamp;

/// What a message says, in the Cloud API's terms.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Content {
    /// The Cloud API's `type`.
    pub kind: String,
    /// The body of a text, or a caption. Empty when there is neither.
    pub text: String,
    /// The Cloud API's other members (`image`, `context`, `referral`, ...). Empty for plain text.
    pub members: Map<String, Value>,
}

impl Content {
    pub fn plain_text(text: String) -> Self {
        Self {
            kind: "text".into(),
            text,
            members: Map::new(),
        }
    }

    /// Notices from WhatsApp, and words said in a group, do not open the one-to-one window.
    pub fn opens_window(&self) -> bool {
        self.kind != "system" && !self.members.contains_key("group_id")
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message {
    pub id: MessageId,
    /// `None` for a send that the provider has not accepted.
    pub provider_id: Option<String>,
    pub sent_at: Timestamp,
    pub content: Arc<Content>,
    pub direction: Direction,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Direction {
    Inbound { sender: Arc<Identity> },
    Outbound(Box<Progress>),
}

/// The provider's id for a message that it accepted, or why there is none.
pub type SendOutcome = Result<String, Failure>;

/// How far a send has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub status: Status,
    /// Why the send was refused, or that its outcome is unknown.
    pub failure: Option<Failure>,
    /// The provider's `errors`, from a `failed` status.
    pub errors: Option<Value>,
}

/// In rising order. Statuses arrive in any order, and the greatest one stands. `Failed` is below
/// `Delivered` because providers sometimes report both for a message that did arrive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Status {
    #[default]
    Queued,
    Unknown,
    Accepted,
    Sent,
    Failed,
    Delivered,
    Read,
    Played,
}

impl Status {
    const NAMES: [(Self, &str); 8] = [
        (Self::Queued, "queued"),
        (Self::Unknown, "unknown"),
        (Self::Accepted, "accepted"),
        (Self::Sent, "sent"),
        (Self::Failed, "failed"),
        (Self::Delivered, "delivered"),
        (Self::Read, "read"),
        (Self::Played, "played"),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].1
    }

    pub fn parse(name: &str) -> Option<Self> {
        let found = Self::NAMES.iter().find(|(_, known)| *known == name);
        found.map(|(status, _)| *status)
    }
}

/// The part of an outbound message that changes, and the rules for changing it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SendState {
    pub provider_id: Option<String>,
    pub progress: Progress,
}

impl SendState {
    /// `None` while the send is under way.
    pub fn outcome(&self) -> Option<SendOutcome> {
        (self.progress.failure.clone().map(Err)).or_else(|| self.provider_id.clone().map(Ok))
    }

    /// Takes the result of calling the provider, unless the send is settled already.
    pub fn conclude(&mut self, outcome: &SendOutcome) {
        if self.progress.status > Status::Unknown {
            return;
        }
        self.progress.status = match outcome {
            Ok(_) => Status::Accepted,
            Err(failure) if failure.is_unknown_outcome() => Status::Unknown,
            Err(_) => Status::Failed,
        };
        self.provider_id = outcome.clone().ok();
        self.progress.failure = outcome.clone().err();
    }

    /// Takes a status from the provider. It settles a send that is under way or of unknown outcome.
    pub fn report(&mut self, provider_id: &str, status: Status, errors: Option<&Value>) {
        if self.progress.status <= Status::Unknown {
            self.progress.failure = (status == Status::Failed).then(|| Failure::reported(errors));
        }
        self.provider_id.get_or_insert_with(|| provider_id.into());
        self.progress.status = self.progress.status.max(status).max(Status::Accepted);
        if self.progress.status > Status::Failed {
            self.progress.failure = None;
        }
        if errors.is_some() {
            self.progress.errors = errors.cloned();
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn names_are_in_the_order_of_the_variants() {
        for (status, name) in Status::NAMES {
            assert_eq!(status.name(), name);
        }
    }

    #[test]
    fn a_status_settles_an_unknown_outcome_in_either_order() {
        let unknown = Err(Failure::unknown_outcome("timed out"));
        let (mut early, mut late) = (SendState::default(), SendState::default());
        early.report("wamid.1", Status::Sent, None);
        early.conclude(&unknown);
        late.conclude(&unknown);
        late.report("wamid.1", Status::Sent, None);
        assert_eq!(early, late);
        assert_eq!(late.outcome(), Some(Ok("wamid.1".into())));
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn the_status_never_moves_backwards(steps in prop::collection::vec(2..8_usize, 1..10)) {
            let mut state = SendState::default();
            for step in &steps {
                match Status::NAMES[*step].0 {
                    Status::Accepted => state.conclude(&Ok("wamid.1".into())),
                    status => state.report("wamid.1", status, None),
                }
            }
            prop_assert_eq!(Some(state.progress.status as usize), steps.into_iter().max());
        }
    }
}
