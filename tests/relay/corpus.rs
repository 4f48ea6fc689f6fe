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

/// No outside address may stay in what is posted.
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
fn adopt(payload: &mut Value) -> Vec<Value> {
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
        relay.webhook(&payload).await;
        let expected = adopt(&mut payload);
        relay.webhook(&payload).await;
        for sent in expected {
            let (received, kind) = (bot.message().await, string(&sent["type"]));
            assert_eq!(received["messageId"], sent["id"], "{file:?}");
            assert_eq!(received["type"], kind, "{file:?}");
            match kind.as_str() {
                "text" => assert_eq!(received["text"], sent["text"]["body"], "{file:?}"),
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
    assert_eq!(relay.get("/v1/kept-items").await["counts"]["unreadable"], 0);
}
