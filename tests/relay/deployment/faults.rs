//! A full disk, no descriptors, a clock that jumps, and clients that are slow or absurd.

use std::time::Instant;

use reqwest::Method;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::process::Command;

use crate::support::payloads::*;
use crate::support::*;

/// Sends these bytes, and returns all that the relay answers before it closes the connection.
async fn answer_to(relay: &Relay, bytes: &str) -> String {
    let mut stream = TcpStream::connect(relay.address).await.unwrap();
    let mut answer = Vec::new();
    let _ = stream.write_all(bytes.as_bytes()).await;
    let _ = in_time("the connection to end", stream.read_to_end(&mut answer)).await;
    String::from_utf8(answer).unwrap()
}

const HEALTH: &str = "GET /healthz HTTP/1.1\r\nhost: relay\r\nconnection: close\r\n\r\n";

#[tokio::test]
async fn a_full_disk_gives_503_and_the_relay_recovers_by_itself() {
    let relay = Relay::start_with(Setup {
        backend: Some(Backend::Sqlite),
        ..Setup::default()
    })
    .await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;
    let release = relay.meta.hold("under way");
    bot.reply(&conversation, "under way").await;
    relay.meta.until_calls(1).await;

    relay.process.limit("fsize", "1").await;
    release.cancel();
    let body = messages(MAIN, [text(CUSTOMER, "repeated")]);
    Answer::to(relay.hook_request("acme", APP_SECRET, body.to_string()))
        .await
        .expect(503);
    relay
        .send(&relay.latest_conversation().await, "refused")
        .await
        .expect(503);
    relay
        .post_as(KEY, "/v1/media/upload", json!({ "data": base64(PNG) }))
        .await
        .expect(503);
    relay.get_as(KEY, "/readyz").await.expect(503);

    relay.process.limit("fsize", "unlimited").await;
    assert_eq!(bot.status().await["success"], true);
    relay.webhook(&body).await;
    assert_eq!(bot.message().await["text"], "repeated");
    assert_eq!(bot.ask_text(&conversation, "again").await["success"], true);
    assert_eq!(relay.meta.texts(), ["under way", "again"]);
}

#[tokio::test]
async fn connections_past_the_descriptors_get_503_while_the_others_work() {
    let mut relay = Relay::start().await;
    relay.stop().await;
    let mut serve = Command::new("prlimit");
    serve
        .current_dir(relay.folder.path())
        .env("NO_PROXY", "127.0.0.1");
    serve.args([
        "--nofile=256",
        env!("CARGO_BIN_EXE_replyline"),
        "serve",
        "--config",
        "relay.toml",
    ]);
    relay.start_as(serve).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;
    let mut crowd = Vec::new();
    let status = loop {
        match Socket::open(relay.socket_url(&format!("apiKey={SECOND_KEY}"))).await {
            Ok(socket) => crowd.push(socket),
            Err(status) => break status,
        }
    };
    assert_eq!((status, crowd.len() / 10), (503, 19));
    assert_eq!(
        bot.ask_text(&conversation, "still answered").await["success"],
        true
    );
    drop(crowd);
    eventually("room", async || {
        answer_to(&relay, HEALTH)
            .await
            .contains("200 OK")
            .then_some(())
    })
    .await;
}

#[tokio::test]
async fn with_no_descriptor_left_it_rests_between_tries() {
    let relay = Relay::start().await;
    let start = Instant::now();
    relay.process.limit("nofile", "3").await;
    let tries = || relay.process.stderr().matches("cannot accept").count();
    let relieve = async {
        eventually("a few tries", async || (tries() >= 3).then_some(())).await;
        relay.process.limit("nofile", "1024").await;
    };
    assert_mentions(
        &tokio::join!(answer_to(&relay, HEALTH), relieve).0,
        "200 OK",
    );
    assert!(tries() as u128 <= 1 + start.elapsed().as_millis() / 100);
    relay
        .send(&relay.conversation_with(CUSTOMER).await, "hi")
        .await
        .expect(200);
}

#[tokio::test]
async fn when_the_clock_jumps_nothing_is_lost_stalled_or_sent_twice() {
    let mut relay = Relay::with_tables("[retention]\nmessages = '2d'").await;
    relay.stop().await;
    let clock = relay.folder.path().join("clock");
    let set_clock = |offset: &str| {
        std::fs::write(clock.with_extension("new"), offset).unwrap();
        std::fs::rename(clock.with_extension("new"), &clock).unwrap();
    };
    set_clock("+0");
    let mut serve = relay.command(&["serve"]);
    serve
        .env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1")
        .env("FAKETIME_TIMESTAMP_FILE", &clock);
    serve.envs([
        ("FAKETIME_NO_CACHE", "1"),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ("FAKETIME_FORCE_MONOTONIC_FIX", "0"),
    ]);
    relay.start_as(serve).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;

    relay.meta.on("retried", [Act::Refuse(130_429, 429)]);
    bot.reply(&conversation, "retried").await;
    relay.meta.until_calls(1).await;
    set_clock("-3d");
    assert_eq!(bot.status().await["success"], true);
    relay
        .receive([relay.meta.message_with(CUSTOMER, "image", File::png())])
        .await;
    assert_eq!(
        relay
            .download(KEY, &bot.message().await["media"])
            .await
            .bytes,
        PNG
    );

    set_clock("+400d");
    let ahead = relay.get("/v1/conversations").await;
    assert_eq!(ahead["conversations"][0]["windowOpen"], false, "{ahead}");
    relay.customer_says(CUSTOMER, "from the future").await;

    set_clock("+0");
    relay.customer_says(CUSTOMER, "now").await;
    relay.send(&conversation, "answered").await.expect(200);
    assert_eq!(
        each(&relay.history(&conversation).await, "text"),
        ["hello", "retried", "", "from the future", "now", "answered"]
    );
    assert_eq!(relay.meta.texts(), ["retried", "retried", "answered"]);
}

#[tokio::test]
async fn slow_and_absurd_requests_are_ended() {
    let relay = Relay::start().await;
    let post = "POST /hooks/meta/acme HTTP/1.1\r\nhost: relay\r\n";
    let cases = [
        (String::new(), ""),
        (post.into(), ""),
        (format!("{post}content-length: 100\r\n\r\n{{"), "too slowly"),
        (
            format!("{post}content-length: 99999999999\r\n\r\n"),
            "larger than 8 MiB",
        ),
        (format!("{post}{}\r\n", "x: y\r\n".repeat(200)), "431"),
    ];
    let answers =
        futures_util::future::join_all(cases.iter().map(|(bytes, _)| answer_to(&relay, bytes)))
            .await;
    answers
        .iter()
        .zip(&cases)
        .for_each(|(answer, (_, words))| assert_mentions(answer, words));

    let deep = format!(
        r#"{{"to":"{CUSTOMER}","poolNumberId":"main","type":"contacts","contacts":{}{}}}"#,
        "[".repeat(100_000),
        "]".repeat(100_000)
    );
    for path in [
        "/v1/messages/send",
        "/api/v1/messages/",
        &format!("/v23.0/{MAIN}/messages"),
    ] {
        Answer::to(
            relay
                .request(Method::POST, path)
                .bearer_auth(KEY)
                .body(deep.clone()),
        )
        .await
        .expect(400);
    }
    relay.webhook(&deep).await;
    let mut bot = relay.bot().await;
    bot.say(format!(r#"{{"type":"whatsapp_reply","data":{deep}}}"#))
        .await;
    assert_eq!(bot.frame().await["data"]["code"], "INVALID_REQUEST");
    let refused = Answer::to(
        relay
            .request(Method::POST, "/api/v1/auth/token/")
            .body("x".repeat(17_000)),
    )
    .await;
    assert_mentions(&refused.text, "16 KiB");
    relay.customer_says(CUSTOMER, "all is well").await;
    assert_eq!(bot.message().await["text"], "all is well");
}
