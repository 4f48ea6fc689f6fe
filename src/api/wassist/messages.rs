//! `/api/v1/conversations/{id}/`: listing and sending messages, read receipts and the typing indicator.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::drafts::{CallToActionDraft, TextDraft, UnifiedDraft};
use super::message_view::WassistMessage;
use super::template::{TemplateDraft, TemplateLookup};
use super::views::{WassistConversation, load_conversation};
use crate::actors::Submission;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{PathPart, SenderCaller, idempotency_key, json_body};
use crate::api::http::input::{JsonObject, QueryString, RequestBody, ShortText};
use crate::api::http::paging::Paging;
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{ConversationId, MessageId};
use crate::domain::reply::{Receipt, Reply, Request, Target, check_idempotency_key};
use crate::numbers::{Business, Number};

#[derive(Deserialize)]
struct WassistMessageQuery {
    ordering: Option<WassistMessageOrder>,
}

#[derive(Deserialize, PartialEq)]
enum WassistMessageOrder {
    #[serde(rename = "createdAt")]
    OldestFirst,
    #[serde(rename = "-createdAt")]
    NewestFirst,
}

/// The answer to a send whose message could not be read back.
#[derive(Serialize)]
struct WassistMessageId {
    id: MessageId,
}

/// Wassist's client posts again after a 5xx, so a send that was refused, or that may have gone out, gets none.
pub enum WassistSendOutcome {
    /// `status` is 201, or 202 while the message is not known to have gone out.
    Recorded { id: MessageId, status: StatusCode },
    /// The provider refused the message. The response has the status 422.
    Refused(Response),
}

pub async fn list(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
    query: QueryString,
    paging: Paging,
) -> ApiResult<Response> {
    let scope = &caller.scope;
    let conversation = app.relay.access.conversation(scope, &id).await?;
    let query: WassistMessageQuery = query.parse()?;
    let is_oldest_first = query.ordering == Some(WassistMessageOrder::OldestFirst);
    let (count, messages) = app
        .relay
        .conversations
        .slice_of_messages(conversation.id, is_oldest_first, paging.slice)
        .await?;
    let results = messages
        .iter()
        .map(|message| WassistMessage::new(&app, scope, message));
    Ok(Json(paging.linked_page(count, results)).into_response())
}

pub async fn send(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
    headers: HeaderMap,
    body: RequestBody,
) -> ApiResult<Response> {
    let scope = &caller.scope;
    let document = json_body(body.json())?;
    let conversation = app.relay.access.conversation(scope, &id).await?;
    let number = app
        .relay
        .numbers
        .in_scope(scope, Some(&conversation.number))?;
    let reply = read_reply(scope, &number, JsonObject::root(&document)).await?;
    let key = idempotency_key(&headers);
    match submit(&app, scope, conversation.id, reply, key).await? {
        WassistSendOutcome::Recorded { id, status } => {
            let view = show_recorded(&app, scope, id).await;
            Ok((status, view).into_response())
        }
        WassistSendOutcome::Refused(response) => Ok(response),
    }
}

pub async fn mark_read(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<WassistConversation>> {
    let receipt = Receipt {
        message: None,
        is_typing: false,
    };
    send_receipt(&app, &caller.scope, id, receipt).await
}

pub async fn show_typing(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<WassistConversation>> {
    let receipt = Receipt {
        message: None,
        is_typing: true,
    };
    send_receipt(&app, &caller.scope, id, receipt).await
}

pub async fn prompt(_: SenderCaller) -> Failure {
    Failure::invalid(
        "This relay hosts no language model, so there is nothing to prompt. \
         Send the message through `messages/`.",
    )
}

/// Reads a message that is to be sent from `number`. Of its objects, only the one that `type` names is read.
pub async fn read_reply(
    scope: &Scope,
    number: &Arc<Number>,
    message: JsonObject<'_>,
) -> ApiResult<Reply> {
    let ShortText(kind) = message.parse_member("type")?;
    match kind.as_str() {
        "text" => Ok(parse_object::<TextDraft>(message, "text")?.into_reply()),
        "cta" => parse_object::<CallToActionDraft>(message, "cta")?.into_reply(),
        "unified" => parse_object::<UnifiedDraft>(message, "unified")?.into_reply(),
        "template" => read_template(scope, number, message.object("template")?).await,
        _ => Err(Failure::invalid(
            "`type` must be text, template, cta or unified.",
        )),
    }
}

/// Sends a reply, and waits for the provider's answer.
pub async fn submit(
    app: &App,
    scope: &Scope,
    conversation: ConversationId,
    mut reply: Reply,
    idempotency_key: Option<String>,
) -> ApiResult<WassistSendOutcome> {
    if let Some(key) = &idempotency_key {
        check_idempotency_key(key)?;
    }
    reply.idempotency_key = idempotency_key;
    let submission = Submission {
        scope: scope.clone(),
        target: Target::Conversation(conversation.to_string()),
        request: Ok(Request::Send(reply)),
    };
    let result = app.actors.conversations.ask(submission, 0).await;
    let recorded = result.send.map(|(_, id)| id);
    match (recorded, result.outcome) {
        (Some(id), Ok(_)) => Ok(WassistSendOutcome::Recorded {
            id,
            status: StatusCode::CREATED,
        }),
        (None, Ok(_)) => Err(Failure::new(Code::InternalError, "The send has no id.")),
        (Some(id), Err(failure))
            if matches!(failure.code, Code::SendOutcomeUnknown | Code::SendPending) =>
        {
            Ok(WassistSendOutcome::Recorded {
                id,
                status: StatusCode::ACCEPTED,
            })
        }
        (_, Err(failure)) if failure.code == Code::SendFailed => {
            let response = (StatusCode::UNPROCESSABLE_ENTITY, failure).into_response();
            Ok(WassistSendOutcome::Refused(response))
        }
        (_, Err(failure)) => Err(failure),
    }
}

/// Reads a member that has to be an object. Refusals name what is inside it by a path that starts with `name`.
fn parse_object<T: DeserializeOwned>(message: JsonObject<'_>, name: &str) -> ApiResult<T> {
    message.object(name)?;
    message.parse_member(name)
}

async fn read_template(
    scope: &Scope,
    number: &Arc<Number>,
    template: JsonObject<'_>,
) -> ApiResult<Reply> {
    let lookup: TemplateLookup = template.parse()?;
    let definitions = match lookup.name_to_look_up() {
        Some(name) => {
            let business = Business::of(&scope.account, number.clone())?;
            Some(business.templates_named(&name).await?)
        }
        None => None,
    };
    let draft: TemplateDraft = template.parse()?;
    draft.into_reply(definitions.as_deref())
}

/// The message is on its way, so a fault in reading it back must not look like a failed send.
async fn show_recorded(app: &App, scope: &Scope, id: MessageId) -> Response {
    match app.relay.conversations.message(id).await {
        Ok(Some(message)) => Json(WassistMessage::new(app, scope, &message)).into_response(),
        Ok(None) | Err(_) => Json(WassistMessageId { id }).into_response(),
    }
}

async fn send_receipt(
    app: &App,
    scope: &Scope,
    id: String,
    receipt: Receipt,
) -> ApiResult<Json<WassistConversation>> {
    let conversation = app.relay.access.conversation(scope, &id).await?;
    app.relay
        .receipts
        .mark_read(scope, Target::Conversation(id), receipt)
        .await?;
    Ok(Json(
        load_conversation(app, &scope.account, conversation.id).await?,
    ))
}
