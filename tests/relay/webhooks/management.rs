//! Creating, listing, switching off and deleting webhooks.

use reqwest::Method;

use super::switch;
use crate::support::payloads::text;
use crate::support::*;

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
