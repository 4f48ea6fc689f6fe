//! Several nodes on PostgreSQL and Redis. Every other file also runs on one such node.

use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::support::payloads::*;
use crate::support::*;

async fn pair_with(setup: Setup) -> (Relay, Relay) {
    let first = Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        ..setup
    })
    .await;
    let second = first.another_node().await;
    (first, second)
}

/// Starts two nodes whose leases outlast any pause of a busy test machine.
async fn pair() -> (Relay, Relay) {
    pair_with(Setup {
        cluster: Some("stop_notice = '0s'"),
        ..Setup::default()
    })
    .await
}

async fn pair_with_short_leases() -> (Relay, Relay) {
    pair_with(Setup {
        cluster: Some("lease = '3s'"),
        ..Setup::default()
    })
    .await
}

async fn until_logged(relay: &Relay, words: &str, times: usize) {
    eventually(words, async || {
        (relay.process.stderr().matches(words).count() >= times).then_some(())
    })
    .await;
}

async fn until_subscribed(relay: &Relay, accounts: &[&str]) {
    let is_so = async || (relay.shared().subscribed_accounts().await == accounts).then_some(());
    eventually("Redis subscriptions", is_so).await;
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

#[tokio::test]
async fn nodes_that_start_together_migrate_once_and_show_one_first_key() {
    let folder = tempfile::TempDir::new().unwrap();
    let shared = SharedServices::create().await;
    std::fs::write(
        folder.path().join("relay.toml"),
        format!("listen = '127.0.0.1:0'{}", shared.settings("")),
    )
    .unwrap();
    let nodes = [(); 3].map(|()| {
        Process::start(&mut replyline(
            folder.path(),
            &["serve", "--config", "relay.toml"],
        ))
    });
    join_all(nodes.iter().map(Process::listening_address)).await;
    assert_eq!(
        nodes
            .iter()
            .filter(|node| node.stdout().contains("API key"))
            .count(),
        1
    );
    assert!(!folder.path().join("data").exists());
}

#[tokio::test]
async fn both_servers_are_reached_over_verified_tls_with_passwords() {
    let mut relay = Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        ..Setup::default()
    })
    .await;
    let secure_redis = format!(
        "rediss://:test-password@127.0.0.1:{}",
        service("REDIS_TLS_PORT")
    );
    relay.edit_settings(&relay.shared().redis_url(), &secure_redis);
    relay.edit_settings("?options=", "?sslmode=verify-full&options=");
    assert_mentions(
        &Process::fail(&mut relay.command(&["serve"])).await,
        "UnknownIssuer",
    );

    relay.edit_settings(
        "[cluster]",
        &format!("[cluster]\nca_file = '{}'", service("CA")),
    );
    relay.restart().await;
    relay.process.logged("Redis is carrying events").await;
    relay.conversation_with(CUSTOMER).await;

    relay.edit_settings("test:test-password", "test:mistyped");
    let error = Process::fail(&mut relay.command(&["serve"])).await;
    assert!(
        error.contains("password authentication failed") && !error.contains("mistyped"),
        "{error}"
    );
}

#[tokio::test]
async fn one_command_copies_a_sqlite_installation_with_its_ids_keys_and_positions() {
    let pace = Some("recipient_burst = 1\nrecipient_interval = '1h'");
    let mut relay = Relay::start_with(Setup {
        backend: Some(Backend::Sqlite),
        pace,
        ..Setup::default()
    })
    .await;
    let seen = text(CUSTOMER, "seen");
    relay.receive([seen.clone(), json!("junk")]).await;
    let conversation = relay.latest_conversation().await;
    let key = relay.run(&["keys", "create", "--account", "acme"]).await;
    let token = relay.token(&conversation, 600).await;
    relay.connect("&group=bots").await.work().await;
    relay.until_group("bots", "lag", 0).await;
    let mut bot = relay.bot().await;
    bot.answer_ping().await;
    relay.until_position(KEY, 1).await;
    let sent = relay
        .send_once(&conversation, "sent", "k")
        .await
        .expect(200);
    bot.reply(&conversation, "queued").await;
    relay.until_pending(&conversation, 1).await;
    let history = relay.history(&conversation).await;

    let file = relay
        .post_as(KEY, "/v1/media/upload", json!({ "data": base64(PNG) }))
        .await
        .expect(200);
    let shared = SharedServices::create().await;
    relay.edit_settings("# end", &shared.settings("lease = '1s'"));
    assert_mentions(
        &Process::fail(&mut relay.command(&["copy-to-postgres"])).await,
        "already running",
    );
    // The relay is killed, so that the last message is not yet in the indexes.
    let unseen = text(OTHER_CUSTOMER, "unseen");
    relay.receive([unseen.clone()]).await;
    relay.process.kill().await;
    assert_mentions(&relay.run(&["copy-to-postgres"]).await, "4  messages");
    assert_mentions(
        &Process::fail(&mut relay.command(&["copy-to-postgres"])).await,
        "already holds",
    );

    std::fs::remove_dir_all(relay.folder.path().join("data")).unwrap();
    relay.start_again().await;
    assert_eq!(relay.download(KEY, &file).await.bytes, PNG);
    relay.receive([seen, unseen]).await;
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["unseen"]
    );
    assert_eq!(
        relay.connect("&group=bots").await.work().await["text"],
        "unseen"
    );
    assert_eq!(
        relay
            .send_once(&conversation, "sent", "k")
            .await
            .expect(200),
        sent
    );
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.texts(), ["sent", "queued"]);
    assert_eq!(relay.history(&conversation).await[..2], history);
    for credential in [key, token] {
        relay
            .get_as(&credential, &format!("/v1/conversations/{conversation}"))
            .await
            .expect(200);
    }
    assert_eq!(relay.get("/v1/kept-items").await["counts"]["unreadable"], 1);
}
