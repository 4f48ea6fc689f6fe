//! Who receives a message in each mode, during a takeover, and after a merge.

use reqwest::Method;

use super::MAIN;
use crate::support::*;

/// The texts that the account's bots have in their log.
async fn heard_by_bots(relay: &Relay) -> Vec<String> {
    each(&relay.connect("&after=0").await.replay().await, "text")
}

#[tokio::test]
async fn each_mode_has_its_audience_and_a_later_change_does_not_alter_it() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let assigned = Receiver::start();
    let other = Receiver::start();
    let all = Receiver::start();
    let webhook = relay.hook_to(&assigned, json!({})).await["id"].take();
    relay.hook_to(&other, json!({})).await;
    relay.hook_all_to(&all).await;
    let mut bot = relay.bot().await;
    let mut member = relay.member("g").await;
    assert_eq!(relay.api_get(MAIN).await["defaultRouting"], "agent");
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut widget = relay.widget(&conversation).await;

    let number = relay
        .api_post(
            &format!("{MAIN}/subscribe"),
            json!({ "webhookId": webhook }),
        )
        .await;
    assert_eq!(
        [&number["defaultRouting"], &number["defaultWebhook"]["id"]],
        [&json!("webhook"), &webhook]
    );
    relay.customer_says(CUSTOMER, "to the webhook").await;
    let number = relay
        .api_post(&format!("{MAIN}/unsubscribe"), Value::Null)
        .await;
    assert_eq!(
        [&number["defaultRouting"], &number["defaultWebhook"]],
        [&Value::Null; 2]
    );
    relay.customer_says(CUSTOMER, "to nobody").await;
    relay
        .api_post(&format!("{MAIN}/connect-agent"), json!({ "agentId": null }))
        .await;
    relay.customer_says(CUSTOMER, "to the bots").await;

    let everything = ["hello", "to the webhook", "to nobody", "to the bots"];
    assert_eq!(
        each(&bot.messages(2).await, "text"),
        ["hello", "to the bots"]
    );
    assert_eq!(
        each(&[member.work().await, member.work().await], "text"),
        ["hello", "to the bots"]
    );
    assert_eq!(heard_by_bots(&relay).await, ["hello", "to the bots"]);
    assert_eq!(each(&widget.messages(3).await, "text"), everything[1..]);
    assert_eq!(
        each(&relay.history(&conversation).await, "text"),
        everything
    );
    assert_eq!(all.summaries(4).await, everything);

    relay
        .api_post(
            &format!("{MAIN}/subscribe"),
            json!({ "webhookId": webhook }),
        )
        .await;
    relay.customer_says(CUSTOMER, "last").await;
    assert_eq!(assigned.summaries(2).await, ["to the webhook", "last"]);
    let body = &assigned.requests()[0].body;
    let expected = json!({
        "event": "subscription.message.received",
        "routing": "webhook",
        "webhookId": webhook,
        "conversationId": conversation,
        "phoneNumber": "+15550101001",
        "from": "+15559876543",
        "contact": { "name": null, "phoneNumber": "+15559876543" },
    });
    assert_eq!(*body, with(body.clone(), expected));
    assert!(other.requests().is_empty());
}

#[tokio::test]
async fn a_takeover_keeps_bots_quiet_until_the_handback_or_its_end() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let path = format!("conversations/{conversation}");
    assert_eq!(
        relay
            .api_post(&format!("{path}/takeover"), Value::Null)
            .await["isHumanTakeover"],
        true
    );
    relay
        .api_post(&format!("{MAIN}/connect-agent"), json!({ "agentId": null }))
        .await;
    relay.customer_says(CUSTOMER, "for a person").await;
    relay.customer_says(OTHER_CUSTOMER, "another").await;
    relay.send(&conversation, "A person here").await.expect(200);
    assert_eq!(
        relay
            .api_post(&format!("{path}/handback"), Value::Null)
            .await["isHumanTakeover"],
        false
    );
    relay.customer_says(CUSTOMER, "back").await;

    relay
        .api(
            Method::POST,
            &format!("{path}/takeover"),
            json!({ "durationMinutes": 0 }),
        )
        .await
        .expect(400);
    relay
        .api_post(&format!("{path}/takeover"), json!({ "durationMinutes": 5 }))
        .await;
    relay.customer_says(CUSTOMER, "for a while").await;
    relay.stop().await;
    let stored = relay
        .sql("SELECT routing FROM conversations WHERE routing IS NOT NULL")
        .await;
    let until = string(&serde_json::from_str::<Value>(&stored[0]).unwrap()["takenOverUntil"]);
    let expire = format!(
        "UPDATE conversations SET routing = replace(routing, '{until}', '2020-01-01T00:00:00.000Z')"
    );
    relay.sql(&expire).await;
    relay.start_again().await;
    relay.customer_says(CUSTOMER, "lapsed").await;
    assert_eq!(
        heard_by_bots(&relay).await,
        ["hello", "another", "back", "lapsed"]
    );
}

#[tokio::test]
async fn a_number_on_the_sandbox_provider_is_routed_like_any_other() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let webhook = relay.hook_to(&receiver, json!({})).await["id"].take();
    let number = relay
        .api_post(
            "phone-numbers/15550109999/subscribe",
            json!({ "webhookId": webhook }),
        )
        .await;
    assert_eq!(
        [&number["isSandbox"], &number["defaultRouting"]],
        [&json!(false), &json!("webhook")]
    );
    relay
        .post_as(
            KEY,
            "/v1/sandbox/messages",
            json!({ "from": CUSTOMER, "text": "offline" }),
        )
        .await
        .expect(200);
    assert_eq!(receiver.summaries(1).await, ["offline"]);
}

#[tokio::test]
async fn a_merge_keeps_the_override_and_takeover_and_tells_the_webhook() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let webhook = relay.hook_to(&receiver, json!({})).await["id"].take();
    let older = relay.conversation_with(CUSTOMER).await;
    let newer = relay.conversation_with("US.7").await;
    relay
        .api_post(&format!("conversations/{older}/handback"), Value::Null)
        .await;
    relay
        .api_post(&format!("conversations/{newer}/takeover"), Value::Null)
        .await;
    relay
        .api_post(
            &format!("conversations/{newer}/subscribe"),
            json!({ "webhookId": webhook }),
        )
        .await;
    relay
        .receive([with(
            payloads::text(CUSTOMER, "both"),
            json!({ "from_user_id": "US.7" }),
        )])
        .await;

    assert_eq!(
        relay.api_get(&format!("conversations/{older}")).await["isHumanTakeover"],
        true
    );
    let told = receiver.accepted(4).await;
    let about = |id: &str| {
        told.iter()
            .filter(|one| one.body["conversationId"] == id)
            .map(Delivery::summary)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        about(&newer),
        ["subscription.activated", "subscription.revoked"]
    );
    assert_eq!(about(&older), ["subscription.activated", "both"]);
}
