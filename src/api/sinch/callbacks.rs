//! Which of Sinch's callbacks an event is, and the parts of those that follow from the event alone.

use serde_json::{Value, json};

use crate::domain::event::account::AccountEvent;
use crate::domain::event::{Event, EventBody, StatusReport, Topic};
use crate::domain::files::KINDS;
use crate::domain::message::{Content, Origin, Status};
use crate::providers::sinch::generic::{compact, join};

pub const INBOUND: &str = "MESSAGE_INBOUND";
pub const DELIVERY: &str = "MESSAGE_DELIVERY";
pub const CHANNEL_EVENT: &str = "CHANNEL_EVENT";
pub const UNSUPPORTED: &str = "UNSUPPORTED";

/// `None` for what Sinch has no callback for, and for a status that would only repeat another.
pub fn trigger(event: &Event) -> Option<&'static str> {
    Some(match (&event.body, event.topic()?) {
        (EventBody::Message(message), Topic::Messages)
            if contact_message(&message.content, None, None).is_some() =>
        {
            INBOUND
        }
        (EventBody::Message(message), Topic::Outgoing) if message.origin == Origin::Live => {
            DELIVERY
        }
        (EventBody::Status { report, .. }, _) if delivery_status(report).is_some() => DELIVERY,
        (EventBody::Status { report, .. }, _) if Status::parse(&report.status).is_some() => {
            return None;
        }
        (EventBody::Account(news), _) if channel_event(news).is_some() => CHANNEL_EVENT,
        (EventBody::Message(_) | EventBody::Status { .. } | EventBody::Account(_), _) => {
            UNSUPPORTED
        }
        _ => return None,
    })
}

pub fn delivery_status(report: &StatusReport) -> Option<&'static str> {
    match Status::parse(&report.status)? {
        Status::Delivered => Some("DELIVERED"),
        Status::Read => Some("READ"),
        Status::Failed => Some("FAILED"),
        _ => None,
    }
}

/// A receipt's `message_metadata`, which is JSON in a string.
pub fn pricing(report: &StatusReport) -> Option<String> {
    let pricing = report.pricing.as_ref().unwrap_or(&Value::Null);
    let conversation = report.members.get("conversation").unwrap_or(&Value::Null);
    let category = pricing["category"]
        .as_str()
        .or(conversation["origin"]["type"].as_str())?;
    let metadata = json!({
        "pricing_category": category,
        "pricing_type": pricing["type"],
        "whatsapp_conversation_id": conversation["id"],
    });
    Some(compact(metadata).to_string())
}

/// Translates a customer's message, unless Sinch has no shape for it.
///
/// `link` leads to its file, and `quoted` is the id of the message that it answers. Whether there is
/// a result does not depend on them.
pub fn contact_message(
    content: &Content,
    link: Option<String>,
    quoted: Option<String>,
) -> Option<Value> {
    // An answer would go to the sender, not to the group.
    if content.members.contains_key("group_id") {
        return None;
    }
    let part = content.part();
    let tapped = content.tapped_id();
    let choice = content
        .picked()
        .map(|picked| (picked.send.to_string(), &*picked.postback));
    if let Some((id, postback)) =
        choice.or(tapped.map(|data| (quoted.clone().unwrap_or_default(), data)))
    {
        return Some(
            json!({ "choice_response_message": { "message_id": id, "postback_data": postback } }),
        );
    }
    let mut message = match (&*content.kind, link) {
        ("text", _) => json!({ "text_message": { "text": content.text } }),
        (_, Some(url)) if content.text.is_empty() => {
            json!({ "media_message": compact(json!({ "url": url, "filename_override": part["filename"] })) })
        }
        (_, Some(url)) => json!({ "media_card_message": { "url": url, "caption": content.text } }),
        (kind, None) if KINDS.contains(&kind) => {
            let description = "The file could not be fetched from the provider.";
            let reason = json!({ "code": "MEDIA_NOT_REACHABLE", "description": description });
            json!({ "fallback_message": { "raw_message": content.to_cloud().to_string(), "reason": reason } })
        }
        ("location", _) => {
            let text = |name| part[name].as_str().unwrap_or_default();
            let coordinates =
                json!({ "latitude": part["latitude"], "longitude": part["longitude"] });
            let location = json!({ "title": text("name"), "label": text("address"), "coordinates": coordinates });
            json!({ "location_message": location })
        }
        ("order", _) => {
            let product = |item: &Value| {
                json!({
                    "id": item["product_retailer_id"],
                    "marketplace": "FACEBOOK",
                    "quantity": item["quantity"],
                    "item_price": item["item_price"],
                    "currency": item["currency"],
                })
            };
            let products: Value = part["product_items"]
                .as_array()?
                .iter()
                .map(product)
                .collect();
            let order = json!({ "products": products, "text": content.text, "catalog_id": part["catalog_id"] });
            json!({ "product_response_message": compact(order) })
        }
        ("interactive", _) if part["nfm_reply"].is_object() => {
            let answer = json!({ "type": "nfm_reply", "nfm_reply": part["nfm_reply"] });
            json!({ "channel_specific_message": { "message_type": "nfm_reply", "message": answer } })
        }
        _ => return None,
    };
    if let Some(id) = quoted {
        message["reply_to"] = json!({ "message_id": id });
    }
    Some(message)
}

/// Returns the `event_type` and the `additional_data` of an account's event, if Sinch has a channel event for it.
pub fn channel_event(news: &AccountEvent) -> Option<(&'static str, Value)> {
    let value = &news.value;
    let first = |names: &[&str]| {
        names
            .iter()
            .map(|name| &value[name])
            .find(|value| !value.is_null())
    };
    let event = first(&["current_quality_update_event", "new_status", "event"])
        .and_then(Value::as_str)
        .unwrap_or_default()
        .to_uppercase();
    let rating = |rating: Value| {
        Some((
            "WHATS_APP_QUALITY_RATING_CHANGED",
            json!({ "quality_rating": rating }),
        ))
    };
    let limit = || {
        let limit = first(&[
            "max_daily_conversations_per_business",
            "max_daily_conversation_per_phone",
            "current_limit",
        ])?;
        let tier = match limit.as_i64() {
            Some(..0) => "TIER_UNLIMITED".into(),
            Some(count) if count % 1000 == 0 => format!("TIER_{}K", count / 1000),
            Some(count) => format!("TIER_{count}"),
            None => limit.as_str()?.into(),
        };
        Some((
            "WHATS_APP_DAILY_LIMIT_CHANGED",
            json!({ "daily_limit": tier }),
        ))
    };
    match (
        news.kind(),
        &*event,
        first(&["quality_rating", "current_quality_rating"]),
    ) {
        ("limits", ..) | ("number_quality", "UPGRADE" | "DOWNGRADE" | "ONBOARDING", _) => limit(),
        ("number_quality", _, Some(given)) => rating(given.clone()),
        ("number_quality", "FLAGGED", _) => rating("RED".into()),
        ("number_quality", "UNFLAGGED", _) => rating("GREEN".into()),
        ("number_quality", ..) => limit(),
        ("template_status", "PAUSED" | "REINSTATED" | "FLAGGED" | "DISABLED", _) => {
            let info = &value["other_info"];
            let details = join(
                " ",
                [info, &info["title"], &info["description"]]
                    .map(|part| part.as_str().unwrap_or_default()),
            );
            let mut data = compact(json!({
                "template_name": value["message_template_name"],
                "template_language": value["message_template_language"],
            }));
            data["status"] = event.into();
            data["status_details"] = details.into();
            Some(("WHATS_APP_TEMPLATE_STATUS_UPDATED", data))
        }
        _ => None,
    }
}
