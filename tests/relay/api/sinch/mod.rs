//! Sinch's Conversation API as the relay serves it, to Sinch's own library and to plain requests.

mod callbacks;
mod requests;

use reqwest::Method;
use tokio::process::Command;

use crate::support::*;

const SECRET: &str = "short";
const PROJECT: &str = "/v1/projects/acme";

fn library(address: std::net::SocketAddr, calls: &Value) -> Command {
    let mut library = node("tests/clients/sinch.js");
    library.args([&format!("http://{address}"), KEY, &calls.to_string()]);
    library
}

async fn call(relay: &Relay, calls: Value) -> Vec<Value> {
    // The library also logs to standard output, so only the last line is the result.
    let printed = Process::succeed(&mut library(relay.address, &calls)).await;
    serde_json::from_str(printed.lines().last().unwrap()).unwrap()
}

fn request(to: &str, message: Value) -> Value {
    json!({
        "app_id": "main",
        "recipient": {
            "identified_by": { "channel_identities": [{ "channel": "WHATSAPP", "identity": to }] },
        },
        "message": message,
    })
}

fn text_to(to: &str, text: &str) -> Value {
    request(to, json!({ "text_message": { "text": text } }))
}

async fn post(relay: &Relay, route: &str, body: Value) -> Answer {
    Answer::to(
        relay
            .request(Method::POST, &format!("{PROJECT}/{route}"))
            .basic_auth("acme", Some(KEY))
            .json(&body),
    )
    .await
}

async fn send(relay: &Relay, body: Value) -> Value {
    post(relay, "messages:send", body).await.expect(200)["message_id"].take()
}

async fn start(triggers: &[&str]) -> (Relay, Receiver) {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    post(
        &relay,
        "webhooks",
        json!({
            "app_id": "main",
            "target": receiver.url("sinch"),
            "triggers": triggers,
            "secret": SECRET,
        }),
    )
    .await
    .expect(200);
    (relay, receiver)
}
