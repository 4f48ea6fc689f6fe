//! Contacts from the account's contact providers, and the providers themselves.

use axum::Json;
use axum::extract::Request;
use axum::http::StatusCode;
use futures_util::future::join_all;
use serde_json::{Value, json};

use super::auth::{Call, Page, Part, id_in};
use super::error::{Answer, Created, Outcome, created};
use super::files::FILE;
use super::input::Input;
use super::views::{Views, initials};
use crate::api::http::error::ApiResult;
use crate::contacts::{self, Found, Provider, Source, Wanted};
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::{Identity, phone_digits};
use crate::domain::outgoing::Field;
use crate::inbox::RecordKind;

fn describe(provider: &Provider) -> Value {
    json!({ "id": provider.id.to_string(), "type": provider.source.name(), "name": provider.name })
}

/// The contacts of the providers that answered, and the faults of those that did not.
fn gather(answers: &[(&Provider, Result<Found, String>)]) -> (Vec<Value>, Vec<Value>) {
    let mut results = Vec::new();
    let mut faults = Vec::new();
    for (provider, answer) in answers {
        match answer {
            Err(why) => {
                faults.push(json!({ "contact_provider": describe(provider), "error": why }))
            }
            Ok(found) => results.extend(found.contacts.iter().map(|contact| {
                let mut view = json!(contact);
                (
                    view["initials"],
                    view["large_avatar"],
                    view["contact_provider"],
                ) = (
                    initials(&contact.name).into(),
                    json!(contact.avatar),
                    describe(provider),
                );
                view
            })),
        }
    }
    (results, faults)
}

/// `next` names each provider that has more, with its own cursor.
pub async fn list(call: Call, Page(paging): Page) -> Answer {
    let providers = call.app.contacts.of(call.account()).await?;
    let search = call.search()?;
    let limit = paging.slice.0 as usize;
    let cursors: Vec<_> = call
        .query
        .all("page")
        .filter_map(|page| page.split_once(':'))
        .collect();
    let asked = providers.iter().filter_map(|provider| {
        let cursor = cursors
            .iter()
            .find(|(id, _)| id.parse() == Ok(provider.id))
            .map(|(_, cursor)| *cursor);
        let asking = call.app.contacts.ask(
            provider,
            Wanted::Page {
                search,
                limit,
                cursor,
            },
        );
        (cursor.is_some() || cursors.is_empty()).then_some(async move { (provider, asking.await) })
    });
    let answers = join_all(asked).await;
    let pages: Vec<_> = answers
        .iter()
        .filter_map(|(provider, answer)| {
            Some(format!(
                "{}:{}",
                provider.id,
                answer.as_ref().ok()?.next.as_ref()?
            ))
        })
        .collect();
    let next = (!pages.is_empty()).then(|| {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query
            .append_pair("limit", &limit.to_string())
            .append_pair("search", search)
            .extend_pairs(pages.iter().map(|page| ("page", page)));
        format!(
            "{}/api/v1/contacts/?{}",
            call.app.relay.links.base(),
            query.finish()
        )
    });
    let count: Option<u64> = answers
        .iter()
        .map(|(_, answer)| answer.as_ref().ok()?.count)
        .sum();
    let (results, faults) = gather(&answers);
    Ok(Json(
        json!({ "count": count.filter(|_| answers.len() == providers.len()), "next": next, "results": results, "errors": faults }),
    ))
}

pub async fn resolve(call: Call, wa_id: Part) -> Answer {
    let wa_id = wa_id.0.0;
    let providers = call.app.contacts.of(call.account()).await?;
    let person = call.chat_if_any(&wa_id).await?.as_ref().map(Views::person);
    let phone = phone_digits(&wa_id);
    let contacts = &call.app.contacts;
    let asked = phone.iter().flat_map(|phone| {
        providers.iter().map(move |provider| async move {
            (provider, contacts.ask(provider, Wanted::Phone(phone)).await)
        })
    });
    let (results, faults) = gather(&join_all(asked.collect::<Vec<_>>()).await);
    Ok(Json(
        json!({ "person": person, "contact_provider_results": results, "errors": faults }),
    ))
}

/// The Cloud API cannot say who uses WhatsApp, so `valid` only means well-formed.
pub async fn verify(_: Call, input: Input) -> Answer {
    let input = input.shaped(&[], &["contacts"]);
    let check = |field: &Field<'_>| {
        let typed = field.string()?;
        Ok(match Identity::typed(typed).and_then(|who| who.phone) {
            Some(digits) => json!({ "input": typed, "wa_id": digits, "status": "valid" }),
            None => json!({ "input": typed, "status": "invalid" }),
        })
    };
    Ok(Json(
        json!({ "contacts": input.get("contacts").list(0..=1000)?.iter().map(check).collect::<ApiResult<Vec<_>>>()? }),
    ))
}

pub async fn providers(call: Call, Page(paging): Page) -> Answer {
    call.caller.require_account_key()?;
    Ok(paging.page_of(
        call.app
            .contacts
            .of(call.account())
            .await?
            .iter()
            .map(describe),
    ))
}

pub async fn connect(call: Call, request: Request) -> Created {
    call.caller.require_account_key()?;
    let relay = &call.app.relay;
    let input = Input::with_file(request).await?;
    let kind = input.get("type").one_of(&Source::NAMES)?;
    let source = match kind {
        "address_book" => {
            let file = input.file(FILE)?;
            let read = tokio::task::spawn_blocking(move || contacts::read_book(&file)).await;
            Source::AddressBook(read.map_err(|_| {
                Failure::new(Code::InternalError, "The address book could not be read.")
            })??)
        }
        _ => Source::remote(kind, &Field::root(&input.members), &relay.guard)?,
    };
    let name = Some(input.get("name").optional_words(200)?)
        .filter(|name| !name.is_empty())
        .unwrap_or(kind);
    let mut provider = Provider {
        id: 0,
        name: name.into(),
        source,
    };
    // Wrong credentials show now, rather than at the first search.
    let first = call
        .app
        .contacts
        .ask(
            &provider,
            Wanted::Page {
                search: "",
                limit: 1,
                cursor: None,
            },
        )
        .await
        .map_err(Failure::invalid)?;
    provider.id = relay
        .inbox_records
        .add_record(call.account(), RecordKind::ContactProvider, json!(provider))
        .await?["id"]
        .as_i64()
        .unwrap_or_default();
    let mut view = describe(&provider);
    view["count"] = json!(first.count);
    created(view)
}

pub async fn disconnect(call: Call, id: Part) -> Outcome<StatusCode> {
    call.caller.require_account_key()?;
    call.app
        .relay
        .inbox_records
        .delete_record(call.account(), RecordKind::ContactProvider, id_in(id))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn plugin(call: Call) -> Answer {
    let kind = call
        .query
        .choice("type", Source::NAMES.map(|name| (name, name)))?;
    Ok(Json(
        json!({ "response": Source::description(kind.ok_or_else(|| Failure::invalid("`type` is missing."))?) }),
    ))
}
