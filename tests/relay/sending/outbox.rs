//! From a recorded reply to the provider: order, pace, retries and outcomes.

use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::support::*;

async fn paced(pace: &'static str) -> Relay {
    Relay::start_with(Setup {
        pace: Some(pace),
        ..Setup::default()
    })
    .await
}

#[tokio::test]
async fn replies_keep_their_order_through_retries_and_a_slow_conversation_holds_up_no_other() {
    let relay = Relay::start().await;
    let quick = relay.conversation_with(OTHER_CUSTOMER).await;
    let slow = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;
    let release = relay.meta.hold("0");
    relay.meta.on("5", [Act::Refuse(131_016, 500)]);
    for words in numbered(30) {
        bot.reply_with(json!({ "conversationId": slow, "text": words, "requestId": words }))
            .await;
    }
    relay.until_pending(&slow, 30).await;
    relay.meta.until_calls(1).await;
    assert_eq!(
        bot.ask_text(&quick, "overtakes").await["conversationId"],
        quick
    );
    release.cancel();
    for words in numbered(30) {
        assert_eq!(bot.status().await["requestId"], words);
    }
    let mut expected = numbered(30);
    expected.insert(5, "5".into());
    expected.insert(1, "overtakes".into());
    assert_eq!(relay.meta.texts(), expected);
}

#[tokio::test]
async fn the_error_code_decides_a_retry_not_the_http_status() {
    let relay = Relay::start().await;
    let cases = [
        ("throughput", Act::Refuse(130_429, 400), 200, 2),
        ("pair rate", Act::Refuse(131_056, 400), 200, 2),
        ("outage", Act::Refuse(2, 503), 200, 2),
        ("plain 429", Act::Page(429), 200, 2),
        ("no permission", Act::Refuse(3, 500), 502, 1),
        ("undeliverable", Act::Refuse(131_026, 400), 502, 1),
        ("plain 404", Act::Page(404), 502, 1),
    ];
    let mut sends = Vec::new();
    for (index, (words, act, ..)) in cases.iter().enumerate() {
        relay.meta.on(words, [act.clone()]);
        sends.push(relay.send_request(
            &relay.conversation_with(&format!("1555000{index}")).await,
            words,
        ));
    }
    let answers = join_all(sends.into_iter().map(Answer::to)).await;
    for ((words, _, status, calls), answer) in cases.iter().zip(&answers) {
        let made = relay
            .meta
            .texts()
            .iter()
            .filter(|text| text == words)
            .count();
        assert_eq!((answer.status, made), (*status, *calls), "{words}");
    }
    assert_failure(&answers[5].body, "SEND_FAILED", "Scripted refusal");
    assert_eq!(answers[5].body["providerCode"], 131_026);
}

#[tokio::test]
async fn retries_end_and_metas_closed_window_becomes_ours() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.on("hopeless", vec![Act::Refuse(1, 400); 5]);
    relay.meta.on("late", [Act::Refuse(131_047, 400)]);
    assert_eq!(
        relay.send(&conversation, "hopeless").await.expect(502)["providerCode"],
        1
    );
    let late = relay
        .send_once(&conversation, "late", "k")
        .await
        .expect(403);
    assert_failure(&late, "SERVICE_WINDOW_EXPIRED", "older than 24 hours");
    assert_eq!(late["providerCode"], 131_047);
    assert_eq!(
        relay
            .send_once(&conversation, "late", "k")
            .await
            .expect(403),
        late
    );
    assert_eq!(relay.meta.texts(), ["hopeless", "hopeless", "late"]);
    assert_eq!(
        each(&relay.history(&conversation).await[1..], "status"),
        ["failed", "failed"]
    );
}

#[tokio::test]
async fn a_send_that_may_have_arrived_is_unknown_and_never_repeated() {
    let mut relay = Relay::with_tables("[timeouts]\nprovider = '2s'").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let _never = relay.meta.hold("timeout");
    relay.meta.on("reset", [Act::BreakConnection]);
    relay.meta.on("gateway", [Act::Page(502)]);
    relay.meta.on("odd 200", [Act::Page(200)]);
    let cases = ["timeout", "reset", "gateway", "odd 200"];
    for words in cases {
        let answer = relay
            .send_once(&conversation, words, words)
            .await
            .expect(504);
        assert_failure(&answer, "SEND_OUTCOME_UNKNOWN", "will not be sent again");
    }
    relay.restart().await;
    relay
        .send_once(&conversation, "timeout", "timeout")
        .await
        .expect(504);
    relay.send(&conversation, "next").await.expect(200);
    assert_eq!(relay.meta.texts(), [&cases[..], &["next"]].concat());
}

#[tokio::test]
async fn a_provider_that_cannot_be_reached_is_tried_again() {
    // The socket is bound but not listening, so connections are refused and nobody else can take
    // the port.
    let reserved = tokio::net::TcpSocket::new_v4().unwrap();
    reserved.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let base_url = Some(format!("http://{}", reserved.local_addr().unwrap()));
    let relay = Relay::start_with(Setup {
        base_url,
        ..Setup::default()
    })
    .await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;
    bot.reply(&conversation, "patient").await;
    relay.process.logged("will be retried").await;

    let (mut from_relay, _) = reserved.listen(1).unwrap().accept().await.unwrap();
    let mut to_meta = tokio::net::TcpStream::connect(&relay.meta.url[7..])
        .await
        .unwrap();
    tokio::spawn(async move { tokio::io::copy_bidirectional(&mut from_relay, &mut to_meta).await });
    assert_eq!(bot.status().await["success"], true);
    assert_eq!(relay.meta.texts(), ["patient"]);
}

#[tokio::test]
async fn a_refusal_that_quotes_the_access_token_does_not_pass_it_on() {
    let mut relay = Relay::start().await;
    relay.edit_settings(ACCESS_TOKEN, "mistyped-token");
    relay.restart().await;
    let refusal = relay
        .send(&relay.conversation_with(CUSTOMER).await, "hi")
        .await
        .expect(502);
    assert_failure(
        &refusal,
        "SEND_FAILED",
        "Malformed access token <access token>",
    );
}

// The pacing tests assert only that time has passed, which a slow machine cannot break.

#[tokio::test]
async fn a_number_sends_80_a_second_by_default() {
    let relay = paced("").await;
    relay
        .receive((0..84).map(|n| payloads::text(&format!("1555000{n}"), "hi")))
        .await;
    let mut bot = relay.connect("").await;
    let conversations = each(&bot.replay().await, "conversationId");
    let start = Instant::now();
    for conversation in &conversations {
        bot.reply(conversation, "hi").await;
    }
    let last = relay.meta.until_calls(84).await[83].at;
    assert!(
        last - start >= Duration::from_secs(1),
        "80 beyond the burst of 4 take a second"
    );
}

#[tokio::test]
async fn a_recipient_gets_a_burst_of_45_and_then_waits_alone() {
    let relay = paced("sends_per_second = 0\nrecipient_interval = '1h'").await;
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;
    for words in numbered(46) {
        bot.reply(&conversation, &words).await;
    }
    for _ in 0..45 {
        assert_eq!(bot.status().await["success"], true);
    }
    relay.until_pending(&conversation, 1).await;
    assert_eq!(
        bot.ask_text(&other, "unhindered").await["conversationId"],
        other
    );
    assert_eq!(relay.meta.calls().len(), 46);
}

#[tokio::test]
async fn metas_throughput_error_slows_the_whole_number() {
    let relay = Relay::start().await;
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.on("first", [Act::Refuse(130_429, 400)]);
    let mut bot = relay.bot().await;
    bot.reply(&conversation, "first").await;
    relay.process.logged("will be retried").await;
    relay.send(&other, "second").await.expect(200);
    let calls = relay.meta.calls();
    assert!(calls[1].at - calls[0].at >= Duration::from_secs(1));
}
