//! What replies cost, and who must not get them: usage, caps, opt-outs, blocks and payment faults.

mod blocks;
mod caps;
mod opt_outs;
mod payment;
mod usage;

use reqwest::Method;

use crate::support::payloads::*;
use crate::support::*;

async fn show(relay: &Relay, conversation: &str) -> Value {
    relay
        .get(&format!("/v1/conversations/{conversation}"))
        .await
}

async fn erase(relay: &Relay, who: &str) {
    let request = relay.request(Method::DELETE, &format!("/v1/people/{who}"));
    Answer::to(request.bearer_auth(KEY)).await.expect(200);
}

/// A `failed` status with this code of Meta's.
fn failed(id: &str, code: i64) -> Value {
    with(
        priced(id, "failed", ""),
        json!({ "errors": [{ "code": code, "title": "Not delivered" }] }),
    )
}

/// Sends a text, and returns the provider's id for it.
async fn sent_id(relay: &Relay, conversation: &str) -> String {
    string(&relay.send(conversation, "answer").await.expect(200)["messageId"])
}
