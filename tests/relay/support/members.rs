//! Sockets in groups.

use futures_util::future::select_all;

use super::*;

impl Relay {
    /// Connects a member to a group that has no events waiting.
    pub async fn member(&self, group: &str) -> Socket {
        let mut member = self.connect(&format!("&group={group}")).await;
        member.expect("caught_up").await;
        member
    }

    pub async fn group(&self, name: &str) -> Value {
        let groups = self.get("/v1/groups").await;
        list(&groups["groups"])
            .iter()
            .find(|group| group["name"] == name)
            .unwrap()
            .clone()
    }

    pub async fn until_group(&self, name: &str, member: &str, value: u64) {
        eventually(member, async || {
            (self.group(name).await[member] == value).then_some(())
        })
        .await;
    }
}

impl Socket {
    pub async fn ack(&mut self, event: &Value) {
        let frame = json!({ "type": "ack", "data": { "seq": event["seq"] } });
        contract::check_frame(&frame).unwrap();
        self.say(frame.to_string()).await;
    }

    /// Takes the next message and acknowledges it.
    pub async fn work(&mut self) -> Value {
        next_of_any(std::slice::from_mut(self)).await.1
    }
}

/// Waits until any member gets a message, and acknowledges it. Returns that member's index and the
/// message.
pub async fn next_of_any(members: &mut [Socket]) -> (usize, Value) {
    loop {
        let (mut frame, index, _) =
            select_all(members.iter_mut().map(|member| Box::pin(member.frame()))).await;
        if frame["type"] != "caught_up" {
            assert_eq!(frame["type"], "whatsapp_message", "{frame}");
            members[index].ack(&frame["data"]).await;
            return (index, frame["data"].take());
        }
    }
}

/// Waits until the new member has been given its share of the conversations, which happens all at
/// once.
pub async fn until_rebalanced(relay: &Relay, members: &mut [Socket; 2]) {
    let mut probes = 0..;
    let newcomer_works = async || {
        relay
            .customer_says(&format!("1444000{}", probes.next().unwrap()), "probe")
            .await;
        (next_of_any(members).await.0 == 1).then_some(())
    };
    eventually("both members to have work", newcomer_works).await;
    relay.until_group("bots", "lag", 0).await;
}
