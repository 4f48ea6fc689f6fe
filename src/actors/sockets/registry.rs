//! The open sockets of this node: admitting them, and closing them from outside.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use axum::extract::ws::WebSocket;
use parking_lot::Mutex;
use ractor::{Actor, ActorCell};
use tokio_util::task::TaskTracker;

use super::bot::Bot;
use super::quota::Quota;
use super::tap::Tap;
use crate::actors::close::Close;
use crate::actors::connection::actor::{Connection, ConnectionActor};
use crate::actors::connection::control::SocketControl;
use crate::actors::connection::member::GroupSocket;
use crate::actors::connection::receipt::PongTracker;
use crate::actors::connection::session::Session;
use crate::actors::conversation::active::ActiveConversations;
use crate::actors::dialect::{Dialect, Notice};
use crate::actors::supervisor::Supervisor;
use crate::db;
use crate::domain::access::{Caller, Scope};
use crate::domain::event::{Topic, Topics};
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, KeyId, Seq};
use crate::domain::team::Grants;
use crate::log::{Feed, ListenerQueue, Subscription};
use crate::wiring::Relay;

const MAX_UNREAD_BYTES: usize = 8 * 1024 * 1024;
const MAX_UNREAD_WIDGET_BYTES: usize = 256 * 1024;

/// Where in the log a socket asks to start.
#[derive(Clone, Copy)]
pub enum StartAfter {
    Event(Seq),
    /// At the log's end.
    Now,
}

/// What a socket asks for. Its scope has been checked against the caller's.
pub struct Interest {
    pub scope: Scope,
    pub topics: Topics,
    /// With a group, this counts only when the group is made.
    pub after: Option<StartAfter>,
    pub group: Option<String>,
}

impl Interest {
    /// Only a socket that sees all of the account's messages may say that the key has them.
    fn moves_position(&self) -> bool {
        !self.scope.is_narrowed()
            && self.topics.contains(Topic::Messages)
            && !self.topics.contains(Topic::Team)
            && self.after.is_none()
            && self.group.is_none()
    }
}

/// A user's permissions, which `review_access` keeps up to date while their socket is open.
pub(in crate::actors) type LiveGrants = Arc<Mutex<Arc<Grants>>>;

pub struct Sockets {
    pub(in crate::actors) relay: Arc<Relay>,
    pub(in crate::actors) conversations: Arc<ActiveConversations>,
    supervisor: ActorCell,
    registry: Mutex<SocketRegistry>,
    taps: Mutex<HashMap<AccountId, Arc<Tap>>>,
    /// Members that are telling their groups that they have left.
    departures: TaskTracker,
}

#[derive(Default)]
struct SocketRegistry {
    last_id: u64,
    open: HashMap<u64, OpenSocket>,
    /// What each user's socket may do now.
    grants: HashMap<u64, LiveGrants>,
    bots: BTreeMap<u64, Arc<Bot>>,
    counts: HashMap<Quota, u32>,
    draining: bool,
}

struct OpenSocket {
    key: KeyId,
    account: AccountId,
    control: Arc<SocketControl>,
}

/// A socket's place among the open ones, given up when this is dropped.
pub(in crate::actors) struct Registration {
    sockets: Arc<Sockets>,
    id: u64,
    quotas: Vec<Quota>,
    _listening: (Box<dyn Send + Sync>, Subscription),
}

impl Sockets {
    pub(in crate::actors) async fn start(
        relay: Arc<Relay>,
        conversations: Arc<ActiveConversations>,
    ) -> anyhow::Result<Arc<Self>> {
        // A crashed connection takes its socket with it. The client reconnects, and gets again
        // whatever it had not confirmed.
        let supervisor = Supervisor::start("connection", |_| {}).await?;
        Ok(Arc::new(Self {
            taps: Mutex::default(),
            relay,
            conversations,
            supervisor,
            registry: Mutex::default(),
            departures: TaskTracker::new(),
        }))
    }

    pub async fn admit(
        self: &Arc<Self>,
        caller: Caller,
        interest: Interest,
        dialect: Arc<dyn Dialect>,
    ) -> Result<Session, Failure> {
        let relay = &self.relay;
        let scope = &interest.scope;
        let max_unread_bytes = if caller.is_widget() {
            MAX_UNREAD_WIDGET_BYTES
        } else {
            MAX_UNREAD_BYTES
        };
        let control = Arc::new(SocketControl::new(max_unread_bytes));
        let ack_timeout = interest
            .group
            .as_ref()
            .map(|_| relay.settings.groups.ack_timeout);
        control.send_frame(dialect.notice(Notice::Connected { scope, ack_timeout }));
        let mut replay_after = match interest.after {
            Some(StartAfter::Now) => Some(relay.log.head(&scope.account).await?),
            Some(StartAfter::Event(after)) => Some(
                self.clamp_to_log(&scope.account, after, &control, &*dialect)
                    .await?,
            ),
            None if interest.moves_position() => Some(relay.positions.of(&caller).await?),
            None => None,
        };

        let queue = Arc::new(ListenerQueue::default());
        let listening: Box<dyn Send + Sync> = match scope.conversation {
            Some(id) => Box::new(self.conversations.attach(
                scope.account.clone(),
                id,
                queue.clone(),
            )),
            None => Box::new(relay.bus.subscribe(&scope.account, None, queue.clone())),
        };
        let (following, head) = relay.log.follow(&scope.account).await?;
        let mut member = None;
        if let Some(name) = interest.group.clone() {
            let joining = GroupSocket::join(relay, &self.departures, name, &interest, replay_after);
            let (joined, start) = joining.await?;
            member = Some(Box::new(joined));
            replay_after = start.or(Some(head));
        }
        let start = replay_after.unwrap_or(head);
        let grants = caller
            .scope
            .user
            .clone()
            .map(|grants| Arc::new(Mutex::new(grants)));
        let bot = Bot::of(&caller, &interest, start).map(Arc::new);
        Ok(Session {
            _registration: Registration {
                sockets: self.clone(),
                id: self.register(&caller, &control, grants.clone(), bot.clone()),
                quotas: Quota::of(&caller),
                _listening: (listening, following),
            },
            sockets: self.clone(),
            dialect,
            caller,
            grants,
            tap: bot.as_ref().map(|_| self.tap(&scope.account)),
            bot,
            pending_frames: Default::default(),
            has_failed: false,
            topics: interest.topics,
            moves_position: interest.moves_position(),
            receipt: PongTracker::starting_at(start),
            position: start,
            run: None,
            feed: Feed::new(relay.log.clone(), interest.scope, queue, head, replay_after),
            member,
            control,
            dispatcher: Default::default(),
        })
    }

    /// An `after` beyond the log, as from another installation, would hide every event up to it.
    async fn clamp_to_log(
        &self,
        account: &AccountId,
        after: Seq,
        control: &SocketControl,
        dialect: &dyn Dialect,
    ) -> Result<Seq, Failure> {
        if Some(after) <= self.relay.bus.head(account) {
            return Ok(after);
        }
        let head = self.relay.log.head(account).await?;
        if after > head {
            let message =
                format!("`after` is {after}, but the log ends at {head}; going on from there.");
            control.send_frame(dialect.notice(Notice::Error(&Failure::invalid(message))));
        }
        Ok(after.min(head))
    }

    /// A socket past the limit is accepted and then closed, because some clients never retry a
    /// refused upgrade.
    fn register(
        &self,
        caller: &Caller,
        control: &Arc<SocketControl>,
        grants: Option<LiveGrants>,
        bot: Option<Arc<Bot>>,
    ) -> u64 {
        let mut registry = self.registry.lock();
        for quota in Quota::of(caller) {
            let limit = quota.limit(&self.relay.settings.limits);
            let count = registry.counts.entry(quota).or_default();
            *count += 1;
            if *count > limit {
                control.close(Close::TooManySockets);
            }
        }
        if registry.draining {
            control.drain();
        }
        registry.last_id += 1;
        let id = registry.last_id;
        if let Some(grants) = grants {
            registry.grants.insert(id, grants);
        }
        if let Some(bot) = bot {
            registry.bots.insert(id, bot);
        }
        let socket = OpenSocket {
            key: caller.key,
            account: caller.scope.account.clone(),
            control: control.clone(),
        };
        registry.open.insert(id, socket);
        id
    }

    /// Returns the account's bots, starting with the one that has been connected longest.
    pub fn bots(&self, account: &AccountId) -> Vec<Arc<Bot>> {
        let registry = self.registry.lock();
        registry
            .bots
            .values()
            .filter(|bot| bot.scope.account == *account)
            .cloned()
            .collect()
    }

    pub fn tap(&self, account: &AccountId) -> Arc<Tap> {
        let new = || Arc::new(Tap::new(self.relay.numbers.clone()));
        self.taps
            .lock()
            .entry(account.clone())
            .or_insert_with(new)
            .clone()
    }

    pub fn count(&self, account: &AccountId) -> u32 {
        let registry = self.registry.lock();
        [Quota::Bots, Quota::Widgets]
            .iter()
            .filter_map(|quota| registry.counts.get(&quota(account.clone())))
            .sum()
    }

    pub fn is_empty(&self) -> bool {
        self.registry.lock().open.is_empty() && self.departures.is_empty()
    }

    /// Closes the sockets of removed accounts, of revoked keys and of the widget tokens made with them, and brings
    /// users' permissions up to date. Another process may have changed either, so the database is asked.
    pub async fn review_access(self: Arc<Self>) -> db::Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let revoked: HashSet<_> = self.relay.keys.revoked_keys().await?.into_iter().collect();
        let accounts: HashSet<_> = self.relay.numbers.accounts().into_iter().collect();
        let mut by_user = HashMap::<_, Vec<LiveGrants>>::new();
        {
            let registry = self.registry.lock();
            for socket in registry.open.values() {
                if revoked.contains(&socket.key) || !accounts.contains(&socket.account) {
                    socket.control.close(Close::KeyRevoked);
                }
            }
            for live in registry.grants.values() {
                by_user
                    .entry(live.lock().user)
                    .or_default()
                    .push(live.clone());
            }
        }
        for (user, sockets) in by_user {
            if let Some(new) = self.relay.users.grants(user).await? {
                for live in sockets {
                    *live.lock() = new.clone();
                }
            }
        }
        Ok(())
    }

    /// Each socket gets no more events, and closes once its replies are answered.
    pub fn drain(&self) {
        let mut registry = self.registry.lock();
        registry.draining = true;
        for socket in registry.open.values() {
            socket.control.drain();
        }
    }

    pub fn close_all(&self) {
        let registry = self.registry.lock();
        for socket in registry.open.values() {
            socket.control.close(Close::Restarting);
        }
    }
}

impl Session {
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

impl Drop for Registration {
    fn drop(&mut self) {
        let mut registry = self.sockets.registry.lock();
        registry.open.remove(&self.id);
        registry.grants.remove(&self.id);
        registry.bots.remove(&self.id);
        for quota in self.quotas.drain(..) {
            if let Entry::Occupied(mut count) = registry.counts.entry(quota) {
                *count.get_mut() -= 1;
                if *count.get() == 0 {
                    count.remove();
                }
            }
        }
    }
}
