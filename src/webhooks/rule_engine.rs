//! Asking an account's custom rule engine about customers' messages, while those messages are held back.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::definition::Kind;
use super::delivery;
use super::dependencies::WebhookDependencies;
use super::formats::Subject;
use super::panics::catch_panic;
use crate::db;
use crate::domain::event::{Event, EventBody};
use crate::domain::ids::{AccountId, ConversationId, MessageId};
use crate::domain::routing::Audience;
use crate::domain::time::Timestamp;

const MAX_OPEN_REQUESTS: usize = 256;
const PAUSE_AFTER_FAULT: Duration = Duration::from_secs(1);

/// Runs until the node stops. It asks about one message of a conversation at a time, so that each
/// request sees what the one before it has brought about.
pub async fn ask_rule_engines(deps: Arc<WebhookDependencies>, stopping: CancellationToken) {
    let mut tasks = JoinSet::new();
    let mut task_of_chat = HashMap::new();
    loop {
        let waiting = deps.held_events.awaiting_engine().await;
        let has_failed = waiting.is_err();
        for (account, chat, message) in waiting.unwrap_or_default() {
            if task_of_chat.len() < MAX_OPEN_REQUESTS && !task_of_chat.contains_key(&chat) {
                let task = tasks.spawn(ask_or_pause(deps.clone(), account, chat, message));
                task_of_chat.insert(chat, task);
            }
        }
        tokio::select! {
            () = deps.held_events.engine_wanted.notified() => {}
            Some(_) = tasks.join_next() => {}
            () = sleep(PAUSE_AFTER_FAULT), if has_failed => {}
            () = stopping.cancelled() => {
                tasks.detach_all();
                return;
            }
        }
        while tasks.try_join_next().is_some() {}
        task_of_chat.retain(|_, task| !task.is_finished());
    }
}

/// After a fault the message is still waiting, and without a pause it would be taken up again at once.
async fn ask_or_pause(
    deps: Arc<WebhookDependencies>,
    account: AccountId,
    chat: ConversationId,
    message: MessageId,
) {
    let asking = ask_and_release(&deps, account, chat, message);
    let result = catch_panic("rule_engine_request", asking).await;
    if !matches!(result, Some(Ok(()))) {
        sleep(PAUSE_AFTER_FAULT).await;
    }
}

/// The message is released whatever the rule engine answers, and also if it does not answer.
async fn ask_and_release(
    deps: &WebhookDependencies,
    account: AccountId,
    chat: ConversationId,
    message: MessageId,
) -> db::Result<()> {
    ask(deps, account.clone(), chat, message).await?;
    deps.held_events
        .engine_has_answered(&account, chat, message)
        .await
}

/// Makes one attempt, unless the rule engine or the message has been removed meanwhile.
async fn ask(
    deps: &WebhookDependencies,
    account: AccountId,
    chat: ConversationId,
    message: MessageId,
) -> db::Result<()> {
    let Some(engine) = deps.routing.of_account(&account).await?.engine else {
        return Ok(());
    };
    let Some(webhook) = deps.records.get(engine).await? else {
        return Ok(());
    };
    let found = deps.messages.message_in(account.clone(), message).await?;
    let Some((message, conversation)) = found else {
        return Ok(());
    };

    // The message is not in the log yet, so this event has no `seq`.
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
    let subject = Subject::Event(Kind::Received, &event);
    let (_, attempt) = delivery::send_once(deps, webhook, subject).await?;
    if let Some(why) = attempt.error {
        tracing::warn!(account = %event.account, %chat, why, "a message goes on without the rule engine");
    }
    Ok(())
}
