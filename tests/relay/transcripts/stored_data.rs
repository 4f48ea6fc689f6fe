//! Transcripts in exports, erasures, retention and backups.

use reqwest::Method;

use super::*;

async fn erase(relay: &Relay) -> Answer {
    let request = relay.request(Method::DELETE, &format!("/v1/people/{CUSTOMER}"));
    Answer::to(request.bearer_auth(KEY)).await
}

/// Whether the words can be found anywhere in the data folder or the database.
async fn is_stored(relay: &Relay, words: &str) -> bool {
    let mut all = match &relay.shared {
        Some(shared) => shared.dump().await,
        None => String::new(),
    };
    for file in files_under(&relay.folder.path().join("data")) {
        all += &String::from_utf8_lossy(&std::fs::read(file).unwrap_or_default());
    }
    all.contains(words)
}

#[tokio::test]
async fn a_transcript_is_exported_and_erased_with_its_person() {
    let server = FakeTranscription::start().await;
    let (relay, admin) = Relay::with_team(server.settings(LONG_DEADLINE)).await;
    let mut bot = relay.bot().await;
    // The file does not have the transcript's word, so wherever that is found, it is the transcript.
    server.on(
        "mumble",
        [Reaction::Body(r#"{"text": "xylophone"}"#.into())],
    );
    say(&relay, "mumble").await;
    bot.message().await;
    relay.until_indexed(1).await;
    assert_eq!(admin.results("messages?search=xylophone").await.len(), 1);
    assert!(is_stored(&relay, "xylophone").await);

    let export = relay
        .get_as(KEY, &format!("/v1/people/{CUSTOMER}/export"))
        .await;
    assert_mentions(&String::from_utf8_lossy(&export.bytes), "xylophone");

    erase(&relay).await.expect(200);
    assert!(admin.results("messages?search=xylophone").await.is_empty());
    eventually("the transcript to be gone", async || {
        (!is_stored(&relay, "xylophone").await).then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_transcript_that_comes_after_an_erasure_is_dropped() {
    let (relay, server) = start("deadline = '0s'").await;
    let mut bot = relay.bot().await;
    let release = server.hold("xylophone");
    say(&relay, "xylophone").await;
    assert_no_transcript(&bot.message().await);
    server.until_calls(1).await;

    erase(&relay).await.expect(200);
    assert!(
        relay
            .sql("SELECT 'row' FROM pending_transcripts")
            .await
            .is_empty()
    );
    release.cancel();
    relay
        .process
        .logged("a transcript is no longer needed")
        .await;
    eventually("the words to be gone", async || {
        (!is_stored(&relay, "xylophone").await).then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_transcript_outlives_its_file_and_expires_with_its_message() {
    let (mut relay, _server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    say(&relay, "xylophone").await;
    let conversation = string(&bot.message().await["conversationId"]);
    drop(bot);

    relay.stop().await;
    relay
        .sql("UPDATE events SET created_at = created_at - 259200000")
        .await;
    relay
        .sql("UPDATE media SET used_at = used_at - 259200000")
        .await;
    relay.edit_settings("# end", "[retention]\nmedia = '2d'");
    relay.start_again().await;
    until_none(&relay, "media").await;
    let history = relay.history(&conversation).await;
    assert_eq!(history[0]["media"]["unavailable"], true);
    assert_eq!(history[0]["transcript"], "xylophone");

    relay.edit_settings("media = '2d'", "messages = '2d'");
    relay.restart().await;
    until_none(&relay, "messages").await;
}

#[tokio::test]
async fn a_backup_has_the_transcripts_and_the_voice_notes_that_still_wait() {
    let (relay, server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    say(&relay, "done").await;
    let conversation = string(&bot.message().await["conversationId"]);
    let _never = server.hold("waiting");
    say(&relay, "waiting").await;
    server.until_calls(2).await;
    relay.run(&["backup", "saved"]).await;
    let source = relay.folder.path().join("saved").display().to_string();

    for backend in [Backend::Sqlite, Backend::Postgres] {
        let mut new = Relay::start_with(Setup {
            tables: server.settings(LONG_DEADLINE),
            backend: Some(backend),
            ..Setup::default()
        })
        .await;
        new.wipe().await;
        new.run(&["restore", &source]).await;
        new.start_again().await;
        until_none(&new, "held_events").await;
        assert_eq!(
            each(&new.history(&conversation).await, "transcript"),
            ["done", "waiting"]
        );
    }
}
