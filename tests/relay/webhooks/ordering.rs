//! Every event arrives in order, through outages and restarts.

use super::switch;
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
