//! Several nodes behave as one relay.

use std::time::{Duration, Instant};

use futures_util::future::join_all;

use super::{pair, pair_with, until_logged, until_subscribed};
use crate::support::payloads::*;
use crate::support::*;

#[tokio::test]
async fn one_inbox_is_served_by_two_nodes() {
    let (a, b) = pair_with(Setup {
        cluster: Some("stop_notice = '0s'"),
        has_admins: true,
        ..Setup::default()
    })
    .await;
    let admin = a.signed_in("boss").await;
    let near = a.add_user(&admin, "near", "user").await;
    let far = a.add_user(&admin, "far", "user").await;
    let far_on_b = b.user_with_token(&far.token);
    let mut socket = far_on_b.socket().await;
    a.customer_says(CUSTOMER, "Where is my parcel?").await;
    assert_eq!(
        words_of(&socket.next_payload().await["incoming_messages"][0]),
        "Where is my parcel?"
    );
    assert_eq!(
        far_on_b.texts("messages/?search=parcel").await,
        ["Where is my parcel?"]
    );

    let (one, other) = tokio::join!(
        near.assign(CUSTOMER, &near.id),
        far_on_b.assign(CUSTOMER, &far.id)
    );
    assert!(
        (one.status == 200) != (other.status == 200),
        "{} {}",
        one.text,
        other.text
    );
    let winner = if one.status == 200 { &near.id } else { &far.id };
    assert_eq!(
        &socket.next_payload().await["chat_assignment"]["assigned_to_user_set"]["id"],
        winner
    );

    admin
        .patch(&format!("users/{}", far.id), json!({ "is_active": false }))
        .await
        .expect(200);
    while let Ok(frame) = socket.frame_or_close().await {
        assert!(
            frame["waba_payload"]["chat_assignment"].is_object(),
            "{frame}"
        );
    }
    far_on_b.try_get("chats").await.expect(401);
}

#[tokio::test]
async fn webhooks_on_any_node_make_one_gapless_log_for_bots_on_all() {
    let (a, b) = pair().await;
    let mut bots = [a.bot().await, b.bot().await];
    // Each message lands on both nodes at once, and the first ones race to make the conversation.
    let all: Vec<_> = numbered(200)
        .iter()
        .map(|words| text(CUSTOMER, words))
        .collect();
    for wave in all.chunks(20) {
        join_all(
            wave.iter()
                .flat_map(|one| [a.receive([one.clone()]), b.receive([one.clone()])]),
        )
        .await;
    }
    b.customer_says(CUSTOMER, "the end").await;
    let received = bots[0].messages(201).await;
    assert!(
        received
            .iter()
            .zip(1..)
            .all(|(message, seq)| message["seq"] == seq)
    );
    assert_eq!(received[200]["text"], "the end");
    assert_eq!(bots[1].messages(201).await, received);
    assert_eq!(
        list(&a.get("/v1/conversations").await["conversations"]).len(),
        1
    );
}

#[tokio::test]
async fn redis_carries_events_to_nodes_that_have_consumers() {
    let (a, b) = pair().await;
    until_logged(&a, "Redis is carrying events", 1).await;
    until_subscribed(&a, &[]).await;
    let conversation = a.conversation_with(CUSTOMER).await;
    let mut widget = b.widget(&conversation).await;
    until_subscribed(&a, &["acme"]).await;

    // The store's copy is changed as it is written, so these words can have come only through Redis.
    let alter = "CREATE FUNCTION alter_text() RETURNS trigger LANGUAGE plpgsql
                 AS $$ BEGIN NEW.text = 'from the store'; RETURN NEW; END $$;
                 CREATE TRIGGER alter_text BEFORE INSERT ON messages FOR EACH ROW EXECUTE FUNCTION alter_text()";
    a.sql(alter).await;
    let through_redis = async || {
        a.customer_says(CUSTOMER, "through Redis").await;
        (widget.message().await["text"] == "through Redis").then_some(())
    };
    eventually("an event to come through Redis", through_redis).await;
    widget.close().await;
    until_subscribed(&a, &[]).await;
}

#[tokio::test]
async fn window_ownership_positions_and_revocation_hold_across_nodes() {
    let (a, b) = pair().await;
    a.receive([aged_text(CUSTOMER, "old", 2 * DAY)]).await;
    let conversation = a.latest_conversation().await;
    b.send(&conversation, "closed").await.expect(403);
    a.customer_says(CUSTOMER, "new").await;
    b.send(&conversation, "open").await.expect(200);
    b.get_as(RIVAL_KEY, &format!("/v1/conversations/{conversation}"))
        .await
        .expect(404);

    let mut bot = a.bot().await;
    bot.answer_ping().await;
    a.until_position(KEY, 2).await;
    let mut moved = b.connect("").await;
    assert!(moved.replay().await.is_empty());
    a.run(&["keys", "revoke", KEY]).await;
    assert_eq!(
        (bot.close_code().await, moved.close_code().await),
        (4501, 4501)
    );
}

#[tokio::test]
async fn idempotency_and_order_hold_across_nodes() {
    let (a, b) = pair().await;
    let conversation = a.conversation_with(CUSTOMER).await;
    let release = a.meta.hold("first");
    let mut on_a = a.bot().await;
    let mut on_b = b.bot().await;
    let first = json!({ "conversationId": conversation, "text": "first", "idempotencyKey": "k" });
    on_a.reply_with(first.clone()).await;
    a.meta.until_calls(1).await;
    on_b.reply_with(first).await;
    on_b.reply(&conversation, "second").await;
    b.until_pending(&conversation, 2).await;
    assert_eq!(a.meta.texts(), ["first"]);
    release.cancel();
    assert!([on_b.status().await, on_b.status().await].contains(&on_a.status().await));
    assert_eq!(a.meta.texts(), ["first", "second"]);
}

#[tokio::test]
async fn a_numbers_rate_is_shared_between_nodes() {
    let (a, b) = pair_with(Setup {
        pace: Some("sends_per_second = 20"),
        cluster: Some(""),
        ..Setup::default()
    })
    .await;
    a.receive((0..41).map(|n| text(&format!("1555000{n}"), "hi")))
        .await;
    let conversations = each(&a.connect("").await.replay().await, "conversationId");
    let start = Instant::now();
    let sends = conversations
        .iter()
        .zip([&a, &b].into_iter().cycle())
        .map(|(id, node)| node.send(id, "hi"));
    assert!(
        join_all(sends)
            .await
            .iter()
            .all(|answer| answer.status == 200)
    );
    assert!(a.meta.calls()[40].at - start >= Duration::from_millis(1990));
}
