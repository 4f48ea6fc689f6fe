//! Who gets a message: a number's default, a conversation's override, and the lifecycle events.

mod agents;
mod shared_numbers;

use reqwest::Method;

use crate::support::*;

const MAIN: &str = "phone-numbers/15550101001";

async fn override_with(relay: &Relay, conversation: &str, body: Value) -> Answer {
    relay
        .api(
            Method::PUT,
            &format!("conversations/{conversation}/routing"),
            body,
        )
        .await
}

async fn route_of(relay: &Relay, conversation: &str) -> Value {
    let shown = relay
        .api_get(&format!("conversations/{conversation}/"))
        .await;
    json!([
        shown["routing"],
        shown["webhookId"],
        shown["routingOverride"]
    ])
}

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
async fn lifecycle_events_follow_the_effective_webhook_and_number_changes_fire_none() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receivers = [Receiver::start(), Receiver::start()];
    let one = relay.hook_to(&receivers[0], json!({})).await["id"].take();
    let two = relay.hook_to(&receivers[1], json!({})).await["id"].take();
    let conversation = relay.conversation_with(CUSTOMER).await;
    let subscribe = async |id: &Value| {
        relay
            .api_post(
                &format!("conversations/{conversation}/subscribe"),
                json!({ "webhookId": id }),
            )
            .await
    };
    let unsubscribe = async || {
        relay
            .api_post(
                &format!("conversations/{conversation}/unsubscribe"),
                Value::Null,
            )
            .await
    };

    subscribe(&one).await;
    subscribe(&one).await;
    assert_eq!(
        route_of(&relay, &conversation).await,
        json!(["webhook", one, true])
    );
    subscribe(&two).await;
    assert_eq!(unsubscribe().await["routing"], "agent");
    unsubscribe().await;

    relay
        .api_post(&format!("{MAIN}/subscribe"), json!({ "webhookId": two }))
        .await;
    assert_eq!(
        route_of(&relay, &conversation).await,
        json!(["webhook", two, false])
    );
    subscribe(&two).await;
    unsubscribe().await;
    override_with(&relay, &conversation, json!({ "mode": "agent" }))
        .await
        .expect(200);
    assert_eq!(
        route_of(&relay, &conversation).await,
        json!(["agent", null, true])
    );
    override_with(
        &relay,
        &conversation,
        json!({ "mode": "webhook", "webhookId": one }),
    )
    .await
    .expect(200);
    override_with(&relay, &conversation, json!({ "mode": null }))
        .await
        .expect(200);
    for id in [&one, &two] {
        relay
            .api_post(&format!("{MAIN}/subscribe"), json!({ "webhookId": id }))
            .await;
        relay.customer_says(CUSTOMER, "end").await;
    }

    let gained = "subscription.activated";
    let lost = "subscription.revoked";
    assert_eq!(
        receivers[0].summaries(5).await,
        [gained, lost, gained, lost, "end"]
    );
    assert_eq!(
        receivers[1].summaries(5).await,
        [gained, lost, lost, gained, "end"]
    );
    let revoked = &receivers[1].requests()[1].body;
    let expected = json!({
        "message": null,
        "routing": "agent",
        "webhookId": two,
        "conversationId": conversation,
        "from": "+15559876543",
    });
    assert_eq!(*revoked, with(revoked.clone(), expected));
}

#[tokio::test]
async fn apply_to_existing_clears_overrides_and_without_it_they_and_the_agents_stay() {
    let mut relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let webhook = relay.hook_to(&receiver, json!({})).await["id"].take();
    let plain = relay.conversation_with(CUSTOMER).await;
    let overridden = relay.conversation_with(OTHER_CUSTOMER).await;
    relay
        .webhook(&payloads::messages(
            payloads::SECOND,
            [payloads::text(CUSTOMER, "elsewhere")],
        ))
        .await;
    let elsewhere = relay.latest_conversation().await;
    for conversation in [&overridden, &elsewhere] {
        relay
            .api_post(
                &format!("conversations/{conversation}/subscribe"),
                json!({ "webhookId": webhook }),
            )
            .await;
    }
    let agent = relay
        .api(Method::POST, "agents", json!({ "name": "Sales" }))
        .await
        .expect(201)["id"]
        .take();
    let agent_of = async |relay: &Relay, id: &str| {
        relay.api_get(&format!("conversations/{id}")).await["activeAgent"]["id"].clone()
    };

    let number = relay
        .api_post(
            &format!("{MAIN}/connect-agent"),
            json!({ "agentId": agent, "applyToExisting": false }),
        )
        .await;
    assert_eq!(number["activeAgent"]["name"], "Sales");
    relay.restart().await;
    let new = relay.conversation_with("15559870001").await;
    assert_eq!(
        [agent_of(&relay, &plain).await, agent_of(&relay, &new).await],
        [Value::Null, agent.clone()]
    );
    assert_eq!(
        route_of(&relay, &overridden).await,
        json!(["webhook", webhook, true])
    );

    relay
        .api_post(
            &format!("{MAIN}/connect-agent"),
            json!({ "agentId": agent }),
        )
        .await;
    for conversation in [&plain, &overridden, &new] {
        assert_eq!(
            route_of(&relay, conversation).await,
            json!(["agent", null, false])
        );
        assert_eq!(agent_of(&relay, conversation).await, agent);
    }
    assert_eq!(
        route_of(&relay, &elsewhere).await,
        json!(["webhook", webhook, true])
    );

    // A route that points at a deleted webhook counts as not set.
    relay
        .api_post(
            &format!("{MAIN}/subscribe"),
            json!({ "webhookId": webhook }),
        )
        .await;
    assert_eq!(agent_of(&relay, &plain).await, Value::Null);
    relay
        .api(
            Method::DELETE,
            &format!("webhooks/{}", string(&webhook)),
            Value::Null,
        )
        .await
        .expect(204);
    assert_eq!(route_of(&relay, &plain).await, json!([null, null, false]));
    assert_eq!(
        route_of(&relay, &elsewhere).await,
        json!(["agent", null, false])
    );
}

#[tokio::test]
async fn a_change_that_breaks_a_rule_is_refused_and_changes_nothing() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let own = relay.hook_to(&receiver, json!({})).await["id"].take();
    let as_rival = async |path: &str, body| {
        relay
            .post_as(RIVAL_KEY, &format!("/api/v1/{path}"), body)
            .await
    };
    let foreign = as_rival("webhooks", json!({ "url": receiver.url("wassist") }))
        .await
        .expect(201)["id"]
        .take();
    let foreign_agent = as_rival("agents", json!({ "name": "Theirs" }))
        .await
        .expect(201)["id"]
        .take();
    let conversation = relay.conversation_with(CUSTOMER).await;

    for (body, words) in [
        (json!({ "mode": "sandbox" }), "system only"),
        (json!({ "mode": "none" }), "`mode` must be"),
        (json!({ "mode": 1 }), "`mode`"),
        (json!({}), "`mode` must be"),
        (json!({ "mode": "webhook" }), "`webhookId` is missing"),
        (
            json!({ "mode": "agent", "webhookId": own }),
            "only with the mode `webhook`",
        ),
        (
            json!({ "mode": null, "webhookId": own }),
            "only with the mode `webhook`",
        ),
        (
            json!({ "mode": "webhook", "webhookId": foreign }),
            "not one of this account's",
        ),
        (
            json!({ "mode": "webhook", "webhookId": "' OR 1=1" }),
            "not one of this account's",
        ),
        (
            json!({ "mode": "agent", "agentId": foreign_agent }),
            "not one of this account's",
        ),
    ] {
        assert_failure(
            &override_with(&relay, &conversation, body).await.expect(400),
            "INVALID_REQUEST",
            words,
        );
    }
    for (path, body, words) in [
        ("subscribe", json!({}), "`webhookId` is missing"),
        (
            "subscribe",
            json!({ "webhookId": foreign }),
            "not one of this account's",
        ),
        (
            "subscribe",
            json!({ "webhookId": own, "mode": "sandbox" }),
            "system only",
        ),
        (
            "subscribe",
            json!({ "webhookId": own, "applyToExisting": "maybe" }),
            "`applyToExisting`",
        ),
        ("connect-agent", json!({}), "`agentId` is missing"),
        (
            "connect-agent",
            json!({ "agentId": foreign_agent }),
            "not one of this account's",
        ),
        (
            "unsubscribe",
            json!({ "webhookId": own }),
            "only with the mode `webhook`",
        ),
    ] {
        assert_failure(
            &relay
                .api(Method::POST, &format!("{MAIN}/{path}"), body)
                .await
                .expect(400),
            "INVALID_REQUEST",
            words,
        );
    }
    as_rival(
        &format!("{MAIN}/subscribe"),
        json!({ "webhookId": foreign }),
    )
    .await
    .expect(404);
    as_rival(
        &format!("conversations/{conversation}/subscribe"),
        json!({ "webhookId": foreign }),
    )
    .await
    .expect(404);
    let token = relay.token(&conversation, 600).await;
    relay
        .post_as(
            &token,
            &format!("/api/v1/conversations/{conversation}/takeover"),
            json!({}),
        )
        .await
        .expect(403);
    assert_eq!(
        route_of(&relay, &conversation).await,
        json!(["agent", null, false])
    );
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
