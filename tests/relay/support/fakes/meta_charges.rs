//! A business account's `pricing_analytics`.

use std::collections::HashMap;

use axum::Json;
use axum::response::{IntoResponse, Response};

use super::meta::{Fake, error};
use crate::support::*;

/// Returns what stands in the brackets of `.name(...)`.
fn argument<'a>(fields: &'a str, name: &str) -> Option<&'a str> {
    let (_, rest) = fields.split_once(&format!(".{name}("))?;
    Some(rest.split_once(')')?.0)
}

/// Gives those of the test's `data_points` that are in the period, split by number only if that is asked for.
pub fn pricing_analytics(fake: &Fake, query: &HashMap<String, String>) -> Response {
    let fields = query.get("fields").map_or("", String::as_str);
    let time = |name| argument(fields, name)?.parse::<u64>().ok();
    let (Some(start), Some(end), Some("DAILY")) =
        (time("start"), time("end"), argument(fields, "granularity"))
    else {
        return error(
            100,
            400,
            "The parameters start, end and granularity are required",
        );
    };
    let has_phones = argument(fields, "dimensions").is_some_and(|names| names.contains("PHONE"));
    let all = fake
        .lock()
        .setup
        .get("data_points")
        .cloned()
        .unwrap_or(json!([]));
    let mut points = list(&all).clone();
    points.retain(|point| (start..end).contains(&point["start"].as_u64().unwrap()));
    if !has_phones {
        for point in &mut points {
            point["phone_number"].take();
        }
    }
    let analytics = json!({ "data": [{ "data_points": points }] });
    Json(json!({ "id": "900", "currency": "EUR", "pricing_analytics": analytics })).into_response()
}
