//! Changing the routing: its rules, and the lifecycle events that follow.

use reqwest::Method;

use super::MAIN;
use crate::support::*;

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
