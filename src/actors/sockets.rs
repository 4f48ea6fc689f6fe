//! The open sockets of this node: admitting them, and closing them from outside.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use axum::extract::ws::WebSocket;
use parking_lot::Mutex;
use ractor::{Actor, ActorCell};

use super::close::Close;
use super::connection::{Connection, ConnectionActor};
use super::conversations::Conversations;
use super::dialect::{Dialect, Notice};
use super::feed::Feed;
use super::link::Link;
use super::supervisor::Supervisor;
use crate::bus::Inbox;
use crate::config::Limits;
use crate::domain::access::{Caller, Scope};
use crate::domain::event::{Topic, Topics};
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, ConversationId, KeyId, Seq};
use crate::relay::Relay;
use crate::store;

const MAX_UNREAD_BYTES: usize = 8 * 1024 * 1024;
const MAX_UNREAD_WIDGET_BYTES: usize = 256 * 1024;

/// What a socket asks for. Its scope has been checked against the caller's.
pub struct Interest {
    pub scope: Scope,
    pub topics: Topics,
    pub after: Option<Seq>,
}

impl Interest {
    /// Only a socket that sees all of the account's messages may say that the key has them.
    fn moves_position(&self) -> bool {
        !self.scope.is_narrowed() && self.topics.contains(Topic::Messages) && self.after.is_none()
    }
}

pub struct Sockets {
    pub(super) relay: Arc<Relay>,
    pub(super) conversations: Arc<Conversations>,
    supervisor: ActorCell,
    registry: Mutex<Registry>,
}

#[derive(Default)]
struct Registry {
    last_id: u64,
    open: HashMap<u64, (KeyId, Arc<Link>)>,
    counts: HashMap<Quota, u32>,
    draining: bool,
}

/// A socket that is already collecting its events, so that none is missed during the upgrade.
/// Dropping it undoes all of its registrations, also in a crash.
pub struct Admitted {
    pub(super) sockets: Arc<Sockets>,
    pub(super) dialect: Arc<dyn Dialect>,
    pub(super) caller: Caller,
    pub(super) topics: Topics,
    pub(super) moves_position: bool,
    pub(super) start: Seq,
    pub(super) feed: Feed,
    pub(super) link: Arc<Link>,
    id: u64,
    _listening: Box<dyn Send + Sync>,
}

impl Sockets {
    pub(super) async fn start(
        relay: Arc<Relay>,
        conversations: Arc<Conversations>,
    ) -> anyhow::Result<Arc<Self>> {
        // A crashed connection takes its socket with it. The client reconnects, and gets again
        // whatever it had not confirmed.
        let supervisor = Supervisor::start("connection", |_| {}).await?;
        Ok(Arc::new(Self {
            relay,
            conversations,
            supervisor,
            registry: Mutex::default(),
        }))
    }

    pub async fn admit(
        self: &Arc<Self>,
        caller: Caller,
        interest: Interest,
        dialect: Arc<dyn Dialect>,
    ) -> Result<Admitted, Failure> {
        let (relay, scope) = (&self.relay, &interest.scope);
        let link = Arc::new(Link::new(match caller.is_widget() {
            true => MAX_UNREAD_WIDGET_BYTES,
            false => MAX_UNREAD_BYTES,
        }));
        link.say(dialect.notice(Notice::Connected(scope)));
        let replay_after = match interest.after {
            Some(after) => Some(
                self.within_log(&scope.account, after, &link, &*dialect)
                    .await?,
            ),
            None if interest.moves_position() => Some(relay.positions.of(&caller).await?),
            None => None,
        };

        let inbox = Arc::new(Inbox::default());
        let listening: Box<dyn Send + Sync> = match scope.conversation {
            Some(id) => Box::new(self.conversations.attach(
                scope.account.clone(),
                id,
                inbox.clone(),
            )),
            None => Box::new(relay.bus.subscribe(&scope.account, None, inbox.clone())),
        };
        let head = relay.bus.head(&scope.account);
        Ok(Admitted {
            id: self.register(&caller, &link),
            sockets: self.clone(),
            dialect,
            caller,
            topics: interest.topics,
            moves_position: interest.moves_position(),
            start: replay_after.unwrap_or(head),
            feed: Feed::new(
                relay.store.clone(),
                interest.scope,
                inbox,
                head,
                replay_after,
            ),
            link,
            _listening: listening,
        })
    }

    /// An `after` beyond the log, as from another installation, would hide every event up to it.
    async fn within_log(
        &self,
        account: &AccountId,
        after: Seq,
        link: &Link,
        dialect: &dyn Dialect,
    ) -> Result<Seq, Failure> {
        if after <= self.relay.bus.head(account) {
            return Ok(after);
        }
        let head = self.relay.store.head(account).await?;
        if after > head {
            let message =
                format!("`after` is {after}, but the log ends at {head}; going on from there.");
            link.say(dialect.notice(Notice::Error(&Failure::invalid(message))));
        }
        Ok(after.min(head))
    }

    /// A socket past the limit is accepted and then closed, because some clients never retry a
    /// refused upgrade.
    fn register(&self, caller: &Caller, link: &Arc<Link>) -> u64 {
        let mut registry = self.registry.lock();
        for quota in Quota::of(caller) {
            let limit = quota.limit(&self.relay.settings.limits);
            let count = registry.counts.entry(quota).or_default();
            *count += 1;
            if *count > limit {
                link.close(Close::TooManySockets);
            }
        }
        if registry.draining {
            link.drain();
        }
        registry.last_id += 1;
        let id = registry.last_id;
        registry.open.insert(id, (caller.key, link.clone()));
        id
    }

    pub fn is_empty(&self) -> bool {
        self.registry.lock().open.is_empty()
    }

    /// Closes the sockets of revoked keys, and of the widget tokens made with them. Another process
    /// does the revoking, so the store is asked.
    pub async fn close_revoked(self: Arc<Self>) -> store::Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let revoked: HashSet<_> = self.relay.store.revoked_keys().await?.into_iter().collect();
        let registry = self.registry.lock();
        let affected = registry
            .open
            .values()
            .filter(|(key, _)| revoked.contains(key));
        affected.for_each(|(_, link)| link.close(Close::KeyRevoked));
        Ok(())
    }

    /// Each socket gets no more events, and closes once its replies are answered.
    pub fn drain(&self) {
        let mut registry = self.registry.lock();
        registry.draining = true;
        registry.open.values().for_each(|(_, link)| link.drain());
    }

    pub fn close_all(&self) {
        let registry = self.registry.lock();
        (registry.open.values()).for_each(|(_, link)| link.close(Close::Restarting));
    }
}

/// What sockets are counted against. Widgets are apart from bots, so that they cannot lock them
/// out, and one conversation's cannot lock out another's.
#[derive(PartialEq, Eq, Hash)]
enum Quota {
    Bots(AccountId),
    Widgets(AccountId),
    Conversation(ConversationId),
}

impl Quota {
    fn of(caller: &Caller) -> Vec<Self> {
        let account = caller.scope.account.clone();
        match caller.scope.conversation {
            Some(id) => vec![Self::Widgets(account), Self::Conversation(id)],
            None => vec![Self::Bots(account)],
        }
    }

    fn limit(&self, limits: &Limits) -> u32 {
        match self {
            Self::Bots(_) | Self::Widgets(_) => limits.sockets_per_account.get(),
            Self::Conversation(_) => limits.widget_sockets_per_conversation.get(),
        }
    }
}

impl Admitted {
    /// Gives the upgraded socket its actor.
    pub async fn serve(self, socket: WebSocket) {
        let supervisor = self.sockets.supervisor.clone();
        let connection = Box::new(Connection::new(self, socket));
        if let Err(error) = Actor::spawn_linked(None, ConnectionActor, connection, supervisor).await
        {
            tracing::error!(%error, "a connection actor could not start");
        }
    }
}

impl Drop for Admitted {
    fn drop(&mut self) {
        let mut registry = self.sockets.registry.lock();
        registry.open.remove(&self.id);
        for quota in Quota::of(&self.caller) {
            if let Entry::Occupied(mut count) = registry.counts.entry(quota) {
                *count.get_mut() -= 1;
                if *count.get() == 0 {
                    count.remove();
                }
            }
        }
    }
}
