//! `/v1/pool-numbers`: the account's numbers, with their templates, profiles and health.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use serde_json::{Value, json};

use super::app_error::{AppCaller, AppError, AppResult};
use crate::api::App;
use crate::api::common::views::{SUCCESS, SuccessAnswer};
use crate::api::http::extract::{AsError, PathPart, PathParts, SenderCaller};
use crate::api::http::input::{BodyRules, QueryString, RequestBody};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::NumberId;
use crate::json::items_of;
use crate::numbers::Business;

/// The Cloud API's own filters. Its cursors are not among them, since the answer has every page.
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

pub struct AppBodyRules;

impl BodyRules for AppBodyRules {
    type Rejection = AppError;
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct PoolNumberView {
    id: NumberId,
    phone_number: String,
    provider: &'static str,
    shared: bool,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PoolNumberList {
    pool_numbers: Vec<PoolNumberView>,
}

#[derive(Serialize)]
pub struct TemplatePage {
    data: Vec<Value>,
    paging: Value,
}

/// The values in this view and the two below are the provider's, under Pipes.bot's names.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct NumberHealthView {
    pool_number_id: String,
    can_send_message: Value,
    quality_rating: Value,
    entities: Vec<HealthEntityView>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct HealthEntityView {
    entity_type: Value,
    id: Value,
    can_send_message: Value,
    errors: Vec<HealthErrorView>,
    additional_info: Vec<Value>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct HealthErrorView {
    code: Value,
    description: Value,
    possible_solution: Value,
}

fn business(
    app: &App,
    AsError(SenderCaller(caller), _): &AppCaller,
    id: &str,
) -> Result<Business, Failure> {
    caller.require_account_key()?;
    let number = app.relay.numbers.in_scope(&caller.scope, Some(id))?;
    Business::of(&caller.scope.account, number)
}

fn one_page(templates: Vec<Value>) -> Json<TemplatePage> {
    Json(TemplatePage {
        data: templates,
        paging: json!({ "cursors": {} }),
    })
}

pub async fn list(
    State(app): State<App>,
    AsError(SenderCaller(caller), _): AppCaller,
) -> Json<PoolNumberList> {
    let numbers = app
        .relay
        .numbers
        .of(&caller.scope.account)
        .map(|number| PoolNumberView {
            id: number.id.clone(),
            phone_number: number.phone.clone(),
            provider: number.provider_name(),
            shared: number.is_shared,
        });
    Json(PoolNumberList {
        pool_numbers: numbers.collect(),
    })
}

pub async fn templates(
    State(app): State<App>,
    caller: AppCaller,
    PathPart(id): PathPart,
    query: QueryString,
) -> AppResult<TemplatePage> {
    let filter: Vec<_> = TEMPLATE_FILTERS
        .into_iter()
        .filter_map(|name| Some((name, query.get(name)?)))
        .collect();
    let templates = business(&app, &caller, &id)?.templates(&filter).await?;
    Ok(one_page(templates))
}

pub async fn template(
    State(app): State<App>,
    caller: AppCaller,
    PathParts(id, name): PathParts,
) -> AppResult<TemplatePage> {
    let languages = business(&app, &caller, &id)?.templates_named(&name).await?;
    if languages.is_empty() {
        return Err(Failure::new(Code::NotFound, "No template has that name.").into());
    }
    Ok(one_page(languages))
}

pub async fn create_template(
    State(app): State<App>,
    caller: AppCaller,
    PathPart(id): PathPart,
    body: RequestBody<AppBodyRules>,
) -> AppResult<Value> {
    let template = body.parse()?;
    let created = business(&app, &caller, &id)?
        .create_template(&template)
        .await?;
    Ok(Json(created))
}

pub async fn delete_template(
    State(app): State<App>,
    caller: AppCaller,
    PathParts(id, name): PathParts,
    query: QueryString,
) -> AppResult<SuccessAnswer> {
    business(&app, &caller, &id)?
        .delete_template(&name, query.get("hsm_id"))
        .await?;
    Ok(Json(SUCCESS))
}

pub async fn profile(
    State(app): State<App>,
    caller: AppCaller,
    PathPart(id): PathPart,
) -> AppResult<Value> {
    Ok(Json(business(&app, &caller, &id)?.profile().await?))
}

pub async fn update_profile(
    State(app): State<App>,
    caller: AppCaller,
    PathPart(id): PathPart,
    body: RequestBody<AppBodyRules>,
) -> AppResult<SuccessAnswer> {
    let changes = body.parse()?;
    business(&app, &caller, &id)?
        .update_profile(changes)
        .await?;
    Ok(Json(SUCCESS))
}

pub async fn health(
    State(app): State<App>,
    caller: AppCaller,
    PathPart(id): PathPart,
) -> AppResult<NumberHealthView> {
    let health = business(&app, &caller, &id)?.health().await?;
    let status = &health["health_status"];
    Ok(Json(NumberHealthView {
        pool_number_id: id,
        can_send_message: status["can_send_message"].clone(),
        quality_rating: health["quality_rating"].clone(),
        entities: items_of(&status["entities"]).map(entity_view).collect(),
    }))
}

fn entity_view(entity: &Value) -> HealthEntityView {
    let errors = items_of(&entity["errors"]).map(|error| HealthErrorView {
        code: error["error_code"].clone(),
        description: error["error_description"].clone(),
        possible_solution: error["possible_solution"].clone(),
    });
    HealthEntityView {
        entity_type: entity["entity_type"].clone(),
        id: entity["id"].clone(),
        can_send_message: entity["can_send_message"].clone(),
        errors: errors.collect(),
        additional_info: items_of(&entity["additional_info"]).cloned().collect(),
    }
}
