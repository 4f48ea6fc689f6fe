//! The conversations that are active on this node: starting, restarting and retiring their actors.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Wake, Waker};

use parking_lot::Mutex;
use ractor::{ActorCell, ActorId, ActorRuntime};

use super::actor::ConversationActor;
use crate::actors::supervisor::Supervisor;
use crate::domain::access::Scope;
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, ConversationId};
use crate::domain::reply::Reply;
use crate::log::{ListenerQueue, Subscription};
use crate::sending::{Outbox, Responder};
use crate::wiring::Relay;

pub struct ReplyRequest {
    pub scope: Scope,
    pub reply: Result<Reply, Failure>,
    pub responder: Responder,
}

impl ReplyRequest {
    /// Counts the reply against its account, by the size of its request or of what was made of that.
    pub(super) fn admit(&mut self, outbox: &Outbox) -> Result<(), Failure> {
        if let Ok(reply) = &self.reply {
            self.responder.request_bytes = self.responder.request_bytes.max(reply.weight());
        }
        outbox.admit(&self.scope.account, &mut self.responder)
    }
}

/// A conversation's queues. They outlive a crash of its actor, so its successor finds them whole.
pub(in crate::actors) struct ConversationQueues {
    pub account: AccountId,
    pub id: ConversationId,
    pub events: Arc<ListenerQueue>,
    pub replies: Mutex<VecDeque<ReplyRequest>>,
    pub widgets: Mutex<Vec<Arc<ListenerQueue>>>,
}

struct ActiveEntry {
    queues: Arc<ConversationQueues>,
    /// `None` while the conversation is quiet.
    actor: Option<ActorId>,
    _subscription: Subscription,
}

pub struct ActiveConversations {
    pub(in crate::actors) relay: Arc<Relay>,
    supervisor: OnceLock<ActorCell>,
    /// With the account in the key, another account's guess never reaches the real actor.
    active: Mutex<HashMap<(AccountId, ConversationId), ActiveEntry>>,
}

/// A socket is fed by a conversation's actor until this is dropped.
pub(in crate::actors) struct WidgetAttachment {
    queues: Arc<ConversationQueues>,
    widget: Arc<ListenerQueue>,
}

impl ActiveConversations {
    pub(in crate::actors) async fn start(relay: Arc<Relay>) -> anyhow::Result<Arc<Self>> {
        let this = Arc::new(Self {
            relay,
            supervisor: OnceLock::new(),
            active: Mutex::default(),
        });
        let weak = Arc::downgrade(&this);
        let restart = move |crashed| {
            if let Some(conversations) = weak.upgrade() {
                conversations.restart(crashed);
            }
        };
        let supervisor = Supervisor::start("conversation", restart).await?;
        this.supervisor.get_or_init(|| supervisor);
        Ok(this)
    }

    /// Hands a reply to its conversation's actor. Replies are checked in the order of these calls.
    pub fn reply(self: &Arc<Self>, conversation: &str, mut request: ReplyRequest) {
        let outbox = &self.relay.outbox;
        let account = request.scope.account.clone();
        let id = match request.scope.target(conversation) {
            Ok(id) => id,
            Err(failure) => return request.responder.answer(failure),
        };
        if let Err(full) = request.admit(outbox) {
            return request.responder.answer(full);
        }
        self.with_queues(account, id, |entry| {
            self.ensure_actor(entry);
            let queues = &entry.queues;
            let mut replies = queues.replies.lock();
            match outbox.check_room(replies.len()) {
                Ok(()) => replies.push_back(request),
                Err(failure) => request.responder.answer(failure),
            }
            queues.events.wake();
        });
    }

    pub(in crate::actors) fn attach(
        self: &Arc<Self>,
        account: AccountId,
        id: ConversationId,
        widget: Arc<ListenerQueue>,
    ) -> WidgetAttachment {
        self.with_queues(account, id, |ActiveEntry { queues, .. }| {
            queues.widgets.lock().push(widget.clone());
            queues.events.skip_sends(false);
            WidgetAttachment {
                queues: queues.clone(),
                widget,
            }
        })
    }

    /// `work` runs under the lock that `retire` takes, so `retire` sees what it adds to the queues.
    fn with_queues<T>(
        self: &Arc<Self>,
        account: AccountId,
        id: ConversationId,
        work: impl FnOnce(&mut ActiveEntry) -> T,
    ) -> T {
        let mut active = self.active.lock();
        let entry = active.entry((account, id));
        work(entry.or_insert_with_key(|(account, _)| self.activate(account, id)))
    }

    fn activate(self: &Arc<Self>, account: &AccountId, id: ConversationId) -> ActiveEntry {
        let queues = Arc::new(ConversationQueues {
            account: account.clone(),
            id,
            events: Arc::default(),
            replies: Mutex::default(),
            widgets: Mutex::default(),
        });
        // Most of a conversation's events are about its sends, and only its widgets need those.
        queues.events.skip_sends(true);
        self.start_on_wake(&queues);
        let subscription = self
            .relay
            .bus
            .subscribe(account, Some(id), queues.events.clone());
        ActiveEntry {
            queues,
            actor: None,
            _subscription: subscription,
        }
    }

    fn ensure_actor(self: &Arc<Self>, entry: &mut ActiveEntry) {
        if entry.actor.is_none() {
            entry.queues.events.notify(Waker::noop());
            entry.actor = self.spawn(entry.queues.clone());
        }
    }

    fn start_on_wake(self: &Arc<Self>, queues: &ConversationQueues) {
        let starter = ActorStarter {
            conversations: Arc::downgrade(self),
            key: (queues.account.clone(), queues.id),
        };
        queues.events.notify(&Arc::new(starter).into());
    }

    fn spawn(self: &Arc<Self>, queues: Arc<ConversationQueues>) -> Option<ActorId> {
        let actor = ConversationActor {
            conversations: self.clone(),
            queues,
        };
        let supervisor = self.supervisor.get()?.clone();
        // Fails only for a name that is taken, and these actors have none.
        let spawned = ActorRuntime::spawn_linked_instant(None, actor, (), supervisor);
        spawned.ok().map(|(actor, _)| actor.get_id())
    }

    fn restart(self: &Arc<Self>, crashed: ActorId) {
        let mut active = self.active.lock();
        if let Some(entry) = active
            .values_mut()
            .find(|entry| entry.actor == Some(crashed))
        {
            // The events that the crashed actor had taken are gone, so its widgets must read them from the log.
            entry.queues.events.mark_lagging();
            entry.actor = self.spawn(entry.queues.clone());
        }
    }

    /// Returns true when the actor has nothing to do and should now stop. The queues stay while the conversation
    /// has widgets, and its next event starts another actor.
    pub(in crate::actors) fn retire(self: &Arc<Self>, queues: &ConversationQueues) -> bool {
        let mut active = self.active.lock();
        let key = (queues.account.clone(), queues.id);
        if !queues.replies.lock().is_empty() {
            return false;
        }
        if queues.widgets.lock().is_empty() {
            active.remove(&key);
            if active.len() < active.capacity() / 8 {
                active.shrink_to_fit();
            }
        } else if let Some(entry) = active.get_mut(&key) {
            entry.actor = None;
            self.start_on_wake(queues);
            // What came before the starter was in place woke the actor that is leaving.
            if !queues.events.is_empty() || queues.widgets.lock().is_empty() {
                queues.events.wake();
            }
        }
        true
    }
}

/// Listens in place of an actor, so that a quiet conversation's widgets cost no actor's memory.
struct ActorStarter {
    conversations: Weak<ActiveConversations>,
    key: (AccountId, ConversationId),
}

impl Wake for ActorStarter {
    /// The actor is started in a task, since whoever calls this may hold the bus's lock or ours.
    fn wake(self: Arc<Self>) {
        tokio::spawn(async move {
            if let Some(conversations) = self.conversations.upgrade()
                && let Some(entry) = conversations.active.lock().get_mut(&self.key)
            {
                conversations.ensure_actor(entry);
            }
        });
    }
}

impl Drop for WidgetAttachment {
    fn drop(&mut self) {
        self.queues
            .widgets
            .lock()
            .retain(|widget| !Arc::ptr_eq(widget, &self.widget));
        self.queues.events.wake();
    }
}
