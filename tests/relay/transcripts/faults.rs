//! A failing server, and a relay that dies in the middle.

use super::*;

#[tokio::test]
async fn a_lasting_fault_releases_the_message_at_once_and_is_not_retried() {
    let (relay, server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    let elsewhere = format!("{}/audio/transcriptions", server.base_url);
    let too_long = json!({ "text": "a".repeat(300_000) }).to_string();
    let reactions = [
        Reaction::Status(400),
        Reaction::Status(404),
        Reaction::Header(307, "location", elsewhere),
        Reaction::Body("private words, and no JSON".into()),
        Reaction::Body(r#"{"text": ["private words"]}"#.into()),
        Reaction::Body(too_long),
        Reaction::Body(r#"{"text": " \n"}"#.into()),
    ];
    let count = reactions.len();
    server.on("private words", reactions);
    for _ in 0..count {
        say(&relay, "private words").await;
        assert_no_transcript(&bot.message().await);
    }
    assert_eq!(server.calls().len(), count);

    server.require_key(Some("another key"));
    say(&relay, "private words").await;
    assert_no_transcript(&bot.message().await);
    relay
        .process
        .logged("HTTP 401; check `transcription.api_key`")
        .await;
    until_outcomes(&relay, &[("failed", 7), ("empty", 1)]).await;
    until_none(&relay, "pending_transcripts").await;
    let log = relay.process.stderr();
    assert!(
        !log.contains("private words") && !log.contains(TRANSCRIPTION_KEY),
        "{log}"
    );
}

#[tokio::test]
async fn odd_characters_in_an_answer_do_not_cost_the_transcript() {
    let (relay, server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    let answer = r#"{"text": "a\u0000b \ud83d", "usage": {"seconds": 2}}"#;
    server.on("odd", [Reaction::Body(answer.into())]);
    say(&relay, "odd").await;
    assert_eq!(bot.message().await["transcript"], "a\0b \u{fffd}");
}

#[tokio::test]
async fn a_file_that_is_missing_empty_or_too_large_is_not_sent_and_its_message_arrives() {
    let (relay, server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    let mut damaged = voice_note(&relay, CUSTOMER, "damaged");
    damaged["audio"]["sha256"] = base64([7; 32]).into();
    let empty = voice_note_with(&relay, CUSTOMER, File::new("audio/ogg", ""));
    let too_large = voice_note(&relay, CUSTOMER, &"a".repeat(16 * 1024 * 1024));
    relay.receive([damaged, empty, too_large]).await;
    bot.messages(3).await.iter().for_each(assert_no_transcript);
    until_outcomes(&relay, &[("skipped", 3)]).await;
    assert!(server.calls().is_empty());
}

#[tokio::test]
async fn a_message_waits_out_two_passing_faults_and_goes_on_at_the_third() {
    let (relay, server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    server.on("twice", [500, 429].map(Reaction::Status));
    say(&relay, "twice").await;
    assert_eq!(bot.message().await["transcript"], "twice");

    server.on("thrice", [502, 503, 408].map(Reaction::Status));
    say(&relay, "thrice").await;
    let frame = bot.message().await;
    assert_no_transcript(&frame);
    assert_eq!(until_transcribed(&relay, &frame).await, "thrice");
    assert_eq!(server.calls().len(), 7);
}

#[tokio::test]
async fn a_call_that_hangs_is_ended_and_made_again() {
    let (relay, server) = start(&format!("{LONG_DEADLINE}\ntimeout = '2s'")).await;
    let mut bot = relay.bot().await;
    let _never = server.hold("hello");
    say(&relay, "hello").await;
    assert_eq!(
        until_transcribed(&relay, &bot.message().await).await,
        "hello"
    );
    relay.process.logged("did not answer in time").await;
}

#[tokio::test]
async fn a_long_retry_after_releases_the_message_and_the_tries_have_an_end() {
    let (mut relay, server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    let reactions = [
        Reaction::Header(429, "retry-after", "900".into()),
        Reaction::Status(503),
    ];
    server.on("busy", reactions);
    say(&relay, "busy").await;
    assert_no_transcript(&bot.message().await);
    until_some(&relay, "pending_transcripts WHERE due_at > deadline").await;
    assert_eq!(server.calls().len(), 1);

    relay.stop().await;
    relay
        .sql("UPDATE pending_transcripts SET failures = 7, due_at = 0")
        .await;
    relay.start_again().await;
    until_outcomes(&relay, &[("failed", 1)]).await;
    until_none(&relay, "pending_transcripts").await;
    assert_eq!(server.calls().len(), 2);
}

#[tokio::test]
async fn a_crash_or_a_stop_during_the_call_neither_loses_nor_doubles_the_message() {
    for is_crash in [true, false] {
        let (mut relay, server) = start(LONG_DEADLINE).await;
        let _never = server.hold("remember me");
        let messages = [
            voice_note(&relay, CUSTOMER, "remember me"),
            payloads::text(CUSTOMER, "behind it"),
        ];
        relay.receive(messages.clone()).await;
        server.until_calls(1).await;
        if is_crash {
            relay.kill_and_restart().await;
        } else {
            relay.restart().await;
        }
        relay.receive(messages).await;
        relay.customer_says(CUSTOMER, "last").await;

        until_none(&relay, "held_events").await;
        let history = relay.history(&relay.latest_conversation().await).await;
        assert_eq!(each(&history, "text"), ["", "behind it", "last"]);
        assert_eq!(history[0]["transcript"], "remember me");
        assert_eq!(server.calls().len(), 2);
    }
}

#[tokio::test]
async fn another_node_takes_over_and_a_node_that_comes_back_changes_nothing() {
    let server = FakeTranscription::start().await;
    let first = Relay::start_with(Setup {
        tables: server.settings(LONG_DEADLINE),
        backend: Some(Backend::Postgres),
        ..Setup::default()
    })
    .await;
    let release = server.hold("hello");
    say(&first, "hello").await;
    server.until_calls(1).await;
    let second = first.another_node().await;
    let mut bot = second.bot().await;

    first.process.signal("STOP").await;
    assert_eq!(bot.message().await["transcript"], "hello");
    release.cancel();
    first.process.signal("CONT").await;
    first
        .process
        .logged("a transcript is no longer needed")
        .await;
    second.customer_says(CUSTOMER, "next").await;
    assert_eq!(bot.message().await["seq"], 2);
}
