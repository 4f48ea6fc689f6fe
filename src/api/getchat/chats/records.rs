//! An account's tags and saved responses. Both are shown as they are stored.

use serde::Deserialize;
use serde_json::{Value, json};

use crate::api::getchat::answer::{InboxResult, created, no_content, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::{InboxBody, InboxPaging, PathId};
use crate::api::http::input::{OptionalWords, Words};
use crate::domain::time::Timestamp;
use crate::inbox::RecordKind;

#[derive(Deserialize)]
struct TagMembers {
    web_inbox_color: OptionalWords<1000>,
    name: Words<1000>,
}

#[derive(Deserialize)]
struct SavedResponseMembers {
    text: Words<4096>,
}

pub async fn list(
    call: InboxCall,
    InboxPaging(paging): InboxPaging,
    kind: RecordKind,
) -> InboxResult {
    let records: Vec<Value> = call
        .relay()
        .inbox_records
        .records(call.account(), kind)
        .await?;
    ok(paging.linked_page_of(records.into_iter()))
}

pub async fn create_tag(call: InboxCall, body: InboxBody) -> InboxResult {
    call.scope().require_tag_use()?;
    let members: TagMembers = body.parse()?;
    let tag = json!({ "name": members.name.0, "web_inbox_color": members.web_inbox_color.0 });
    add(&call, RecordKind::Tag, tag).await
}

pub async fn delete_tag(call: InboxCall, PathId(id): PathId) -> InboxResult {
    call.caller.require_account_key()?;
    delete(&call, RecordKind::Tag, id).await
}

pub async fn create_response(call: InboxCall, body: InboxBody) -> InboxResult {
    let members: SavedResponseMembers = body.parse()?;
    let views = call.views().await?;
    let response = json!({
        "text": members.text.0,
        "created_by": views.own_username(),
        "timestamp": Timestamp::now().seconds(),
    });
    add(&call, RecordKind::SavedResponse, response).await
}

pub async fn delete_response(call: InboxCall, PathId(id): PathId) -> InboxResult {
    delete(&call, RecordKind::SavedResponse, id).await
}

async fn add(call: &InboxCall, kind: RecordKind, record: Value) -> InboxResult {
    let records = &call.relay().inbox_records;
    created(records.add_record(call.account(), kind, record).await?)
}

async fn delete(call: &InboxCall, kind: RecordKind, id: i64) -> InboxResult {
    let records = &call.relay().inbox_records;
    records.delete_record(call.account(), kind, id).await?;
    no_content()
}
