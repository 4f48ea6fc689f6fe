//! `/v1/messages`: the sends that wait, cancelling one, and resending many that have failed.

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use crate::actors::Submission;
use crate::api::App;
use crate::api::common::send_request::WaitSeconds;
use crate::api::common::views::{self, MessageView, MessageViews, SUCCESS, SuccessAnswer};
use crate::api::http::error::{ApiResult, FlatFailure};
use crate::api::http::extract::{KeyCaller, PathPart, SenderCaller};
use crate::api::http::input::{
    Bounded, BoundedList, IsoTime, OptionalShortText, QueryString, RequestBody, invalid_member,
};
use crate::domain::ids::{MessageId, NumberId};
use crate::domain::reply::{Reply, Request, Target};
use crate::domain::team::Action;
use crate::domain::time::Timestamp;
use crate::sending::FailedSendFilter;

const MAX_PROVIDER_CODES: usize = 100;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct PendingSendView<'a> {
    #[serde(flatten)]
    message: MessageView<'a>,
    wait_until: Option<Timestamp>,
    waiting_since: Option<Timestamp>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct PendingSendPage<'a> {
    messages: Vec<PendingSendView<'a>>,
    next_cursor: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct BulkResend {
    pool_number_id: OptionalShortText,
    from: IsoTime,
    to: Option<IsoTime>,
    provider_codes: Option<BoundedList<Bounded<0>, MAX_PROVIDER_CODES>>,
    wait_seconds: Option<WaitSeconds>,
    cursor: OptionalShortText,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ResentView {
    resend_of: MessageId,
    send_id: MessageId,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct RefusedResendView<'a> {
    resend_of: MessageId,
    #[serde(flatten)]
    failure: FlatFailure<'a>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct BulkResendAnswer<'a> {
    resent: Vec<ResentView>,
    refused: Vec<RefusedResendView<'a>>,
    /// Later pages must keep to this, or they would take up the resends that have failed in turn.
    to: Timestamp,
    next_cursor: Option<String>,
}

pub async fn pending(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: QueryString,
) -> ApiResult<Response> {
    let account = caller.scope.account;
    let number = query.get("poolNumberId").map(NumberId::from);
    let page = app
        .relay
        .sends
        .pending(account.clone(), number, query.page()?)
        .await?;
    let all_views: Vec<_> = page
        .items
        .iter()
        .map(|send| MessageViews::new(&app, &account, &send.conversation))
        .collect();
    let messages = page
        .items
        .iter()
        .zip(&all_views)
        .map(|(send, views)| PendingSendView {
            message: views.of(None, &send.message),
            wait_until: send.wait_until,
            waiting_since: send.waiting_since,
        });
    let answer = PendingSendPage {
        messages: messages.collect(),
        next_cursor: views::cursor(page.next),
    };
    Ok(Json(answer).into_response())
}

pub async fn cancel(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<SuccessAnswer>> {
    let relay = &app.relay;
    let scope = &caller.scope;
    let (message, conversation) = relay.access.message_called(scope, &id).await?;
    relay
        .access
        .admit(scope, Action::Write, Some(&conversation))
        .await?;
    relay
        .outbox
        .cancel(&scope.account, &conversation, message.id)
        .await?;
    Ok(Json(SUCCESS))
}

/// Answers once a page of resends is recorded. They are recorded one by one, which keeps each conversation's order.
pub async fn resend_failed(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: RequestBody,
) -> ApiResult<Response> {
    let request: BulkResend = body.parse()?;
    let scope = caller.scope;
    let number = app
        .relay
        .numbers
        .in_scope(&scope, request.pool_number_id.0.as_deref())?;
    let cursor = request.cursor.0.map(|cursor| cursor.parse()).transpose();
    let cursor = cursor
        .map_err(|_| invalid_member("cursor", "must be the `nextCursor` of an earlier answer"))?;
    let now = Timestamp::now();
    let filter = FailedSendFilter {
        account: scope.account.clone(),
        number: number.id.clone(),
        from: request.from.0,
        until: request.to.map_or(now, |to| to.0.min(now)),
        provider_codes: request
            .provider_codes
            .map(|codes| codes.0.into_iter().map(|code| code.0).collect()),
    };
    let wait = request.wait_seconds.map(Into::into);
    let page = app.relay.sends.failed_sends(&filter, cursor).await?;

    let mut resent = Vec::new();
    let mut failures = Vec::new();
    for failed in page.items {
        let resend_of = failed.message.id;
        let submission = Submission {
            scope: scope.clone(),
            target: Target::Conversation(failed.conversation.to_string()),
            request: Reply::resending(&failed.message, wait).map(Request::Send),
        };
        match app.actors.conversations.until_recorded(submission, 0).await {
            Ok(send_id) => resent.push(ResentView { resend_of, send_id }),
            Err(failure) => failures.push((resend_of, failure)),
        }
    }
    let refused = failures
        .iter()
        .map(|(resend_of, failure)| RefusedResendView {
            resend_of: *resend_of,
            failure: FlatFailure::of(failure),
        });
    let answer = BulkResendAnswer {
        resent,
        refused: refused.collect(),
        to: filter.until,
        next_cursor: views::cursor(page.next),
    };
    Ok(Json(answer).into_response())
}
