//! Tags and saved responses, and tags on chats and messages.

use axum::Json;
use axum::http::StatusCode;
use serde_json::{Value, json};

use super::auth::{Call, Page, Part, id_in};
use super::error::{Answer, Created, Outcome, created};
use super::input::Input;
use super::views::{wa_id, wire_id};
use crate::api::http::error::ApiResult;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Code, Failure};
use crate::domain::time::Timestamp;
use crate::inbox::{RecordKind, Tagging};

const MAX_EXTRA_BYTES: usize = 16 * 1024;

/// What a route tags.
#[derive(Clone, Copy, PartialEq)]
pub enum Tagged {
    Chat,
    Message,
}

fn require_tags(call: &Call) -> ApiResult<()> {
    let may = call
        .scope()
        .user
        .as_ref()
        .is_none_or(|user| user.permissions.can_use_tags);
    may.then_some(())
        .ok_or_else(|| Failure::new(Code::Forbidden, "This user may not use tags."))
}

pub async fn records(call: Call, Page(paging): Page, kind: RecordKind) -> Answer {
    Ok(paging.page_of(
        call.app
            .relay
            .inbox_records
            .records(call.account(), kind)
            .await?
            .into_iter(),
    ))
}

pub async fn create(call: Call, input: Input) -> Created {
    require_tags(&call)?;
    let color =
        Some(input.get("web_inbox_color").optional_words(1000)?).filter(|color| !color.is_empty());
    let tag = json!({ "name": input.get("name").words(1000)?, "web_inbox_color": color });
    created(
        call.app
            .relay
            .inbox_records
            .add_record(call.account(), RecordKind::Tag, tag)
            .await?,
    )
}

/// It takes the tag off chats that a user may not see, and its rules with it, so it is an admin's to do.
pub async fn delete(call: Call, id: Part) -> Outcome<StatusCode> {
    call.caller.require_account_key()?;
    call.app
        .relay
        .inbox_records
        .delete_record(call.account(), RecordKind::Tag, id_in(id))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn save_response(call: Call, input: Input) -> Created {
    let author = call
        .app
        .relay
        .views(call.scope())
        .await?
        .user(call.scope().user_id());
    let response = json!({ "text": input.get("text").words(4096)?, "created_by": author["username"], "timestamp": Timestamp::now().seconds() });
    created(
        call.app
            .relay
            .inbox_records
            .add_record(call.account(), RecordKind::SavedResponse, response)
            .await?,
    )
}

pub async fn delete_response(call: Call, id: Part) -> Outcome<StatusCode> {
    call.app
        .relay
        .inbox_records
        .delete_record(call.account(), RecordKind::SavedResponse, id_in(id))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

fn view(tagging: &Tagging, chat: &Conversation) -> Value {
    let (member, name) = tagging
        .message
        .as_ref()
        .map_or(("chat", wa_id(&chat.contact)), |(_, name)| {
            ("message", name.clone())
        });
    json!({ "id": tagging.id, "tag": tagging.tag, member: name, "extra": tagging.extra })
}

pub async fn put_on(call: Call, input: Input, tagged: Tagged) -> Created {
    require_tags(&call)?;
    let relay = &call.app.relay;
    let input = input.shaped(&["extra"], &[]);
    input.get("extra").member_names()?;
    let tag = input.get("tag").integer()?;
    let extra = input.get("extra").value().cloned().unwrap_or_default();
    input
        .get("extra")
        .count(extra.to_string().len(), "bytes", 0..=MAX_EXTRA_BYTES)?;
    let (message, chat) = match tagged {
        Tagged::Chat => (None, call.chat(&input.get("chat").label()?).await?),
        Tagged::Message => {
            let (message, chat) = relay
                .access
                .message_called(call.scope(), input.get("message").words(512)?)
                .await?;
            (Some((message.id, wire_id(&message))), chat)
        }
    };
    let made = relay
        .inbox_records
        .add_tagging(
            Tagging {
                id: 0,
                tag,
                chat: chat.id,
                message,
                extra,
            },
            call.scope().user_id(),
        )
        .await?;
    created(view(&made, &chat))
}

async fn find(call: &Call, id: Part, tagged: Tagged) -> ApiResult<(Tagging, Conversation)> {
    let relay = &call.app.relay;
    let unknown = || Failure::new(Code::NotFound, "No such tagging.");
    let found = relay
        .inbox_records
        .tagging(call.account(), id_in(id))
        .await?;
    let tagging = found
        .filter(|tagging| tagging.message.is_some() == (tagged == Tagged::Message))
        .ok_or_else(unknown)?;
    let chat = relay
        .access
        .conversation(call.scope(), &tagging.chat.to_string())
        .await;
    Ok((
        tagging,
        chat.map_err(|failure| {
            if failure.code == Code::Unavailable {
                failure
            } else {
                unknown()
            }
        })?,
    ))
}

pub async fn tagging(call: Call, id: Part, tagged: Tagged) -> Answer {
    let (tagging, chat) = find(&call, id, tagged).await?;
    Ok(Json(view(&tagging, &chat)))
}

pub async fn take_off(call: Call, id: Part, tagged: Tagged) -> Outcome<StatusCode> {
    require_tags(&call)?;
    call.app
        .relay
        .inbox_records
        .remove_tagging(find(&call, id, tagged).await?.0, call.scope().user_id())
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
