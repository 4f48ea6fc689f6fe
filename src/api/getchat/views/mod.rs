//! Users, chats, messages and team events in get.chat's shapes, for one viewer.

mod chats;
mod news;
mod team_events;
mod users;

pub use self::chats::{InboxPerson, initials, wa_id, wire_id};
pub use self::news::{MessageFields, news_of};
pub use self::users::{InboxGroup, InboxUser};
use crate::domain::access::Scope;
use crate::domain::failure::Failure;
use crate::inbox::Directory;
use crate::wiring::Relay;

/// Makes the views. It holds the users, groups and tags that they name, so it is loaded once for each answer.
pub struct InboxViews<'a> {
    relay: &'a Relay,
    scope: &'a Scope,
    pub directory: Directory,
}

impl<'a> InboxViews<'a> {
    pub async fn load(relay: &'a Relay, scope: &'a Scope) -> Result<Self, Failure> {
        let directory = relay.inbox_records.directory(&scope.account).await?;
        Ok(Self {
            relay,
            scope,
            directory,
        })
    }
}
