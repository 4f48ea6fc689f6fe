//! get.chat's format for a user's webhook and for a rule engine, and the meaning of an engine's answer.

use reqwest::RequestBuilder;
use serde_json::Value;

use super::team::{ASSIGN_METHODS, ROUND_ROBIN};
use super::views::{MessageFields, news_of};
use crate::domain::access::Scope;
use crate::domain::event::Event;
use crate::domain::failure::Failure;
use crate::domain::ids::{GroupId, UserId};
use crate::domain::outgoing::Field;
use crate::domain::team::Directive;
use crate::webhooks::{AssignedChat, ChatAssignment, Definition, Kind, SigningInput};
use crate::wiring::Relay;

const MAX_ASSIGNMENTS: usize = 100;
const MAX_MESSAGE_ID_CHARS: usize = 512;
const MAX_METHOD_CHARS: usize = 64;

/// Returns the body for the webhook of `owner`, with what that user may see now.
pub async fn user_body(
    relay: &Relay,
    owner: UserId,
    definition: &Definition,
    event: &Event,
) -> Result<String, Failure> {
    let scope = relay.users.scope_of(event.account.clone(), owner).await?;
    let news = news_of(relay, &scope, event, message_fields(definition)).await?;
    Ok(news.to_string())
}

pub fn carries_messages(definition: &Definition, scope: &Scope, event: &Event) -> bool {
    message_fields(definition).carry_messages(scope, event)
}

fn message_fields(definition: &Definition) -> MessageFields {
    MessageFields {
        incoming: definition.events.contains(&Kind::Received),
        assigned: definition.events.contains(&Kind::Routed),
    }
}

pub async fn rule_engine_body(relay: &Relay, event: &Event) -> Result<String, Failure> {
    let scope = Scope::whole(event.account.clone());
    let fields = MessageFields {
        incoming: true,
        assigned: false,
    };
    let news = news_of(relay, &scope, event, fields).await?;
    Ok(news.to_string())
}

pub fn add_rule_engine_headers(
    mut request: RequestBuilder,
    input: &SigningInput<'_>,
) -> RequestBuilder {
    for (name, value) in &input.definition.headers {
        request = request.header(name, value.expose());
    }
    request
}

/// Reads a rule engine's answer. An empty one has no assignments.
pub fn read_assignments(answer: &[u8]) -> Result<Vec<Result<ChatAssignment, Failure>>, Failure> {
    if answer.trim_ascii().is_empty() {
        return Ok(Vec::new());
    }
    let Ok(Value::Object(answer)) = crate::json::read_bounded(answer) else {
        return Err(Failure::invalid("It is not a JSON object."));
    };
    let assignments = Field::root(&answer)
        .get("assignment")
        .optional_list(MAX_ASSIGNMENTS)?;
    Ok(assignments.iter().map(read_assignment).collect())
}

fn read_assignment(assignment: &Field<'_>) -> Result<ChatAssignment, Failure> {
    let directive = read_directive(assignment.object()?)?;
    let message_id = assignment
        .get("message_id")
        .optional_words(MAX_MESSAGE_ID_CHARS)?;
    let chat_id = assignment.get("chat_id");
    let chat = if !message_id.is_empty() {
        AssignedChat::OfMessage(message_id.into())
    } else if chat_id.is_present() {
        AssignedChat::WithCustomer(chat_id.label()?)
    } else {
        return Err(assignment.fault("needs `message_id` or `chat_id`"));
    };
    Ok(ChatAssignment { chat, directive })
}

fn read_directive(assignment: &Field<'_>) -> Result<Directive, Failure> {
    let user = assignment.get("user").optional_integer()?.map(UserId);
    let group = assignment.get("group").optional_integer()?.map(GroupId);
    let method = assignment.get("group_assign_method");
    let has_method = !method.optional_words(MAX_METHOD_CHARS)?.is_empty();
    let is_round_robin = has_method && method.one_of(&ASSIGN_METHODS)? == ROUND_ROBIN;
    if user.is_none() && group.is_none() {
        return Err(assignment.fault("needs `user` or `group`"));
    }
    Ok(Directive {
        user,
        group,
        is_round_robin,
    })
}
