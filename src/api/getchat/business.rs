//! A number's templates, business profile, about text and photo.

use axum::extract::Request;
use axum::http::header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::response::IntoResponse;
use axum::routing::{delete, get};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::answer::{EmptyObject, InboxResult, created, no_content, ok};
use super::call::InboxCall;
use super::request::{BodyWithFile, FILE_MEMBER, InboxBody, InboxPaging, PathText};
use crate::api::http::error::ApiResult;
use crate::api::http::input::{Words, invalid_member};
use crate::api::http::routes::Routes;
use crate::domain::failure::{Code, Failure};
use crate::json::{items_of, text_of};
use crate::numbers::{Business, photo_type};

const MAX_ABOUT_CHARS: usize = 139;

/// The members of a profile that get.chat and the Cloud API write in the same way.
const PLAIN_PROFILE_MEMBERS: [&str; 4] = ["address", "description", "email", "websites"];

/// get.chat's name for each line of business, and the Cloud API's.
const VERTICALS: [(&str, &str); 17] = [
    ("Automotive", "AUTO"),
    ("Beauty, Spa and Salon", "BEAUTY"),
    ("Clothing and Apparel", "APPAREL"),
    ("Education", "EDU"),
    ("Entertainment", "ENTERTAIN"),
    ("Event Planning and Service", "EVENT_PLAN"),
    ("Finance and Banking", "FINANCE"),
    ("Food and Grocery", "GROCERY"),
    ("Public Service", "GOVT"),
    ("Hotel and Lodging", "HOTEL"),
    ("Medical and Health", "HEALTH"),
    ("Non-profit", "NONPROFIT"),
    ("Professional Services", "PROF_SERVICES"),
    ("Shopping and Retail", "RETAIL"),
    ("Travel and Transportation", "TRAVEL"),
    ("Restaurant", "RESTAURANT"),
    ("Other", "OTHER"),
];

pub fn routes() -> Routes {
    Routes::new()
        .route("/api/v1/templates/", get(templates).post(create_template))
        .route("/api/v1/templates/{name}/", delete(delete_template))
        .route(
            "/api/v1/settings/business/profile/",
            get(profile).patch(change_profile),
        )
        .route(
            "/api/v1/settings/profile/about/",
            get(about).patch(change_about).put(change_about),
        )
        .route(
            "/api/v1/settings/profile/photo/",
            get(photo).post(change_photo).delete(delete_photo),
        )
}

#[derive(Serialize)]
struct InboxTemplate<'a> {
    name: &'a Value,
    category: &'a str,
    language: &'a Value,
    components: Vec<&'a Value>,
    namespace: &'a str,
    rejected_reason: &'a Value,
    status: String,
}

impl<'a> InboxTemplate<'a> {
    /// `template` is in the Cloud API's shape.
    fn of(template: &'a Value) -> Self {
        Self {
            name: &template["name"],
            category: text_of(&template["category"]),
            language: &template["language"],
            components: items_of(&template["components"]).collect(),
            namespace: text_of(&template["namespace"]),
            rejected_reason: &template["rejected_reason"],
            status: text_of(&template["status"]).to_lowercase(),
        }
    }
}

#[derive(Serialize)]
struct InboxProfile<'a> {
    address: &'a str,
    description: &'a str,
    email: &'a str,
    vertical: &'static str,
    websites: Vec<&'a Value>,
}

#[derive(Deserialize)]
struct AboutMembers {
    text: Words<MAX_ABOUT_CHARS>,
}

#[derive(Serialize)]
struct AboutText<'a> {
    text: &'a str,
}

fn business(call: &InboxCall) -> ApiResult<Business> {
    Business::of(&call.scope().account, call.number()?)
}

fn business_for_admin(call: &InboxCall) -> ApiResult<Business> {
    call.caller.require_account_key()?;
    business(call)
}

async fn templates(call: InboxCall, InboxPaging(paging): InboxPaging) -> InboxResult {
    let templates = business(&call)?.templates(&[]).await?;
    ok(paging.linked_page_of(templates.iter().map(InboxTemplate::of)))
}

async fn create_template(call: InboxCall, body: InboxBody) -> InboxResult {
    let business = business_for_admin(&call)?;
    let mut template = body.untyped_members(&[], &["components"])?;
    if let Some(category) = template.get_mut("category")
        && is_merged_into_utility(text_of(category))
    {
        *category = "UTILITY".into();
    }
    if let Value::Object(answer) = business.create_template(&template).await? {
        template.extend(answer);
    }
    created(InboxTemplate::of(&template.into()))
}

/// WhatsApp has merged its first categories into one, and get.chat's clients still name them.
fn is_merged_into_utility(category: &str) -> bool {
    category.ends_with("_UPDATE") || matches!(category, "ISSUE_RESOLUTION" | "AUTO_REPLY")
}

async fn delete_template(call: InboxCall, PathText(name): PathText) -> InboxResult {
    let business = business_for_admin(&call)?;
    if business.templates_named(&name).await?.is_empty() {
        return Err(Failure::new(Code::NotFound, "No template has that name.").into());
    }
    business.delete_template(&name, None).await?;
    no_content()
}

async fn profile(call: InboxCall) -> InboxResult {
    let profile = business(&call)?.profile().await?;
    let vertical = text_of(&profile["vertical"]);
    let names = VERTICALS
        .iter()
        .find(|(_, cloud_name)| *cloud_name == vertical);
    ok(InboxProfile {
        address: text_of(&profile["address"]),
        description: text_of(&profile["description"]),
        email: text_of(&profile["email"]),
        vertical: names.map_or("Other", |(name, _)| name),
        websites: items_of(&profile["websites"]).collect(),
    })
}

/// The provider checks the values, so they are passed on as they came.
async fn change_profile(call: InboxCall, body: InboxBody) -> InboxResult {
    let business = business_for_admin(&call)?;
    let mut changes = Map::new();
    for (name, value) in body.untyped_members(&[], &["websites"])? {
        if value.is_null() {
            continue;
        }
        if name == "vertical" {
            changes.insert(name, cloud_vertical(text_of(&value))?.into());
        } else if PLAIN_PROFILE_MEMBERS.contains(&name.as_str()) {
            changes.insert(name, value);
        }
    }
    business.update_profile(changes).await?;
    profile(call).await
}

fn cloud_vertical(given: &str) -> ApiResult<&'static str> {
    for (name, cloud_name) in VERTICALS {
        if name.eq_ignore_ascii_case(given) {
            return Ok(cloud_name);
        }
    }
    let choices = VERTICALS.map(|(name, _)| name).join(", ");
    Err(invalid_member(
        "vertical",
        format!("must be one of: {choices}"),
    ))
}

async fn about(call: InboxCall) -> InboxResult {
    let profile = business(&call)?.profile().await?;
    ok(AboutText {
        text: text_of(&profile["about"]),
    })
}

async fn change_about(call: InboxCall, body: InboxBody) -> InboxResult {
    let business = business_for_admin(&call)?;
    let AboutMembers { text: Words(text) } = body.parse()?;
    let changes = Map::from_iter([("about".into(), text.as_str().into())]);
    business.update_profile(changes).await?;
    ok(AboutText { text: &text })
}

async fn photo(call: InboxCall) -> InboxResult {
    let business = business_for_admin(&call)?;
    let Some(photo) = business.photo(&call.relay().guard).await? else {
        return Err(Failure::new(Code::NotFound, "This number has no photo.").into());
    };
    let mime_type = photo_type(&photo).unwrap_or("application/octet-stream");
    let headers = [
        (CONTENT_TYPE, mime_type),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    Ok((headers, photo).into_response())
}

async fn change_photo(call: InboxCall, request: Request) -> InboxResult {
    let business = business_for_admin(&call)?;
    let photo = BodyWithFile::receive(request).await?.file(FILE_MEMBER)?;
    business.set_photo(photo).await?;
    created(EmptyObject {})
}

async fn delete_photo(call: InboxCall) -> InboxResult {
    business_for_admin(&call)?.remove_photo().await?;
    no_content()
}
