//! The Cloud API's templates, profile and health.

use std::collections::HashMap;

use axum::Json;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};

use super::meta::{Fake, error};
use crate::support::*;

type Params = Query<HashMap<String, String>>;

/// Meta caps the size of a page, whatever size the request asks for.
const PAGE: usize = 2;

pub fn templates() -> MethodRouter<Fake> {
    get(list_templates)
        .post(create_template)
        .delete(delete_template)
}

async fn list_templates(State(fake): State<Fake>, Query(query): Params) -> Json<Value> {
    let mut all = fake.lock().templates.clone();
    all.retain(|template| {
        query
            .get("name")
            .is_none_or(|name| string(&template["name"]).contains(name))
            && query
                .get("status")
                .is_none_or(|status| template["status"] == **status)
    });
    let start: usize = query.get("after").map_or(0, |after| after.parse().unwrap());
    let end = all.len().min(start + PAGE);
    let mut paging =
        json!({ "cursors": { "before": start.to_string(), "after": end.to_string() } });
    if end < all.len() {
        paging["next"] = "http://127.0.0.1:1/never-to-be-called".into();
    }
    Json(json!({ "data": all[start..end], "paging": paging }))
}

async fn create_template(State(fake): State<Fake>, Json(mut template): Json<Value>) -> Response {
    let mut record = fake.lock();
    record.other_bodies.push(template.clone());
    let key = |template: &Value| (template["name"].clone(), template["language"].clone());
    if record
        .templates
        .iter()
        .any(|old| key(old) == key(&template))
    {
        return error(100, 400, "Content in this language already exists");
    }
    template["id"] = record.other_bodies.len().to_string().into();
    template["status"] = "PENDING".into();
    record.templates.push(template.clone());
    Json(json!({ "id": template["id"], "status": "PENDING", "category": template["category"] }))
        .into_response()
}

async fn delete_template(State(fake): State<Fake>, Query(query): Params) -> Response {
    let templates = &mut fake.lock().templates;
    let before = templates.len();
    templates.retain(|old| {
        old["name"] != query["name"] || query.get("hsm_id").is_some_and(|id| old["id"] != *id)
    });
    if templates.len() < before {
        Json(json!({ "success": true })).into_response()
    } else {
        error(100, 400, "Message template not found")
    }
}

pub fn profile() -> MethodRouter<Fake> {
    let read = async |State(fake): State<Fake>, Query(query): Params| {
        let mut profile = fake.lock().profile.clone();
        profile.retain(|name, _| query["fields"].contains(name));
        Json(json!({ "data": [profile] }))
    };
    let update = async |State(fake): State<Fake>, Json(changes): Json<Value>| {
        if changes["messaging_product"] != "whatsapp" {
            return error(100, 400, "The parameter messaging_product is required");
        }
        let mut record = fake.lock();
        record.other_bodies.push(changes.clone());
        changes.get("profile_picture_handle").inspect(|handle| {
            drop(
                record
                    .profile
                    .insert("profile_picture_url".into(), (*handle).clone()),
            )
        });
        record.profile.extend(changes.as_object().unwrap().clone());
        Json(json!({ "success": true })).into_response()
    };
    get(read).post(update)
}

pub fn start_upload() -> MethodRouter<Fake> {
    axum::routing::post(async |Query(query): Params| match &*query["file_type"] {
        "image/png" | "image/jpeg" => {
            Json(json!({ "id": format!("upload:{}?sig=signed", query["file_length"]) }))
                .into_response()
        }
        _ => error(100, 400, "Invalid file type"),
    })
}

/// Takes an upload's bytes. The handle in the answer is the URL at which the fake publishes them.
pub fn finish_upload(url: String) -> MethodRouter<Fake> {
    axum::routing::post(
        async |State(record): State<Fake>,
               uri: axum::http::Uri,
               headers: axum::http::HeaderMap,
               body: bytes::Bytes| {
            assert!(uri.path().ends_with(&format!("/upload:{}", body.len())));
            assert!(
                uri.query()
                    .unwrap()
                    .split('&')
                    .any(|pair| pair == "sig=signed")
            );
            assert_eq!(headers["file_offset"], "0");
            Json(json!({ "h": FakeMeta { url, record }.publish(File::new("image/png", body)) }))
        },
    )
}

pub fn health() -> Response {
    let fault = json!({
        "error_code": 141_010,
        "error_description": "Not verified",
        "possible_solution": "Verify",
    });
    let business = json!({
        "entity_type": "BUSINESS",
        "id": "7",
        "can_send_message": "LIMITED",
        "errors": [fault],
    });
    Json(json!({ "health_status": { "can_send_message": "LIMITED", "entities": [business] } }))
        .into_response()
}
