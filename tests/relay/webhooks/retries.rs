//! Retries, timeouts, and giving up on an event or an endpoint.

use std::time::Duration;

use super::switch;
use crate::support::payloads::text;
use crate::support::*;

#[tokio::test]
async fn retries_keep_their_id_wait_longer_each_time_and_are_logged() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let id = relay.hook_all_to(&receiver).await;
    let elsewhere = Receiver::start();
    receiver.on(
        "one",
        [
            Reaction::Status(500),
            Reaction::Status(404),
            Reaction::Header(307, "location", elsewhere.url("wassist")),
        ],
    );
    relay
        .receive([text(CUSTOMER, "one"), text(CUSTOMER, "two")])
        .await;
    let requests = receiver.until_requests(5).await;
    assert_eq!(
        requests.iter().map(Delivery::summary).collect::<Vec<_>>(),
        ["one", "one", "one", "one", "two"]
    );
    for (pair, wait) in requests.windows(2).zip([20, 60, 180]) {
        assert!(pair[1].at - pair[0].at >= Duration::from_millis(wait - 2));
        assert_eq!(pair[0].header("webhook-id"), pair[1].header("webhook-id"));
    }
    assert_ne!(
        requests[3].header("webhook-id"),
        requests[4].header("webhook-id")
    );
    assert!(elsewhere.requests().is_empty());

    let attempts = relay.attempts(&id, 5).await;
    let shown: Vec<_> = attempts
        .iter()
        .rev()
        .map(|one| json!([one["attempt"], one["status"], one["responseStatus"]]))
        .collect();
    assert_eq!(
        json!(shown),
        json!([
            [1, "failed", 500],
            [2, "failed", 404],
            [3, "failed", 307],
            [4, "succeeded", 200],
            [1, "succeeded", 200]
        ])
    );
    assert_eq!(
        [&attempts[4]["responseBody"], &attempts[4]["deliveryId"]],
        ["not now", requests[0].header("webhook-id")]
    );
    assert_eq!(
        relay.api_get("webhook-deliveries/?status=failed").await["count"],
        3
    );
}

#[tokio::test]
async fn retry_after_sets_the_wait_and_with_429_rests_the_whole_endpoint() {
    let relay = Relay::with_tables(NO_RETRIES).await;
    let receiver = Receiver::start();
    let id = relay.hook_all_to(&receiver).await;
    let past = "Sun, 06 Nov 1994 08:49:37 GMT";
    receiver.on(
        "one",
        [
            Reaction::Header(429, "retry-after", "2".into()),
            Reaction::Header(500, "retry-after", past.into()),
        ],
    );
    relay.customer_says(CUSTOMER, "one").await;
    relay.attempts(&id, 1).await;
    relay.customer_says(OTHER_CUSTOMER, "two").await;
    assert_eq!(receiver.summaries(2).await.len(), 2);
    let requests = receiver.requests();
    assert!(
        requests[1..]
            .iter()
            .all(|later| later.at - requests[0].at >= Duration::from_millis(1990))
    );
}

#[tokio::test]
async fn after_the_last_retry_one_bad_event_is_set_aside_and_a_dead_endpoint_is_switched_off() {
    let mut relay = Relay::with_tables(NO_RETRIES).await;
    let receiver = Receiver::start();
    let id = relay.hook_all_to(&receiver).await;
    let let_days_pass = async |relay: &mut Relay| {
        relay.stop().await;
        relay.sql("UPDATE webhook_lanes SET due_at = 0").await;
        relay.edit_settings("timeout = '1h'", "give_up_after = '1ms'");
        relay.start_again().await;
        relay.edit_settings("give_up_after = '1ms'", "timeout = '1h'");
    };
    receiver.on("bad", vec![Reaction::Status(500); 2]);
    relay
        .receive([text(CUSTOMER, "bad"), text(CUSTOMER, "behind")])
        .await;
    relay.attempts(&id, 1).await;
    relay.customer_says(OTHER_CUSTOMER, "fine").await;
    relay.attempts(&id, 2).await;
    let_days_pass(&mut relay).await;
    relay.attempts(&id, 4).await;
    let abandoned =
        relay.api_get("webhook-deliveries/?status=abandoned").await["results"][0].take();
    let path = format!("webhook-deliveries/{}", string(&abandoned["id"]));
    assert_eq!(relay.api_get(&path).await, abandoned);
    relay
        .post_as(RIVAL_KEY, &format!("/api/v1/{path}/replay/"), json!({}))
        .await
        .expect(404);
    let replayed = relay.api_post(&format!("{path}/replay"), Value::Null).await;
    assert_eq!(replayed["status"], "succeeded");
    assert_ne!(replayed["deliveryId"], abandoned["deliveryId"]);
    assert_eq!(
        relay.api_get("webhook-deliveries/?status=abandoned").await["count"],
        0
    );
    assert_eq!(receiver.summaries(3).await, ["fine", "behind", "bad"]);

    relay.restart().await;
    receiver.usually(Reaction::Status(500));
    relay.customer_says(CUSTOMER, "kept").await;
    relay.attempts(&id, 5).await;
    let_days_pass(&mut relay).await;
    assert_eq!(
        relay.until_hook(&id, |hook| hook["active"] == false).await["waiting"],
        1
    );
    receiver.usually(Reaction::Status(200));
    switch(&relay, &id, true).await;
    assert_eq!(receiver.summaries(4).await[3], "kept");
}

#[tokio::test]
async fn an_endpoint_that_hangs_is_timed_out_and_a_cut_log_is_told() {
    let tables = "[outbound]\nallow_private_targets = true\n[webhooks]\nfirst_retry = '20ms'\ntimeout = '1s'";
    let mut relay = Relay::with_tables(tables).await;
    let receiver = Receiver::start();
    let id = relay.hook_all_to(&receiver).await;
    let _never = receiver.hold("hangs");
    relay.customer_says(CUSTOMER, "hangs").await;
    assert_mentions(
        &string(&relay.attempts(&id, 2).await.last().unwrap()["error"]),
        "in time",
    );

    relay.until_hook(&id, |hook| hook["waiting"] == 0).await;
    switch(&relay, &id, false).await;
    relay
        .receive(["cut", "cut too", "left"].map(|words| text(CUSTOMER, words)))
        .await;
    relay.sql("DELETE FROM events WHERE seq <= 3").await;
    relay.sql("UPDATE accounts SET trimmed_seq = 3").await;
    relay.restart().await;
    switch(&relay, &id, true).await;
    let gap = eventually("the gap", async || {
        receiver
            .requests()
            .into_iter()
            .find(|one| one.summary() == "log.gap")
    })
    .await;
    assert_eq!([&gap.body["from"], &gap.body["to"]], [2, 3]);
}

#[tokio::test]
async fn a_rest_outlasts_a_restart_until_the_owner_ends_it() {
    let mut relay = Relay::with_tables(NO_RETRIES).await;
    let receiver = Receiver::start();
    let id = relay.hook_all_to(&receiver).await;
    receiver.on("one", [Reaction::Header(503, "retry-after", "3600".into())]);
    relay.customer_says(CUSTOMER, "one").await;
    relay
        .until_hook(&id, |hook| hook["pausedUntil"].is_string())
        .await;
    relay.customer_says(OTHER_CUSTOMER, "two").await;
    relay.restart().await;
    relay.restart().await;
    assert_eq!(receiver.requests().len(), 1);
    switch(&relay, &id, true).await;
    receiver.accepted(2).await;
}
