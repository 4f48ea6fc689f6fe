//! Public webhook payloads, from the folder that `REPLYLINE_CORPUS` names.

use std::path::PathBuf;

use crate::support::*;

fn payload_files() -> Vec<PathBuf> {
    let root = std::env::var("REPLYLINE_CORPUS").expect("REPLYLINE_CORPUS names the payloads");
    let inside = |folder: PathBuf| {
        folder
            .read_dir()
            .into_iter()
            .flatten()
            .map(|e| e.unwrap().path())
    };
    let mut files: Vec<_> = inside(root.into()).flat_map(inside).collect();
    files.retain(|file| {
        file.extension()
            .is_some_and(|extension| extension == "json")
    });
    files.sort();
    files
}

/// Replaces every URL with a local one, so that no payload makes the relay call an outside address.
fn replace_urls(value: &mut Value, local: &str) {
    match value {
        Value::String(text) if text.contains("://") => *text = local.into(),
        Value::Array(items) => items.iter_mut().for_each(|item| replace_urls(item, local)),
        Value::Object(members) => members
            .values_mut()
            .for_each(|item| replace_urls(item, local)),
        _ => {}
    }
}

fn items<'a>(value: &'a mut Value, name: &str) -> impl Iterator<Item = &'a mut Value> + use<'a> {
    value
        .get_mut(name)
        .and_then(Value::as_array_mut)
        .into_iter()
        .flatten()
}

/// Points a payload at our number, and returns its customer messages, each with a fresh id.
fn retarget(payload: &mut Value) -> Vec<Value> {
    let mut customer_messages = Vec::new();
    for entry in items(payload, "entry") {
        entry["id"] = "900".into();
        for change in items(entry, "changes") {
            if let Some(id) = change.pointer_mut("/value/metadata/phone_number_id") {
                *id = payloads::MAIN.into();
            }
            if change["field"] == "messages" {
                for message in items(&mut change["value"], "messages") {
                    message["id"] = payloads::fresh_id().into();
                    customer_messages.push(message.clone());
                }
            }
        }
    }
    customer_messages
}

#[tokio::test]
async fn every_payload_gets_200_and_every_customer_message_reaches_the_bot() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let mut delivered = 0;
    for file in payload_files() {
        let mut payload = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
        replace_urls(&mut payload, &relay.meta.url);
        Answer::to(relay.hook_request("rival", RIVAL_SECRET, payload.to_string()))
            .await
            .expect(200);
        let expected = retarget(&mut payload);
        relay.webhook(&payload).await;
        for sent in expected {
            let received = bot.message().await;
            let kind = string(&sent["type"]);
            assert_eq!(received["messageId"], sent["id"], "{file:?}");
            assert_eq!(received["type"], kind, "{file:?}");
            match kind.as_str() {
                "text" => assert_eq!(received["text"], sent["text"]["body"], "{file:?}"),
                "reaction" => assert_eq!(received[&kind]["messageId"], sent[&kind]["message_id"]),
                "interactive" if sent[&kind]["nfm_reply"].is_object() => {
                    assert!(
                        received[&kind]["nfm_reply"]["response_json"].is_object(),
                        "{file:?}"
                    );
                }
                _ => assert_eq!(received[&kind], sent[&kind], "{file:?}"),
            }
            delivered += 1;
        }
    }
    assert!(delivered > 0, "the corpus has no customer messages");
    println!(
        "{} payloads, {delivered} customer messages",
        payload_files().len()
    );
    relay.customer_says(CUSTOMER, "the end").await;
    assert_eq!(bot.message().await["text"], "the end");
    assert_eq!(relay.get("/v1/kept-items").await["items"], json!([]));
    // Each event has a frame that the protocol describes, for either kind of key.
    for key in [KEY, APP_KEY] {
        let mut socket = relay
            .socket(&format!(
                "apiKey={key}&after=0&events=messages,statuses,outgoing,account"
            ))
            .await;
        let events = socket.replay().await;
        assert!(events.len() > delivered && events.iter().all(|event| event["type"] != "other"));
    }
}

/// Allows further members in each half of an `allOf`. Meta's schema forbids them in one half, which
/// would forbid the members of the other.
fn allow_more_members(schemas: &mut Value) {
    for schema in schemas.as_object_mut().unwrap().values_mut() {
        items(schema, "allOf")
            .for_each(|half| drop(half.as_object_mut().unwrap().remove("additionalProperties")));
    }
}

#[tokio::test]
async fn what_we_send_is_valid_by_metas_openapi_file() {
    let root = PathBuf::from(std::env::var("REPLYLINE_CORPUS").unwrap());
    let text = std::fs::read_to_string(root.join("meta-openapi/business-messaging-api_v23.0.yaml"))
        .unwrap();
    let mut metas: Value = serde_norway::from_str(&text).unwrap();
    allow_more_members(&mut metas["components"]["schemas"]);
    let validator = |route: &str| {
        let body = &metas["paths"][format!("/{{Version}}/{route}")]["post"]["requestBody"];
        let schema = &body["content"]["application/json"]["schema"];
        jsonschema::draft202012::new(
            &json!({ "allOf": [schema], "components": metas["components"] }),
        )
        .unwrap()
    };

    let relay = Relay::start().await;
    let conversation = json!({ "conversationId": relay.conversation_with(CUSTOMER).await });
    let mut messages = samples::every_kind(&json!("wamid.1"));
    // Meta's schema does not describe these two kinds of message.
    messages.retain(|message| {
        !["cta_url", "location_request_message"]
            .iter()
            .any(|kind| message["interactive"]["type"] == *kind)
    });
    messages.push(json!({ "text": "plain", "replyTo": "wamid.1" }));
    for mime_type in [
        "image/jpeg",
        "image/webp",
        "audio/ogg",
        "video/mp4",
        "application/pdf",
    ] {
        messages.push(json!({ "media": base64("bytes"), "mimeType": mime_type }));
    }
    let message_schema = validator("{Phone-Number-ID}/messages");
    for message in messages {
        relay
            .post_as(
                KEY,
                "/v1/messages/send",
                with(message, conversation.clone()),
            )
            .await
            .expect(200);
        let body = relay.meta.calls().pop().unwrap().body;
        assert!(message_schema.is_valid(&body), "{body}");
        assert!(!message_schema.is_valid(&with(body, json!({ "type": "poll" }))));
    }
    let template = json!({
        "name": "a",
        "language": "en",
        "category": "UTILITY",
        "components": [{ "type": "BODY", "text": "Hi" }],
    });
    for (ours, body, theirs) in [
        ("templates", template, "{WABA-ID}/message_templates"),
        (
            "profile",
            json!({ "about": "Open late" }),
            "{Phone-Number-ID}/whatsapp_business_profile",
        ),
    ] {
        relay
            .post_as(KEY, &format!("/v1/pool-numbers/main/{ours}"), body)
            .await
            .expect(200);
        assert!(validator(theirs).is_valid(&relay.meta.other_bodies().pop().unwrap()));
    }
}
