//! Sending files by id, URL and base64, and the guard on URLs.

use reqwest::Method;
use reqwest::multipart::{Form, Part};

use crate::support::*;

const LOOPBACK_ALLOWED: &str = "[outbound]\nallow_private_targets = true";

async fn send(relay: &Relay, conversation: &str, members: Value) -> Answer {
    relay
        .post_as(
            KEY,
            "/v1/messages/send",
            with(members, json!({ "conversationId": conversation })),
        )
        .await
}

async fn upload(relay: &Relay, key: &str, mime_type: &str, bytes: Vec<u8>) -> Answer {
    let part = Part::bytes(bytes)
        .file_name("Résumé.pdf")
        .mime_str(mime_type)
        .unwrap();
    let request = relay
        .request(Method::POST, "/v1/media/upload")
        .bearer_auth(key);
    Answer::to(request.multipart(Form::new().part("file", part))).await
}

/// Returns the member of this kind in the last call to the provider, and the file that it names.
fn last_sent(relay: &Relay, kind: &str) -> (Value, File) {
    let part = relay.meta.calls().pop().unwrap().body[kind].take();
    let file = relay.meta.file(&part["id"]);
    (part, file)
}

#[tokio::test]
async fn an_upload_is_sent_by_its_id_and_given_to_the_provider_once() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let widget = relay.token(&conversation, 600).await;
    let uploaded = upload(&relay, KEY, "application/pdf", b"%PDF-1".to_vec())
        .await
        .expect(200);
    relay.download(&widget, &uploaded).await.expect(404);
    relay.meta.on("upload", [Act::Page(502)]);
    send(
        &relay,
        &conversation,
        json!({ "media": uploaded["mediaId"], "text": "Here" }),
    )
    .await
    .expect(200);
    let (part, file) = last_sent(&relay, "document");
    assert_eq!(
        [&part["caption"], &part["filename"]],
        ["Here", "Résumé.pdf"]
    );
    assert_eq!(
        (&*file.mime_type, &file.bytes[..]),
        ("application/pdf", &b"%PDF-1"[..])
    );
    assert_eq!(
        relay
            .download(&widget, &relay.history(&conversation).await[1]["media"])
            .await
            .bytes,
        file.bytes
    );

    let mut buttons = samples::buttons(&["Sign"]);
    buttons["interactive"]["header"] =
        json!({ "type": "document", "document": { "id": uploaded["mediaId"] } });
    send(&relay, &conversation, buttons).await.expect(200);
    assert_eq!(
        relay.meta.calls()[1].body["interactive"]["header"]["document"]["id"],
        part["id"]
    );

    let rivals = upload(&relay, RIVAL_KEY, "image/png", PNG.to_vec())
        .await
        .expect(200)["mediaId"]
        .take();
    for members in [
        json!({ "media": rivals }),
        json!({ "type": "image", "image": { "id": rivals } }),
    ] {
        assert_failure(
            &send(&relay, &conversation, members).await.expect(400),
            "INVALID_REQUEST",
            "No such file",
        );
    }
}

#[tokio::test]
async fn base64_of_any_length_and_spelling_is_sent() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let long = [PNG, &[0xfb; 2_000_000]].concat();
    for bytes in [PNG, &long] {
        for members in [
            json!({ "media": base64(bytes), "mimeType": "image/png" }),
            json!({ "media": format!("data:image/png;base64,{}", base64(bytes)) }),
            json!({
                "media": base64(bytes).replace('+', "-").replace('=', "\n"),
                "mimeType": "image/jpg",
            }),
        ] {
            send(&relay, &conversation, members).await.expect(200);
            let file = last_sent(&relay, "image").1;
            assert!(file.mime_type == "image/png" && file.bytes == bytes);
        }
        let uploaded = relay
            .post_as(KEY, "/v1/media/upload", json!({ "data": base64(bytes) }))
            .await
            .expect(200);
        assert!(relay.download(KEY, &uploaded).await.bytes == bytes);
        let broken = send(
            &relay,
            &conversation,
            json!({ "media": format!("{}!", base64(bytes)) }),
        )
        .await;
        assert_failure(&broken.expect(400), "INVALID_REQUEST", "base64");
    }
}

#[tokio::test]
async fn a_file_that_whatsapp_would_refuse_is_refused_first_with_the_limit() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let picture = |size: usize| base64([PNG, &vec![0; size - PNG.len()]].concat());
    let cases = [
        (
            json!({ "media": picture((5 << 20) + 1) }),
            "`media` has 5242881 bytes; the limit is 5 MB",
        ),
        (
            json!({ "media": base64("<p>"), "mimeType": "text/html" }),
            "the type `text/html`",
        ),
        (
            json!({ "media": base64(PNG), "type": "video" }),
            "sent as `image`, not `video`",
        ),
        (
            json!({ "media": base64("sound"), "mimeType": "audio/ogg", "text": "lost" }),
            "no caption on audio",
        ),
        (
            json!({ "media": base64(PNG), "caption": "x".repeat(1025) }),
            "`caption` has 1025 characters; the limit is 1024",
        ),
        (
            json!({ "media": "", "mimeType": "image/png" }),
            "empty file",
        ),
        (
            json!({ "media": "data:text/plain,some text" }),
            "without `;base64`",
        ),
    ];
    for (members, words) in cases {
        assert_failure(
            &send(&relay, &conversation, members).await.expect(400),
            "INVALID_REQUEST",
            words,
        );
    }
    assert_failure(
        &upload(&relay, KEY, "application/zip", vec![1])
            .await
            .expect(400),
        "INVALID_REQUEST",
        "`file`",
    );
    assert!(relay.meta.calls().is_empty());
    send(&relay, &conversation, json!({ "media": picture(5 << 20) }))
        .await
        .expect(200);
    send(
        &relay,
        &conversation,
        json!({ "media": picture((5 << 20) + 1), "type": "document" }),
    )
    .await
    .expect(200);
}

#[tokio::test]
async fn a_url_is_fetched_and_later_replies_keep_their_place_while_widgets_stay_live() {
    let relay = Relay::with_tables(LOOPBACK_ALLOWED).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.connect("&events=statuses").await;
    let mut widget = relay.widget(&conversation).await;
    let gate = tokio_util::sync::CancellationToken::new();
    let url = relay.meta.publish(File {
        gate: Some(gate.clone()),
        ..File::new("application/octet-stream", PNG)
    });
    let members = json!({
        "media": format!("{}/redirect?to={url}", relay.meta.url),
        "caption": "first",
        "idempotencyKey": "k",
    });
    bot.reply_with(with(
        members.clone(),
        json!({ "conversationId": conversation }),
    ))
    .await;
    bot.reply(&conversation, "second").await;
    relay.customer_says(CUSTOMER, "meanwhile").await;
    assert_eq!(widget.message().await["text"], "meanwhile");
    gate.cancel();
    let first = bot.status().await;
    bot.status().await;
    assert_eq!(relay.meta.texts(), ["image", "second"]);
    assert_eq!(
        relay
            .meta
            .file(&relay.meta.calls()[0].body["image"]["id"])
            .name
            .unwrap(),
        "a file.png"
    );

    let gone = json!({ "media": format!("{}/public/1/x", relay.meta.url) });
    assert_failure(
        &send(&relay, &conversation, gone.clone()).await.expect(400),
        "INVALID_REQUEST",
        "HTTP 404",
    );
    assert_eq!(
        send(&relay, &conversation, with(members, gone))
            .await
            .expect(200)["sendId"],
        first["sendId"]
    );
}

#[tokio::test]
async fn a_private_address_is_refused_at_first_and_at_each_redirect() {
    let relay = Relay::with_tables("[outbound]\nprivate_hosts = ['LocalHost']").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let id = relay.meta.keep(File::png());
    let private = format!("{}/public/{id}/x", relay.meta.url);
    let allowed = relay.meta.url.replace("127.0.0.1", "localhost");
    for members in [
        json!({ "media": private }),
        json!({ "media": private.replace("127.0.0.1", "2130706433") }),
        json!({ "media": format!("{allowed}/redirect?to={private}") }),
        json!({ "type": "image", "image": { "link": private } }),
    ] {
        assert_failure(
            &send(&relay, &conversation, members).await.expect(400),
            "INVALID_REQUEST",
            "private address",
        );
    }
    assert_eq!(relay.meta.file(&json!(id)).downloads, 0);
    send(
        &relay,
        &conversation,
        json!({ "media": format!("{allowed}/public/{id}/x") }),
    )
    .await
    .expect(200);
}

#[tokio::test]
async fn the_older_plugins_frames_for_files_and_reactions_are_sent() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;
    let file =
        json!({ "media": { "data": base64(PNG), "mimeType": "image/png", "fileName": "a.png" } });
    for (kind, data) in [
        ("whatsapp_media_reply", file),
        (
            "whatsapp_reaction",
            json!({ "messageId": "wamid.1", "emoji": "🎉" }),
        ),
    ] {
        bot.say(
            json!({ "type": kind, "data": with(data, json!({ "conversationId": conversation })) })
                .to_string(),
        )
        .await;
        assert_eq!(bot.status().await["success"], true);
    }
    assert_eq!(relay.meta.texts(), ["image", "reaction"]);
}
