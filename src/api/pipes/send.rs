//! The routes that send under `/v1/messages/`. Three of them take the same requests, and differ in their answers.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::app_error::{AppCaller, AppResult};
use super::outcome::{AppSendAnswer, ReplyStatus};
use super::tapping::TappedSend;
use crate::actors::Submission;
use crate::api::App;
use crate::api::common::{send_request, upload};
use crate::api::http::base64_body;
use crate::api::http::error::{self, ApiResult};
use crate::api::http::extract::{AsError, PathPart, SenderCaller, idempotency_key, json_body};
use crate::api::http::input::{JsonObject, RequestBody};
use crate::domain::access::Scope;
use crate::domain::ids::ConversationId;
use crate::domain::reply::{FileSource, NewFile, Reply, ReplyResult, Request, Target};
use crate::media::{Purpose, Spooled};
use crate::providers::cloud::write;

/// A request's result, with the conversation and the recipient as the request named them.
struct SubmittedSend {
    conversation: Option<String>,
    recipient: Option<String>,
    result: ReplyResult,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ResendOptions {
    wait_seconds: Option<send_request::WaitSeconds>,
}

/// This answer has the members of each version of Pipes.bot's, and those of Meta's.
#[derive(Serialize)]
pub struct PassthroughAnswer {
    #[serde(flatten)]
    pipes: AppSendAnswer,
    #[serde(flatten)]
    meta: Option<Value>,
}

async fn submit(
    app: &App,
    scope: &Scope,
    headers: &HeaderMap,
    body: Body,
) -> ApiResult<SubmittedSend> {
    let body = base64_body::read(&app.relay.files, body).await?;
    let document = json_body(&body.json)?;
    let members = JsonObject::root(&document);
    let target = send_request::target(members, members)?;
    let mut request = send_request::read(members, members, idempotency_key(headers));
    if let Ok(Request::Send(_)) = &request
        && let Some(spooled) = body.file
    {
        request = with_stored_file(app, scope, request?, spooled).await;
    }
    let conversation = match &target {
        Target::Conversation(id) => Some(id.clone()),
        Target::Person { .. } => None,
    };
    let recipient = send_request::recipient(members).ok().flatten();
    let tapped = TappedSend::note_request(app, scope, &target, &body.json);
    let submission = Submission {
        scope: scope.clone(),
        target,
        request,
    };
    let conversations = &app.actors.conversations;
    let result = conversations.ask(submission, body.json.len()).await;
    if let Some(tapped) = tapped {
        tapped.note_answer(&ReplyStatus::new(conversation.as_deref(), None, &result));
    }
    Ok(SubmittedSend {
        conversation,
        recipient: recipient.map(|recipient| recipient.text),
        result,
    })
}

/// Stores a file that was taken out of the body, and makes the request name it by its id.
async fn with_stored_file(
    app: &App,
    scope: &Scope,
    mut request: Request,
    spooled: Spooled,
) -> ApiResult<Request> {
    if let Request::Send(reply) = &mut request
        && let Some(new) = reply.file.take()
    {
        let kind = Some(&*reply.content.kind).filter(|kind| !kind.is_empty());
        let purpose = Purpose {
            field: "media",
            kind,
            is_from_customer: false,
        };
        let file =
            upload::store_json_file(app, &scope.account, *new, Some(spooled), purpose).await?;
        reply.file = Some(Box::new(NewFile {
            source: FileSource::Stored(file.id),
            mime_type: None,
            file_name: None,
        }));
    }
    Ok(request)
}

pub async fn send(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    headers: HeaderMap,
    body: Body,
) -> ApiResult<Response> {
    let sent = submit(&app, &caller.scope, &headers, body).await?;
    Ok(status_response(sent.conversation, &sent.result))
}

/// Sends a failed message again as a new one. A repeat gets that one's result.
pub async fn resend(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
    body: RequestBody,
) -> ApiResult<Response> {
    let options: ResendOptions = body.parse()?;
    let (message, conversation) = app.relay.access.message_called(&caller.scope, &id).await?;
    let reply = Reply::resending(&message, options.wait_seconds.map(Into::into))?;
    let submission = Submission {
        scope: caller.scope,
        target: Target::Conversation(conversation.id.to_string()),
        request: Ok(Request::Send(reply)),
    };
    let result = app.actors.conversations.ask(submission, 0).await;
    Ok(status_response(Some(conversation.id.to_string()), &result))
}

fn status_response(named_conversation: Option<String>, result: &ReplyResult) -> Response {
    let found = result
        .send
        .map(|(conversation, _)| conversation.to_string());
    let conversation = named_conversation.or(found);
    let status = ReplyStatus::new(conversation.as_deref(), None, result);
    match &result.outcome {
        Ok(_) => Json(status).into_response(),
        Err(failure) => error::respond(failure.code, status),
    }
}

pub async fn send_as_app(
    State(app): State<App>,
    AsError(SenderCaller(caller), _): AppCaller,
    headers: HeaderMap,
    body: Body,
) -> AppResult<PassthroughAnswer> {
    let sent = submit(&app, &caller.scope, &headers, body).await?;
    let mut answer = PassthroughAnswer {
        pipes: AppSendAnswer::new(&sent.result)?,
        meta: None,
    };
    if let Some((conversation, _)) = sent.result.send
        && let Ok(accepted) = &sent.result.outcome
    {
        let recipient = match sent.recipient {
            Some(typed) => typed,
            None => recipient_of(&app, &caller.scope, conversation).await,
        };
        answer.meta = Some(write::accepted(accepted, &recipient));
    }
    Ok(Json(answer))
}

/// The message has gone, so a fault here gives an empty text, and must not look like a failed send.
async fn recipient_of(app: &App, scope: &Scope, conversation: ConversationId) -> String {
    match app
        .relay
        .access
        .conversation(scope, &conversation.to_string())
        .await
    {
        Ok(found) => found.contact.shown().into_owned(),
        Err(_) => String::new(),
    }
}
