//! PostgreSQL or Redis is down.

use super::{pair, until_logged, until_subscribed};
use crate::support::payloads::*;
use crate::support::*;

#[tokio::test]
async fn delivery_goes_on_while_redis_is_down_or_silent_and_the_link_is_rebuilt() {
    let (a, b) = pair().await;
    let mut bot = b.bot().await;
    let redis = &a.shared().redis;
    let mut deliver = async |words: &str| {
        a.customer_says(CUSTOMER, words).await;
        assert_eq!(bot.message().await["text"], words);
    };
    until_logged(&b, "Redis is carrying events", 1).await;
    redis.cut();
    deliver("while it is down").await;
    until_logged(&b, "Redis is not available", 1).await;
    redis.restore();
    until_logged(&b, "Redis is carrying events", 2).await;
    until_subscribed(&a, &["acme"]).await;

    redis.stall();
    deliver("while it is silent").await;
    until_logged(&b, "Redis is carrying events", 3).await;
    deliver("afterwards").await;
}

#[tokio::test]
async fn with_postgresql_down_webhooks_get_503_and_sockets_stay_open() {
    let (a, b) = pair().await;
    let conversation = a.conversation_with(CUSTOMER).await;
    let mut bot = b.bot().await;
    let mut member = b.connect("&group=bots").await;
    member.work().await;
    a.until_group("bots", "lag", 0).await;

    a.shared().postgres.cut();
    let body = messages(MAIN, [text(CUSTOMER, "retried")]);
    Answer::to(a.hook_request("acme", APP_SECRET, body.to_string()))
        .await
        .expect(503);
    a.get_as(KEY, "/readyz").await.expect(503);
    assert_eq!(a.refusal(&format!("apiKey={KEY}")).await, 503);
    assert_eq!(
        bot.ask_text(&conversation, "not now").await["code"],
        "UNAVAILABLE"
    );

    a.shared().postgres.restore();
    a.webhook(&body).await;
    assert_eq!(bot.message().await["text"], "retried");
    assert_eq!(member.work().await["text"], "retried");
    assert_eq!(bot.ask_text(&conversation, "now").await["success"], true);
    assert_eq!(a.meta.texts(), ["now"]);
}
