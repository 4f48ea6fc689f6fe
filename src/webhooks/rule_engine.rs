//! A custom rule engine: asking it about customers' messages while those wait, and following its answers.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::task::JoinSet;

use super::Webhooks;
use super::formats::Subject;
use super::rules::Kind;
use crate::db;
use crate::domain::access::Scope;
use crate::domain::event::{Event, EventBody};
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, ConversationId, MessageId};
use crate::domain::outgoing::Field;
use crate::domain::routing::Audience;
use crate::domain::team::Directive;
use crate::domain::time::Timestamp;
use crate::wiring::Relay;

/// Within the time that a message may be held.
pub const TIMEOUT: Duration = Duration::from_secs(3);
const MAX_OPEN: usize = 256;
const MAX_ASSIGNMENTS: usize = 100;
const AFTER_A_FAULT: Duration = Duration::from_secs(1);

async fn follow(relay: &Relay, event: &Event, assignment: &Field<'_>) -> Result<(), Failure> {
    let scope = Scope::whole(event.account.clone());
    let directive = Directive::read(assignment.object()?)?;
    let chat = match assignment.get("message_id").optional_words(512)? {
        "" if assignment.get("chat_id").is_present() => {
            let named = assignment.get("chat_id").label()?;
            // The number that it was asked about comes first.
            match relay
                .chats
                .chat_with(&scope, &named, event.number.as_deref())
                .await
            {
                Ok(chat) => chat,
                Err(_) => relay.chats.chat_with(&scope, &named, None).await?,
            }
        }
        "" => return Err(assignment.fault("needs `message_id` or `chat_id`")),
        name => relay.access.message_called(&scope, name).await?.1,
    };
    relay.assignments.follow_directive(chat.id, directive).await
}

/// Follows each assignment that can be followed. Returns what was wrong with the first that cannot.
pub async fn take_answer(relay: &Relay, event: &Event, body: &[u8]) -> Option<String> {
    let following = async {
        let answer = match serde_json::from_slice(body) {
            _ if body.trim_ascii().is_empty() => return Ok(()),
            Ok(Value::Object(answer)) => answer,
            _ => return Err(Failure::invalid("It is not a JSON object.")),
        };
        let mut outcome = Ok(());
        for assignment in Field::root(&answer)
            .get("assignment")
            .optional_list(MAX_ASSIGNMENTS)?
        {
            outcome = outcome.and(follow(relay, event, &assignment).await);
        }
        outcome
    };
    let failure = following.await.err()?;
    tracing::warn!(account = %event.account, why = failure.message, "the rule engine's answer could not be followed");
    Some(format!(
        "The answer could not be followed. {}",
        failure.message
    ))
}

impl Webhooks {
    /// One message of a conversation at a time, so that each sees what the one before has brought about.
    pub(super) async fn ask_rule_engines(self: Arc<Self>) {
        let relay = &self.relay;
        let mut asking = HashMap::new();
        let mut tasks = JoinSet::new();
        loop {
            let waiting = relay.held_events.awaiting_engine().await;
            let has_failed = waiting.is_err();
            for (account, chat, message) in waiting.unwrap_or_default() {
                if asking.len() < MAX_OPEN && !asking.contains_key(&chat) {
                    let engine = self.clone();
                    asking.insert(
                        chat,
                        tasks.spawn(async move {
                            if engine.ask_about(account, chat, message).await.is_err() {
                                tokio::time::sleep(AFTER_A_FAULT).await;
                            }
                        }),
                    );
                }
            }
            tokio::select! {
                () = relay.held_events.engine_wanted.notified() => {}
                Some(_) = tasks.join_next() => {}
                () = tokio::time::sleep(AFTER_A_FAULT), if has_failed => {}
                () = self.stopping.cancelled() => return tasks.detach_all(),
            }
            while tasks.try_join_next().is_some() {}
            asking.retain(|_, task| !task.is_finished());
        }
    }

    /// One attempt. Whatever comes of it, the message goes on.
    async fn ask_about(
        &self,
        account: AccountId,
        chat: ConversationId,
        id: MessageId,
    ) -> db::Result<()> {
        let relay = &self.relay;
        if let Some(engine) = relay.routing.of_account(&account).await?.engine
            && let Some(webhook) = relay.webhook_records.get(engine).await?
            && let Some((message, conversation)) =
                relay.messages.message_in(account.clone(), id).await?
        {
            let event = Event {
                account,
                seq: 0,
                at: Timestamp::now(),
                conversation: Some(conversation.id),
                window: conversation.window,
                audience: Audience::Nobody,
                assignment: conversation.assignment(),
                number: Some(conversation.number),
                body: EventBody::Message(message),
            };
            let (_, attempt) = self
                .send_once(webhook, Subject::Event(Kind::Received, &event))
                .await?;
            attempt.error.inspect(|why| tracing::warn!(account = %event.account, %chat, why, "a message goes on without the rule engine"));
        }
        relay.held_events.engine_has_answered(chat, id).await
    }
}
