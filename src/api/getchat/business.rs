//! A number's templates, business profile, about text and photo.

use axum::Json;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value, json};

use super::auth::{Call, Page, Part};
use super::error::{Answer, Created, Outcome, created};
use super::files::FILE;
use super::input::Input;
use crate::api::http::error::ApiResult;
use crate::domain::failure::{Code, Failure};
use crate::numbers::{Business, photo_type};

/// The inbox's names, and the Cloud API's.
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

fn carrier(call: &Call) -> ApiResult<Business> {
    crate::numbers::Business::of(&call.scope().account, call.number()?)
}

fn admins_carrier(call: &Call) -> ApiResult<Business> {
    call.caller
        .require_account_key()
        .and_then(|()| carrier(call))
}

fn template_view(template: &Value) -> Value {
    json!({
        "name": template["name"],
        "category": template["category"].as_str().unwrap_or_default(),
        "language": template["language"],
        "components": template["components"].as_array().cloned().unwrap_or_default(),
        "namespace": template["namespace"].as_str().unwrap_or_default(),
        "rejected_reason": template["rejected_reason"],
        "status": template["status"].as_str().unwrap_or_default().to_lowercase(),
    })
}

pub async fn templates(call: Call, Page(paging): Page) -> Answer {
    Ok(paging.page_of(
        carrier(&call)?
            .templates(&[])
            .await?
            .iter()
            .map(template_view),
    ))
}

pub async fn create_template(call: Call, input: Input) -> Created {
    let carrier = admins_carrier(&call)?;
    let mut template = input.shaped(&[], &["components"]).members;
    // WhatsApp has merged its first categories into one.
    let is_old = |name: &str| {
        name.ends_with("_UPDATE") || ["ISSUE_RESOLUTION", "AUTO_REPLY"].contains(&name)
    };
    if let Some(category) = template
        .get_mut("category")
        .filter(|category| category.as_str().is_some_and(is_old))
    {
        *category = "UTILITY".into();
    }
    if let Value::Object(answer) = carrier.create_template(&template).await? {
        template.extend(answer);
    }
    created(template_view(&template.into()))
}

pub async fn delete_template(call: Call, name: Part) -> Outcome<StatusCode> {
    let carrier = admins_carrier(&call)?;
    let name = name.0.0;
    if carrier.templates_named(&name).await?.is_empty() {
        return Err(Failure::new(Code::NotFound, "No template has that name.").into());
    }
    carrier.delete_template(&name, None).await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn profile(call: Call) -> Answer {
    let profile = carrier(&call)?.profile().await?;
    let text = |name: &str| profile[name].as_str().unwrap_or_default();
    Ok(Json(json!({
        "address": text("address"),
        "description": text("description"),
        "email": text("email"),
        "vertical": VERTICALS.iter().find(|(_, theirs)| *theirs == text("vertical")).map_or("Other", |(ours, _)| ours),
        "websites": profile["websites"].as_array().cloned().unwrap_or_default(),
    })))
}

pub async fn change_profile(call: Call, input: Input) -> Answer {
    let carrier = admins_carrier(&call)?;
    let input = input.shaped(&[], &["websites"]);
    let mut changes: Map<_, _> = ["address", "description", "email", "websites"]
        .into_iter()
        .filter_map(|name| Some((name.into(), input.get(name).value()?.clone())))
        .collect();
    if input.get("vertical").is_present() {
        let chosen = input
            .get("vertical")
            .one_of(&VERTICALS.map(|(ours, _)| ours))?;
        changes.extend(
            VERTICALS
                .iter()
                .filter(|(ours, _)| *ours == chosen)
                .map(|(_, theirs)| ("vertical".into(), json!(theirs))),
        );
    }
    carrier.update_profile(changes).await?;
    profile(call).await
}

pub async fn about(call: Call) -> Answer {
    Ok(Json(
        json!({ "text": carrier(&call)?.profile().await?["about"].as_str().unwrap_or_default() }),
    ))
}

pub async fn change_about(call: Call, input: Input) -> Answer {
    let carrier = admins_carrier(&call)?;
    let text = input.get("text").words(139)?;
    carrier
        .update_profile(Map::from_iter([("about".into(), text.into())]))
        .await?;
    Ok(Json(json!({ "text": text })))
}

pub async fn photo(call: Call) -> Outcome<Response> {
    let found = admins_carrier(&call)?.photo(&call.app.relay.guard).await?;
    let photo = found.ok_or_else(|| Failure::new(Code::NotFound, "This number has no photo."))?;
    let mime_type = photo_type(&photo).unwrap_or("application/octet-stream");
    Ok((
        [
            (CONTENT_TYPE, mime_type),
            (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ],
        photo,
    )
        .into_response())
}

pub async fn change_photo(call: Call, request: Request) -> Created {
    let carrier = admins_carrier(&call)?;
    carrier
        .set_photo(Input::with_file(request).await?.file(FILE)?)
        .await?;
    created(json!({}))
}

pub async fn delete_photo(call: Call) -> Outcome<StatusCode> {
    admins_carrier(&call)?.remove_photo().await?;
    Ok(StatusCode::NO_CONTENT)
}
