//! The webhook engine: order, retries, backlogs, restarts, and managing webhooks.

mod formats;

use std::time::Duration;

use reqwest::Method;

use crate::support::payloads::text;
use crate::support::*;

/// Posts `count` messages, numbered from 0, which `people` customers send in turn.
async fn customers_say(relay: &Relay, people: usize, count: usize) {
    let all: Vec<_> = (0..count)
        .map(|n| text(&format!("1555800{:04}", n % people), &n.to_string()))
        .collect();
    for some in all.chunks(500) {
        relay.receive(some.to_vec()).await;
    }
}

#[track_caller]
fn assert_whole_and_in_order(deliveries: &[Delivery], people: usize, count: usize) {
    let mut numbers: Vec<usize> = deliveries
        .iter()
        .map(|one| one.summary().parse().unwrap())
        .collect();
    numbers.sort_by_key(|n| n % people);
    let mut expected: Vec<_> = (0..count).collect();
    expected.sort_by_key(|n| n % people);
    assert_eq!(numbers, expected);
}

async fn switch(relay: &Relay, id: &str, is_active: bool) -> Value {
    relay
        .api(
            Method::PATCH,
            &format!("webhooks/{id}"),
            json!({ "active": is_active }),
        )
        .await
        .expect(200)
}

#[tokio::test]
async fn an_endpoint_that_is_down_through_restarts_gets_everything_afterwards_in_order() {
    let mut relay = Relay::with_tables(QUICK_RETRIES).await;
    let mut receiver = Receiver::closed();
    let id = relay.hook_all_to(&receiver).await;
    customers_say(&relay, 7, 1500).await;
    let failed = relay.attempts(&id, 7).await.remove(0);
    assert_mentions(&string(&failed["error"]), "could not be reached");
    relay.kill_and_restart().await;
    relay.restart().await;
    receiver.open();
    assert_whole_and_in_order(&receiver.accepted(1500).await, 7, 1500);
    relay
        .until_hook(&id, |hook| {
            json!([hook["lag"], hook["waiting"], hook["consecutiveFailures"]]) == json!([0, 0, 0])
        })
        .await;
    relay.restart().await;
    relay.customer_says(CUSTOMER, "last").await;
    assert_eq!(receiver.summaries(1501).await[1500..], ["last"]);
}

#[tokio::test]
async fn more_conversations_fail_than_are_kept_apart_and_none_is_lost() {
    let relay = Relay::with_tables(NO_RETRIES).await;
    let receiver = Receiver::start();
    let id = relay.hook_all_to(&receiver).await;
    receiver.usually(Reaction::Status(500));
    customers_say(&relay, 3000, 4000).await;
    relay
        .until_hook(&id, |hook| hook["waiting"].as_u64() >= Some(1000))
        .await;
    switch(&relay, &id, false).await;
    receiver.usually(Reaction::Status(200));
    switch(&relay, &id, true).await;
    assert_whole_and_in_order(&receiver.accepted(4000).await, 3000, 4000);
}

#[tokio::test]
async fn a_stuck_conversation_or_endpoint_delays_no_other() {
    let relay = Relay::with_tables(NO_RETRIES).await;
    let receiver = Receiver::start();
    let hung = Receiver::start();
    let dead = Receiver::closed();
    hung.usually(Reaction::Hold(Default::default()));
    for endpoint in [&hung, &dead, &receiver] {
        relay.hook_all_to(endpoint).await;
    }
    let release = receiver.hold("slow");
    receiver.on("refused", [Reaction::Status(400)]);
    relay
        .receive([
            text(OTHER_CUSTOMER, "refused"),
            text(OTHER_CUSTOMER, "behind the refusal"),
            text(CUSTOMER, "slow"),
        ])
        .await;
    relay
        .receive(
            numbered(300)
                .iter()
                .map(|n| text(CUSTOMER, &format!("behind {n}"))),
        )
        .await;
    receiver.until_requests(2).await;
    customers_say(&relay, 100, 3000).await;
    assert_whole_and_in_order(&receiver.accepted(3001).await[1..], 100, 3000);
    assert_eq!(hung.until_requests(64).await.len(), 64);

    release.cancel();
    assert_eq!(
        receiver.summaries(3301).await[3001..],
        numbered(300)
            .iter()
            .map(|n| format!("behind {n}"))
            .collect::<Vec<_>>()
    );
}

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
async fn a_webhook_that_is_switched_off_keeps_its_backlog() {
    let mut relay = Relay::with_tables(NO_RETRIES).await;
    let receiver = Receiver::start();
    relay.customer_says(CUSTOMER, "before the webhook").await;
    let id = relay.hook_all_to(&receiver).await;
    assert_mentions(
        &string(&switch(&relay, &id, false).await["disabledReason"]),
        "API",
    );
    relay
        .receive(["one", "gone", "three"].map(|words| text(CUSTOMER, words)))
        .await;
    relay.restart().await;
    assert_eq!(relay.api_get(&format!("webhooks/{id}")).await["lag"], 3);
    assert!(receiver.requests().is_empty());

    receiver.on("gone", [Reaction::Status(410)]);
    switch(&relay, &id, true).await;
    let hook = relay.until_hook(&id, |hook| hook["active"] == false).await;
    assert_mentions(&string(&hook["disabledReason"]), "410");
    relay.customer_says(CUSTOMER, "four").await;
    switch(&relay, &id, true).await;
    assert_eq!(
        receiver.summaries(4).await,
        ["one", "gone", "three", "four"]
    );

    // A new URL is tried at once.
    receiver.usually(Reaction::Status(500));
    relay.customer_says(CUSTOMER, "five").await;
    relay.until_hook(&id, |hook| hook["waiting"] == 1).await;
    let moved = Receiver::start();
    relay
        .api(
            Method::PATCH,
            &format!("webhooks/{id}"),
            json!({ "url": moved.url("wassist") }),
        )
        .await
        .expect(200);
    assert_eq!(moved.summaries(1).await, ["five"]);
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
async fn webhooks_are_checked_listed_and_deleted_within_their_account() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let url = receiver.url("wassist");
    for (body, words) in [
        (json!({}), "`url` is missing"),
        (json!({ "url": "ftp://127.0.0.1/" }), "`url`"),
        (json!({ "url": url, "format": "xml" }), "`format` must be"),
        (
            json!({ "url": url, "events": ["message"] }),
            "message.received",
        ),
        (
            json!({ "url": url, "events": "message.received" }),
            "`events`",
        ),
        (json!({ "url": url, "secret": "short" }), "`secret`"),
        (json!({ "url": url, "name": "x".repeat(256) }), "`name`"),
    ] {
        assert_failure(
            &relay.api(Method::POST, "webhooks", body).await.expect(400),
            "INVALID_REQUEST",
            words,
        );
    }
    let made = relay
        .hook_to(&receiver, json!({ "events": ["message.received"] }))
        .await;
    let secret = string(&made["secret"]);
    let path = format!("webhooks/{}", string(&made["id"]));
    assert!(secret.starts_with("whsec_"));
    let listed = relay.api_get("webhooks").await["results"].take();
    assert_eq!(with(listed[0].clone(), json!({ "secret": secret })), made);
    assert_eq!(listed[0]["secret"], Value::Null);

    assert_failure(
        &relay
            .api(Method::PATCH, &path, json!({ "format": "meta" }))
            .await
            .expect(400),
        "INVALID_REQUEST",
        "cannot be changed",
    );
    for method in [Method::GET, Method::PATCH, Method::DELETE] {
        Answer::to(
            relay
                .request(method, &format!("/api/v1/{path}/"))
                .bearer_auth(RIVAL_KEY),
        )
        .await
        .expect(404);
    }
    let theirs = payloads::messages(payloads::RIVALS, [text(CUSTOMER, "theirs")]);
    Answer::to(relay.hook_request("rival", RIVAL_SECRET, theirs.to_string()))
        .await
        .expect(200);
    relay.customer_says(CUSTOMER, "private words").await;
    assert_eq!(receiver.summaries(1).await, ["private words"]);
    relay.attempts(&string(&made["id"]), 1).await;
    assert_eq!(
        relay
            .get_as(RIVAL_KEY, "/api/v1/webhook-deliveries/")
            .await
            .expect(200)["count"],
        0
    );

    relay
        .api(Method::DELETE, &path, Value::Null)
        .await
        .expect(204);
    let later = Receiver::start();
    relay.hook_all_to(&later).await;
    relay.customer_says(CUSTOMER, "later").await;
    later.accepted(1).await;
    assert_eq!(receiver.requests().len(), 1);
    assert_eq!(
        relay
            .sql("SELECT 'left' FROM webhook_attempts WHERE attempt LIKE '%\"seq\":1,%'")
            .await
            .len(),
        0
    );
    for hidden in [&secret, "private words"] {
        assert!(!relay.process.stderr().contains(hidden));
    }
}

#[tokio::test]
async fn a_private_target_is_refused_when_it_is_given_and_when_it_is_called() {
    let mut relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let by_name = receiver.url("wassist").replace("127.0.0.1", "localhost");
    let ids = [
        relay.hook_to(&receiver, json!({})).await,
        relay.hook_to(&receiver, json!({ "url": by_name })).await,
    ];
    relay.edit_settings("allow_private_targets = true", "");
    relay.restart().await;
    let refusal = relay
        .api(
            Method::POST,
            "webhooks",
            json!({ "url": receiver.url("wassist") }),
        )
        .await;
    assert_failure(&refusal.expect(400), "INVALID_REQUEST", "private address");
    for made in ids {
        let ping = relay
            .api_post(
                &format!("webhooks/{}/test", string(&made["id"])),
                Value::Null,
            )
            .await;
        assert_mentions(&string(&ping["error"]), "private");
    }
    assert!(receiver.requests().is_empty());
}

#[tokio::test]
async fn a_clean_stop_repeats_nothing_that_overtook_a_slow_conversation() {
    let tables = "[outbound]\nallow_private_targets = true\n[webhooks]\ntimeout = '1h'\n[timeouts]\ndrain = '10ms'";
    let mut relay = Relay::with_tables(tables).await;
    let receiver = Receiver::start();
    let id = relay.hook_all_to(&receiver).await;
    let _never = receiver.hold("slow");
    relay.customer_says(CUSTOMER, "slow").await;
    customers_say(&relay, 20, 20).await;
    relay.attempts(&id, 20).await;
    relay.restart().await;
    customers_say(&relay, 20, 20).await;
    relay.attempts(&id, 41).await;
    relay.until_hook(&id, |hook| hook["lag"] == 0).await;
    assert_eq!(receiver.requests().len(), 42);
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
