//! Conversations that another responder holds, and that it passes to us.

use crate::support::payloads::*;
use crate::support::*;

fn on_standby(list: &str, item: Value) -> Value {
    change(MAIN, "standby", json!({ "standby": { list: [item] } }))
}

fn others_answer(seconds_ago: u64) -> Value {
    let answer = with(
        aged_text("15550101001", "its answer", seconds_ago),
        json!({ "to": CUSTOMER }),
    );
    on_standby("message_echoes", answer)
}

/// A hand-over names the number as its `recipient`, and has no `metadata`.
fn handover(kind: &str, time: u64) -> Value {
    let value = json!({
        "messaging_product": "whatsapp",
        "sender": { "phone_number": CUSTOMER },
        "recipient": { "phone_number_id": MAIN, "display_phone_number": "15550101001" },
        "type": kind,
        "timestamp": time.to_string(),
        kind: { "previous_owner_role": "ai_agent" },
    });
    json!({ "field": "messaging_handovers", "value": value })
}

#[tokio::test]
async fn a_standby_message_lets_a_reply_through_but_wakes_no_bot_and_brings_no_window_event() {
    let relay = Relay::start().await;
    let mut bot = relay.connect("&events=messages,window").await;
    bot.replay().await;
    // Both windows are in their last hour, so each would bring its warning at once.
    let seconds_ago = DAY - 30 * MINUTE;
    relay
        .webhook(&envelope([on_standby(
            "messages",
            aged_text(CUSTOMER, "copy", seconds_ago + 1),
        )]))
        .await;
    relay
        .send(&relay.latest_conversation().await, "deliberate")
        .await
        .expect(200);
    relay
        .receive([aged_text(OTHER_CUSTOMER, "live", seconds_ago)])
        .await;

    let live = bot.message().await;
    assert_eq!(live["text"], "live");
    assert_eq!(
        bot.frame().await["data"]["conversationId"],
        live["conversationId"]
    );
    relay.customer_says(OTHER_CUSTOMER, "last").await;
    assert_eq!(bot.message().await["text"], "last");
}

#[tokio::test]
async fn when_control_is_passed_the_bot_gets_what_is_unanswered_once() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let second = aged_text(CUSTOMER, "unanswered 2", 10);
    let earlier = [
        on_standby("messages", aged_text(CUSTOMER, "answered", 40)),
        on_standby("messages", second.clone()),
        others_answer(30),
        handover("control_taken", now()),
    ];
    relay.webhook(&envelope(earlier)).await;
    let passed = envelope([
        on_standby("messages", aged_text(CUSTOMER, "unanswered 1", 20)),
        handover("control_passed", now()),
    ]);
    relay.webhook(&passed).await;
    assert_eq!(
        each(&bot.messages(2).await, "text"),
        ["unanswered 1", "unanswered 2"]
    );

    relay.webhook(&passed).await;
    relay
        .webhook(&envelope([handover("control_passed", now() + 1)]))
        .await;
    relay.receive([second, text(CUSTOMER, "next")]).await;
    assert_eq!(bot.message().await["text"], "next");
    let events = relay.get("/v1/account-events?poolNumberId=main").await;
    assert_eq!(list(&events["events"]).len(), 3);
}
