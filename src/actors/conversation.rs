//! A conversation's actor: it receives the conversation's events, keeps its window, feeds its
//! widgets and judges its replies, one at a time.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Waker};

use ractor::{Actor, ActorProcessingErr, ActorRef};
use tokio::time::{Instant, Sleep};

use super::alarm::{Alarm, Wake};
use super::conversations::{ActiveConversations, Desk, ReplyRequest};
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::event::EventBody;
use crate::domain::failure::Failure;
use crate::domain::identity::Identity;
use crate::domain::ids::MessageId;
use crate::domain::reply::{Draft, Reply};
use crate::domain::team::Action;
use crate::domain::time::Timestamp;
use crate::log::Delivery;
use crate::supervision::faults;
use crate::wiring::Relay;

pub struct ConversationActor {
    pub conversations: Arc<ActiveConversations>,
    pub desk: Arc<Desk>,
}

pub struct State {
    alarm: Arc<Alarm>,
    /// Loaded for the first reply. An actor that only feeds widgets never needs it.
    conversation: Option<Box<Conversation>>,
    last_active: Instant,
    idle_timer: Option<Pin<Box<Sleep>>>,
}

enum Verdict {
    Send(Draft),
    /// Its idempotency key belongs to this earlier send.
    Repeat(MessageId),
}

impl Actor for ConversationActor {
    type Msg = Wake;
    type State = State;
    type Arguments = ();

    async fn pre_start(&self, myself: ActorRef<Wake>, (): ()) -> Result<State, ActorProcessingErr> {
        tracing::debug!(conversation = %self.desk.id, "a conversation actor started");
        Ok(State {
            alarm: Alarm::new(myself),
            conversation: None,
            last_active: Instant::now(),
            idle_timer: None,
        })
    }

    async fn handle(
        &self,
        myself: ActorRef<Wake>,
        Wake: Wake,
        state: &mut State,
    ) -> Result<(), ActorProcessingErr> {
        let waker = state.alarm.rearm();
        loop {
            self.desk.inbox.notify(&waker);
            self.take_events(state);
            let Some(request) = self.desk.replies.lock().pop_front() else {
                break;
            };
            // Boxed, so that an idle actor does not carry the room for it.
            Box::pin(self.handle_reply(request, state)).await;
            state.last_active = Instant::now();
        }
        if self.is_idle(state, &waker) && self.conversations.retire(&self.desk) {
            tracing::debug!(conversation = %self.desk.id, "an idle conversation actor stopped");
            myself.stop(None);
        }
        Ok(())
    }
}

impl ConversationActor {
    fn relay(&self) -> &Relay {
        &self.conversations.relay
    }

    fn take_events(&self, state: &mut State) {
        let Delivery::Events(events) = self.desk.inbox.take() else {
            state.conversation = None;
            return (self.desk.widgets.lock().iter()).for_each(|widget| widget.mark_lagging());
        };
        for published in &events {
            faults::crash_point_at_event("conversation-event", &published.event);
            // The sandbox can close a window early.
            let body = &published.event.body;
            (state.conversation).take_if(|_| {
                matches!(
                    body,
                    EventBody::Merged(_) | EventBody::Erased | EventBody::Window { .. }
                )
            });
            if let Some(conversation) = &mut state.conversation {
                conversation.window = conversation.window.max(published.event.window);
            }
        }
        for widget in self
            .desk
            .widgets
            .lock()
            .iter()
            .filter(|_| !events.is_empty())
        {
            widget.push(&events);
            state.last_active = Instant::now();
        }
    }

    /// An actor with nothing loaded and no widget has nothing worth keeping, and does not wait.
    fn is_idle(&self, state: &mut State, waker: &Waker) -> bool {
        if state.conversation.is_none() && self.desk.widgets.lock().is_empty() {
            return true;
        }
        let deadline = state.last_active + self.relay().settings.timeouts.idle_conversation;
        let timer =
            (state.idle_timer).get_or_insert_with(|| Box::pin(tokio::time::sleep_until(deadline)));
        if timer.deadline() != deadline {
            timer.as_mut().reset(deadline);
        }
        timer
            .as_mut()
            .poll(&mut Context::from_waker(waker))
            .is_ready()
    }

    async fn handle_reply(&self, request: ReplyRequest, state: &mut State) {
        let ReplyRequest {
            scope,
            reply,
            responder,
        } = request;
        let outbox = &self.relay().outbox;
        match self.judge(&scope, reply, state).await {
            Ok((conversation, Verdict::Send(draft))) => {
                outbox
                    .send(&scope.account, &conversation, draft, responder)
                    .await
            }
            Ok((conversation, Verdict::Repeat(first))) => {
                outbox.follow(conversation.id, first, responder)
            }
            Err(failure) => responder.answer(failure),
        }
    }

    /// Ownership, the rest of the scope, content, the window, and last the files, which take time.
    async fn judge(
        &self,
        scope: &Scope,
        reply: Result<Reply, Failure>,
        state: &mut State,
    ) -> Result<(Conversation, Verdict), Failure> {
        let relay = self.relay();
        let desk = &self.desk;
        let is_open = |known: &Conversation| known.window.is_open(Timestamp::now());
        // Memory is enough to let a reply through; only the store may refuse one. Routing and
        // who has joined whom change without an event.
        let is_enough = |known: &Conversation| {
            is_open(known) && !scope.is_restricted() && !relay.numbers.is_shared(&known.number)
        };
        if !state.conversation.as_deref().is_some_and(is_enough) {
            state.conversation = relay
                .conversations
                .get(&desk.account, desk.id)
                .await?
                .map(Box::new);
        }
        let conversation = relay
            .access
            .admit(scope, Action::Write, state.conversation.as_deref())
            .await?
            .clone();
        let mut reply = reply?;
        scope
            .user_id()
            .inspect(|user| reply.content.notes_mut().sender = Some(*user));
        if scope.is_restricted() {
            Box::pin(
                relay
                    .media
                    .check_files(scope, &reply.content, reply.file.as_deref()),
            )
            .await?;
        }
        faults::crash_point("conversation-reply", &reply.content.text);
        self.check_claims(&reply, &conversation).await?;
        relay
            .drafts
            .check_shared(&desk.account, &conversation, &reply.content)
            .await?;

        let allowed = match is_open(&conversation) || !reply.is_refused_by_a_closed_window() {
            true => relay.outbox.check_lane(conversation.id),
            false => Err(Failure::window_expired()),
        };
        if let Some(key) = reply
            .idempotency_key
            .as_ref()
            .filter(|_| allowed.is_err() || reply.file.is_some())
            && let Some(first) = relay.sends.send_with_key(desk.id, key.clone()).await?
        {
            return Ok((conversation, Verdict::Repeat(first)));
        }
        allowed?;
        let draft = self
            .while_feeding(state, Box::pin(relay.drafts.prepare(&desk.account, reply)))
            .await?;
        Ok((conversation, Verdict::Send(draft)))
    }

    /// Keeps the widgets fed during slow work. The caller must ask the inbox for its wake-up again.
    async fn while_feeding<T>(
        &self,
        state: &mut State,
        mut work: impl Future<Output = T> + Unpin,
    ) -> T {
        std::future::poll_fn(|cx| {
            let poll = Pin::new(&mut work).poll(cx);
            if poll.is_pending() {
                self.desk.inbox.notify(cx.waker());
                self.take_events(state);
            }
            poll
        })
        .await
    }

    async fn check_claims(
        &self,
        reply: &Reply,
        conversation: &Conversation,
    ) -> Result<(), Failure> {
        let number = &conversation.number;
        if reply
            .claimed_number
            .as_ref()
            .is_some_and(|claimed| *claimed != **number)
        {
            let message = format!("`poolNumberId` is not this conversation's number, `{number}`.");
            return Err(Failure::invalid(message));
        }
        let Some(typed) = reply.claimed_recipient.as_deref() else {
            return Ok(());
        };
        let who = Identity::typed(typed).unwrap_or_else(|| Identity {
            phone: Some(typed.trim().into()),
            ..Identity::default()
        });
        if who
            .aliases()
            .any(|alias| conversation.contact.answers_to(alias))
        {
            return Ok(());
        }
        let relay = self.relay();
        if let Some(named) = relay
            .people
            .conversation_with(&self.desk.account, number, &who)
            .await?
        {
            // What is in memory may be from before a merge.
            let current = relay
                .conversations
                .get(&self.desk.account, conversation.id)
                .await?;
            if current.is_some_and(|current| current.id == named) {
                return Ok(());
            }
        }
        Err(Failure::invalid(
            "`toNumber` or `to` is not this conversation's customer. `conversationId` alone picks the recipient.",
        ))
    }
}
