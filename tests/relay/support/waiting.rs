//! Replies that wait for their provider.

use super::*;

impl Relay {
    /// Sends a reply that must end up waiting, with its text as its idempotency key. Returns its `sendId`.
    pub async fn send_patiently(&self, conversation: &str, text: &str) -> String {
        let reply = json!({ "conversationId": conversation, "text": text, "idempotencyKey": text, "waitSeconds": 600 });
        let answer = self
            .post_as(KEY, "/v1/messages/send", reply)
            .await
            .expect(202);
        assert_eq!(answer["code"], "SEND_PENDING");
        string(&answer["sendId"])
    }

    /// A send cannot be cancelled in the moment in which it probes, so this asks until it is.
    pub async fn cancel(&self, send: &str) {
        let path = format!("/v1/messages/{send}/cancel");
        eventually("a cancellation", async || {
            (self.post_as(KEY, &path, json!({})).await.status == 200).then_some(())
        })
        .await;
    }

    /// Waits until the relay's own account events are exactly these, and returns them, oldest first.
    pub async fn until_sending_events(&self, names: &[&str]) -> Vec<Value> {
        eventually("events about sending", async || {
            let page = self.get("/v1/account-events").await;
            let events: Vec<_> = list(&page["events"]).iter().rev().cloned().collect();
            (each(&events, "event") == names).then_some(events)
        })
        .await
    }
}
