//! Connecting and disconnecting an account's contact providers.

use axum::extract::Request;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::api::getchat::answer::{InboxResult, created, no_content, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::{BodyWithFile, FILE_MEMBER, InboxPaging, PathId};
use crate::api::http::input::{OptionalWords, Unchecked};
use crate::contacts::{ContactProvider, ContactSource, ContactSourceKind, ImportReport};
use crate::domain::outgoing::Field;

#[derive(Serialize)]
pub struct ContactProviderView<'a> {
    id: String,
    r#type: &'static str,
    name: &'a str,
}

impl<'a> ContactProviderView<'a> {
    pub fn of(provider: &'a ContactProvider) -> Self {
        Self {
            id: provider.id.to_string(),
            r#type: provider.source.kind().name(),
            name: &provider.name,
        }
    }
}

#[derive(Serialize)]
struct ConnectedContactProvider<'a> {
    #[serde(flatten)]
    provider: ContactProviderView<'a>,
    count: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    import: Option<ImportReport>,
}

#[derive(Deserialize)]
struct ContactProviderMembers {
    r#type: ContactSourceKind,
    name: Unchecked<OptionalWords<200>>,
    encoding: Unchecked<OptionalWords<40>>,
}

#[derive(Deserialize)]
struct PluginQuery {
    r#type: ContactSourceKind,
}

#[derive(Serialize)]
struct PluginDescription {
    response: Value,
}

pub async fn list(call: InboxCall, InboxPaging(paging): InboxPaging) -> InboxResult {
    call.caller.require_account_key()?;
    let providers = call.app.contacts.of(call.account()).await?;
    ok(paging.linked_page_of(providers.iter().map(ContactProviderView::of)))
}

pub async fn connect(call: InboxCall, request: Request) -> InboxResult {
    call.caller.require_account_key()?;
    let body = BodyWithFile::receive(request).await?;
    let members: ContactProviderMembers = body.parse()?;
    let kind = members.r#type;
    let mut import = None;
    let source = if kind == ContactSourceKind::AddressBook {
        let encoding = members.encoding.check()?.0;
        let (book, report) = ContactSource::address_book(body.file(FILE_MEMBER)?, encoding).await?;
        import = Some(report);
        book
    } else {
        let settings = body.untyped_members(&[], &[])?;
        ContactSource::remote(kind, &Field::root(&settings), &call.relay().guard)?
    };
    let name = members
        .name
        .check()?
        .0
        .unwrap_or_else(|| kind.name().into());
    let (provider, count) = call
        .app
        .contacts
        .connect(call.account(), name, source)
        .await?;
    created(ConnectedContactProvider {
        provider: ContactProviderView::of(&provider),
        count,
        import,
    })
}

pub async fn disconnect(call: InboxCall, PathId(id): PathId) -> InboxResult {
    call.caller.require_account_key()?;
    call.app.contacts.disconnect(call.account(), id).await?;
    no_content()
}

pub async fn describe_kind(call: InboxCall) -> InboxResult {
    let query: PluginQuery = call.query.parse()?;
    ok(PluginDescription {
        response: query.r#type.description(),
    })
}
