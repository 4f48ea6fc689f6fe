//! Delivery statuses, and the events that report sends.

use crate::support::payloads::*;
use crate::support::*;

#[tokio::test]
async fn a_socket_gets_the_kinds_of_event_that_it_asks_for() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut plain = relay.bot().await;
    let mut watcher = relay.connect("&events=statuses,outgoing").await;
    let sent = relay.send(&conversation, "answer").await.expect(200);
    let pricing = json!({ "pricing_model": "PMP", "category": "service" });
    let delivered = status(
        MAIN,
        &string(&sent["messageId"]),
        "delivered",
        json!({ "pricing": pricing }),
    );
    relay.webhook(&delivered).await;
    relay.webhook(&delivered).await;
    relay
        .webhook(&status(MAIN, "wamid.sent-elsewhere", "sent", json!({})))
        .await;
    relay.customer_says(CUSTOMER, "thanks").await;

    let outgoing = watcher.expect("outgoing_message").await;
    assert_eq!(
        (&outgoing["text"], &outgoing["messageId"]),
        (&json!("answer"), &sent["messageId"])
    );
    let ours = watcher.expect("message_status").await;
    assert_eq!(
        [&ours["sendId"], &ours["pricing"]],
        [&sent["sendId"], &pricing]
    );
    let foreign = watcher.expect("message_status").await;
    assert_eq!(
        [&foreign["sendId"], &foreign["conversationId"]],
        [&Value::Null, &json!(conversation)]
    );
    assert_eq!(plain.message().await["seq"], 5);
    assert_eq!(
        relay
            .connect("&events=statuses&after=0")
            .await
            .replay()
            .await,
        [ours, foreign]
    );
}

#[tokio::test]
async fn the_stored_status_never_moves_backwards() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let id = string(&relay.send(&conversation, "answer").await.expect(200)["messageId"]);
    relay.kill_and_restart().await;
    for name in ["read", "sent", "delivered"] {
        relay.webhook(&status(MAIN, &id, name, json!({}))).await;
    }
    assert_eq!(relay.history(&conversation).await[1]["status"], "read");
}

#[tokio::test]
async fn only_its_own_numbers_status_settles_an_unknown_outcome() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.on("lost answer", [Act::Page(504)]);
    let unknown = relay
        .send_once(&conversation, "lost answer", "k")
        .await
        .expect(504);
    let echo = json!({ "biz_opaque_callback_data": unknown["sendId"] });

    let forged = status(RIVALS, "wamid.forged", "read", echo.clone()).to_string();
    Answer::to(relay.hook_request("rival", RIVAL_SECRET, forged))
        .await
        .expect(200);
    assert_eq!(relay.history(&conversation).await[1]["status"], "unknown");

    relay
        .webhook(&status(MAIN, "wamid.found", "sent", echo))
        .await;
    assert_eq!(relay.history(&conversation).await[1]["status"], "sent");
    let settled = relay
        .send_once(&conversation, "lost answer", "k")
        .await
        .expect(200);
    assert_eq!(settled["messageId"], "wamid.found");
    assert_eq!(relay.meta.calls().len(), 1);
}

#[tokio::test]
async fn a_status_may_come_before_the_sends_own_answer() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let release = relay.meta.hold("quick");
    let mut bot = relay.bot().await;
    bot.reply(&conversation, "quick").await;
    let call = &relay.meta.until_calls(1).await[0];
    let echo = json!({ "biz_opaque_callback_data": call.body["biz_opaque_callback_data"] });
    relay
        .webhook(&status(MAIN, &call.id, "delivered", echo))
        .await;
    release.cancel();
    assert_eq!(bot.status().await["messageId"], call.id);
    assert_eq!(relay.history(&conversation).await[1]["status"], "delivered");
}

#[tokio::test]
async fn an_early_status_counts_also_when_it_does_not_name_the_send() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let release = relay.meta.hold("quick");
    let mut bot = relay.bot().await;
    bot.reply(&conversation, "quick").await;
    let call = &relay.meta.until_calls(1).await[0];
    for (id, name) in [
        (&*call.id, "delivered"),
        ("wamid.another", "read"),
        (&call.id, "sent"),
    ] {
        relay.webhook(&status(MAIN, id, name, json!({}))).await;
    }
    release.cancel();
    bot.status().await;
    assert_eq!(relay.history(&conversation).await[1]["status"], "delivered");
}
