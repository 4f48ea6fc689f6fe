//! Uploads and downloads.

use axum::extract::{Request, State};
use axum::http::HeaderMap;
use axum::response::Response;
use serde_json::json;

use super::auth::{Call, Part};
use super::error::{Created, InboxError, Outcome, created};
use super::input::Input;
use crate::api::App;
use crate::api::http::extract::{AsError, Query};
use crate::api::native::media;
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::domain::reply::{FileSource, NewFile};
use crate::media::Purpose;

pub const FILE: &str = "file_encoded";

pub async fn upload(call: Call, request: Request) -> Created {
    let relay = &call.app.relay;
    let account = call.account();
    let file = match media::form_boundary(request.headers()) {
        Some(boundary) => {
            media::import_form(&call.app, &account, (boundary, FILE), request.into_body()).await?
        }
        None => {
            let new = NewFile {
                source: FileSource::Bytes(Input::with_file(request).await?.file(FILE)?.into()),
                mime_type: None,
                file_name: None,
            };
            relay
                .media
                .import_file(
                    &account,
                    new,
                    Purpose {
                        field: FILE,
                        kind: None,
                        is_from_customer: false,
                    },
                )
                .await?
        }
    };
    created(json!({ "id": file.id, "file": relay.links.to_inbox_file(call.scope(), &file.id) }))
}

/// A link stands for the user that it was made for, with the permissions that they have now.
pub async fn download(
    State(app): State<App>,
    call: Outcome<Call>,
    AsError(query, _): AsError<Query, InboxError>,
    id: Part,
    headers: HeaderMap,
) -> Outcome<Response> {
    let relay = &app.relay;
    let id = id.0.0;
    let holder = query.get("link").map(|token| {
        relay
            .links
            .holder_of_inbox_file(&id, token)
            .filter(|(account, _)| relay.numbers.has_account(account))
    });
    let scope = match (holder, call) {
        (Some(Some((account, Some(user)))), _) => relay.users.scope_of(account, user).await?,
        (Some(Some((account, None))), _) => Scope::whole(account),
        (Some(None), Err(_)) => {
            return Err(
                Failure::new(Code::Forbidden, "This link is wrong, or over 7 days old.").into(),
            );
        }
        (_, call) => call?.caller.scope,
    };
    Ok(media::serve(&app, &relay.media.file_in(&scope, &id).await?, &headers).await?)
}
