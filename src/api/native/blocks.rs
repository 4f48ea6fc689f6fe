//! `/v1/conversations/{id}/block`: blocking and unblocking a person.

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::api::App;
use crate::api::http::error::{ApiResult, FlatFailure};
use crate::api::http::extract::{PathPart, SenderCaller};
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::people::ProviderBlock;

#[derive(Serialize)]
struct BlockAnswer<'a> {
    success: bool,
    blocked: bool,
    provider: ProviderBlockView<'a>,
}

#[derive(Serialize)]
#[serde(tag = "result", rename_all = "lowercase")]
enum ProviderBlockView<'a> {
    Done,
    Unsupported,
    Failed(FlatFailure<'a>),
}

pub async fn block(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Response> {
    set_blocked(&app, &caller.scope, &id, true).await
}

pub async fn unblock(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Response> {
    if caller.scope.agent().is_some() {
        return Err(Failure::new(
            Code::Forbidden,
            "An agent cannot unblock a person.",
        ));
    }
    set_blocked(&app, &caller.scope, &id, false).await
}

async fn set_blocked(app: &App, scope: &Scope, id: &str, is_blocked: bool) -> ApiResult<Response> {
    let relay = &app.relay;
    let conversation = relay.access.own_conversation(scope, id).await?;
    let at_provider = relay
        .blocks
        .set(&scope.account, &conversation, is_blocked)
        .await?;
    let answer = BlockAnswer {
        success: true,
        blocked: is_blocked,
        provider: match &at_provider {
            ProviderBlock::Done => ProviderBlockView::Done,
            ProviderBlock::Unsupported => ProviderBlockView::Unsupported,
            ProviderBlock::Failed(failure) => ProviderBlockView::Failed(FlatFailure::of(failure)),
        },
    };
    Ok(Json(answer).into_response())
}
