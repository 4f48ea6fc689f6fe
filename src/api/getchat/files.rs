//! Uploads and downloads.

use axum::extract::{Request, State};
use axum::http::HeaderMap;
use axum::routing::{get, post};
use serde::Serialize;

use super::answer::{InboxResult, created};
use super::call::InboxCall;
use super::request::{BodyWithFile, FILE_MEMBER, PathText};
use crate::api::App;
use crate::api::common::{download, upload};
use crate::api::http::error::ApiResult;
use crate::api::http::input::QueryString;
use crate::api::http::routes::Routes;
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::domain::files::Attachment;
use crate::domain::ids::MediaId;
use crate::domain::reply::{FileSource, NewFile};
use crate::media::Purpose;
use crate::wiring::Relay;

pub fn routes() -> Routes {
    Routes::new()
        .route("/api/v1/media/", post(upload))
        .route("/api/v1/media/{id}/", get(download))
}

#[derive(Serialize)]
struct InboxUpload {
    id: MediaId,
    /// A link to the file.
    file: String,
}

async fn upload(call: InboxCall, request: Request) -> InboxResult {
    let file = store(&call, request).await?;
    let link = call.relay().links.to_inbox_file(call.scope(), &file.id);
    created(InboxUpload {
        id: file.id,
        file: link,
    })
}

async fn store(call: &InboxCall, request: Request) -> ApiResult<Attachment> {
    let account = call.account();
    if let Some(boundary) = upload::form_boundary(request.headers()) {
        return upload::store_form_file(
            &call.app,
            &account,
            boundary,
            FILE_MEMBER,
            request.into_body(),
        )
        .await;
    }
    let bytes = BodyWithFile::receive(request).await?.file(FILE_MEMBER)?;
    let file = NewFile {
        source: FileSource::Bytes(bytes.into()),
        mime_type: None,
        file_name: None,
    };
    let purpose = Purpose {
        field: FILE_MEMBER,
        kind: None,
        is_from_customer: false,
    };
    call.relay()
        .media
        .import_file(&account, file, purpose)
        .await
}

/// Serves a file to the holder of a link, or else to the caller.
async fn download(
    State(app): State<App>,
    call: InboxResult<InboxCall>,
    query: QueryString,
    PathText(id): PathText,
    headers: HeaderMap,
) -> InboxResult {
    let relay = &app.relay;
    let scope = match query.get("link") {
        None => call?.caller.scope,
        Some(token) => match (scope_of_link(relay, &id, token).await?, call) {
            (Some(scope), _) => scope,
            (None, Ok(call)) => call.caller.scope,
            (None, Err(_)) => {
                let message = "This link is wrong, or over 7 days old.";
                return Err(Failure::new(Code::Forbidden, message).into());
            }
        },
    };
    let file = relay.media.file_in(&scope, &id).await?;
    Ok(download::serve(&app, &file, &headers).await?)
}

/// A link stands for the user that it was made for, with the permissions that they have now.
async fn scope_of_link(relay: &Relay, file: &str, token: &str) -> ApiResult<Option<Scope>> {
    let Some((account, user)) = relay.links.holder_of_inbox_file(file, token) else {
        return Ok(None);
    };
    if !relay.numbers.has_account(&account) {
        return Ok(None);
    }
    match user {
        Some(user) => relay.users.scope_of(account, user).await.map(Some),
        None => Ok(Some(Scope::whole(account))),
    }
}
