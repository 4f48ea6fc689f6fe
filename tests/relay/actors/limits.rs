//! What happens at each limit on sockets, frames, requests and queues.

use futures_util::future::join_all;
use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::tungstenite::Message;

use crate::support::*;

#[tokio::test]
async fn too_many_frames_or_requests_are_rate_limited_but_webhooks_never() {
    let relay =
        Relay::with_tables("[limits]\nframes_per_second = 1\nrequests_per_second = 1").await;
    let mut bot = relay.bot().await;
    join_all((0..50).map(|_| relay.customer_says(CUSTOMER, "never limited"))).await;
    let conversation = string(&bot.messages(50).await[0]["conversationId"]);

    let limited =
        async || Some(bot.ask_text(&conversation, "hi").await).filter(|s| s["success"] == false);
    assert_failure(
        &eventually("a limited frame", limited).await,
        "RATE_LIMITED",
        "1 a second",
    );
    let limited =
        async || Some(relay.get_as(KEY, "/v1/conversations").await).filter(|a| a.status != 200);
    let refusal = eventually("a limited request", limited).await;
    assert!(
        refusal.headers.contains_key("retry-after")
            && refusal.headers.contains_key("x-ratelimit-reset")
    );
    assert_eq!(refusal.expect(429)["code"], "RATE_LIMITED");

    relay
        .get_as(SECOND_KEY, "/v1/conversations")
        .await
        .expect(200);
    let allowed =
        async || (bot.ask_text(&conversation, "hi").await["success"] == true).then_some(());
    eventually("the rate to recover", allowed).await;
}

#[tokio::test]
async fn full_send_queues_refuse_clearly_and_lose_nothing() {
    let limits = "[limits]\nqueued_sends_per_conversation = 2\nqueued_sends_per_account = 3";
    let relay = Relay::with_tables(limits).await;
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let holds = [relay.meta.hold("a"), relay.meta.hold("c")];
    let mut bot = relay.bot().await;
    bot.reply(&conversation, "a").await;
    bot.reply(&conversation, "b").await;
    relay.until_pending(&conversation, 2).await;
    assert_failure(
        &bot.ask_text(&conversation, "x").await,
        "RATE_LIMITED",
        "conversation",
    );
    bot.reply(&other, "c").await;
    assert_failure(&bot.ask_text(&other, "y").await, "RATE_LIMITED", "account");
    holds.iter().for_each(|hold| hold.cancel());
    for _ in 0..3 {
        assert_eq!(bot.status().await["success"], true);
    }
    assert_eq!(relay.meta.calls().len(), 3);
}

#[tokio::test]
async fn a_socket_past_the_limit_is_closed_and_widgets_cannot_lock_out_bots() {
    let relay = Relay::with_tables("[limits]\nsockets_per_account = 1").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let _widget = relay.widget(&conversation).await;
    assert_eq!(relay.widget(&conversation).await.close_code().await, 1013);
    let bot = relay.bot().await;
    assert_eq!(relay.connect("").await.close_code().await, 1013);
    bot.close().await;
    let admitted = async || relay.connect("").await.frame_or_close().await.ok();
    eventually("a place to come free", admitted).await;
}

#[tokio::test]
async fn one_conversations_widgets_cannot_use_up_the_account() {
    let limits = "[limits]\nwidget_sockets_per_conversation = 1\nqueued_sends_per_conversation = 2";
    let relay = Relay::with_tables(limits).await;
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut widget = relay.widget(&conversation).await;
    assert_eq!(relay.widget(&conversation).await.close_code().await, 1013);

    let _never = relay.meta.hold("slow");
    let repeat = json!({ "conversationId": conversation, "text": "slow", "idempotencyKey": "k" });
    for _ in 0..3 {
        widget.reply_with(repeat.clone()).await;
    }
    assert_eq!(widget.ask(repeat).await["code"], "RATE_LIMITED");
    assert_eq!(
        relay.widget(&other).await.ask_text(&other, "hi").await["success"],
        true
    );
}

#[tokio::test]
async fn unanswered_replies_never_hold_up_live_messages() {
    let relay = Relay::with_tables("[limits]\nqueued_sends_per_account = 2").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;
    let _never = relay.meta.hold("0");
    for words in numbered(2) {
        bot.reply(&conversation, &words).await;
    }
    relay.until_pending(&conversation, 2).await;
    relay.customer_says(OTHER_CUSTOMER, "live").await;
    assert_eq!(bot.message().await["text"], "live");
}

#[tokio::test]
async fn an_oversized_frame_closes_the_socket_with_1009() {
    let relay = Relay::start().await;
    let mut widget = relay.widget(&relay.conversation_with(CUSTOMER).await).await;
    widget.say("x".repeat(64 * 1024 + 1)).await;
    assert_eq!(widget.close_code().await, 1009);
}

#[tokio::test]
async fn a_peer_that_sends_without_reading_is_closed() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    // Each answer quotes the type, so this many are more than 8 MiB and the system's buffers.
    let frame = Message::text(json!({ "type": "😀".repeat(255) }).to_string());
    let mut sent = 0;
    while sent < 30_000 && bot.stream.send(frame.clone()).await.is_ok() {
        sent += 1;
    }
    let mut answers = 0;
    while let Some(Message::Text(_)) = bot.raw().await {
        answers += 1;
    }
    assert!(answers < 30_000);
    relay.bot().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn default_limits_admit_10000_sockets_at_once_and_each_gets_its_copy() {
    const SOCKETS: usize = 10_000;
    let descriptors = rlimit::increase_nofile_limit(u64::MAX).unwrap();
    assert!(
        descriptors > 11_000,
        "this test needs `ulimit -Hn` above 11000"
    );
    let relay = Relay::start().await;
    let url = relay.socket_url(&format!("apiKey={KEY}&poolNumberId=main"));
    let opening = (0..SOCKETS).map(|_| tokio::spawn(Socket::open(url.clone())));
    let sockets = tokio::time::timeout(std::time::Duration::from_secs(300), join_all(opening))
        .await
        .unwrap();
    relay.customer_says(CUSTOMER, "to all").await;
    let reading = sockets
        .into_iter()
        .map(async |socket| socket.unwrap().unwrap().message().await);
    let copies = futures_util::stream::iter(reading).buffer_unordered(100);
    assert_eq!(
        copies
            .filter(|copy| std::future::ready(copy["text"] == "to all"))
            .count()
            .await,
        SOCKETS
    );
}
