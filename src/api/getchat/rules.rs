//! The default rules, and the custom engine that can take their place.

use axum::Json;
use axum::http::{HeaderName, HeaderValue, Method, StatusCode};
use serde_json::{Value, json};

use super::auth::{Call, Page, Part, id_in};
use super::error::{Answer, Created, Outcome, created};
use super::input::Input;
use super::webhooks::{save, url};
use crate::api::http::error::ApiResult;
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::domain::outgoing::Field;
use crate::domain::team::{Directive, Rule};
use crate::webhooks::AttemptFilter;
use crate::webhooks::rules::Format;

/// The engine's latest attempts, among which faults are shown.
const RECENT: i64 = 100;

fn view(Rule { id, tag, directive }: &Rule) -> Value {
    json!({
        "id": id,
        "tag": tag,
        "user": directive.user.map(|id| id.0),
        "group": directive.group.map(|id| id.0),
        "group_assign_method": directive.group.map(|_| Directive::METHODS[usize::from(directive.is_round_robin)]),
    })
}

async fn all(call: &Call) -> ApiResult<Vec<Rule>> {
    call.caller.require_account_key()?;
    Ok(call
        .app
        .relay
        .routing
        .of_account(&call.account())
        .await?
        .rules)
}

async fn find(call: &Call, id: Part) -> ApiResult<Rule> {
    let id = id_in(id);
    all(call)
        .await?
        .into_iter()
        .find(|rule| rule.id == id)
        .ok_or_else(|| Failure::new(Code::NotFound, "No such rule in this account."))
}

async fn keep(call: &Call, id: i64, input: &Input) -> ApiResult<Value> {
    let rule = Rule {
        id,
        tag: input.get("tag").optional_integer()?,
        directive: Directive::read(&Field::root(&input.members))?,
    };
    Ok(view(
        &call
            .app
            .relay
            .assignments
            .save_rule(call.account(), rule)
            .await?,
    ))
}

pub async fn list(call: Call, Page(paging): Page) -> Answer {
    Ok(paging.page_of(all(&call).await?.iter().map(view)))
}

pub async fn show(call: Call, id: Part) -> Answer {
    Ok(Json(view(&find(&call, id).await?)))
}

pub async fn create(call: Call, input: Input) -> Created {
    call.caller.require_account_key()?;
    created(keep(&call, 0, &input).await?)
}

pub async fn change(call: Call, method: Method, id: Part, mut input: Input) -> Answer {
    let old = find(&call, id).await?;
    if let (Method::PATCH, Value::Object(members)) = (method, view(&old)) {
        input.members = members.into_iter().chain(input.members).collect();
    }
    Ok(Json(keep(&call, old.id, &input).await?))
}

pub async fn delete(call: Call, id: Part) -> Outcome<StatusCode> {
    call.app
        .relay
        .assignments
        .delete_rule(call.account(), find(&call, id).await?.id)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn engine(call: Call) -> Answer {
    call.caller.require_account_key()?;
    let relay = &call.app.relay;
    let mut owned = relay
        .webhook_records
        .owned_webhooks(call.account())
        .await?
        .into_iter()
        .map(|state| state.webhook);
    let Some(engine) = owned.find(|webhook| webhook.definition.format == Format::RuleEngine) else {
        return Ok(Json(json!({ "type": "default" })));
    };
    let (_, attempts) = relay
        .webhook_records
        .attempts(
            &call.account(),
            AttemptFilter {
                webhook: Some(engine.id),
                number: None,
                outcome: None,
            },
            (RECENT, 0),
        )
        .await?;
    let faults = attempts.iter().filter_map(|(_, attempt)| {
        Some(json!({ "timestamp": attempt.created_at.seconds(), "error": attempt.error.as_ref()? }))
    });
    Ok(Json(json!({
        "type": "custom",
        "url": engine.definition.url,
        "header_names": engine.definition.headers.iter().map(|(name, _)| name).collect::<Vec<_>>(),
        "secret": engine.definition.secret.expose(),
        "webhook_id": engine.id,
        "recent_faults": faults.collect::<Vec<_>>(),
    })))
}

fn headers(given: &Field<'_>) -> ApiResult<Vec<(String, Secret)>> {
    const OURS: [&str; 7] = [
        "host",
        "content-",
        "transfer-",
        "connection",
        "upgrade",
        "expect",
        "webhook-",
    ];
    let read = |name: &str| {
        let is_free = HeaderName::try_from(name)
            .is_ok_and(|name| !OURS.iter().any(|start| name.as_str().starts_with(start)));
        let value = given.get(name).words(4096)?;
        let header = (is_free && HeaderValue::try_from(value).is_ok())
            .then(|| (name.to_owned(), value.to_owned().into()));
        header.ok_or_else(|| given.get(name).fault("is not a header that can be set"))
    };
    let names = given.member_names()?;
    given.count(names.len(), "headers", 0..=20)?;
    names.into_iter().map(read).collect()
}

pub async fn set_engine(call: Call, input: Input) -> Answer {
    call.caller.require_account_key()?;
    let input = input.shaped(&["headers"], &[]);
    let url = url(&call, &input)?;
    let headers = headers(&input.get("headers"))?;
    save(
        &call,
        Format::RuleEngine,
        Some(Box::new(move |definition| {
            definition.headers = headers.clone();
            definition.move_to(url.clone());
        })),
    )
    .await?;
    engine(call).await
}

pub async fn remove_engine(call: Call) -> Outcome<StatusCode> {
    call.caller.require_account_key()?;
    save(&call, Format::RuleEngine, None).await?;
    Ok(StatusCode::NO_CONTENT)
}
