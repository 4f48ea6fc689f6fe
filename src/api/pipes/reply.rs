//! A reply and its status, which have the same members on the socket and over REST.

use serde::Serialize;
use serde_json::value::RawValue;

use crate::api::error::ApiResult;
use crate::api::extract::Fields;
use crate::domain::failure::Failure;
use crate::domain::ids::MessageId;
use crate::domain::message::Content;
use crate::domain::reply::{Reply, ReplyResult, check_idempotency_key, check_text};

pub fn read(fields: &Fields<'_>, key_from_header: Option<String>) -> ApiResult<Reply> {
    // Sending only the words of a reply that has a file would lose the file silently.
    if fields.0.get("media").is_some() {
        return Err(Failure::invalid(
            "`media` is not available in this version; send `text`.",
        ));
    }
    let text = fields.required_string("text")?;
    check_text(&text)?;
    let idempotency_key = key_from_header.or(fields.label("idempotencyKey")?);
    idempotency_key
        .as_deref()
        .map(check_idempotency_key)
        .transpose()?;
    Ok(Reply {
        content: Content::plain_text(text.into_owned()),
        claimed_number: fields.label("poolNumberId")?,
        claimed_recipient: fields.label("toNumber")?,
        idempotency_key,
    })
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ReplyStatus<'a> {
    conversation_id: Option<&'a str>,
    success: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    message_id: Option<&'a str>,
    #[serde(flatten)]
    failure: Option<&'a Failure>,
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
        Self {
            conversation_id,
            success: result.outcome.is_ok(),
            message_id: result.outcome.as_deref().ok(),
            failure: result.outcome.as_ref().err(),
            send_id: result.send,
            request_id,
        }
    }
}
