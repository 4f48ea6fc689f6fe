//! The sandbox phone.

use crate::support::*;

const PHONE: &str = "/v1/sandbox/messages";

#[tokio::test]
async fn the_sandbox_phone_writes_to_the_bot_and_shows_its_replies() {
    let mut relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let screen = format!("{PHONE}?from=+15550123456");
    assert_eq!(relay.get(&screen).await["messages"], json!([]));

    let body = json!({ "from": "+1 555 012 3456", "text": "hi", "name": "Test Phone" });
    let sent = relay.post_as(KEY, PHONE, body).await.expect(200);
    let message = bot.message().await;
    for member in ["messageId", "conversationId", "poolNumberId"] {
        assert_eq!(message[member], sent[member]);
    }
    assert_eq!(
        [&message["fromNumber"], &message["fromName"]],
        ["+15550123456", "Test Phone"]
    );
    for words in ["one", "two"] {
        assert_eq!(
            bot.ask_text(&string(&sent["conversationId"]), words).await["success"],
            true
        );
    }
    drop(bot);
    relay.restart().await;
    assert_eq!(
        each(list(&relay.get(&screen).await["messages"]), "text"),
        ["one", "two"]
    );
    assert!(relay.meta.calls().is_empty());
}

#[tokio::test]
async fn the_sandbox_plays_a_hidden_phone_and_a_closed_window() {
    let relay = Relay::start().await;
    let long_ago = payloads::now() - 2 * payloads::DAY;
    let body = json!({ "from": "US.77", "text": "old", "timestamp": long_ago });
    let sent = relay.post_as(KEY, PHONE, body).await.expect(200);
    relay
        .send(&string(&sent["conversationId"]), "late")
        .await
        .expect(403);
    assert_eq!(
        relay.connect("").await.message().await["fromNumber"],
        "US.77"
    );
}

#[tokio::test]
async fn the_sandbox_reaches_only_the_accounts_own_sandbox_numbers() {
    let relay = Relay::start().await;
    let cases = [
        (
            KEY,
            json!({ "from": CUSTOMER, "text": "hi", "poolNumberId": "main" }),
            404,
        ),
        (
            RIVAL_KEY,
            json!({ "from": CUSTOMER, "text": "hi", "poolNumberId": "box" }),
            404,
        ),
        (RIVAL_KEY, json!({ "from": CUSTOMER, "text": "hi" }), 404),
        ("pk_wrong", json!({ "from": CUSTOMER, "text": "hi" }), 401),
        (KEY, json!({ "from": "someone", "text": "hi" }), 400),
        (KEY, json!({ "from": CUSTOMER, "text": "" }), 400),
    ];
    for (key, body, status) in cases {
        relay.post_as(key, PHONE, body).await.expect(status);
    }
    relay
        .get_as(
            RIVAL_KEY,
            &format!("{PHONE}?from={CUSTOMER}&poolNumberId=box"),
        )
        .await
        .expect(404);
    assert!(relay.connect("").await.replay().await.is_empty());
}
