//! Groups on one node. The `cluster` tests have them on several.

use std::collections::HashMap;

use reqwest::Method;

use crate::support::payloads::*;
use crate::support::*;

fn attempts(messages: &[Value]) -> Vec<u64> {
    messages
        .iter()
        .map(|message| message["attempt"].as_u64().unwrap())
        .collect()
}

#[tokio::test]
async fn members_share_conversations_and_each_stays_with_one_in_order() {
    let relay = Relay::start().await;
    let mut members = [relay.member("bots").await, relay.member("bots").await];
    let mut other_group = relay.member("audit").await;
    until_rebalanced(&relay, &mut members).await;

    for round in numbered(3) {
        relay
            .receive((0..40).map(|n| text(&format!("1555000{n}"), &round)))
            .await;
    }
    let mut seen = HashMap::<_, Vec<_>>::new();
    for _ in 0..120 {
        let (member, message) = next_of_any(&mut members).await;
        seen.entry(string(&message["fromNumber"]))
            .or_default()
            .push((member, string(&message["text"])));
    }
    for history in seen.values() {
        assert_eq!(
            *history,
            ["0", "1", "2"].map(|text| (history[0].0, text.to_owned()))
        );
    }
    assert!((0..2).all(|member| seen.values().any(|history| history[0].0 == member)));
    assert_eq!(other_group.work().await["seq"], 1);
    assert_eq!(
        relay.connect("").await.message().await["seq"],
        1,
        "the key's position is untouched"
    );
    relay.until_group("bots", "lag", 0).await;
}

#[tokio::test]
async fn a_group_keeps_its_place_with_no_member_and_across_a_crash() {
    let mut relay = Relay::start().await;
    let mut member = relay.member("bots").await;
    relay
        .receive(numbered(3).iter().map(|words| text(CUSTOMER, words)))
        .await;
    let delivered = member.messages(3).await;
    assert_eq!(attempts(&delivered), [1, 1, 1]);
    member.ack(&delivered[0]).await;
    member.close().await;
    relay.until_group("bots", "members", 0).await;
    relay.customer_says(CUSTOMER, "3").await;
    let listed = relay.group("bots").await;
    assert_eq!(
        [
            &listed["position"],
            &listed["lag"],
            &listed["unacknowledged"]
        ],
        [1, 3, 2]
    );

    relay.kill_and_restart().await;
    let again = relay.connect("&group=bots").await.replay().await;
    assert_eq!(each(&again, "text"), ["1", "2", "3"]);
    assert_eq!(attempts(&again), [2, 2, 1]);
}

#[tokio::test]
async fn the_window_bounds_what_a_member_has_unacknowledged() {
    let relay = Relay::with_tables("[groups]\nwindow = 2").await;
    let mut member = relay.member("bots").await;
    relay
        .receive(numbered(4).iter().map(|words| text(CUSTOMER, words)))
        .await;
    let first = member.messages(2).await;
    // The answer to a stray `ack` comes next, so no third event was on its way.
    member.ack(&json!({ "seq": 3 })).await;
    assert_failure(
        &member.expect("error").await,
        "INVALID_REQUEST",
        "does not await",
    );
    member.ack(&first[1]).await;
    assert_eq!(member.message().await["text"], "2");
}

#[tokio::test]
async fn what_is_not_acknowledged_in_time_goes_to_another_member() {
    let relay = Relay::with_tables("[groups]\nack_timeout = '2s'").await;
    let mut members = [relay.member("bots").await, relay.member("bots").await];
    until_rebalanced(&relay, &mut members).await;
    relay
        .receive(["first", "second"].map(|words| text(CUSTOMER, words)))
        .await;
    let [a, b] = &mut members;
    let willing = tokio::select! {
        _ = a.message() => b,
        _ = b.message() => a,
    };
    let taken_over = [willing.work().await, willing.work().await];
    assert_eq!(
        (each(&taken_over, "text"), attempts(&taken_over)),
        (vec!["first".into(), "second".into()], vec![2, 2])
    );
    relay.customer_says(CUSTOMER, "third").await;
    assert_eq!(willing.work().await["text"], "third");
}

#[tokio::test]
async fn a_member_that_falls_silent_is_closed_long_before_its_acks_time_out() {
    let relay = Relay::with_tables("[groups]\npong_timeout = '3s'\nack_timeout = '1h'").await;
    let _silent = relay.member("bots").await;
    relay.customer_says(CUSTOMER, "waiting").await;
    relay.until_group("bots", "members", 0).await;
    assert_eq!(
        relay.connect("&group=bots").await.work().await["attempt"],
        2
    );
}

#[tokio::test]
async fn an_event_that_keeps_failing_is_parked_and_can_be_replayed() {
    let relay = Relay::with_tables("[groups]\nmax_attempts = 2").await;
    relay
        .receive(["poison", "behind it"].map(|words| text(CUSTOMER, words)))
        .await;
    for attempt in [1, 2] {
        let mut member = relay.connect("&group=bots").await;
        assert_eq!(attempts(&member.replay().await), [attempt; 2]);
        member.close().await;
        relay.until_group("bots", "members", 0).await;
    }
    let parked = &relay.get("/v1/groups/bots/parked").await["parked"];
    assert_eq!(
        (list(parked).len(), &parked[0]["frame"]["data"]["text"]),
        (1, &json!("poison"))
    );
    relay.process.logged("an event was parked").await;

    let mut member = relay.connect("&group=bots").await;
    assert_eq!(member.work().await["text"], "behind it");
    assert_eq!(
        relay
            .post_as(KEY, "/v1/groups/bots/replay", json!({ "seq": 2 }))
            .await
            .expect(200)["replayed"],
        0
    );
    assert_eq!(
        relay
            .post_as(KEY, "/v1/groups/bots/replay", json!({}))
            .await
            .expect(200)["replayed"],
        1
    );
    let replayed = member.work().await;
    assert_eq!(
        (&replayed["text"], &replayed["attempt"]),
        (&json!("poison"), &json!(3))
    );
    relay.until_group("bots", "lag", 0).await;
    assert_eq!(relay.group("bots").await["parked"], 0);
}

#[tokio::test]
async fn deleting_a_group_closes_its_members_and_no_other_account_can() {
    let relay = Relay::start().await;
    let mut member = relay.member("bots").await;
    let delete = |key| {
        Answer::to(
            relay
                .request(Method::DELETE, "/v1/groups/bots")
                .bearer_auth(key),
        )
    };
    delete(RIVAL_KEY).await.expect(404);
    relay
        .get_as(RIVAL_KEY, "/v1/groups/bots/parked")
        .await
        .expect(404);
    assert_eq!(
        relay.get_as(RIVAL_KEY, "/v1/groups").await.body["groups"],
        json!([])
    );
    delete(KEY).await.expect(200);
    assert_eq!(member.close_code().await, 4503);
    assert_eq!(relay.get("/v1/groups").await["groups"], json!([]));
}

#[tokio::test]
async fn a_groups_first_member_fixes_its_start_and_what_it_hears() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay
        .webhook(&messages(SECOND, [text(CUSTOMER, "elsewhere")]))
        .await;
    relay.customer_says(CUSTOMER, "wanted").await;
    let mut member = relay.connect("&group=bots&poolNumberId=main&after=1").await;
    assert_eq!(each(&member.replay().await, "text"), ["wanted"]);

    let narrowed = format!("group=new&conversationId={conversation}");
    for query in [
        "group=bots",
        "group=bots&poolNumberId=main&events=statuses",
        "group=",
        "group=a/b",
        &narrowed,
    ] {
        assert_eq!(
            relay.refusal(&format!("apiKey={KEY}&{query}")).await,
            400,
            "{query}"
        );
    }
    let token = relay.token(&conversation, 60).await;
    assert_eq!(
        relay.refusal(&format!("token={token}&group=bots")).await,
        403
    );
}
