//! Customers' files: fetching, holding their messages, storing and serving.

use reqwest::Method;
use tokio_util::sync::CancellationToken;

use crate::support::payloads::*;
use crate::support::*;

fn gated() -> (File, CancellationToken) {
    let gate = CancellationToken::new();
    (
        File {
            gate: Some(gate.clone()),
            ..File::png()
        },
        gate,
    )
}

async fn media_of(relay: &Relay, kind: &str, file: File) -> Value {
    let mut bot = relay.connect("&poolNumberId=main").await;
    relay
        .receive([relay.meta.message_with(CUSTOMER, kind, file)])
        .await;
    bot.message().await["media"].take()
}

async fn until_unavailable(relay: &Relay, message: &Value) {
    let conversation = string(&message["conversationId"]);
    let is_given_up = async || {
        let stored = relay
            .history(&conversation)
            .await
            .into_iter()
            .find(|m| m["seq"] == message["seq"])?;
        (stored["media"] == json!({ "mimeType": "image/png", "byteSize": 0, "unavailable": true }))
            .then_some(())
    };
    eventually("the file to be given up", is_given_up).await;
}

#[tokio::test]
async fn a_file_is_fetched_by_its_id_once_and_served_to_its_account_and_conversation_only() {
    let mut relay = Relay::start().await;
    let other_widget = relay
        .token(&relay.conversation_with(OTHER_CUSTOMER).await, 600)
        .await;
    let mut bot = relay.bot().await;
    let mut message = relay.meta.message_with(
        CUSTOMER,
        "image",
        File {
            faults: vec![404, 500],
            ..File::png()
        },
    );
    let decoy = relay.meta.keep(File::png());
    message["image"]["url"] = format!("{}/public/{decoy}/x", relay.meta.url).into();
    message["image"]["caption"] = "Look".into();
    relay.receive([message.clone(), message.clone()]).await;
    relay
        .receive([message.clone(), text(CUSTOMER, "after it")])
        .await;
    let received = bot.messages(2).await;
    assert_eq!(each(&received, "text"), ["Look", "after it"]);
    let media = &received[0]["media"];
    assert_eq!(string(&media["mediaId"]).len(), 21);
    assert_eq!(relay.download(KEY, media).await.bytes, PNG);

    relay.kill_and_restart().await;
    relay.receive([message.clone()]).await;
    let conversation = string(&received[0]["conversationId"]);
    assert_eq!(
        each(&relay.history(&conversation).await, "text"),
        ["Look", "after it"]
    );
    assert_eq!(
        relay.history(&conversation).await[0]["media"]["byteSize"],
        PNG.len()
    );
    let widget = relay.token(&conversation, 600).await;
    for (key, status) in [
        (APP_KEY, 200),
        (&widget, 200),
        (&other_widget, 404),
        (RIVAL_KEY, 404),
        ("pk_no", 401),
    ] {
        relay.download(key, media).await.expect(status);
    }
    assert_eq!(
        [
            relay.meta.file(&message["image"]["id"]).downloads,
            relay.meta.file(&decoy.into()).downloads
        ],
        [3, 0]
    );
}

#[tokio::test]
async fn a_slow_file_holds_back_only_its_conversation_for_a_while_and_its_link_waits() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let (file, gate) = gated();
    let slow = [
        relay.meta.message_with(CUSTOMER, "image", file),
        text(CUSTOMER, "behind it"),
    ];
    relay
        .receive(slow.into_iter().chain([text(OTHER_CUSTOMER, "elsewhere")]))
        .await;
    let received = bot.messages(3).await;
    assert_eq!(each(&received, "text"), ["elsewhere", "", "behind it"]);
    assert_eq!(received[1]["media"]["pending"], true);
    assert_eq!(
        bot.ask_text(&string(&received[1]["conversationId"]), "nice")
            .await["success"],
        true
    );

    let open_later = async {
        relay.get("/readyz").await;
        gate.cancel();
    };
    assert_eq!(
        tokio::join!(relay.download(KEY, &received[1]["media"]), open_later)
            .0
            .bytes,
        PNG
    );
}

#[tokio::test]
async fn a_held_message_and_its_file_survive_a_crash() {
    let mut relay = Relay::start().await;
    let (file, gate) = gated();
    let messages = [
        relay.meta.message_with(CUSTOMER, "image", file),
        text(CUSTOMER, "behind it"),
    ];
    relay.receive(messages.clone()).await;
    relay.kill_and_restart().await;
    relay
        .receive(messages.into_iter().chain([text(CUSTOMER, "last")]))
        .await;
    gate.cancel();
    let conversation = relay.latest_conversation().await;
    let history = eventually("the messages", async || {
        Some(relay.history(&conversation).await).filter(|all| all.len() > 2)
    })
    .await;
    assert_eq!(each(&history, "text"), ["", "behind it", "last"]);
    assert_eq!(relay.download(KEY, &history[0]["media"]).await.bytes, PNG);
    relay
        .send(&conversation, "the window is open")
        .await
        .expect(200);
}

#[tokio::test]
async fn a_file_that_is_wrong_missing_or_elsewhere_is_unavailable_and_its_message_arrives() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let decoy = relay.meta.keep(File::png());
    let other_host = format!(
        "{}/public/{decoy}/x",
        relay.meta.url.replace("127.0.0.1", "localhost")
    );
    let faults = [
        ("sha256", json!(base64([7; 32]))),
        ("id", json!("404")),
        ("id", json!("../1001")),
        ("id", Value::Null),
    ];
    let mut messages = Vec::from(faults.map(|(name, value)| {
        let mut message = relay.meta.message_with(CUSTOMER, "image", File::png());
        message["image"][name] = value;
        message
    }));
    messages.push(relay.meta.message_with(
        CUSTOMER,
        "image",
        File {
            link: Some(other_host),
            ..File::png()
        },
    ));
    relay.receive(messages).await;
    for message in bot.messages(5).await {
        until_unavailable(&relay, &message).await;
    }
    assert_eq!(relay.meta.file(&decoy.into()).downloads, 0);
}

#[tokio::test]
async fn a_customers_page_never_runs_and_its_name_stays_a_name() {
    let relay = Relay::start().await;
    for mime_type in [
        "text/html",
        "image/svg+xml",
        "application/xhtml+xml",
        "image/png\r\nX-Own: 1",
    ] {
        let name = Some("../é\"; x=\r\n.html".into());
        let mut message = relay.meta.message_with(
            CUSTOMER,
            "document",
            File {
                name,
                ..File::new("text/html", "<script>")
            },
        );
        message["document"]["mime_type"] = mime_type.into();
        let mut bot = relay.connect("&poolNumberId=main").await;
        relay.receive([message]).await;
        let headers = relay
            .download(KEY, &bot.message().await["media"])
            .await
            .headers;
        assert_eq!(headers["content-type"], "application/octet-stream");
        assert_eq!(
            headers["content-disposition"],
            "attachment; filename*=UTF-8''%C3%A9%22%3B%20x%3D.html"
        );
        assert_eq!(headers["x-content-type-options"], "nosniff");
        assert_eq!(
            headers["content-security-policy"],
            "sandbox; default-src 'none'"
        );
    }
}

async fn check_ranges(relay: &Relay, media: &Value, bytes: &[u8]) {
    let path = string(&media["downloadUrl"]);
    let size = bytes.len();
    let part = async |range: String| {
        Answer::to(
            relay
                .request(Method::GET, &path)
                .bearer_auth(KEY)
                .header("range", range),
        )
        .await
    };
    assert_eq!(relay.download(KEY, media).await.bytes, bytes);
    for (range, wanted) in [
        ("5-9", 5..10),
        ("524000-1100000", 524_000..1_100_001),
        ("-3", size - 3..size),
        ("1048576-", 1 << 20..size),
    ] {
        let answer = part(format!("bytes={range}")).await;
        assert_eq!(
            answer.headers["content-range"],
            format!("bytes {}-{}/{size}", wanted.start, wanted.end - 1)
        );
        assert!(answer.status == 206 && answer.bytes == bytes[wanted]);
    }
    part(format!("bytes={size}-")).await.expect(416);
}

fn video() -> File {
    File::new(
        "video/mp4",
        (0..1_300_000_u32)
            .map(|n| (n % 251) as u8)
            .collect::<Vec<_>>(),
    )
}

#[tokio::test]
async fn any_node_serves_any_part_of_a_file() {
    let relay = Relay::start().await;
    let media = media_of(&relay, "video", video()).await;
    match relay.shared {
        Some(_) => check_ranges(&relay.another_node().await, &media, &video().bytes).await,
        None => check_ranges(&relay, &media, &video().bytes).await,
    }
}

#[tokio::test]
async fn files_are_kept_in_a_bucket_also_through_its_outage() {
    let s3 = S3::start().await;
    let mut relay = Relay::with_tables(s3.settings()).await;
    let media = media_of(&relay, "video", video()).await;
    check_ranges(&relay, &media, &video().bytes).await;
    assert_eq!(
        std::fs::read(s3.object(&media["mediaId"])).unwrap(),
        video().bytes
    );
    let conversation = relay.latest_conversation().await;
    relay
        .post_as(
            KEY,
            "/v1/messages/send",
            json!({ "conversationId": conversation, "media": media["mediaId"] }),
        )
        .await
        .expect(200);
    assert_eq!(
        relay
            .meta
            .file(&relay.meta.calls()[0].body["video"]["id"])
            .bytes,
        video().bytes
    );

    s3.proxy.cut();
    relay.download(KEY, &media).await.expect(503);
    let late = media_of(&relay, "image", File::png()).await;
    s3.proxy.restore();
    assert_eq!(relay.download(KEY, &late).await.bytes, PNG);

    relay.edit_settings("test-secret", "wrong-secret");
    relay.restart().await;
    assert_failure(
        &relay.download(KEY, &media).await.expect(503),
        "UNAVAILABLE",
        "SignatureDoesNotMatch",
    );
    assert!(!relay.process.stderr().contains("X-Amz"));
}
