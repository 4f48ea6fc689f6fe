//! What a bot that takes its time needs: conditions on replies, who is in charge, `working`, and Markdown.

mod conditions;
mod control;
mod markdown;
mod working;

use reqwest::Method;

use crate::support::payloads::*;
use crate::support::*;

/// Makes an agent that has the number `main`, and returns its id and its key.
async fn connect_agent(relay: &Relay) -> (Value, String) {
    let made = relay.api(Method::POST, "agents", json!({ "name": "Sales" }));
    let agent = made.await.expect(201);
    let body = json!({ "agentId": agent["id"] });
    relay
        .api_post("phone-numbers/main/connect-agent", body)
        .await;
    (agent["id"].clone(), string(&agent["apiKey"]))
}

/// Posts a webhook in which the business writes to the customer from the WhatsApp Business app.
async fn echo(relay: &Relay, mut message: Value) {
    message["to"] = CUSTOMER.into();
    let value = json!({ "message_echoes": [message] });
    relay
        .webhook(&envelope([change(MAIN, "smb_message_echoes", value)]))
        .await;
}
