//! The conversations that are active on this node: starting, restarting and retiring their actors.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Wake, Waker};

use parking_lot::Mutex;
use ractor::{ActorCell, ActorId, ActorRuntime};

use super::conversation::ConversationActor;
use super::supervisor::Supervisor;
use crate::domain::access::Scope;
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, ConversationId};
use crate::domain::reply::Reply;
use crate::log::{ListenerQueue, Subscription};
use crate::sending::Responder;
use crate::wiring::Relay;

pub struct ReplyRequest {
    pub scope: Scope,
    pub reply: Result<Reply, Failure>,
    pub responder: Responder,
}

/// A conversation's queues. They outlive a crash of its actor, so its successor finds them whole.
pub(super) struct Desk {
    pub account: AccountId,
    pub id: ConversationId,
    pub inbox: Arc<ListenerQueue>,
    pub replies: Mutex<VecDeque<ReplyRequest>>,
    pub widgets: Mutex<Vec<Arc<ListenerQueue>>>,
}

struct Active {
    desk: Arc<Desk>,
    /// `None` while the conversation is quiet.
    actor: Option<ActorId>,
    _subscription: Subscription,
}

pub struct ActiveConversations {
    pub(super) relay: Arc<Relay>,
    supervisor: OnceLock<ActorCell>,
    /// With the account in the key, another account's guess never reaches the real actor.
    active: Mutex<HashMap<(AccountId, ConversationId), Active>>,
}

/// A socket is fed by a conversation's actor until this is dropped.
pub(super) struct Attachment {
    desk: Arc<Desk>,
    widget: Arc<ListenerQueue>,
}

impl ActiveConversations {
    pub(super) async fn start(relay: Arc<Relay>) -> anyhow::Result<Arc<Self>> {
        let this = Arc::new(Self {
            relay,
            supervisor: OnceLock::new(),
            active: Mutex::default(),
        });
        let weak = Arc::downgrade(&this);
        let restart = move |crashed| Weak::upgrade(&weak).iter().for_each(|c| c.restart(crashed));
        let supervisor = Supervisor::start("conversation", restart).await?;
        this.supervisor.get_or_init(|| supervisor);
        Ok(this)
    }

    /// Hands a reply to its conversation's actor. Replies are judged in the order of these calls.
    pub fn reply(self: &Arc<Self>, conversation: &str, mut request: ReplyRequest) {
        let outbox = &self.relay.outbox;
        let account = request.scope.account.clone();
        let admitted = (request.scope.target(conversation))
            .and_then(|id| outbox.admit(&account, &mut request.responder).map(|()| id));
        let id = match admitted {
            Ok(id) => id,
            Err(failure) => return request.responder.answer(failure),
        };
        self.with_desk(account, id, |entry| {
            self.ensure_actor(entry);
            let desk = &entry.desk;
            let mut replies = desk.replies.lock();
            match outbox.check_room(replies.len()) {
                Ok(()) => replies.push_back(request),
                Err(failure) => request.responder.answer(failure),
            }
            desk.inbox.wake();
        });
    }

    pub(super) fn attach(
        self: &Arc<Self>,
        account: AccountId,
        id: ConversationId,
        widget: Arc<ListenerQueue>,
    ) -> Attachment {
        self.with_desk(account, id, |Active { desk, .. }| {
            desk.widgets.lock().push(widget.clone());
            Attachment {
                desk: desk.clone(),
                widget,
            }
        })
    }

    /// `work` runs under the lock that `retire` takes, so what it leaves on the desk is seen.
    fn with_desk<T>(
        self: &Arc<Self>,
        account: AccountId,
        id: ConversationId,
        work: impl FnOnce(&mut Active) -> T,
    ) -> T {
        let mut active = self.active.lock();
        work(
            active
                .entry((account, id))
                .or_insert_with_key(|(account, _)| {
                    let desk = Arc::new(Desk {
                        account: account.clone(),
                        id,
                        inbox: Arc::default(),
                        replies: Mutex::default(),
                        widgets: Mutex::default(),
                    });
                    self.start_on_wake(&desk);
                    Active {
                        _subscription: (self.relay.bus).subscribe(
                            account,
                            Some(id),
                            desk.inbox.clone(),
                        ),
                        actor: None,
                        desk,
                    }
                }),
        )
    }

    fn ensure_actor(self: &Arc<Self>, entry: &mut Active) {
        if entry.actor.is_none() {
            entry.desk.inbox.notify(Waker::noop());
            entry.actor = self.spawn(entry.desk.clone());
        }
    }

    fn start_on_wake(self: &Arc<Self>, desk: &Desk) {
        let starter = Starter {
            conversations: Arc::downgrade(self),
            key: (desk.account.clone(), desk.id),
        };
        desk.inbox.notify(&Arc::new(starter).into());
    }

    fn spawn(self: &Arc<Self>, desk: Arc<Desk>) -> Option<ActorId> {
        let actor = ConversationActor {
            conversations: self.clone(),
            desk,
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
            // The events in the crashed actor's hands are gone, so its widgets read the store.
            entry.desk.inbox.mark_lagging();
            entry.actor = self.spawn(entry.desk.clone());
        }
    }

    /// True when the actor has nothing to do and should now stop. The desk stays while it has
    /// widgets, and its next event starts another actor.
    pub(super) fn retire(self: &Arc<Self>, desk: &Desk) -> bool {
        let mut active = self.active.lock();
        let key = (desk.account.clone(), desk.id);
        if !desk.replies.lock().is_empty() {
            return false;
        }
        if desk.widgets.lock().is_empty() {
            active.remove(&key);
            if active.len() < active.capacity() / 8 {
                active.shrink_to_fit();
            }
        } else if let Some(entry) = active.get_mut(&key) {
            entry.actor = None;
            self.start_on_wake(desk);
            // What came before the starter was in place woke the actor that is leaving.
            if !desk.inbox.is_empty() || desk.widgets.lock().is_empty() {
                desk.inbox.wake();
            }
        }
        true
    }
}

/// Listens in place of an actor, so that a quiet conversation's widgets cost no actor's memory.
struct Starter {
    conversations: Weak<ActiveConversations>,
    key: (AccountId, ConversationId),
}

impl Wake for Starter {
    /// In a task, since whoever wakes it may hold the bus's lock or ours.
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

impl Drop for Attachment {
    fn drop(&mut self) {
        (self.desk.widgets.lock()).retain(|widget| !Arc::ptr_eq(widget, &self.widget));
        self.desk.inbox.wake();
    }
}
