//! Messages in both directions, and how far a sent one has come.

pub mod author;
pub mod notes;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::failure::Failure;
use super::files::Attachment;
use super::identity::{Identity, is_alias};
use super::ids::MessageId;
use super::message::notes::Notes;
use super::time::Timestamp;

/// The member in which a caller's own value travels with a send, and comes back in its statuses.
pub const CALLBACK_DATA: &str = "biz_opaque_callback_data";

/// What a message says, in the Cloud API's terms.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Content {
    /// The Cloud API's `type`.
    pub kind: String,
    /// The words that were typed or tapped: a body, a caption, a button's title. May be empty.
    pub text: String,
    /// The Cloud API's other members (`image`, `context`, `referral`, ...). Empty for plain text.
    pub members: Map<String, Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub notes: Option<Box<Notes>>,
}

impl Content {
    /// Returns the id of the button or the row that the customer tapped.
    pub fn tapped_id(&self) -> Option<&str> {
        let part = self.part();
        let places = [
            &part["payload"],
            &part["button_reply"]["id"],
            &part["list_reply"]["id"],
        ];
        places.into_iter().find_map(Value::as_str)
    }
    pub fn plain_text(text: String) -> Self {
        Self {
            kind: "text".into(),
            text,
            ..Self::default()
        }
    }

    /// Notices from WhatsApp, and words said in a group, do not open the one-to-one window.
    pub fn opens_window(&self) -> bool {
        self.kind != "system" && !self.members.contains_key("group_id")
    }

    /// A message of these types may be followed by the real one, under the same id.
    pub fn is_placeholder(&self) -> bool {
        matches!(&*self.kind, "unsupported" | "media_placeholder")
    }

    /// Only a template may go out while the window is closed.
    pub fn needs_window(&self) -> bool {
        self.kind != "template"
    }

    /// The member that is named after the type.
    pub fn part(&self) -> &Value {
        self.members.get(&self.kind).unwrap_or(&Value::Null)
    }

    /// The members of a Cloud API message that say what it is.
    pub fn to_cloud(&self) -> Value {
        let mut message = Value::Object(self.members.clone());
        message["type"] = self.kind.as_str().into();
        if self.kind == "text" {
            if !message["text"].is_object() {
                message["text"] = Map::new().into();
            }
            message["text"]["body"] = self.text.as_str().into();
        }
        message
    }

    /// Who the sender now is, when this is WhatsApp's notice of a changed number or BSUID.
    pub fn new_identity(&self) -> Option<Identity> {
        let notice = (self.kind == "system").then(|| self.part())?;
        let id = |name: &str| {
            notice[name]
                .as_str()
                .filter(|id| is_alias(id))
                .map(str::to_owned)
        };
        let identity = Identity {
            phone: id("wa_id").or(id("new_wa_id")),
            user_id: id("user_id"),
            parent_user_id: id("parent_user_id"),
            ..Identity::default()
        };
        let changes = [
            "user_changed_number",
            "customer_changed_number",
            "user_changed_user_id",
        ];
        (changes.contains(&notice["type"].as_str()?) && identity.address().is_some())
            .then_some(identity)
    }
}

/// How a message came to us.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    /// A customer wrote it to us, or we sent it.
    #[default]
    Live,
    /// The business sent it from the WhatsApp Business app.
    Echo,
    /// From before the number joined the Cloud API.
    History,
    /// A copy from a conversation that another responder holds.
    Standby,
}

impl Origin {
    /// `None` for a live message.
    pub fn name(self) -> Option<&'static str> {
        match self {
            Self::Live => None,
            Self::Echo => Some("echo"),
            Self::History => Some("history"),
            Self::Standby => Some("standby"),
        }
    }

    pub fn named(name: Option<&str>) -> Self {
        let all = [Self::Echo, Self::History, Self::Standby];
        all.into_iter()
            .find(|origin| origin.name() == name)
            .unwrap_or_default()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message {
    pub id: MessageId,
    /// `None` for a send that the provider has not accepted.
    pub provider_id: Option<String>,
    pub sent_at: Timestamp,
    pub content: Arc<Content>,
    pub file: Option<Arc<Attachment>>,
    pub origin: Origin,
    pub direction: Direction,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Direction {
    Inbound { sender: Arc<Identity> },
    Outbound(Box<Progress>),
}

pub type SendOutcome = Result<Accepted, Failure>;

/// The provider has taken a message.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Accepted {
    pub provider_id: String,
    /// A template that waits for WhatsApp's quality assessment, and may yet be dropped.
    pub is_held: bool,
    /// The recipient's phone number as WhatsApp knows it, which may not be as it was dialled.
    pub wa_id: Option<String>,
}

impl From<String> for Accepted {
    fn from(provider_id: String) -> Self {
        Self {
            provider_id,
            ..Self::default()
        }
    }
}

/// How far a send has come.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    pub status: Status,
    /// Why the send was refused, or that its outcome is unknown.
    pub failure: Option<Failure>,
    /// The provider's `errors`, from a `failed` status.
    pub errors: Option<Value>,
    pub reached: Reached,
}

impl Progress {
    /// Why it was refused, has failed since, or is of unknown outcome.
    pub fn cause(&self) -> Option<Failure> {
        let reported =
            || (self.status == Status::Failed).then(|| Failure::reported(self.errors.as_ref()));
        self.failure.clone().or_else(reported)
    }

    pub fn reason(&self) -> Option<String> {
        self.cause().map(|failure| failure.message)
    }
}

/// When the provider said so, in Unix seconds; 0 until then. The serialised form is stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Reached {
    pub sent: i64,
    pub delivered: i64,
    pub read: i64,
}

impl Reached {
    pub fn note(&mut self, status: Status, at_millis: i64) {
        match status {
            Status::Sent => self.sent = at_millis / 1000,
            Status::Delivered => self.delivered = at_millis / 1000,
            Status::Read => self.read = at_millis / 1000,
            _ => {}
        }
    }
}

/// In rising order. Statuses arrive in any order, and the greatest one stands. `Failed` is below
/// `Delivered` because providers sometimes report both for a message that did arrive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Status {
    #[default]
    Queued,
    Unknown,
    Held,
    Accepted,
    Sent,
    Failed,
    Delivered,
    Read,
    Played,
}

impl Status {
    const NAMES: [(Self, &str); 9] = [
        (Self::Queued, "queued"),
        (Self::Unknown, "unknown"),
        (Self::Held, "held_for_quality_assessment"),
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
        let accepted = |id: &String| Accepted {
            is_held: self.progress.status == Status::Held,
            ..id.clone().into()
        };
        self.progress
            .failure
            .clone()
            .map(Err)
            .or_else(|| self.provider_id.as_ref().map(accepted).map(Ok))
    }

    /// Takes the result of calling the provider, unless the send is settled already.
    pub fn conclude(&mut self, outcome: &SendOutcome) {
        if self.progress.status > Status::Unknown {
            return;
        }
        self.progress.status = match outcome {
            Ok(accepted) if accepted.is_held => Status::Held,
            Ok(_) => Status::Accepted,
            Err(failure) if failure.is_unknown_outcome() => Status::Unknown,
            Err(_) => Status::Failed,
        };
        self.provider_id = outcome.clone().ok().map(|accepted| accepted.provider_id);
        self.progress.failure = outcome.clone().err();
    }

    /// Takes a status from the provider. It settles a send that is under way or of unknown outcome.
    pub fn report(&mut self, provider_id: &str, status: Status, errors: Option<&Value>) {
        if self.progress.status <= Status::Unknown {
            self.progress.failure = (status == Status::Failed).then(|| Failure::reported(errors));
        }
        self.provider_id.get_or_insert_with(|| provider_id.into());
        self.progress.status = self.progress.status.max(status).max(Status::Held);
        if self.progress.status > Status::Failed {
            self.progress.failure = None;
        }
        if errors.is_some() {
            self.progress.errors = errors.cloned();
        }
    }
}

/// What a number knows of a provider's message id.
pub struct KnownMessage {
    pub was_received: bool,
    pub was_sent: bool,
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
        let mut early = SendState::default();
        let mut late = SendState::default();
        early.report("wamid.1", Status::Sent, None);
        early.conclude(&unknown);
        late.conclude(&unknown);
        late.report("wamid.1", Status::Sent, None);
        assert_eq!(early, late);
        assert_eq!(late.outcome(), Some(Ok("wamid.1".to_owned().into())));
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn the_status_never_moves_backwards(steps in prop::collection::vec(2..9_usize, 1..10)) {
            let mut state = SendState::default();
            for step in &steps {
                match Status::NAMES[*step].0 {
                    Status::Accepted => state.conclude(&Ok("wamid.1".to_owned().into())),
                    status => state.report("wamid.1", status, None),
                }
            }
            // The send's own answer counts only if nothing came before it.
            let counted = steps.iter().enumerate().filter(|(at, step)| *at == 0 || **step != Status::Accepted as usize);
            prop_assert_eq!(Some(state.progress.status as usize), counted.map(|(_, step)| *step).max());
        }
    }
}
