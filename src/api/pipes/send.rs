//! `/v1/messages/…`. The three routes take the same requests, and differ in their answers.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use serde_json::Value;

use super::nested::{AppCaller, AppResult};
use super::outcome::{self, ReplyStatus};
use crate::actors::Order;
use crate::api::App;
use crate::api::http::base64_body;
use crate::api::http::error::{self, ApiResult};
use crate::api::http::extract::{Fields, SenderCaller, idempotency_key, json_body};
use crate::api::native::{media, request};
use crate::domain::access::Scope;
use crate::domain::reply::{FileSource, NewFile, ReplyResult, Request, Target};
use crate::media::{Purpose, Spooled};
use crate::providers::cloud::write;

struct Sent {
    /// Whom the request named.
    conversation: Option<String>,
    recipient: Option<String>,
    result: ReplyResult,
}

async fn submit(app: &App, scope: &Scope, headers: &HeaderMap, body: Body) -> ApiResult<Sent> {
    let (body, spooled) = base64_body::read(&app.relay.files, body).await?;
    let document = json_body(&body)?;
    let fields = Fields(document.root());
    let target = request::target(fields, fields)?;
    let mut request = request::read(fields, fields, idempotency_key(headers));
    if let (Ok(Request::Send(_)), Some(spooled)) = (&request, spooled) {
        request = with_stored_file(app, scope, request?, spooled).await;
    }
    Ok(Sent {
        conversation: if let Target::Conversation(id) = &target {
            Some(id.clone())
        } else {
            None
        },
        recipient: request::recipient(fields)
            .ok()
            .flatten()
            .map(|(_, typed)| typed),
        result: app
            .actors
            .conversations
            .ask(
                Order {
                    scope: scope.clone(),
                    target,
                    request,
                },
                body.len(),
            )
            .await,
    })
}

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
        let file = media::import(app, &scope.account, (*new, Some(spooled)), purpose).await?;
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
    let Sent {
        conversation,
        result,
        ..
    } = submit(&app, &caller.scope, &headers, body).await?;
    let conversation = conversation.or(result.send.map(|(found, _)| found.to_string()));
    let status = ReplyStatus::new(conversation.as_deref(), None, &result);
    Ok(match &result.outcome {
        Ok(_) => Json(status).into_response(),
        Err(failure) => error::respond(failure.code, status),
    })
}

/// The answer has the members of Meta's and of each version of Pipes.bot's.
pub async fn send_as_app(
    State(app): State<App>,
    AppCaller(caller): AppCaller,
    headers: HeaderMap,
    body: Body,
) -> AppResult {
    let Sent {
        recipient, result, ..
    } = submit(&app, &caller.scope, &headers, body).await?;
    let mut answer = outcome::nested(&result)?;
    if let (Some((conversation, _)), Ok(accepted)) = (result.send, &result.outcome) {
        let input = match recipient {
            Some(typed) => typed,
            // The message has gone, so a fault here must not look like a failed send.
            None => (app
                .relay
                .access
                .conversation(&caller.scope, &conversation.to_string())
                .await)
                .map_or_else(
                    |_| String::new(),
                    |found| found.contact.shown().into_owned(),
                ),
        };
        if let (Value::Object(answer), Value::Object(more)) =
            (&mut answer, write::accepted(accepted, &input))
        {
            answer.extend(more);
        }
    }
    Ok(Json(answer))
}
