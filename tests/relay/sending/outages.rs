//! Replies that wait while their provider is not taking messages.

use std::time::Duration;

use crate::support::payloads::*;
use crate::support::*;

const METRICS_TOKEN: &str = "metrics-token-0123456789abcdef";

async fn is_failing(relay: &Relay) -> bool {
    let metrics = relay.get_as(METRICS_TOKEN, "/metrics").await.text;
    metrics.contains("replyline_number_failing{number=\"main\"} 1")
}

#[tokio::test]
async fn replies_wait_out_a_fault_in_order_with_one_probe_at_a_time_and_one_report() {
    for code in [190, 131_042] {
        let relay = Relay::start().await;
        relay.add_settings(&format!("metrics_token = '{METRICS_TOKEN}'"));
        relay.reload().await;
        let mut conversations = Vec::new();
        for customer in 0..6 {
            conversations.push(
                relay
                    .conversation_with(&format!("1555000000{customer}"))
                    .await,
            );
        }
        let mut listener = relay.connect("&events=outgoing").await;
        relay.meta.refuse_sends(Some(code));
        for part in ["first", "second"] {
            for conversation in &conversations {
                relay
                    .send_patiently(conversation, &format!("{conversation} {part}"))
                    .await;
            }
        }
        // A reply that may not wait keeps its place too, and its caller is not kept waiting.
        relay.send(&conversations[0], "third").await.expect(202);

        let probes = relay.meta.until_calls(4).await;
        assert!(
            probes
                .windows(2)
                .all(|pair| pair[1].at - pair[0].at >= Duration::from_millis(250))
        );
        let failing = relay.until_sending_events(&["SENDING_FAILING"]).await;
        assert_eq!(failing[0]["type"], "sending");
        assert_eq!(failing[0]["value"]["providerCode"], code);
        assert!(is_failing(&relay).await);

        relay.meta.refuse_sends(None);
        for _ in 0..13 {
            assert_eq!(
                listener.expect("outgoing_message").await["status"],
                "accepted"
            );
        }
        let sent = relay.meta.accepted_texts();
        assert_eq!(sent.len(), 13);
        let place = |text: String| sent.iter().position(|own| *own == text).unwrap();
        for conversation in &conversations {
            assert!(
                place(format!("{conversation} first")) < place(format!("{conversation} second"))
            );
        }
        assert!(place(format!("{} second", conversations[0])) < place("third".into()));
        relay
            .until_sending_events(&["SENDING_FAILING", "SENDING_RESUMED"])
            .await;
        assert!(!is_failing(&relay).await);
        assert_eq!(
            relay
                .process
                .stderr()
                .matches("provider is not taking messages")
                .count(),
            1
        );
    }
}

#[tokio::test]
async fn send_wait_holds_replies_through_a_restart_and_a_reload_mends_the_token() {
    let mut relay = Relay::start_with(Setup {
        pace: Some("send_wait = '1h'"),
        ..Setup::default()
    })
    .await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.edit_settings(ACCESS_TOKEN, "EAAG-expired");
    relay.reload().await;
    let first = relay
        .send_once(&conversation, "one", "key")
        .await
        .expect(202);
    relay.send(&conversation, "two").await.expect(202);
    relay.until_sending_events(&["SENDING_FAILING"]).await;

    relay.restart().await;
    assert_eq!(
        relay
            .send_once(&conversation, "one", "key")
            .await
            .expect(202),
        first
    );
    let pending = relay.get("/v1/messages/pending").await;
    assert_eq!(each(list(&pending["messages"]), "text"), ["one", "two"]);
    assert!(pending["messages"][0]["waitingSince"].is_string());
    assert_eq!(
        relay.get("/v1/messages/pending?poolNumberId=second").await["messages"],
        json!([])
    );
    assert_eq!(
        relay
            .get_as(RIVAL_KEY, "/v1/messages/pending")
            .await
            .expect(200)["messages"],
        json!([])
    );

    relay.edit_settings("EAAG-expired", ACCESS_TOKEN);
    relay.reload().await;
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.texts(), ["one", "two"]);
    relay
        .send_once(&conversation, "one", "key")
        .await
        .expect(200);
    relay
        .until_sending_events(&["SENDING_FAILING", "SENDING_RESUMED"])
        .await;
}

#[tokio::test]
async fn a_reply_waits_for_a_provider_that_cannot_be_reached() {
    let nowhere = format!("http://{}", free_address());
    let relay = Relay::start_with(Setup {
        base_url: Some(nowhere.clone()),
        ..Setup::default()
    })
    .await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.send_patiently(&conversation, "patient").await;
    let failing = relay.until_sending_events(&["SENDING_FAILING"]).await;
    assert_eq!(failing[0]["value"]["code"], "META_UNREACHABLE");
    relay.edit_settings(&nowhere, &relay.meta.url);
    relay.reload().await;
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.texts(), ["patient"]);
}

#[tokio::test]
async fn a_wait_ends_with_its_time_or_with_the_window() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.connect("&events=outgoing").await;
    relay.meta.refuse_sends(Some(190));
    let brief = json!({ "conversationId": conversation, "text": "brief", "waitSeconds": 2 });
    assert_eq!(bot.ask(brief).await["code"], "SEND_PENDING");
    let outcome = bot.expect("outgoing_message").await;
    assert_eq!(
        [&outcome["status"], &outcome["providerCode"]],
        [&json!("failed"), &json!(190)]
    );

    relay
        .receive([aged_text(OTHER_CUSTOMER, "long ago", DAY - 5)])
        .await;
    relay
        .send_patiently(&relay.latest_conversation().await, "too late")
        .await;
    assert_eq!(
        bot.expect("outgoing_message").await["code"],
        "SERVICE_WINDOW_EXPIRED"
    );

    let endless =
        json!({ "conversationId": conversation, "text": "endless", "waitSeconds": 86_401 });
    assert_failure(&bot.ask(endless).await, "INVALID_REQUEST", "waitSeconds");
}

#[tokio::test]
async fn a_reply_waits_only_for_what_may_pass() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let cases = [
        ("refused", Act::Refuse(131_026, 400), 502),
        ("unknown", Act::Page(502), 504),
    ];
    for (words, act, status) in cases {
        relay.meta.on(words, [act]);
        let reply = json!({ "conversationId": conversation, "text": words, "waitSeconds": 600 });
        relay
            .post_as(KEY, "/v1/messages/send", reply)
            .await
            .expect(status);
    }
    relay.meta.on("throttled", [Act::Refuse(131_056, 400)]);
    relay.send_patiently(&conversation, "throttled").await;
    relay.until_pending(&conversation, 0).await;
    assert_eq!(
        relay.meta.texts(),
        ["refused", "unknown", "throttled", "throttled"]
    );
    assert_eq!(relay.get("/v1/account-events").await["events"], json!([]));
}

#[tokio::test]
async fn waiting_replies_count_against_the_account_until_they_are_cancelled() {
    let relay = Relay::with_tables("[limits]\nqueued_sends_per_account = 3").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.refuse_sends(Some(190));
    let mut sends = Vec::new();
    for words in ["first", "second", "third"] {
        sends.push(relay.send_patiently(&conversation, words).await);
    }
    relay.send(&conversation, "too many").await.expect(429);

    let cancel_last = format!("/v1/messages/{}/cancel", sends[2]);
    relay
        .post_as(RIVAL_KEY, &cancel_last, json!({}))
        .await
        .expect(404);
    for send in [&sends[1], &sends[0], &sends[0]] {
        relay.cancel(send).await;
    }
    let repeat = relay
        .send_once(&conversation, "first", "first")
        .await
        .expect(409);
    assert_eq!(repeat["code"], "SEND_CANCELLED");
    let listed = relay.get(&format!("/v1/messages/{}", sends[0])).await;
    assert_eq!(listed["code"], "SEND_CANCELLED");
    let for_older_nodes =
        r#"SELECT text FROM messages WHERE text = 'first' AND failure LIKE '%"SEND_FAILED"%'"#;
    assert_eq!(relay.sql(for_older_nodes).await.len(), 1);
    relay.send_patiently(&conversation, "fourth").await;

    relay.meta.refuse_sends(None);
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.accepted_texts(), ["third", "fourth"]);
    let too_late = relay
        .post_as(KEY, &cancel_last, json!({}))
        .await
        .expect(409);
    assert_failure(&too_late, "CONFLICT", "accepted");
}

#[tokio::test]
async fn a_send_whose_record_has_gone_ends_and_frees_its_conversation() {
    let relay = Relay::start_with(Setup {
        pace: Some("recipient_burst = 1\nrecipient_interval = '1h'"),
        ..Setup::default()
    })
    .await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay
        .send(&conversation, "uses the pace up")
        .await
        .expect(200);
    let mut bot = relay.bot().await;
    bot.reply(&conversation, "gone").await;
    relay.until_pending(&conversation, 1).await;
    relay.sql("DELETE FROM messages WHERE text = 'gone'").await;
    relay.sql("DELETE FROM outbox").await;
    assert_failure(&bot.status().await, "SEND_CANCELLED", "record");
}

#[tokio::test]
async fn a_reply_whose_time_ran_out_behind_another_is_not_sent_when_the_outage_ends() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.refuse_sends(Some(190));
    relay.send_patiently(&conversation, "patient").await;
    let brief = json!({ "conversationId": conversation, "text": "brief", "waitSeconds": 1 });
    let brief = relay
        .post_as(KEY, "/v1/messages/send", brief)
        .await
        .expect(202);
    // The pauses between this many probes come to more than a second.
    relay.meta.until_calls(5).await;
    relay.restart().await;

    relay.meta.refuse_sends(None);
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.accepted_texts(), ["patient"]);
    let ended = relay
        .get(&format!("/v1/messages/{}", string(&brief["sendId"])))
        .await;
    assert_eq!(ended["code"], "META_UNREACHABLE");
}

#[tokio::test]
async fn a_probe_of_unknown_outcome_is_not_followed_by_the_next_at_once() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.on(
        "first",
        [
            Act::Refuse(190, 401),
            Act::Refuse(190, 401),
            Act::Refuse(190, 401),
            Act::Page(502),
        ],
    );
    relay.send_patiently(&conversation, "first").await;
    relay.send_patiently(&conversation, "second").await;
    let calls = relay.meta.until_calls(5).await;
    assert!(calls[4].at - calls[3].at >= Duration::from_secs(5));
}

#[tokio::test]
async fn replies_that_wait_through_a_restart_still_count_against_the_account() {
    let mut relay = Relay::with_tables("[limits]\nqueued_sends_per_account = 2").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.refuse_sends(Some(190));
    relay.send_patiently(&conversation, "first").await;
    relay.send_patiently(&conversation, "second").await;
    relay.restart().await;
    let calls = relay.meta.calls().len();
    relay.meta.until_calls(calls + 1).await;
    relay.send(&conversation, "too many").await.expect(429);
}
