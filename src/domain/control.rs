//! Who is in charge of a conversation: the one rule that every dialect's view follows.

use serde::{Deserialize, Serialize};

use super::ids::UserId;
use super::routing::{Audience, Route};
use super::team::Assignment;

/// The serialised forms in this file are stored. This one is also the wire's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum InCharge {
    Bot,
    Human,
    Webhook,
    Nobody,
}

/// Who is to answer a conversation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Control {
    pub in_charge: InCharge,
    /// The bot in charge, if it is an agent and not the bots on the account's own keys.
    pub agent: Option<UserId>,
}

/// A conversation has passed from one who is in charge to another.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ControlChange {
    pub before: Control,
    pub after: Control,
    /// Who had the chat before. A user who loses a chat is told so.
    pub assignment_before: Assignment,
    /// Why a bot has handed the conversation off, in its own words.
    pub reason: Option<String>,
}

impl Control {
    /// A takeover, or an assignment to a teammate or a team, puts a human in charge in every routing mode. Otherwise
    /// whoever gets the conversation's messages is in charge.
    pub fn of(route: Route) -> Self {
        let without_agent = |in_charge| Self {
            in_charge,
            agent: None,
        };
        if route.is_taken_over || route.assignment.is_to_humans() {
            return without_agent(InCharge::Human);
        }
        match route.audience() {
            Audience::Bots => without_agent(InCharge::Bot),
            Audience::Agent(agent) => Self {
                in_charge: InCharge::Bot,
                agent: Some(agent),
            },
            Audience::Webhook(_) => without_agent(InCharge::Webhook),
            Audience::Nobody => without_agent(InCharge::Nobody),
        }
    }

    /// Whether this bot is in charge. `None` stands for the bots on the account's own keys.
    pub fn is_with_bot(self, agent: Option<UserId>) -> bool {
        self.in_charge == InCharge::Bot && self.agent == agent
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::domain::ids::{GroupId, WebhookId};
    use crate::domain::routing::Mode;

    fn any_route() -> impl Strategy<Value = Route> {
        let modes = vec![
            Mode::Agent,
            Mode::Sandbox,
            Mode::Off,
            Mode::Webhook(WebhookId(1)),
        ];
        let id = || prop::option::of(1..3_i64);
        let flags = any::<(bool, bool)>();
        (prop::sample::select(modes), id(), id(), id(), flags).prop_map(
            |(mode, agent, user, group, (is_app, is_taken_over))| Route {
                mode,
                agent: agent.map(UserId),
                is_override: false,
                is_taken_over,
                assignment: Assignment {
                    user: user.map(UserId),
                    is_app,
                    group: group.map(GroupId),
                },
            },
        )
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn a_bot_is_in_charge_exactly_when_it_gets_the_messages(route in any_route()) {
            let control = Control::of(route);
            prop_assert_eq!(control.is_with_bot(None), route.audience() == Audience::Bots);
            for agent in [UserId(1), UserId(2)] {
                prop_assert_eq!(control.is_with_bot(Some(agent)), route.audience() == Audience::Agent(agent));
            }
        }
    }
}
