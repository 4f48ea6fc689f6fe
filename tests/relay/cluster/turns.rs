//! A reply's conditions hold across nodes, also when the nodes hear nothing of each other.

use super::pair;
use crate::support::*;

#[tokio::test]
async fn what_another_node_has_stored_refuses_a_reply_without_redis() {
    let (relay, other) = pair().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.shared().redis.cut();
    for round in numbered(10) {
        let conditions =
            json!({ "ifLatest": relay.last_seq(&conversation).await, "ifBotInCharge": true });
        relay
            .reply_as(KEY, &conversation, conditions.clone())
            .await
            .expect(200);

        other
            .hand_off(KEY, &conversation, json!({}))
            .await
            .expect(200);
        let refusal = relay
            .reply_as(KEY, &conversation, conditions.clone())
            .await
            .expect(409);
        assert_eq!(refusal["code"], "TAKEN_OVER");
        other.hand_back(KEY, &conversation).await.expect(200);

        other.customer_says(CUSTOMER, &round).await;
        let refusal = relay
            .reply_as(KEY, &conversation, conditions)
            .await
            .expect(409);
        assert_eq!(refusal["code"], "SUPERSEDED");
    }
    assert_eq!(relay.meta.calls().len(), 10);
}

/// An id begins with the millisecond of its transaction, so ids show which of two racing writes came first.
#[tokio::test]
async fn in_a_race_no_reply_is_recorded_after_a_newer_message() {
    let (relay, other) = pair().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    for round in numbered(30) {
        let condition = json!({ "text": round, "ifLatest": relay.last_seq(&conversation).await });
        let (answer, ()) = tokio::join!(
            relay.reply_as(KEY, &conversation, condition),
            other.customer_says(CUSTOMER, &round)
        );
        assert!(matches!(answer.status, 200 | 409));
    }
    let stale = "SELECT reply.text FROM messages reply JOIN messages newer USING (text)
                 WHERE reply.sender IS NULL AND newer.sender IS NOT NULL AND reply.id >> 20 > newer.id >> 20";
    assert_eq!(relay.sql(stale).await, [""; 0]);
}
