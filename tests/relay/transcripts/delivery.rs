//! Where a transcript shows, and how its message waits for it.

use reqwest::Method;
use tokio_util::sync::CancellationToken;

use super::*;
use crate::support::payloads::text;

#[tokio::test]
async fn a_transcript_is_in_every_dialect_that_has_a_place_for_it() {
    let server = FakeTranscription::start().await;
    let tables = server.settings(&format!(
        "{LONG_DEADLINE}\nlanguage = 'DE'\n{QUICK_RETRIES}"
    ));
    let (relay, admin) = Relay::with_team(tables).await;
    let mut bot = relay.bot().await;
    let mut app = relay.socket(&format!("apiKey={APP_KEY}")).await;
    app.replay().await;
    let wassist = Receiver::start();
    relay.hook_all_to(&wassist).await;
    let pipes = Receiver::start();
    relay.hook_to(&pipes, json!({ "format": "pipes" })).await;

    let words = "Grüße, wo ist mein Paket?";
    let message = voice_note(&relay, CUSTOMER, words);
    relay.receive([message.clone(), message]).await;
    let frame = bot.message().await;
    assert_eq!(frame["transcript"], words);
    assert_eq!(frame["text"], "");
    assert_eq!(
        relay.download(KEY, &frame["media"]).await.bytes,
        spoken(words).bytes
    );
    assert_eq!(server.heard(), [words]);
    assert_eq!(server.calls()[0].language.as_deref(), Some("de"));

    let conversation = string(&frame["conversationId"]);
    assert_eq!(
        each(&relay.history(&conversation).await, "transcript"),
        [words]
    );
    assert_eq!(app.expect("event").await["pipes"]["transcript"], words);
    assert_eq!(
        wassist.accepted(1).await[0].body["message"]["transcript"],
        words
    );
    assert_eq!(
        pipes.accepted(1).await[0].body["pipes"]["transcript"],
        words
    );
    let routed = relay
        .api_get(&format!("conversations/{conversation}/messages"))
        .await;
    assert_mentions(&routed.to_string(), &format!("\"transcript\":\"{words}\""));
    assert_eq!(
        each(&admin.results("messages?search=PAKET").await, "transcript"),
        [words]
    );

    until_outcomes(&relay, &[("in_time", 1), ("failed", 0)]).await;
    let log = relay.process.stderr();
    assert!(
        !log.contains("Paket") && !log.contains(TRANSCRIPTION_KEY),
        "{log}"
    );
}

#[tokio::test]
async fn an_http_agent_gets_the_transcript() {
    let (relay, _server) = start(&format!("{LONG_DEADLINE}\n{QUICK_RETRIES}")).await;
    let receiver = Receiver::start();
    let request = json!({ "webhookUrl": receiver.url("agent") });
    let agent = relay
        .api(Method::POST, "agents/byoa", request)
        .await
        .expect(201);
    let connect = "phone-numbers/15550101001/connect-agent";
    relay
        .api_post(connect, json!({ "agentId": agent["id"] }))
        .await;

    say(&relay, "is it in stock").await;
    relay.customer_says(CUSTOMER, "typed").await;
    let requests = receiver.accepted(2).await;
    assert_eq!(requests[0].body["transcript"], "is it in stock");
    assert_no_transcript(&requests[1].body);
}

#[tokio::test]
async fn a_voice_note_holds_only_its_conversation_and_for_longer_than_a_file_would() {
    let (relay, server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    let release = server.hold("first");
    let messages = [
        voice_note(&relay, CUSTOMER, "first"),
        text(CUSTOMER, "typed"),
        voice_note(&relay, CUSTOMER, "second"),
    ];
    relay.receive(messages).await;
    server.until_calls(2).await;

    // This picture's file never comes, so its frame shows that the wait for a file has passed for all of them.
    let endless = File {
        gate: Some(CancellationToken::new()),
        ..File::png()
    };
    let picture = relay.meta.message_with(OTHER_CUSTOMER, "image", endless);
    relay.receive([picture]).await;
    assert_eq!(bot.message().await["type"], "image");
    assert_eq!(relay.sql("SELECT 'row' FROM held_events").await.len(), 3);

    release.cancel();
    let frames = bot.messages(3).await;
    assert_eq!(frames[0]["transcript"], "first");
    assert_eq!(frames[1]["text"], "typed");
    assert_eq!(frames[2]["transcript"], "second");
}

#[tokio::test]
async fn a_voice_note_waits_for_a_slow_file_up_to_its_own_deadline() {
    let (relay, _server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    let gate = CancellationToken::new();
    let file = File {
        gate: Some(gate.clone()),
        ..spoken("worth the wait")
    };
    relay
        .receive([voice_note_with(&relay, CUSTOMER, file)])
        .await;
    until_some(&relay, "held_events WHERE due_at = transcript_deadline").await;
    gate.cancel();
    assert_eq!(bot.message().await["transcript"], "worth the wait");
}

#[tokio::test]
async fn a_late_transcript_reaches_the_history_and_the_search_and_makes_no_event() {
    let server = FakeTranscription::start().await;
    let (relay, admin) = Relay::with_team(server.settings("deadline = '500ms'")).await;
    let mut bot = relay.bot().await;
    let release = server.hold("a xylophone for Tuesday");
    say(&relay, "a xylophone for Tuesday").await;
    relay.customer_says(CUSTOMER, "behind it").await;
    let frames = bot.messages(2).await;
    assert_no_transcript(&frames[0]);
    assert_eq!(frames[1]["text"], "behind it");
    relay.until_indexed(2).await;
    let search = async || admin.results("messages?search=xylophone").await.len();
    assert_eq!(search().await, 0);

    release.cancel();
    assert_eq!(
        until_transcribed(&relay, &frames[0]).await,
        "a xylophone for Tuesday"
    );
    assert_eq!(search().await, 1);

    // Once the message has left the list of stale entries, only the index can find it.
    until_some(&relay, "stale_search_entries WHERE due_at > 0").await;
    relay
        .sql("UPDATE stale_search_entries SET due_at = 1")
        .await;
    until_none(&relay, "stale_search_entries").await;
    assert_eq!(search().await, 1);

    relay.customer_says(CUSTOMER, "next").await;
    assert_eq!(bot.message().await["seq"], 3);
    until_outcomes(&relay, &[("late", 1), ("in_time", 0)]).await;
}

#[tokio::test]
async fn only_live_voice_notes_are_sent_to_the_server() {
    let (relay, server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    let mut song = relay.meta.message_with(CUSTOMER, "audio", spoken("a song"));
    song["audio"]["voice"] = false.into();
    let mut echo = voice_note(&relay, "15550101001", "from the business");
    echo["to"] = CUSTOMER.into();
    let echoes = json!({ "message_echoes": [echo] });
    let change = payloads::change(payloads::MAIN, "smb_message_echoes", echoes);
    relay.webhook(&payloads::envelope([change])).await;
    let messages = [
        song,
        relay
            .meta
            .message_with(CUSTOMER, "audio", File::new("audio/mpeg", "ID3")),
        relay
            .meta
            .message_with(CUSTOMER, "document", spoken("a document")),
        relay
            .meta
            .message_with(CUSTOMER, "audio", spoken("unmarked")),
    ];
    relay.receive(messages).await;

    let frames = bot.messages(4).await;
    frames[..3].iter().for_each(assert_no_transcript);
    assert_eq!(frames[3]["transcript"], "unmarked");
    until_none(&relay, "pending_transcripts").await;
    assert_eq!(server.heard(), ["unmarked"]);
}

#[tokio::test]
async fn a_sandbox_customer_can_send_a_voice_note() {
    let (relay, _server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    let media = format!("data:audio/ogg;base64,{}", base64(spoken("testing").bytes));
    let play = async |more: Value| {
        let message = with(json!({ "from": CUSTOMER, "media": media }), more);
        relay.post_as(KEY, "/v1/sandbox/messages", message).await
    };

    play(json!({})).await.expect(200);
    assert_eq!(bot.message().await["transcript"], "testing");

    play(json!({ "voice": true })).await.expect(200);
    let frame = bot.message().await;
    assert_eq!(frame["audio"]["voice"], true);
    assert_eq!(frame["transcript"], "testing");

    play(json!({ "voice": false })).await.expect(200);
    assert_no_transcript(&bot.message().await);

    for wrong in [
        json!({ "voice": "yes" }),
        json!({ "voice": true, "type": "document" }),
    ] {
        assert_failure(&play(wrong).await.expect(400), "INVALID_REQUEST", "`voice`");
    }
}
