//! `[transcription]` in `check`, in `doctor` and across reloads.

use super::*;

#[tokio::test]
async fn a_reload_turns_transcription_on_replaces_its_key_and_turns_it_off() {
    let server = FakeTranscription::start().await;
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    say(&relay, "before").await;
    assert_no_transcript(&bot.message().await);

    let table = server.settings(LONG_DEADLINE);
    relay.edit_settings("# end", table);
    relay.reload().await;
    say(&relay, "on").await;
    assert_eq!(bot.message().await["transcript"], "on");

    server.require_key(Some("sk-rotated"));
    std::fs::write(relay.folder.path().join("key"), "sk-rotated\n").unwrap();
    relay.edit_settings(TRANSCRIPTION_KEY, "${file:key}");
    relay.reload().await;
    say(&relay, "rotated").await;
    assert_eq!(bot.message().await["transcript"], "rotated");

    server.require_key(None);
    let key_line = "api_key = '${file:key}'\n";
    relay.edit_settings(key_line, "");
    relay.reload().await;
    say(&relay, "keyless").await;
    assert_eq!(bot.message().await["transcript"], "keyless");

    let keyless_table = table.replace(&format!("api_key = '{TRANSCRIPTION_KEY}'\n"), "");
    relay.edit_settings(&keyless_table, "");
    relay.reload().await;
    say(&relay, "after").await;
    assert_no_transcript(&bot.message().await);
    assert_eq!(server.heard(), ["on", "rotated", "keyless"]);
    assert_eq!(server.calls()[0].language, None);
    assert!(!relay.process.stderr().contains("needs a restart"));
}

#[tokio::test]
async fn a_message_that_was_waiting_arrives_after_a_start_without_the_setting() {
    let server = FakeTranscription::start().await;
    let table = server.settings("deadline = '5s'");
    let mut relay = Relay::with_tables(table).await;
    let _never = server.hold("hello");
    say(&relay, "hello").await;
    server.until_calls(1).await;
    relay.edit_settings(table, "");
    relay.kill_and_restart().await;

    until_none(&relay, "held_events").await;
    let history = relay.history(&relay.latest_conversation().await).await;
    assert_eq!(history.len(), 1);
    assert_no_transcript(&history[0]);
    assert_eq!(server.calls().len(), 1);
}

#[tokio::test]
async fn check_says_where_audio_goes_and_names_each_wrong_setting() {
    let (relay, server) = start("").await;
    let said = relay.run(&["check"]).await;
    let expected = format!(
        "Send voice notes to {} (model whisper-1, any language, a key), and wait up to 15s",
        server.base_url
    );
    assert_mentions(&said, &expected);
    assert!(!said.contains(TRANSCRIPTION_KEY));

    let model = "model = 'whisper-1'";
    let url = format!("base_url = '{}'", server.base_url);
    let cases = [
        (model, "modell = 'm'", "`transcription.model` is missing"),
        (
            model,
            "model = 'm'\nlanguage = 'en-US'",
            "`transcription.language` must",
        ),
        (
            model,
            "model = 'm'\ndeadline = '15m'",
            "`transcription.deadline` must",
        ),
        (
            model,
            "model = 'm'\ndeadline = 15",
            "`transcription.deadline` must",
        ),
        (
            model,
            "model = 'm'\nconcurrency = 0",
            "`transcription.concurrency` must",
        ),
        (
            &url,
            "base_url = 'https://a.example/v1/audio/transcriptions/'",
            "must end before",
        ),
        (
            &url,
            "base_url = 'https://me:hush@a.example/v1'",
            "give the key in `api_key`",
        ),
    ];
    for (right, wrong, complaint) in cases {
        relay.edit_settings(right, wrong);
        let said = Process::fail(&mut relay.command(&["check"])).await;
        assert_mentions(&said, complaint);
        assert!(!said.contains("hush"), "{said}");
        relay.edit_settings(wrong, right);
    }

    // A command that calls no server does not need the key.
    relay.edit_settings(TRANSCRIPTION_KEY, "${NOT_SET_ANYWHERE}");
    assert_mentions(
        &Process::fail(&mut relay.command(&["check"])).await,
        "NOT_SET_ANYWHERE",
    );
    relay.run(&["keys", "list"]).await;
}

#[tokio::test]
async fn doctor_tries_the_server() {
    let (relay, server) = start("").await;
    let doctor = async || {
        let mut process = Process::start(&mut relay.command(&["doctor"]));
        process.exit().await;
        process.stdout()
    };
    assert_mentions(&doctor().await, "Transcription\n  ok ");

    server.require_key(Some("another key"));
    let report = doctor().await;
    assert_mentions(
        &report,
        "Transcription\n  FAULT    the server answered HTTP 401",
    );
    assert!(!report.contains(TRANSCRIPTION_KEY), "{report}");
}
