//! Window events. Messages that are nearly a day old bring the deadlines within a test's reach.

use crate::support::payloads::{DAY, MINUTE, aged_text};
use crate::support::*;

/// Makes both deadlines of every window due now, as if a day had passed.
async fn let_a_day_pass(relay: &mut Relay) {
    relay.stop().await;
    relay
        .sql("UPDATE conversations SET window_opened_at = window_opened_at - 86400000")
        .await;
    relay
        .sql("UPDATE window_deadlines SET due_at = due_at - 86400000")
        .await;
    relay.start_again().await;
}

#[tokio::test]
async fn each_fires_once_a_window_and_a_new_message_resets_both() {
    let mut relay = Relay::with_tables(QUICK_RETRIES).await;
    let assigned = Receiver::start();
    let other = Receiver::start();
    let webhook = relay.hook_to(&assigned, json!({})).await["id"].take();
    relay.hook_to(&other, json!({})).await;
    relay
        .api_post(
            "phone-numbers/15550101001/subscribe",
            json!({ "webhookId": webhook }),
        )
        .await;
    let mut socket = relay.connect("&events=window").await;

    relay
        .receive([aged_text(CUSTOMER, "first", DAY - 50 * MINUTE)])
        .await;
    let warning = socket.expect("window_expiring").await;
    let conversation = relay.get("/v1/conversations").await["conversations"][0].take();
    for member in [
        "conversationId",
        "poolNumberId",
        "fromNumber",
        "windowExpiresAt",
    ] {
        assert_eq!(warning[member], conversation[member]);
    }
    relay
        .receive([aged_text(CUSTOMER, "older", DAY - 40 * MINUTE)])
        .await;
    relay.restart().await;
    relay
        .receive([aged_text(CUSTOMER, "newer", DAY - 55 * MINUTE)])
        .await;
    assigned.accepted(5).await;
    relay.customer_says(CUSTOMER, "fresh").await;
    assigned.accepted(6).await;
    let_a_day_pass(&mut relay).await;
    assigned.accepted(7).await;
    relay.restart().await;
    relay.customer_says(CUSTOMER, "end").await;

    let expiring = "subscription.service_window.expiring";
    let closed = "subscription.service_window.closed";
    assert_eq!(
        assigned.summaries(8).await,
        [
            "first", expiring, "older", "newer", expiring, "fresh", closed, "end"
        ]
    );
    let told = &assigned.requests()[6].body;
    assert_eq!(
        json!([told["message"], told["routing"], told["conversationId"]]),
        json!([null, "webhook", conversation["conversationId"]])
    );
    assert!(other.requests().is_empty());
    assert_eq!(
        relay
            .connect("&events=window&after=0")
            .await
            .replay()
            .await
            .len(),
        3
    );
}

#[tokio::test]
async fn a_window_that_was_renewed_or_never_open_tells_nothing() {
    let mut relay = Relay::start().await;
    relay
        .receive([
            aged_text(CUSTOMER, "first", 10 * MINUTE),
            aged_text("15559870001", "stale", 2 * DAY),
        ])
        .await;
    relay.customer_says(CUSTOMER, "renewed").await;
    relay.sql("UPDATE window_deadlines SET due_at = 0").await;
    let has_moved_on = async || {
        relay
            .sql("SELECT 'due' FROM window_deadlines WHERE due_at = 0")
            .await
            .is_empty()
            .then_some(())
    };
    eventually("the early deadline to pass", has_moved_on).await;
    let_a_day_pass(&mut relay).await;
    let is_done = async || {
        relay
            .sql("SELECT 'due' FROM window_deadlines")
            .await
            .is_empty()
            .then_some(())
    };
    eventually("the last deadline to pass", is_done).await;

    let mut socket = relay.connect("&events=window&after=0").await;
    assert_eq!(
        socket.expect("window_closed").await["fromNumber"],
        "+15559876543"
    );
    socket.expect("caught_up").await;
}
