//! Sinch's callbacks: who may post them, and what the Cloud API would have said in their place.

use std::time::Duration;

use reqwest::header::HeaderMap;
use ring::{digest, hmac};
use serde_json::{Value, json};

use super::generic::{CHANNEL, compact, reason};
use super::{SIGNATURE_HEADER, signature};
use crate::config::Sinch;
use crate::domain::credential::Secret;
use crate::domain::files;
use crate::domain::identity::Identity;
use crate::domain::ids::NumberId;
use crate::domain::inbound::{KeptReason, Update};
use crate::domain::message::CALLBACK_DATA;
use crate::domain::time::Timestamp;
use crate::json::{Document, mend_lone_surrogates};
use crate::providers::cloud::read_webhook;

pub struct Hook {
    number: NumberId,
    app_id: String,
    key: hmac::Key,
    max_age: Duration,
}

/// A change's `field` and `value`.
type Change = (&'static str, Value);

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn json_in(text: &str) -> Value {
    let text = mend_lone_surrogates(text.trim_start_matches('\u{feff}'));
    Document::parse(&text)
        .ok()
        .and_then(|document| document.root().storable())
        .unwrap_or_default()
}

/// A number that is the same whenever the text is.
fn digits_for(text: &str) -> String {
    let hash = digest::digest(&digest::SHA256, text.as_bytes());
    hash.as_ref()[..7]
        .iter()
        .fold(0_u64, |sum, byte| sum << 8 | u64::from(*byte))
        .to_string()
}

fn person(holder: &Value) -> Identity {
    Identity::typed(text(&holder["channel_identity"]["identity"])).unwrap_or_default()
}

impl Hook {
    pub fn new(number: &NumberId, settings: &Sinch) -> Self {
        Self {
            number: number.clone(),
            app_id: settings.app_id.clone(),
            key: hmac::Key::new(
                hmac::HMAC_SHA256,
                settings.webhook_secret.expose().as_bytes(),
            ),
            max_age: settings.max_callback_age,
        }
    }

    /// An error finishes the sentence "the callback ...".
    pub fn admit(
        &self,
        headers: &HeaderMap,
        body: &[u8],
        now: Timestamp,
    ) -> Result<(), &'static str> {
        let header = |end| {
            headers
                .get(format!("{SIGNATURE_HEADER}{end}"))
                .and_then(|value| value.to_str().ok())
                .unwrap_or_default()
        };
        let time = header("-timestamp");
        if !Secret::from(signature(&self.key, body, header("-nonce"), time)).matches(header("")) {
            return Err(Self::BADLY_SIGNED);
        }
        let signed_at = Timestamp::from_seconds(time.parse().unwrap_or(0));
        match now.since(signed_at).max(signed_at.since(now)) <= self.max_age {
            true => Ok(()),
            false => Err("was signed further from now than `max_callback_age`; check the clock"),
        }
    }

    pub const BADLY_SIGNED: &str =
        "is not signed with the `webhook_secret` of a Sinch number that the path names";

    pub fn read(&self, body: &[u8], now: Timestamp) -> Vec<Update> {
        let keep = |reason, detail: &str| {
            vec![Update::Kept {
                reason,
                detail: detail.into(),
                payload: body.to_vec(),
            }]
        };
        let callback = json_in(&String::from_utf8_lossy(body));
        if !callback.is_object() {
            return keep(KeptReason::Unreadable, "the body is not a JSON object");
        }
        if callback["app_id"]
            .as_str()
            .is_some_and(|id| !id.is_empty() && id != self.app_id)
        {
            return keep(KeptReason::Unrouted, "its `app_id` is not this number's");
        }
        let at = ["event_time", "accepted_time"]
            .iter()
            .find_map(|name| Timestamp::parse(callback[name].as_str()?))
            .unwrap_or(now);
        let read = |name: &str, translate: &dyn Fn(&Value, Timestamp) -> Option<Change>| {
            let part = callback
                .get(name)
                .map(|part| part.get("channel_event").unwrap_or(part))?;
            let channel = part["channel"]
                .as_str()
                .or(part["channel_identity"]["channel"].as_str());
            channel
                .is_none_or(|channel| channel == CHANNEL)
                .then(|| translate(part, at))?
        };
        let change = (read("message", &inbound))
            .or_else(|| {
                read("message_delivery_report", &|report, at| {
                    receipt(report, text(&callback["message_metadata"]), at)
                })
            })
            .or_else(|| {
                read("channel_event_notification", &|event, _| {
                    Some(channel_event(event))
                })
            })
            .or_else(|| read("unsupported_callback", &unsupported));
        let Some((field, value)) = change else {
            return keep(
                KeptReason::Unhandled,
                "the callback is of a kind or a channel that the relay does not act on",
            );
        };
        let envelope = json!({ "entry": [{ "time": at.seconds(), "changes": [{ "field": field, "value": value }] }] });
        let mut updates = read_webhook(
            envelope.to_string().as_bytes(),
            &|_| Some(Some(self.number.clone())),
            now,
        );
        if updates
            .iter()
            .any(|update| matches!(update, Update::Kept { .. }))
        {
            updates.retain(|update| !matches!(update, Update::Kept { .. }));
            updates.extend(keep(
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
}

/// A `messages` change for `content`, with the id and the sender that `holder` has.
fn from_customer(holder: &Value, mut content: Value, at: Timestamp) -> Change {
    let who = person(holder);
    let envelope = compact(
        json!({ "id": holder["id"], "from": who.phone, "from_user_id": who.user_id, "timestamp": at.seconds() }),
    );
    envelope
        .as_object()
        .into_iter()
        .flatten()
        .for_each(|(name, value)| content[name] = value.clone());
    ("messages", json!({ "messages": [content] }))
}

fn inbound(message: &Value, at: Timestamp) -> Option<Change> {
    let said = message
        .get("contact_message")
        .filter(|said| said.is_object())?;
    let of = |kind: &str, part: Value| json!({ "type": kind, kind: compact(part) });
    let file = said.get("media_message").or(said.get("media_card_message"));
    let choice = &said["choice_response_message"];
    let place = &said["location_message"];
    let order = &said["product_response_message"];
    let mut content = if let Some(words) = said["text_message"]["text"].as_str() {
        json!({ "type": "text", "text": { "body": words } })
    } else if let Some(file) = file {
        let url = text(&file["url"]);
        let name = url.split(['?', '#']).next().unwrap_or(url);
        let mime_type = [name, text(&file["filename_override"])]
            .into_iter()
            .find_map(files::type_by_name);
        let part = json!({ "id": digits_for(url), "url": url, "mime_type": mime_type, "caption": file["caption"], "filename": file["filename_override"] });
        of(
            mime_type.and_then(files::kind_of).unwrap_or("document"),
            part,
        )
    } else if choice.is_object() {
        of(
            "interactive",
            json!({ "type": "button_reply", "button_reply": { "id": choice["postback_data"] } }),
        )
    } else if place.is_object() {
        let point = &place["coordinates"];
        of(
            "location",
            json!({ "latitude": point["latitude"], "longitude": point["longitude"], "name": place["title"], "address": place["label"] }),
        )
    } else if let Some(products) = order["products"].as_array() {
        let item = |p: &Value| json!({ "product_retailer_id": p["id"], "quantity": p["quantity"], "item_price": p["item_price"], "currency": p["currency"] });
        of(
            "order",
            json!({ "catalog_id": order["catalog_id"], "text": order["text"], "product_items": products.iter().map(item).collect::<Value>() }),
        )
    } else if let Some(answer) = said["channel_specific_message"].get("message") {
        json!({ "type": "interactive", "interactive": answer })
    } else {
        of("unsupported", said.clone())
    };
    let quoted = choice["message_id"]
        .as_str()
        .or(said["reply_to"]["message_id"].as_str());
    quoted
        .filter(|id| !id.is_empty())
        .inspect(|id| content["context"] = json!({ "id": id }));
    json_in(text(&message["metadata"]))
        .get("referral")
        .inspect(|referral| content["referral"] = (*referral).clone());
    Some(from_customer(message, content, at))
}

fn receipt(report: &Value, metadata: &str, at: Timestamp) -> Option<Change> {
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
    Some(("messages", json!({ "statuses": [compact(status)] })))
}

/// Sinch's own members stay beside the Cloud API's.
fn channel_event(event: &Value) -> Change {
    let data = &event["additional_data"];
    let (field, mut value) = match text(&event["event_type"]) {
        "WHATS_APP_QUALITY_RATING_CHANGED" => {
            let event = [("RED", "FLAGGED"), ("GREEN", "UNFLAGGED")]
                .into_iter()
                .find(|(rating, _)| data["quality_rating"] == *rating);
            (
                "phone_number_quality_update",
                json!({ "event": event.map(|(_, event)| event) }),
            )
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
    data.as_object()
        .into_iter()
        .flatten()
        .for_each(|(name, member)| value[name] = member.clone());
    (field, compact(value))
}

/// Its payload is WhatsApp's own: a webhook, a change's value or one message.
fn unsupported(callback: &Value, at: Timestamp) -> Option<Change> {
    let payload = json_in(text(&callback["payload"]));
    let value = payload
        .pointer("/entry/0/changes/0/value")
        .unwrap_or(&payload);
    let message = value.pointer("/messages/0").unwrap_or(value);
    let is_alone = [
        payload.pointer("/entry/1"),
        payload.pointer("/entry/0/changes/1"),
        value.pointer("/messages/1"),
    ]
    .iter()
    .all(Option::is_none);
    let has_sender = person(callback).address().is_some() || message["from"].is_string();
    Some(
        match message["type"]
            .as_str()
            .filter(|_| has_sender && is_alone && message["status"].is_null())
        {
            Some(kind) => {
                let mut content = message.clone();
                content["type"] = kind.to_lowercase().into();
                let id = [&callback["id"], &message["id"]]
                    .into_iter()
                    .map(text)
                    .find(|id| !id.is_empty());
                let id = id.map_or_else(
                    || digits_for(&format!("{callback} {}", at.millis())),
                    Into::into,
                );
                from_customer(
                    &json!({ "id": id, "channel_identity": callback["channel_identity"] }),
                    content,
                    at,
                )
            }
            None => ("unsupported_callback", callback.clone()),
        },
    )
}
