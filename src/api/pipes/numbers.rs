//! `/v1/pool-numbers`: the account's numbers, with their templates, profiles and health.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use serde_json::{Value, json};

use super::nested::{AppCaller, AppResult};
use crate::api::App;
use crate::api::http::extract::{
    Fields, MAX_JSON_BYTES, PathPart, PathParts, Query, json_body, read_body,
};
use crate::domain::access::Caller;
use crate::domain::failure::{Code, Failure};
use crate::numbers::Business;

/// The Cloud API's own. Its cursors are not among them, since the answer has every page.
const TEMPLATE_FILTERS: [&str; 8] = [
    "name",
    "status",
    "category",
    "language",
    "content",
    "name_or_content",
    "fields",
    "limit",
];

fn carrier<'a>(app: &'a App, caller: &Caller, id: &str) -> Result<Business, Failure> {
    caller.require_account_key()?;
    crate::numbers::Business::of(
        &caller.scope.account,
        app.relay.numbers.in_scope(&caller.scope, Some(id))?,
    )
}

fn one_page(templates: Vec<Value>) -> Json<Value> {
    Json(json!({ "data": templates, "paging": { "cursors": {} } }))
}

pub async fn list(State(app): State<App>, AppCaller(caller): AppCaller) -> Json<Value> {
    let numbers = app.relay.numbers.of(&caller.scope.account);
    let numbers =
        numbers.map(|n| json!({ "id": n.id, "phoneNumber": n.phone, "provider": n.provider_name(), "shared": n.is_shared }));
    Json(json!({ "poolNumbers": numbers.collect::<Vec<_>>() }))
}

pub async fn templates(
    State(app): State<App>,
    AppCaller(caller): AppCaller,
    PathPart(id): PathPart,
    query: Query,
) -> AppResult {
    let filter: Vec<_> = TEMPLATE_FILTERS
        .into_iter()
        .filter_map(|name| Some((name, query.get(name)?)))
        .collect();
    Ok(one_page(
        carrier(&app, &caller, &id)?.templates(&filter).await?,
    ))
}

pub async fn template(
    State(app): State<App>,
    AppCaller(caller): AppCaller,
    PathParts(id, name): PathParts,
) -> AppResult {
    match carrier(&app, &caller, &id)?.templates_named(&name).await? {
        none if none.is_empty() => {
            Err(Failure::new(Code::NotFound, "No template has that name.").into())
        }
        languages => Ok(one_page(languages)),
    }
}

pub async fn create_template(
    State(app): State<App>,
    AppCaller(caller): AppCaller,
    PathPart(id): PathPart,
    body: Body,
) -> AppResult {
    let body = read_body(body, MAX_JSON_BYTES).await?;
    let template = Fields(json_body(&body)?.root()).to_map()?;
    Ok(Json(
        carrier(&app, &caller, &id)?
            .create_template(&template)
            .await?,
    ))
}

pub async fn delete_template(
    State(app): State<App>,
    AppCaller(caller): AppCaller,
    PathParts(id, name): PathParts,
    query: Query,
) -> AppResult {
    carrier(&app, &caller, &id)?
        .delete_template(&name, query.get("hsm_id"))
        .await?;
    Ok(Json(json!({ "success": true })))
}

pub async fn profile(
    State(app): State<App>,
    AppCaller(caller): AppCaller,
    PathPart(id): PathPart,
) -> AppResult {
    Ok(Json(carrier(&app, &caller, &id)?.profile().await?))
}

pub async fn update_profile(
    State(app): State<App>,
    AppCaller(caller): AppCaller,
    PathPart(id): PathPart,
    body: Body,
) -> AppResult {
    let body = read_body(body, MAX_JSON_BYTES).await?;
    let changes = Fields(json_body(&body)?.root()).to_map()?;
    carrier(&app, &caller, &id)?.update_profile(changes).await?;
    Ok(Json(json!({ "success": true })))
}

pub async fn health(
    State(app): State<App>,
    AppCaller(caller): AppCaller,
    PathPart(id): PathPart,
) -> AppResult {
    let health = carrier(&app, &caller, &id)?.health().await?;
    let each = |list: &Value| list.as_array().cloned().unwrap_or_default().into_iter();
    let entity = |entity: Value| {
        let error = |error: Value| {
            json!({
                "code": error["error_code"],
                "description": error["error_description"],
                "possibleSolution": error["possible_solution"],
            })
        };
        json!({
            "entityType": entity["entity_type"],
            "id": entity["id"],
            "canSendMessage": entity["can_send_message"],
            "errors": each(&entity["errors"]).map(error).collect::<Vec<_>>(),
            "additionalInfo": each(&entity["additional_info"]).collect::<Vec<_>>(),
        })
    };
    Ok(Json(json!({
        "poolNumberId": id,
        "canSendMessage": health["health_status"]["can_send_message"],
        "qualityRating": health["quality_rating"],
        "entities": each(&health["health_status"]["entities"]).map(entity).collect::<Vec<_>>(),
    })))
}
