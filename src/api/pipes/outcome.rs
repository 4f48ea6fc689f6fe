//! What became of a request, in each of the shapes that clients read.

use super::app_error::AppError;
use crate::api::http::error::FlatFailure;
use crate::domain::ids::{ConversationId, MessageId, Seq};
use crate::domain::message::{Accepted, Status};
use crate::domain::reply::ReplyResult;
use serde::Serialize;
use serde_json::value::RawValue;

fn message_status(accepted: &Accepted) -> Option<&'static str> {
    accepted.is_held.then(|| Status::Held.name())
}

/// The members that only some replies' answers have.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ReplyDetails {
    /// For a reply in Markdown, these are the provider's ids of the parts that it has accepted.
    #[serde(skip_serializing_if = "Option::is_none")]
    message_ids: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    send_ids: Option<Vec<MessageId>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    in_answer_to: Option<Seq>,
}

impl ReplyDetails {
    fn of(result: &ReplyResult) -> Self {
        let mut details = Self {
            message_ids: None,
            send_ids: None,
            in_answer_to: result.in_answer_to,
        };
        if let Some(parts) = &result.parts {
            let accepted = parts.iter().filter_map(|part| part.provider_id.clone());
            details.message_ids = Some(accepted.collect());
            details.send_ids = Some(parts.iter().map(|part| part.send).collect());
        }
        details
    }
}

/// The answer in `reply_status` and at `/v1/messages/send`.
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
    failure: Option<FlatFailure<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    send_id: Option<MessageId>,
    #[serde(flatten)]
    details: ReplyDetails,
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
            failure: result.outcome.as_ref().err().map(FlatFailure::of),
            send_id: result.send.map(|(_, send)| send),
            details: ReplyDetails::of(result),
            request_id,
        }
    }
}

/// A success in `send_result` and at the app routes.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AppSendAnswer {
    success: bool,
    message_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    conversation_id: Option<ConversationId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    send_id: Option<MessageId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message_status: Option<&'static str>,
    #[serde(flatten)]
    details: ReplyDetails,
}

impl AppSendAnswer {
    pub fn new(result: &ReplyResult) -> Result<Self, AppError> {
        let (conversation_id, send_id) = result.send.unzip();
        match &result.outcome {
            Ok(accepted) => Ok(Self {
                success: true,
                message_id: accepted.provider_id.clone(),
                conversation_id,
                send_id,
                message_status: message_status(accepted),
                details: ReplyDetails::of(result),
            }),
            Err(failure) => Err(AppError {
                failure: failure.clone(),
                send: send_id,
            }),
        }
    }
}
