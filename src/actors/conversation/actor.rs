//! A conversation's actor: it receives the conversation's events, keeps its window, feeds its
//! widgets and checks its replies, one at a time.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use ractor::{Actor, ActorProcessingErr, ActorRef};
use tokio::time::{Instant, Sleep};

use super::active::{ActiveConversations, ConversationQueues, ReplyRequest};
use super::claims;
use crate::actors::waker::{ActorWaker, WakeUp};
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::event::EventBody;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::MessageId;
use crate::domain::reply::{Draft, Reply};
use crate::domain::team::Action;
use crate::domain::time::Timestamp;
use crate::log::Delivery;
use crate::sending::SendLaneId;
use crate::supervision::faults;
use crate::wiring::Relay;

pub struct ConversationActor {
    pub conversations: Arc<ActiveConversations>,
    pub queues: Arc<ConversationQueues>,
}

pub struct ConversationActorState {
    actor_waker: Arc<ActorWaker>,
    /// This is loaded for the first reply. An actor that only feeds widgets never needs it.
    conversation: Option<Box<Conversation>>,
    last_active: Instant,
    idle_timer: Option<Pin<Box<Sleep>>>,
}

enum CheckedReply {
    Send(Draft),
    /// Its idempotency key belongs to this earlier send.
    Repeat(SendLaneId, MessageId),
}

impl Actor for ConversationActor {
    type Msg = WakeUp;
    type State = ConversationActorState;
    type Arguments = ();

    async fn pre_start(
        &self,
        myself: ActorRef<WakeUp>,
        (): (),
    ) -> Result<ConversationActorState, ActorProcessingErr> {
        tracing::debug!(conversation = %self.queues.id, "a conversation actor started");
        Ok(ConversationActorState {
            actor_waker: ActorWaker::new(myself),
            conversation: None,
            last_active: Instant::now(),
            idle_timer: None,
        })
    }

    async fn handle(
        &self,
        myself: ActorRef<WakeUp>,
        WakeUp: WakeUp,
        state: &mut ConversationActorState,
    ) -> Result<(), ActorProcessingErr> {
        let waker = state.actor_waker.rearm();
        loop {
            self.queues.events.notify(&waker);
            self.take_events(state);
            let Some(request) = self.queues.replies.lock().pop_front() else {
                break;
            };
            // Boxed, so that an idle actor does not carry the room for it.
            Box::pin(self.handle_reply(request, state)).await;
            state.last_active = Instant::now();
        }
        if self.is_idle(state, &waker) && self.conversations.retire(&self.queues) {
            tracing::debug!(conversation = %self.queues.id, "an idle conversation actor stopped");
            myself.stop(None);
        }
        Ok(())
    }
}

impl ConversationActor {
    fn relay(&self) -> &Relay {
        &self.conversations.relay
    }

    fn take_events(&self, state: &mut ConversationActorState) {
        let Delivery::Events(events) = self.queues.events.take() else {
            state.conversation = None;
            for widget in self.queues.widgets.lock().iter() {
                widget.mark_lagging();
            }
            return;
        };
        for published in &events {
            faults::crash_point_at_event("conversation-event", &published.event);
            // These events make the loaded conversation stale. The sandbox can close a window early.
            if let EventBody::Merged(_) | EventBody::Erased | EventBody::Window { .. } =
                published.event.body
            {
                state.conversation = None;
            }
            if let Some(conversation) = &mut state.conversation {
                conversation.window = conversation.window.max(published.event.window);
            }
        }
        if events.is_empty() {
            return;
        }
        for widget in self.queues.widgets.lock().iter() {
            widget.push(&events);
            state.last_active = Instant::now();
        }
    }

    /// An actor with nothing loaded and no widget has nothing worth keeping, and does not wait.
    fn is_idle(&self, state: &mut ConversationActorState, waker: &Waker) -> bool {
        if state.conversation.is_none() && self.queues.widgets.lock().is_empty() {
            return true;
        }
        let deadline = state.last_active + self.relay().settings.timeouts.idle_conversation;
        let timer = state
            .idle_timer
            .get_or_insert_with(|| Box::pin(tokio::time::sleep_until(deadline)));
        if timer.deadline() != deadline {
            timer.as_mut().reset(deadline);
        }
        timer
            .as_mut()
            .poll(&mut Context::from_waker(waker))
            .is_ready()
    }

    async fn handle_reply(&self, request: ReplyRequest, state: &mut ConversationActorState) {
        let ReplyRequest {
            scope,
            reply,
            responder,
        } = request;
        let outbox = &self.relay().outbox;
        match self.check_reply(&scope, reply, state).await {
            Ok((conversation, CheckedReply::Send(draft))) => {
                outbox
                    .send(&scope.account, &conversation, draft, responder)
                    .await
            }
            Ok((_, CheckedReply::Repeat(lane, first))) => {
                outbox.follow(lane, first, responder).await
            }
            Err(failure) => responder.answer(failure),
        }
    }

    /// Checks ownership, the rest of the scope, the content and the window, in that order. Files come last, since
    /// they take time.
    async fn check_reply(
        &self,
        scope: &Scope,
        reply: Result<Reply, Failure>,
        state: &mut ConversationActorState,
    ) -> Result<(Conversation, CheckedReply), Failure> {
        let relay = self.relay();
        let queues = &self.queues;
        let is_open = |known: &Conversation| known.window.is_open(Timestamp::now());
        // Memory is enough to let a reply through; only the database may refuse one. Routing, and who has
        // joined an account on a shared number, change without an event.
        let is_enough = |known: &Conversation| {
            is_open(known) && !scope.is_restricted() && !relay.numbers.is_shared(&known.number)
        };
        if !state.conversation.as_deref().is_some_and(is_enough) {
            state.conversation = relay
                .conversations
                .get(&queues.account, queues.id)
                .await?
                .map(Box::new);
        }
        let conversation = scope.admit(state.conversation.as_deref())?.clone();
        let admitted = relay
            .access
            .admit(scope, Action::Write, Some(&conversation))
            .await;
        if let Err(refusal) = admitted {
            let repeat = self.check_after_loss(scope, &conversation, reply, refusal);
            let repeat = Box::pin(repeat).await?;
            return Ok((conversation, repeat));
        }
        let mut reply = reply?;
        reply.content.note_author(scope, reply.widget_key.is_some());
        if scope.is_restricted() {
            Box::pin(
                relay
                    .media
                    .check_files(scope, &reply.content, reply.file.as_deref()),
            )
            .await?;
        }
        faults::crash_point("conversation-reply", &reply.content.text);
        claims::check(relay, &queues.account, &conversation, &reply).await?;
        relay
            .drafts
            .check_shared(&queues.account, &conversation, &reply.content)
            .await?;

        let lane = SendLaneId {
            conversation: conversation.id,
            is_for_widgets: reply.widget_key.is_some(),
        };
        let allowed = if is_open(&conversation) || !reply.is_refused_by_a_closed_window() {
            relay.outbox.check_lane(lane)
        } else {
            Err(Failure::window_expired())
        };
        // Recording a send finds a repeated key by itself. Only a reply that would be refused, or that would
        // import a file first, has to look its key up here.
        if (allowed.is_err() || reply.file.is_some())
            && let Some(key) = reply.stored_key()
            && let Some(first) = relay.sends.send_with_key(queues.id, key).await?
        {
            return Ok((conversation, CheckedReply::Repeat(lane, first)));
        }
        if lane.is_for_widgets
            && let Some(key) = reply.idempotency_key.clone()
            && let Some(first) = relay.sends.send_with_shared_key(queues.id, key).await?
        {
            return Ok((conversation, CheckedReply::Repeat(lane, first)));
        }
        allowed?;
        let draft = self
            .while_feeding(
                state,
                Box::pin(
                    relay
                        .drafts
                        .prepare(&queues.account, &conversation.number, reply),
                ),
            )
            .await?;
        Ok((conversation, CheckedReply::Send(draft)))
    }

    /// Decides on a reply from a user who may not write to the conversation. An agent that has asked for
    /// `ifBotInCharge` is told `TAKEN_OVER`, as any bot is, and still gets the result of a reply that it made in time.
    async fn check_after_loss(
        &self,
        scope: &Scope,
        conversation: &Conversation,
        reply: Result<Reply, Failure>,
        refusal: Failure,
    ) -> Result<CheckedReply, Failure> {
        let (Some(agent), Ok(reply)) = (scope.agent(), reply) else {
            return Err(refusal);
        };
        if refusal.code != Code::Forbidden || !reply.conditions.if_bot_in_charge {
            return Err(refusal);
        }
        let relay = self.relay();
        if let Some(key) = reply.stored_key()
            && let Some(first) = relay.sends.send_with_key(conversation.id, key).await?
            && let Some(content) = relay.sends.content_of(first).await?
            && content.sender() == Some(agent)
        {
            let lane = SendLaneId {
                conversation: conversation.id,
                is_for_widgets: false,
            };
            return Ok(CheckedReply::Repeat(lane, first));
        }
        Err(Failure::taken_over())
    }

    /// Keeps the widgets fed during slow work. The caller must ask the queue of events for its wake-up again.
    async fn while_feeding<T>(
        &self,
        state: &mut ConversationActorState,
        mut work: impl Future<Output = T> + Unpin,
    ) -> T {
        std::future::poll_fn(|cx| {
            let poll = Pin::new(&mut work).poll(cx);
            if poll.is_pending() {
                self.queues.events.notify(cx.waker());
                self.take_events(state);
            }
            poll
        })
        .await
    }
}
