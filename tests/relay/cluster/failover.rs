//! When a node dies, freezes or restarts, another takes over its work.

use super::pair_with;
use crate::support::payloads::*;
use crate::support::*;

async fn pair_with_short_leases() -> (Relay, Relay) {
    pair_with(Setup {
        cluster: Some("lease = '3s'"),
        ..Setup::default()
    })
    .await
}

#[tokio::test]
async fn a_webhook_is_served_by_one_node_and_then_by_the_survivor() {
    let setup = Setup {
        cluster: Some("lease = '3s'"),
        tables: QUICK_RETRIES,
        ..Setup::default()
    };
    let (mut a, b) = pair_with(setup).await;
    let receiver = Receiver::start();
    let id = a.hook_to(&receiver, json!({})).await["id"].take();
    b.api_post("phone-numbers/main/subscribe", json!({ "webhookId": id }))
        .await;
    for (node, words) in [(&a, "0"), (&b, "1")] {
        node.receive([aged_text(CUSTOMER, words, 2 * DAY)]).await;
    }
    b.receive([aged_text(CUSTOMER, "2", DAY - 10 * MINUTE)])
        .await;
    let expiring = "subscription.service_window.expiring";
    assert_eq!(receiver.summaries(4).await, ["0", "1", "2", expiring]);

    receiver.usually(Reaction::Status(500));
    b.receive(["3", "4"].map(|words| text(CUSTOMER, words)))
        .await;
    b.until_hook(&string(&id), |hook| hook["waiting"] == 2)
        .await;
    a.process.kill().await;
    receiver.usually(Reaction::Status(200));
    assert_eq!(receiver.summaries(6).await[3..], [expiring, "3", "4"]);
}

#[tokio::test]
async fn a_dead_nodes_sends_are_taken_over_and_the_one_in_flight_is_not_repeated() {
    let (mut a, b) = pair_with_short_leases().await;
    let conversation = a.conversation_with(CUSTOMER).await;
    let _never = a.meta.hold("0");
    let mut bot = a.bot().await;
    for words in numbered(3) {
        bot.reply(&conversation, &words).await;
    }
    a.until_pending(&conversation, 3).await;
    a.meta.until_calls(1).await;
    a.process.kill().await;
    b.send(&conversation, "3").await.expect(200);
    assert_eq!(b.meta.texts(), numbered(4));
    assert_eq!(
        each(&b.history(&conversation).await[1..], "status"),
        ["unknown", "accepted", "accepted", "accepted"]
    );
}

#[tokio::test]
async fn a_node_frozen_past_its_lease_loses_its_work_and_repeats_none_of_it() {
    let (a, b) = pair_with_short_leases().await;
    let conversation = a.conversation_with(CUSTOMER).await;
    let mut frozen = a.connect("&group=bots").await;
    frozen.replay().await;
    a.until_group("bots", "unacknowledged", 1).await;
    let release = a.meta.hold("0");
    for words in numbered(2) {
        frozen.reply(&conversation, &words).await;
    }
    a.until_pending(&conversation, 2).await;
    a.meta.until_calls(1).await;

    a.process.signal("STOP").await;
    let inherited = b.connect("&group=bots").await.work().await;
    assert_eq!(
        (&inherited["text"], &inherited["attempt"]),
        (&json!("hello"), &json!(2))
    );
    b.until_pending(&conversation, 0).await;
    release.cancel();
    a.process.signal("CONT").await;

    // The node that was frozen learns what became of both sends, and corrects the unknown outcome.
    assert_eq!(
        [
            &frozen.status().await["success"],
            &frozen.status().await["success"]
        ],
        [true, true]
    );
    assert_eq!(a.meta.texts(), numbered(2));
    assert_eq!(
        each(&b.history(&conversation).await[1..], "status"),
        ["accepted", "accepted"]
    );
    b.customer_says(CUSTOMER, "back at work").await;
    while frozen.work().await["text"] != "back at work" {}
}

#[tokio::test]
async fn a_send_that_is_adopted_back_is_not_repeated_and_frees_its_conversation() {
    let (a, mut b) = pair_with_short_leases().await;
    let conversation = a.conversation_with(CUSTOMER).await;
    let never = tokio_util::sync::CancellationToken::new();
    a.meta.on("0", [Act::Refuse(80_007, 400), Act::Hold(never)]);
    let mut bot = a.bot().await;
    for words in numbered(2) {
        bot.reply(&conversation, &words).await;
    }
    a.until_pending(&conversation, 2).await;
    a.process.logged("will be retried").await;
    a.process.signal("STOP").await;
    b.meta.until_calls(2).await;
    a.process.signal("CONT").await;
    b.process.kill().await;
    assert_eq!(bot.status().await["code"], "SEND_OUTCOME_UNKNOWN");
    assert_eq!(bot.status().await["success"], true);
    assert_eq!(a.meta.texts(), ["0", "0", "1"]);
}

#[tokio::test]
async fn a_group_spans_nodes_and_a_rolling_restart_drops_nothing() {
    let (mut a, b) = pair_with(Setup {
        cluster: Some("stop_notice = '0s'"),
        tables: "[timeouts]\ndrain = '50s'",
        ..Setup::default()
    })
    .await;
    let mut members = [a.member("bots").await, b.member("bots").await];
    until_rebalanced(&b, &mut members).await;
    let conversation = a.latest_conversation().await;
    let release = a.meta.hold("last words");
    let [mut leaving, mut staying] = members;
    leaving.reply(&conversation, "last words").await;
    a.meta.until_calls(1).await;

    a.process.signal("TERM").await;
    eventually("/readyz to fail", async || {
        (a.get_as(KEY, "/readyz").await.status == 503).then_some(())
    })
    .await;
    a.receive((0..30).map(|n| text(&format!("1555000{n}"), "during the restart")))
        .await;
    release.cancel();
    assert_eq!(leaving.status().await["success"], true);
    assert_eq!(leaving.close_code().await, 1012);
    assert!(a.process.exit().await.success());
    for _ in 0..30 {
        assert_eq!(staying.work().await["attempt"], 1);
    }
    b.until_group("bots", "lag", 0).await;
}
