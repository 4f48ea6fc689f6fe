//! Putting tags on chats and messages, and taking them off.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::api::getchat::answer::{InboxResult, created, no_content, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::{InboxBody, PathId};
use crate::api::getchat::views::{wa_id, wire_id};
use crate::api::http::error::ApiResult;
use crate::api::http::input::{
    EmptyAsNone, ObjectWithNulls, Unchecked, WholeNumber, Words, WordsOrNumber, invalid_member,
    missing_member,
};
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Code, Failure};
use crate::inbox::Tagging;

const MAX_EXTRA_BYTES: usize = 16 * 1024;

/// What a route tags.
#[derive(Clone, Copy, PartialEq)]
pub enum Tagged {
    Chat,
    Message,
}

#[derive(Deserialize)]
struct TaggingMembers {
    extra: Option<ObjectWithNulls>,
    tag: EmptyAsNone<WholeNumber>,
    chat: Unchecked<WordsOrNumber>,
    message: Unchecked<Words<512>>,
}

#[derive(Serialize)]
struct InboxTagging<'a> {
    id: i64,
    tag: i64,
    #[serde(flatten)]
    subject: TaggingSubject,
    extra: &'a Value,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum TaggingSubject {
    Chat(String),
    Message(String),
}

impl<'a> InboxTagging<'a> {
    fn new(tagging: &'a Tagging, chat: &Conversation) -> Self {
        let subject = match &tagging.message {
            Some((_, wire_id)) => TaggingSubject::Message(wire_id.clone()),
            None => TaggingSubject::Chat(wa_id(&chat.contact)),
        };
        Self {
            id: tagging.id,
            tag: tagging.tag,
            subject,
            extra: &tagging.extra,
        }
    }
}

pub async fn create(call: InboxCall, body: InboxBody, tagged: Tagged) -> InboxResult {
    call.scope().require_tag_use()?;
    let relay = call.relay();
    let members: TaggingMembers = body.parse()?;
    let Some(WholeNumber(tag)) = members.tag.0 else {
        return Err(missing_member("tag").into());
    };
    let extra = checked_extra(members.extra)?;
    let (message, chat) = match tagged {
        Tagged::Chat => (None, call.chat(&members.chat.check()?.0).await?),
        Tagged::Message => {
            let Words(name) = members.message.check()?;
            let (message, chat) = relay.access.message_called(call.scope(), &name).await?;
            (Some((message.id, wire_id(&message))), chat)
        }
    };
    let new = Tagging {
        id: 0,
        tag,
        chat: chat.id,
        message,
        extra,
    };
    let tagging = relay.inbox_records.add_tagging(call.scope(), new).await?;
    created(InboxTagging::new(&tagging, &chat))
}

pub async fn show(call: InboxCall, PathId(id): PathId, tagged: Tagged) -> InboxResult {
    let (tagging, chat) = find(&call, id, tagged).await?;
    ok(InboxTagging::new(&tagging, &chat))
}

pub async fn delete(call: InboxCall, PathId(id): PathId, tagged: Tagged) -> InboxResult {
    call.scope().require_tag_use()?;
    let (tagging, _) = find(&call, id, tagged).await?;
    let records = &call.relay().inbox_records;
    records.remove_tagging(call.scope(), tagging).await?;
    no_content()
}

fn checked_extra(extra: Option<ObjectWithNulls>) -> ApiResult<Value> {
    let extra = extra.map_or(Value::Null, |object| Value::Object(object.0));
    let size = extra.to_string().len();
    if size > MAX_EXTRA_BYTES {
        return Err(invalid_member(
            "extra",
            format!("has {size} bytes; the limit is {MAX_EXTRA_BYTES}"),
        ));
    }
    Ok(extra)
}

/// A tagging in a chat that the caller may not read is answered like one that does not exist.
async fn find(call: &InboxCall, id: i64, tagged: Tagged) -> ApiResult<(Tagging, Conversation)> {
    let relay = call.relay();
    let unknown = || Failure::new(Code::NotFound, "No such tagging.");
    let tagging = relay.inbox_records.tagging(call.account(), id).await?;
    let tagging = tagging.ok_or_else(unknown)?;
    if tagging.message.is_some() != (tagged == Tagged::Message) {
        return Err(unknown());
    }
    match relay
        .access
        .conversation(call.scope(), &tagging.chat.to_string())
        .await
    {
        Ok(chat) => Ok((tagging, chat)),
        Err(failure) if failure.code == Code::Unavailable => Err(failure),
        Err(_) => Err(unknown()),
    }
}
