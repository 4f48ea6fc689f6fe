//! One message of each kind that can be sent, as Cloud API bodies without a recipient.

use super::*;

fn interactive(kind: &str, action: Value) -> Value {
    json!({
        "type": "interactive",
        "interactive": { "type": kind, "body": { "text": "Choose" }, "action": action },
    })
}

pub fn buttons(titles: &[&str]) -> Value {
    let button = |title| {
        json!({
            "type": "reply",
            "reply": { "id": format!("id-{title}"), "title": title },
        })
    };
    interactive(
        "button",
        json!({ "buttons": titles.iter().map(button).collect::<Vec<_>>() }),
    )
}

pub fn template(name: &str) -> Value {
    json!({
        "type": "template",
        "template": { "name": name, "language": { "code": "en_US", "policy": "deterministic" } },
    })
}

/// `quoted` is the id of a customer's message.
pub fn every_kind(quoted: &Value) -> Vec<Value> {
    let link = |name: &str| format!("https://files.example/{name}");
    let rows = json!([{
        "title": "Sizes",
        "rows": [{ "id": "s", "title": "Small", "description": "For one" }],
    }]);
    let products = json!([{ "title": "New", "product_items": [{ "product_retailer_id": "a" }] }]);
    let mut product_list = interactive(
        "product_list",
        json!({ "catalog_id": "1", "sections": products }),
    );
    product_list["interactive"]["header"] = json!({ "type": "text", "text": "Shop" });
    let flow = json!({
        "flow_message_version": "3",
        "flow_id": "1",
        "flow_cta": "Book",
        "flow_token": "t",
    });
    let card = json!({
        "name": { "formatted_name": "Front Desk", "first_name": "Front" },
        "phones": [{ "phone": "+15550100" }],
    });
    vec![
        json!({
            "type": "text",
            "text": { "body": "See this", "preview_url": true },
            "context": { "message_id": quoted },
        }),
        json!({ "type": "image", "image": { "link": link("a.png"), "caption": "A picture" } }),
        json!({ "type": "video", "video": { "link": link("a.mp4") } }),
        json!({ "type": "audio", "audio": { "link": link("a.ogg"), "voice": true } }),
        json!({ "type": "document", "document": { "link": link("a.pdf"), "filename": "a.pdf" } }),
        json!({ "type": "sticker", "sticker": { "link": link("a.webp") } }),
        json!({
            "type": "location",
            "location": { "latitude": "52.5", "longitude": "13.4", "name": "Shop" },
        }),
        json!({ "type": "contacts", "contacts": [card] }),
        json!({ "type": "reaction", "reaction": { "message_id": quoted, "emoji": "👍" } }),
        json!({ "type": "reaction", "reaction": { "message_id": quoted, "emoji": "" } }),
        buttons(&["Yes", "No"]),
        interactive("list", json!({ "button": "Sizes", "sections": rows })),
        interactive(
            "cta_url",
            json!({ "name": "cta_url", "parameters": { "display_text": "Open", "url": link("") } }),
        ),
        interactive(
            "location_request_message",
            json!({ "name": "send_location" }),
        ),
        interactive("flow", json!({ "name": "flow", "parameters": flow })),
        interactive(
            "product",
            json!({ "catalog_id": "1", "product_retailer_id": "a" }),
        ),
        product_list,
        template("hello_world"),
    ]
}

pub fn text_choices(titles: &[&str]) -> Value {
    titles
        .iter()
        .map(|title| {
            json!({
                "text_message": { "text": title },
                "postback_data": format!("picked {title}"),
            })
        })
        .collect()
}

pub fn choice_message(text: &str, choices: Value) -> Value {
    json!({ "choice_message": { "text_message": { "text": text }, "choices": choices } })
}

/// Each kind of generic message, with the Cloud API's type for what it becomes.
pub fn every_generic_kind() -> Vec<(&'static str, Value)> {
    let file = |name: &str| json!({ "url": format!("https://files.example/{name}") });
    let card = json!({
        "title": "Blue",
        "description": "In stock",
        "media_message": file("blue.png"),
        "choices": text_choices(&["Buy"]),
    });
    let list = |items: Value| {
        json!({
            "list_message": {
                "title": "Shop",
                "sections": [{ "title": "New", "items": items }],
                "message_properties": { "catalog_id": "7" },
            },
        })
    };
    let product = |id| json!({ "product": { "id": id, "marketplace": "FACEBOOK" } });
    let request = json!({ "to": "15550000001", "recipient_type": "INDIVIDUAL", "type": "interactive", "interactive":
        { "type": "location_request_message", "body": { "text": "Where?" }, "action": { "name": "send_location" } } });
    let specific = |kind, message| {
        json!({
            "channel_specific_message": {
                "WHATSAPP": {
                    "message_type": kind,
                    "message": with(message, json!({ "body": { "text": "Here" } })),
                },
            },
        })
    };
    let order = json!({
        "subtotal_value": 500,
        "tax_value": 0,
        "items": [{ "retailer_id": "a", "name": "Tea", "amount_value": 500, "quantity": 1 }],
    });
    vec![
        ("text", json!({ "text_message": { "text": "Hi" } })),
        ("image", json!({ "media_message": file("a.JPEG?size=2") })),
        ("video", json!({ "media_message": file("a.mp4") })),
        ("audio", json!({ "media_message": file("a.ogg") })),
        ("sticker", json!({ "media_message": file("a.webp") })),
        ("document", json!({ "media_message": file("a.pdf") })),
        ("button", choice_message("Pick", text_choices(&["A", "B"]))),
        (
            "list",
            choice_message("Pick", text_choices(&["A", "B", "C", "D"])),
        ),
        (
            "cta_url",
            choice_message(
                "Read",
                json!([{ "url_message": { "title": "Open", "url": "https://example.com/" } }]),
            ),
        ),
        ("button", json!({ "card_message": card })),
        (
            "text",
            json!({ "carousel_message": { "cards": [card, card] } }),
        ),
        (
            "location",
            json!({
                "location_message": {
                    "title": "Shop",
                    "coordinates": { "latitude": 55.7, "longitude": 13.1 },
                },
            }),
        ),
        (
            "list",
            list(json!([{ "choice": { "title": "Tea", "postback_data": "tea" } }])),
        ),
        ("product", list(json!([product("a")]))),
        ("product_list", list(json!([product("a"), product("b")]))),
        (
            "contacts",
            json!({
                "contact_info_message": {
                    "name": { "full_name": "Front desk" },
                    "phone_numbers": [{ "phone_number": "+15550100001" }],
                },
            }),
        ),
        (
            "template",
            json!({
                "template_message": {
                    "channel_template": {
                        "WHATSAPP": { "template_id": "hello_world", "language_code": "en_US" },
                    },
                },
            }),
        ),
        (
            "location_request_message",
            json!({ "explicit_channel_message": { "WHATSAPP": request.to_string() } }),
        ),
        (
            "flow",
            specific("FLOWS", json!({ "flow_id": "1", "flow_cta": "Book" })),
        ),
        (
            "order_details",
            specific(
                "ORDER_DETAILS",
                json!({
                    "payment": {
                        "type": "br",
                        "reference_id": "r",
                        "type_of_goods": "physical-goods",
                        "total_amount_value": 500,
                        "order": order,
                    },
                }),
            ),
        ),
        (
            "order_status",
            specific(
                "ORDER_STATUS",
                json!({ "payment": { "reference_id": "r", "order": { "status": "shipped" } } }),
            ),
        ),
    ]
}

/// The type of a Cloud API message, or of its interactive part.
pub fn form_of(message: &Value) -> &str {
    message["interactive"]["type"]
        .as_str()
        .or(message["type"].as_str())
        .unwrap()
}
