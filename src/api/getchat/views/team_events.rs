//! The views of what the team did with a chat.

use serde::Serialize;
use serde_json::Value;

use super::{InboxGroup, InboxUser, InboxViews, wa_id};
use crate::domain::identity::Identity;
use crate::domain::team::{Change, Tag, TeamEvent};
use crate::domain::time::Timestamp;

#[derive(Serialize)]
pub struct InboxTeamEvent<'a> {
    #[serde(flatten)]
    change: InboxTeamChange<'a>,
    timestamp: i64,
    done_by: Option<InboxUser<'a>>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum InboxTeamChange<'a> {
    Assignment {
        wa_id: String,
        assigned_to_user_set: Option<InboxUser<'a>>,
        assigned_to_user_was_cleared: bool,
        assigned_group_set: Option<InboxGroup<'a>>,
        assigned_group_was_cleared: bool,
    },
    Tagging {
        action: &'static str,
        tag: &'a Tag,
        chat: String,
        #[serde(skip_serializing_if = "Option::is_none")]
        message: Option<&'a str>,
        extra: &'a Value,
    },
}

impl InboxViews<'_> {
    pub fn team_event<'a>(
        &'a self,
        at: Timestamp,
        customer: &Identity,
        event: &'a TeamEvent,
    ) -> InboxTeamEvent<'a> {
        let change = match &event.change {
            Change::Assignment { before, after } => InboxTeamChange::Assignment {
                wa_id: wa_id(customer),
                assigned_to_user_set: self.user(newly_set(before.user, after.user)),
                assigned_to_user_was_cleared: before.user.is_some() && after.user.is_none(),
                assigned_group_set: self.group(newly_set(before.group, after.group)),
                assigned_group_was_cleared: before.group.is_some() && after.group.is_none(),
            },
            Change::Tagging {
                added,
                tag,
                message,
                extra,
            } => InboxTeamChange::Tagging {
                action: if *added { "added" } else { "removed" },
                tag,
                chat: wa_id(customer),
                message: message.as_ref().map(|(_, wire_id)| wire_id.as_str()),
                extra,
            },
        };
        InboxTeamEvent {
            change,
            timestamp: at.seconds(),
            done_by: self.user(event.by),
        }
    }
}

fn newly_set<T: PartialEq>(before: Option<T>, after: Option<T>) -> Option<T> {
    if after == before { None } else { after }
}
