//! What became of a request, in each of the shapes that clients read.

use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::nested::Nested;
use crate::api::http::error::Flat;
use crate::domain::ids::MessageId;
use crate::domain::message::{Accepted, Status};
use crate::domain::reply::ReplyResult;

fn message_status(accepted: &Accepted) -> Option<&'static str> {
    accepted.is_held.then(|| Status::Held.name())
}

/// For `reply_status` and `/v1/messages/send`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ReplyStatus<'a> {
    conversation_id: Option<&'a str>,
    success: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    message_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message_status: Option<&'static str>,
    #[serde(flatten)]
    failure: Option<Flat<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    send_id: Option<MessageId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    request_id: Option<&'a RawValue>,
}

impl<'a> ReplyStatus<'a> {
    pub fn new(
        conversation_id: Option<&'a str>,
        request_id: Option<&'a RawValue>,
        result: &'a ReplyResult,
    ) -> Self {
        let accepted = result.outcome.as_ref().ok();
        Self {
            conversation_id,
            success: accepted.is_some(),
            message_id: accepted.map(|accepted| &*accepted.provider_id),
            message_status: accepted.and_then(message_status),
            failure: result.outcome.as_ref().err().map(Flat::of),
            send_id: result.send.map(|(_, send)| send),
            request_id,
        }
    }
}

/// For `send_result` and the app routes.
pub fn nested(result: &ReplyResult) -> Result<Value, Nested> {
    let accepted = (result.outcome.as_ref())
        .map_err(|failure| Nested(failure.clone(), result.send.map(|(_, send)| send)))?;
    let mut answer = json!({ "success": true, "messageId": accepted.provider_id });
    if let Some((conversation, send)) = result.send {
        (answer["conversationId"], answer["sendId"]) = (json!(conversation), json!(send));
    }
    message_status(accepted).inspect(|status| answer["messageStatus"] = json!(status));
    Ok(answer)
}
