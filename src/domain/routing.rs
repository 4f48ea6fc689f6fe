//! Who gets a conversation's messages: a number's default, a conversation's override, and how the
//! two resolve.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::conversation::Conversation;
use super::ids::{ConversationId, NumberId, UserId, WebhookId};
use super::team::{Assignment, Rule};
use super::time::Timestamp;

/// The serialised forms in this file are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Mode {
    #[default]
    Agent,
    Webhook(WebhookId),
    /// Messages are only stored.
    Off,
    /// A shared number always has this mode, and no other number can.
    Sandbox,
}

impl Mode {
    pub fn name(self) -> Option<&'static str> {
        match self {
            Self::Agent => Some("agent"),
            Self::Webhook(_) => Some("webhook"),
            Self::Off => None,
            Self::Sandbox => Some("sandbox"),
        }
    }

    pub fn webhook(self) -> Option<WebhookId> {
        match self {
            Self::Webhook(id) => Some(id),
            _ => None,
        }
    }
}

/// Who, beside its widgets, an event's conversation was routed to when the event was written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Audience {
    /// Sockets on the account's own keys.
    #[default]
    Bots,
    Agent(UserId),
    Webhook(WebhookId),
    Nobody,
    /// The person is blocked, so their messages go only to the inbox.
    Blocked,
}

/// One conversation's own routing, which takes the place of its number's default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Override {
    /// `mode` and `agent` count only while this equals the number's epoch.
    epoch: u32,
    mode: Option<Mode>,
    agent: Option<UserId>,
    pub taken_over_until: Option<Timestamp>,
    pub assignment: Assignment,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_blocked: bool,
}

/// Where a conversation's messages go at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Route {
    pub mode: Mode,
    /// It answers only in the mode `Agent`.
    pub agent: Option<UserId>,
    pub is_override: bool,
    pub is_taken_over: bool,
    pub is_blocked: bool,
    /// An app that has been deleted, or that a takeover keeps quiet, is left out of the assignment.
    pub assignment: Assignment,
}

impl Route {
    pub fn audience(self) -> Audience {
        match self.mode {
            _ if self.is_blocked => Audience::Blocked,
            Mode::Webhook(id) => Audience::Webhook(id),
            Mode::Off => Audience::Nobody,
            _ if self.is_taken_over => Audience::Nobody,
            _ if !self.assignment.is_empty() => match self.assignment.user {
                Some(app) if self.assignment.is_app => Audience::Agent(app),
                _ => Audience::Nobody,
            },
            Mode::Agent | Mode::Sandbox => self.agent.map_or(Audience::Bots, Audience::Agent),
        }
    }

    /// Returns each webhook that is to be told of a change to `after`, and whether it gains the conversation.
    pub fn transition(self, after: Self) -> Vec<(WebhookId, bool)> {
        let lost = self.mode.webhook();
        let gained = after.mode.webhook();
        let mut told = Vec::new();
        if lost != gained {
            told.extend(lost.map(|id| (id, false)));
            told.extend(gained.map(|id| (id, true)));
        }
        told
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct NumberRouting {
    mode: Mode,
    /// Raising it ends every override at once, however many there are.
    epoch: u32,
    /// Each agent, with the id after which conversations get it. Ids grow with time.
    agents: Vec<(i64, Option<UserId>)>,
}

/// All of one account's routing but its conversations' overrides.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Routing {
    numbers: BTreeMap<NumberId, NumberRouting>,
    /// The webhooks and agents that exist. A setting that points at any other counts as not set.
    pub webhooks: BTreeSet<WebhookId>,
    pub agents: BTreeSet<UserId>,
    /// In the order in which they are tried.
    pub rules: Vec<Rule>,
    /// The webhook of a custom rule engine, which takes the rules' place.
    pub engine: Option<WebhookId>,
}

impl Routing {
    fn exists(&self, mode: &Mode) -> bool {
        mode.webhook().is_none_or(|id| self.webhooks.contains(&id))
    }

    /// What a new conversation on the number gets.
    pub fn default_of(&self, number: &NumberId, is_shared: bool) -> Route {
        self.resolve(
            (ConversationId(i64::MAX), number, None),
            is_shared,
            Timestamp::default(),
        )
    }

    pub fn of(&self, conversation: &Conversation, is_shared: bool, now: Timestamp) -> Route {
        self.resolve(
            (
                conversation.id,
                &conversation.number,
                conversation.routing.as_deref(),
            ),
            is_shared,
            now,
        )
    }

    pub fn resolve(
        &self,
        (id, number, own): (ConversationId, &NumberId, Option<&Override>),
        is_shared: bool,
        now: Timestamp,
    ) -> Route {
        let is_taken_over = own.is_some_and(|own| own.taken_over_until > Some(now));
        let is_blocked = own.is_some_and(|own| own.is_blocked);
        let mut assignment = own.map(|own| own.assignment).unwrap_or_default();
        assignment
            .user
            .take_if(|user| assignment.is_app && (is_taken_over || !self.agents.contains(user)));
        if is_shared {
            return Route {
                mode: Mode::Sandbox,
                assignment,
                is_taken_over,
                is_blocked,
                ..Route::default()
            };
        }
        let unset = NumberRouting::default();
        let number = self.numbers.get(number).unwrap_or(&unset);
        let own = own.filter(|own| own.epoch == number.epoch);
        let own_mode = own
            .and_then(|own| own.mode)
            .filter(|mode| self.exists(mode));
        let default_agent = number
            .agents
            .iter()
            .rfind(|(after, _)| *after < id.0)
            .and_then(|(_, agent)| *agent);
        let mut agents = own
            .and_then(|own| own.agent)
            .into_iter()
            .chain(default_agent);
        Route {
            mode: own_mode
                .or(Some(number.mode).filter(|mode| self.exists(mode)))
                .unwrap_or(Mode::Off),
            agent: agents.find(|agent| self.agents.contains(agent)),
            is_override: own_mode.is_some(),
            assignment,
            is_taken_over,
            is_blocked,
        }
    }

    /// With `spare_through`, the conversations up to that id keep their agents and overrides.
    pub fn set_default(
        &mut self,
        number: &NumberId,
        mode: Mode,
        agent: Option<UserId>,
        spare_through: Option<i64>,
    ) {
        let number = self.numbers.entry(number.clone()).or_default();
        let after = spare_through.unwrap_or(0);
        number.mode = mode;
        number.epoch += u32::from(spare_through.is_none());
        number.agents.retain(|(earlier, _)| *earlier < after);
        if number.agents.last().and_then(|(_, last)| *last) != agent {
            number.agents.push((after, agent));
        }
    }

    /// The override of a conversation that has taken in another: its own where that is in effect, or
    /// else the other's, and likewise the assignment; the longer takeover; and either's block.
    pub fn merged(&self, lasting: &Conversation, ending: &Conversation) -> Override {
        let [own, other] =
            [lasting, ending].map(|one| one.routing.as_deref().copied().unwrap_or_default());
        let is_in_effect = self.of(lasting, false, Timestamp::default()).is_override;
        Override {
            taken_over_until: own.taken_over_until.max(other.taken_over_until),
            is_blocked: own.is_blocked || other.is_blocked,
            assignment: if own.assignment.is_empty() {
                other.assignment
            } else {
                own.assignment
            },
            ..if is_in_effect { own } else { other }
        }
    }

    /// The conversation's override with this mode and agent; `None` for the number's.
    pub fn overriding(
        &self,
        conversation: &Conversation,
        mode: Option<Mode>,
        agent: Option<UserId>,
    ) -> Override {
        Override {
            epoch: self
                .numbers
                .get(&conversation.number)
                .map_or(0, |number| number.epoch),
            mode,
            agent,
            ..conversation.routing.as_deref().copied().unwrap_or_default()
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use proptest::prelude::*;

    use super::*;

    #[derive(Clone, Debug)]
    enum Step {
        Start,
        Default(Mode, Option<UserId>, bool),
        Override(prop::sample::Index, Option<Mode>),
    }

    fn step() -> impl Strategy<Value = Step> {
        let webhook = (1..3_i64).prop_map(|id| Mode::Webhook(WebhookId(id)));
        let mode = prop_oneof![Just(Mode::Agent), Just(Mode::Off), webhook];
        let agent = prop::option::of((1..3_i64).prop_map(UserId));
        prop_oneof![
            Just(Step::Start),
            (mode.clone(), agent, any::<bool>())
                .prop_map(|(mode, agent, all)| Step::Default(mode, agent, all)),
            (any::<prop::sample::Index>(), prop::option::of(mode))
                .prop_map(|(which, mode)| Step::Override(which, mode)),
        ]
    }

    proptest! {
            #![proptest_config(crate::domain::seeded())]
            #[test]
            fn epochs_and_id_ranges_give_what_rewriting_every_conversation_would(
            steps in prop::collection::vec(step(), 0..30),
        ) {
                let mut routing = Routing {
                    webhooks: [1, 2].map(WebhookId).into(),
                    agents: [1, 2].map(UserId).into(),
                    ..Routing::default()
                };
                let number = NumberId::from("n");
    let mut default = (Mode::Agent, None);
                let mut model: Vec<(Conversation, Option<Mode>, Option<UserId>)> = Vec::new();
                for step in steps {
                    match step {
                        Step::Start => {
                            let id = ConversationId(model.len() as i64 + 1);
    let number = number.clone();
                            let new = Conversation {
                            id,
                            number,
                            contact: Default::default(),
                            window: Default::default(),
                            routing: None,
                        };
                            model.push((new, None, default.1));
                        }
                        Step::Default(mode, agent, to_all) => {
                            routing.set_default(&number, mode, agent, (!to_all).then_some(model.len() as i64));
                            default = (mode, agent);
                            if to_all {
                            for (_, own, active) in &mut model {
                                *own = None;
                                *active = agent;
                            }
                        }
                        }
                        Step::Override(_, _) if model.is_empty() => {}
                        Step::Override(which, mode) => {
                            let (conversation, own, _) = which.get_mut(&mut model);
                            conversation.routing = Some(Arc::new(routing.overriding(conversation, mode, None)));
                            *own = mode;
                        }
                    }
                    for (conversation, own, agent) in &model {
                        let expected = Route {
                        mode: own.unwrap_or(default.0),
                        agent: *agent,
                        is_override: own.is_some(),
                        ..Route::default()
                    };
                        prop_assert_eq!(routing.of(conversation, false, Timestamp::default()), expected);
                        let when_shared = routing.of(conversation, true, Timestamp::default());
                    prop_assert_eq!(when_shared.audience(), Audience::Bots);
                    }
                }
            }
        }
}
