//! Reading Sinch's callbacks. Each becomes the webhook that the Cloud API would have sent in its place.

use ring::digest;
use serde_json::{Value, json};

use super::generic::{CHANNEL, compact, reason};
use crate::domain::files;
use crate::domain::identity::Identity;
use crate::domain::ids::NumberId;
use crate::domain::inbound::{KeptReason, Update};
use crate::domain::message::CALLBACK_DATA;
use crate::domain::time::Timestamp;
use crate::json::{Document, mend_lone_surrogates, text_of};
use crate::providers::cloud::read_webhook;

/// One change of a Cloud API webhook.
struct CloudChange {
    field: &'static str,
    value: Value,
}

/// Reads a callback to this number. This never fails: what cannot be read comes back as `Update::Kept`.
pub fn read_callback(body: &[u8], number: &NumberId, app_id: &str, now: Timestamp) -> Vec<Update> {
    let kept = |reason, detail: &str| Update::Kept {
        reason,
        detail: detail.into(),
        payload: body.to_vec(),
    };
    let callback = json_in(&String::from_utf8_lossy(body));
    if !callback.is_object() {
        return vec![kept(
            KeptReason::Unreadable,
            "the body is not a JSON object",
        )];
    }
    let named_app = text_of(&callback["app_id"]);
    if !named_app.is_empty() && named_app != app_id {
        return vec![kept(
            KeptReason::Unrouted,
            "its `app_id` is not this number's",
        )];
    }
    let at = ["event_time", "accepted_time"]
        .iter()
        .find_map(|name| Timestamp::parse(callback[name].as_str()?))
        .unwrap_or(now);
    let Some(change) = translate(&callback, at) else {
        let detail = "the callback is of a kind or a channel that the relay does not act on";
        return vec![kept(KeptReason::Unhandled, detail)];
    };

    let entry = json!({ "time": at.seconds(), "changes": [{ "field": change.field, "value": change.value }] });
    let webhook = json!({ "entry": [entry] }).to_string();
    let mut updates = read_webhook(webhook.as_bytes(), &|_| Some(Some(number.clone())), now);
    // The operator is shown the callback as it came, not our translation of it.
    let is_kept = |update: &Update| matches!(update, Update::Kept { .. });
    if updates.iter().any(is_kept) {
        updates.retain(|update| !is_kept(update));
        updates.push(kept(
            KeptReason::Unreadable,
            "the callback lacks an id, a sender or its content",
        ));
    }
    for update in &mut updates {
        if let Update::Message(arrival) = update {
            arrival.file_link = arrival.content.part()["url"].as_str().map(Into::into);
        }
    }
    updates
}

fn translate(callback: &Value, at: Timestamp) -> Option<CloudChange> {
    if let Some(message) = whatsapp_part(callback, "message")
        && let Some(change) = inbound(message, at)
    {
        return Some(change);
    }
    if let Some(report) = whatsapp_part(callback, "message_delivery_report")
        && let Some(change) = receipt(report, text_of(&callback["message_metadata"]), at)
    {
        return Some(change);
    }
    if let Some(event) = whatsapp_part(callback, "channel_event_notification") {
        return Some(channel_event(event));
    }
    whatsapp_part(callback, "unsupported_callback").map(|part| unsupported(part, at))
}

/// Returns the callback's member of this name, unless that is about another channel.
fn whatsapp_part<'a>(callback: &'a Value, name: &str) -> Option<&'a Value> {
    let part = callback.get(name)?;
    let part = part.get("channel_event").unwrap_or(part);
    let channel = part["channel"]
        .as_str()
        .or(part["channel_identity"]["channel"].as_str());
    if channel.is_some_and(|channel| channel != CHANNEL) {
        return None;
    }
    Some(part)
}

/// Parses JSON that may be damaged. What cannot be parsed is null.
fn json_in(text: &str) -> Value {
    let text = mend_lone_surrogates(text.trim_start_matches('\u{feff}'));
    Document::parse(&text)
        .ok()
        .and_then(|document| document.root().storable())
        .unwrap_or_default()
}

/// Makes an id of digits, which is the same whenever the text is.
fn digits_for(text: &str) -> String {
    let hash = digest::digest(&digest::SHA256, text.as_bytes());
    let number = hash.as_ref()[..7]
        .iter()
        .fold(0_u64, |sum, byte| sum << 8 | u64::from(*byte));
    number.to_string()
}

fn person(holder: &Value) -> Identity {
    Identity::typed(text_of(&holder["channel_identity"]["identity"])).unwrap_or_default()
}

fn copy_members(from: &Value, to: &mut Value) {
    for (name, value) in from.as_object().into_iter().flatten() {
        to[name] = value.clone();
    }
}

/// Makes a `messages` change for `content`, with the id and the sender that `holder` has.
fn from_customer(holder: &Value, mut content: Value, at: Timestamp) -> CloudChange {
    let who = person(holder);
    let envelope = json!({
        "id": holder["id"],
        "from": who.phone,
        "from_user_id": who.user_id,
        "timestamp": at.seconds(),
    });
    copy_members(&compact(envelope), &mut content);
    CloudChange {
        field: "messages",
        value: json!({ "messages": [content] }),
    }
}

fn inbound(message: &Value, at: Timestamp) -> Option<CloudChange> {
    let said = message
        .get("contact_message")
        .filter(|said| said.is_object())?;
    let mut content = content_of(said);
    let quoted = said["choice_response_message"]["message_id"]
        .as_str()
        .or(said["reply_to"]["message_id"].as_str());
    if let Some(id) = quoted
        && !id.is_empty()
    {
        content["context"] = json!({ "id": id });
    }
    let metadata = json_in(text_of(&message["metadata"]));
    if let Some(referral) = metadata.get("referral") {
        content["referral"] = referral.clone();
    }
    Some(from_customer(message, content, at))
}

/// Translates a `contact_message` into the Cloud API's `type` and the member that goes with it.
fn content_of(said: &Value) -> Value {
    let typed = |kind: &str, part: Value| json!({ "type": kind, kind: compact(part) });
    if let Some(words) = said["text_message"]["text"].as_str() {
        return json!({ "type": "text", "text": { "body": words } });
    }
    if let Some(file) = said.get("media_message").or(said.get("media_card_message")) {
        let url = text_of(&file["url"]);
        let name = url.split(['?', '#']).next().unwrap_or(url);
        let mime_type = [name, text_of(&file["filename_override"])]
            .into_iter()
            .find_map(files::type_by_name);
        let part = json!({
            "id": digits_for(url),
            "url": url,
            "mime_type": mime_type,
            "caption": file["caption"],
            "filename": file["filename_override"],
        });
        return typed(
            mime_type.and_then(files::kind_of).unwrap_or("document"),
            part,
        );
    }
    let choice = &said["choice_response_message"];
    if choice.is_object() {
        let reply =
            json!({ "type": "button_reply", "button_reply": { "id": choice["postback_data"] } });
        return typed("interactive", reply);
    }
    let place = &said["location_message"];
    if place.is_object() {
        let location = json!({
            "latitude": place["coordinates"]["latitude"],
            "longitude": place["coordinates"]["longitude"],
            "name": place["title"],
            "address": place["label"],
        });
        return typed("location", location);
    }
    let order = &said["product_response_message"];
    if let Some(products) = order["products"].as_array() {
        let items: Value = products.iter().map(order_item).collect();
        return typed(
            "order",
            json!({ "catalog_id": order["catalog_id"], "text": order["text"], "product_items": items }),
        );
    }
    if let Some(answer) = said["channel_specific_message"].get("message") {
        return json!({ "type": "interactive", "interactive": answer });
    }
    typed("unsupported", said.clone())
}

fn order_item(product: &Value) -> Value {
    json!({
        "product_retailer_id": product["id"],
        "quantity": product["quantity"],
        "item_price": product["item_price"],
        "currency": product["currency"],
    })
}

fn receipt(report: &Value, metadata: &str, at: Timestamp) -> Option<CloudChange> {
    let who = person(report);
    let price = json_in(metadata);
    let status = match report["status"].as_str()? {
        "QUEUED_ON_CHANNEL" => "sent".into(),
        other => other.to_lowercase(),
    };
    let is_billable = price["pricing_type"].as_str().map(|kind| kind == "regular");
    let status = json!({
        "id": report["message_id"],
        "errors": (status == "failed").then(|| reason::to_errors(&report["reason"])),
        "status": status,
        "timestamp": at.seconds(),
        "recipient_id": who.phone,
        "recipient_user_id": who.user_id,
        "pricing": { "category": price["pricing_category"], "type": price["pricing_type"], "billable": is_billable },
        "conversation": { "id": price["whatsapp_conversation_id"] },
        CALLBACK_DATA: report["metadata"],
    });
    Some(CloudChange {
        field: "messages",
        value: json!({ "statuses": [compact(status)] }),
    })
}

/// Sinch's own members stay beside the Cloud API's.
fn channel_event(event: &Value) -> CloudChange {
    let data = &event["additional_data"];
    let (field, mut value) = match text_of(&event["event_type"]) {
        "WHATS_APP_QUALITY_RATING_CHANGED" => {
            let event = match text_of(&data["quality_rating"]) {
                "RED" => Some("FLAGGED"),
                "GREEN" => Some("UNFLAGGED"),
                _ => None,
            };
            ("phone_number_quality_update", json!({ "event": event }))
        }
        "WHATS_APP_DAILY_LIMIT_CHANGED" => (
            "business_capability_update",
            json!({ "max_daily_conversations_per_business": data["daily_limit"] }),
        ),
        "WHATS_APP_TEMPLATE_STATUS_UPDATED" => (
            "message_template_status_update",
            json!({ "event": data["status"], "other_info": { "description": data["status_details"] } }),
        ),
        other => ("channel_event", json!({ "event": other })),
    };
    copy_members(data, &mut value);
    CloudChange {
        field,
        value: compact(value),
    }
}

/// An unsupported callback's payload is WhatsApp's own: a webhook, a change's value or one message.
/// It becomes a customer's message only if it holds exactly one.
fn unsupported(callback: &Value, at: Timestamp) -> CloudChange {
    let payload = json_in(text_of(&callback["payload"]));
    let value = payload
        .pointer("/entry/0/changes/0/value")
        .unwrap_or(&payload);
    let message = value.pointer("/messages/0").unwrap_or(value);
    let has_more = payload.pointer("/entry/1").is_some()
        || payload.pointer("/entry/0/changes/1").is_some()
        || value.pointer("/messages/1").is_some();
    let has_sender = person(callback).address().is_some() || message["from"].is_string();
    let is_one_message = has_sender && !has_more && message["status"].is_null();
    let kind = match message["type"].as_str() {
        Some(kind) if is_one_message => kind,
        _ => {
            return CloudChange {
                field: "unsupported_callback",
                value: callback.clone(),
            };
        }
    };

    let mut content = message.clone();
    content["type"] = kind.to_lowercase().into();
    let given_id = [text_of(&callback["id"]), text_of(&message["id"])]
        .into_iter()
        .find(|id| !id.is_empty());
    let id = match given_id {
        Some(id) => id.to_owned(),
        None => digits_for(&format!("{callback} {}", at.millis())),
    };
    let holder = json!({ "id": id, "channel_identity": callback["channel_identity"] });
    from_customer(&holder, content, at)
}
