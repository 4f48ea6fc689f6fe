//! Counting delivered messages.

use super::*;

const FREE: &str = "service free_customer_service";
const CHARGED: &str = "service regular";

#[tokio::test]
async fn a_message_counts_once_whatever_the_order_repeats_and_gaps_of_its_statuses() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let histories: [&[(&str, &str)]; 6] = [
        &[("sent", CHARGED), ("delivered", CHARGED), ("read", "")],
        &[("read", ""), ("delivered", ""), ("sent", CHARGED)],
        &[("delivered", CHARGED), ("delivered", CHARGED)],
        &[("sent", CHARGED), ("read", "")],
        &[("delivered", CHARGED), ("sent", FREE)],
        &[("sent", FREE), ("delivered", CHARGED)],
    ];
    let mut all = Vec::new();
    for history in histories {
        let id = sent_id(&relay, &conversation).await;
        for (status, price) in history {
            let item = priced(&id, status, price);
            relay.webhook(&statuses([item.clone()])).await;
            all.push(item);
            // Reading the counts makes the counter take each status in a step of its own.
            relay.usage().await;
        }
    }
    assert_eq!(relay.usage().await, ["main service regular 6"]);

    relay.kill_and_restart().await;
    relay.webhook(&statuses(all)).await;
    assert_eq!(relay.usage().await, ["main service regular 6"]);
}

#[tokio::test]
async fn only_what_was_delivered_counts_and_unknown_prices_are_kept() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut items = Vec::new();
    for (status, price) in [
        ("sent", CHARGED),
        ("delivered", FREE),
        ("delivered", ""),
        ("delivered", "general_purpose_ai brand_new"),
    ] {
        items.push(priced(&sent_id(&relay, &conversation).await, status, price));
    }
    items.push(failed(&sent_id(&relay, &conversation).await, 131_026));
    // Another program has sent this one on the same number, and Meta charges for it too.
    items.push(priced(&fresh_id(), "delivered", "marketing regular"));
    relay.webhook(&statuses(items)).await;

    let expected = [
        "main general_purpose_ai brand_new 1",
        "main marketing regular 1",
        "main service free_customer_service 1",
        "main unknown unknown 1",
    ];
    assert_eq!(relay.usage().await, expected);
    let budget = relay.budget_of("main").await;
    assert_eq!(
        [&budget["freeMessages"], &budget["freeAllowance"]],
        [1, 1000]
    );
    assert_mentions(
        &relay.metrics().await,
        r#"replyline_usage_messages{account="acme",number="main",category="marketing",type="regular"} 1"#,
    );
    let rivals = relay.get_as(RIVAL_KEY, "/v1/usage").await.expect(200);
    assert_eq!(rivals["usage"], json!([]));
    assert_eq!(each(list(&rivals["numbers"]), "poolNumberId"), ["rivals"]);
}

#[tokio::test]
async fn a_price_stays_text_in_the_metrics() {
    let relay = Relay::start().await;
    let item = priced(&fresh_id(), "delivered", "a\"}\\\nb regular");
    relay.webhook(&statuses([item])).await;
    assert_eq!(relay.usage().await, ["main a\"}\\b regular 1"]);
    let metrics = relay.metrics().await;
    let line = metrics
        .lines()
        .find(|line| line.starts_with("replyline_usage_messages{"))
        .unwrap();
    assert_eq!(line.matches('"').count(), 8, "{line}");
    assert!(!line.contains('\\'), "{line}");
}

#[tokio::test]
async fn a_message_counts_on_the_day_of_its_delivery_and_in_a_group_for_each_participant() {
    let relay = Relay::start().await;
    let id = fresh_id();
    // These are the first second of March 2026, and the last of February.
    let read = with(
        priced(&id, "read", ""),
        json!({ "timestamp": "1772323200" }),
    );
    let delivered = with(
        priced(&id, "delivered", CHARGED),
        json!({ "timestamp": "1772323199" }),
    );
    let days_of = async |month| relay.get(&format!("/v1/usage?month={month}")).await["days"].take();
    relay.webhook(&statuses([read])).await;
    assert_eq!(each(list(&days_of("2026-03").await), "day"), ["2026-03-01"]);
    relay.webhook(&statuses([delivered])).await;
    assert_eq!(days_of("2026-03").await, json!([]));
    assert_eq!(each(list(&days_of("2026-02").await), "day"), ["2026-02-28"]);

    let id = fresh_id();
    let items = [CUSTOMER, OTHER_CUSTOMER, CUSTOMER].map(|participant| {
        let group = json!({
            "recipient_id": "group1",
            "recipient_type": "group",
            "recipient_participant_id": participant,
        });
        with(priced(&id, "delivered", "group_service regular"), group)
    });
    relay.webhook(&statuses(items)).await;
    assert_eq!(relay.usage().await, ["main group_service regular 2"]);
}

#[tokio::test]
async fn a_bad_month_and_a_widget_are_refused() {
    let relay = Relay::start().await;
    for month in [
        "2026-13",
        "2026",
        "soon",
        "2026-1-1",
        "-1-01",
        "99999999999-01",
    ] {
        let refusal = relay
            .get_as(KEY, &format!("/v1/usage?month={month}"))
            .await
            .expect(400);
        assert_failure(&refusal, "INVALID_REQUEST", "`month`");
    }
    let conversation = relay.conversation_with(CUSTOMER).await;
    let token = relay.token(&conversation, 60).await;
    relay.get_as(&token, "/v1/usage").await.expect(403);
}

#[tokio::test]
async fn counts_outlive_erasure_and_retention() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let erased = statuses([priced(
        &sent_id(&relay, &conversation).await,
        "delivered",
        CHARGED,
    )]);
    relay.webhook(&erased).await;
    erase(&relay, CUSTOMER).await;
    assert_eq!(relay.usage().await, ["main service regular 1"]);

    let conversation = relay.conversation_with(OTHER_CUSTOMER).await;
    let id = sent_id(&relay, &conversation).await;
    relay
        .webhook(&statuses([priced(&id, "delivered", CHARGED)]))
        .await;
    relay.restart().await;
    relay
        .sql("UPDATE events SET created_at = created_at - 259200000")
        .await;
    relay.edit_settings("# end", "[retention]\nevents = '1d'\nmessages = '1d'");
    relay.restart().await;
    let any_status = "SELECT 'row' FROM events WHERE kind = 'status' LIMIT 1";
    eventually("the log to expire", async || {
        relay.sql(any_status).await.is_empty().then_some(())
    })
    .await;
    assert_eq!(relay.usage().await, ["main service regular 2"]);

    relay.webhook(&erased).await;
    relay.webhook(&statuses([priced(&id, "read", "")])).await;
    assert_eq!(relay.usage().await, ["main service regular 2"]);
}

#[tokio::test]
async fn money_is_shown_as_meta_gives_it_and_only_for_the_own_number() {
    let relay = Relay::start().await;
    let point = |phone: &str, start: u64, cost: f64| {
        json!({
            "start": start,
            "end": start + DAY,
            "phone_number": phone,
            "pricing_category": "SERVICE",
            "pricing_type": "REGULAR",
            "volume": 3,
            "cost": cost,
        })
    };
    let march = 1_772_323_200;
    let points = [
        point("15550101001", march, 0.165),
        point("15550102001", march, 9.0),
        point("15550101001", march - DAY, 7.0),
    ];
    relay.meta.set_up(json!({ "data_points": points }));

    let path = "/v1/pool-numbers/main/charges?month=2026-03";
    let answer = relay.get(path).await;
    assert_eq!(answer["currency"], "EUR");
    let expected = json!({
        "start": "2026-03-01T00:00:00.000Z",
        "category": "service",
        "type": "regular",
        "messages": 3,
        "cost": 0.165,
    });
    assert_eq!(answer["charges"], json!([expected]));

    relay.get_as(RIVAL_KEY, path).await.expect(404);
    let refusal = relay
        .get_as(KEY, "/v1/pool-numbers/box/charges")
        .await
        .expect(400);
    assert_failure(&refusal, "INVALID_REQUEST", "not told by this provider");
}

/// Plays a message on the sandbox, and returns its conversation.
async fn sandbox_conversation(relay: &Relay, message: Value) -> String {
    let played = relay.post_as(KEY, "/v1/sandbox/messages", message).await;
    string(&played.expect(200)["conversationId"])
}

async fn until_usage(relay: &Relay, expected: &[&str]) {
    eventually("the sandbox's statuses", async || {
        (relay.usage().await == expected).then_some(())
    })
    .await;
}

#[tokio::test]
async fn the_sandbox_charges_for_templates_and_for_replies_after_the_allowance() {
    let mut relay = Relay::start().await;
    let conversation =
        sandbox_conversation(&relay, json!({ "from": CUSTOMER, "text": "hi" })).await;
    relay.send(&conversation, "free").await.expect(200);
    until_usage(&relay, &["box service free_customer_service 1"]).await;

    relay.stop().await;
    relay.sql("UPDATE usage SET messages = 999").await;
    relay.start_again().await;
    for text in ["the last free one", "charged"] {
        relay.send(&conversation, text).await.expect(200);
    }
    let template = with(
        samples::template("hello_world"),
        json!({ "conversationId": conversation }),
    );
    relay
        .post_as(KEY, "/v1/messages/send", template)
        .await
        .expect(200);
    let expected = [
        "box service free_customer_service 1000",
        "box service regular 1",
        "box utility regular 1",
    ];
    until_usage(&relay, &expected).await;
}

#[tokio::test]
async fn the_sandbox_charges_nothing_after_an_ad() {
    let relay = Relay::start().await;
    let referral = json!({ "source_type": "ad", "source_id": "1" });
    let message = json!({ "from": CUSTOMER, "text": "hi", "referral": referral });
    let conversation = sandbox_conversation(&relay, message).await;
    relay.send(&conversation, "free").await.expect(200);
    until_usage(&relay, &["box referral_conversion free_entry_point 1"]).await;
}
