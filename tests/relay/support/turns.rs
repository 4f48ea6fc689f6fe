//! Replies with conditions, and passing conversations between bots and people.

use super::*;

impl Relay {
    /// Posts a reply with these members, and the text "answer" unless they have another.
    pub async fn reply_as(&self, key: &str, conversation: &str, members: Value) -> Answer {
        let reply = json!({ "conversationId": conversation, "text": "answer" });
        self.post_as(key, "/v1/messages/send", with(reply, members))
            .await
    }

    pub async fn hand_off(&self, key: &str, conversation: &str, body: Value) -> Answer {
        let path = format!("/v1/conversations/{conversation}/handoff");
        self.post_as(key, &path, body).await
    }

    pub async fn hand_back(&self, key: &str, conversation: &str) -> Answer {
        let path = format!("/v1/conversations/{conversation}/handback");
        self.post_as(key, &path, json!({})).await
    }

    pub async fn in_charge(&self, conversation: &str) -> Value {
        self.get(&format!("/v1/conversations/{conversation}")).await["inCharge"].take()
    }

    /// Returns the `seq` of the conversation's last message.
    pub async fn last_seq(&self, conversation: &str) -> Value {
        self.history(conversation).await.pop().unwrap()["seq"].take()
    }
}

impl Socket {
    pub async fn say_working(&mut self, event: &Value, is_typing: bool) {
        let frame =
            json!({ "type": "working", "data": { "seq": event["seq"], "typing": is_typing } });
        contract::check_frame(&frame).unwrap();
        self.say(frame.to_string()).await;
    }
}
