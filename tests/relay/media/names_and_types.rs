//! The name and the type with which a file reaches the provider.

use crate::support::*;

const PDF: &str = "%PDF-1.4 an invoice";
const OGG: &[u8] = b"OggS\0\x02 a voice";

fn webp(width: u32, height: u32) -> String {
    let mut bytes = b"RIFF\0\0\0\0WEBPVP8X\x0a\0\0\0\0\0\0\0".to_vec();
    for side in [width, height] {
        bytes.extend(&(side - 1).to_le_bytes()[..3]);
    }
    base64(bytes)
}

async fn send(relay: &Relay, conversation: &str, members: Value) -> Answer {
    let body = with(members, json!({ "conversationId": conversation }));
    relay.post_as(KEY, "/v1/messages/send", body).await
}

/// Returns the member that holds the last message's file, and the upload behind it.
fn last_sent(relay: &Relay) -> (Value, File) {
    let mut body = relay.meta.calls().pop().unwrap().body;
    let kind = string(&body["type"]);
    let part = body[kind].take();
    let upload = relay.meta.file(&part["id"]);
    (part, upload)
}

async fn upload(relay: &Relay, members: Value) -> Value {
    relay
        .post_as(KEY, "/v1/media/upload", members)
        .await
        .expect(200)["mediaId"]
        .take()
}

#[tokio::test]
async fn a_file_from_a_url_has_its_servers_name_and_its_true_type() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let cases = [
        (
            "application/pdf",
            Some("attachment; filename=\"Invoice-7.pdf\""),
            "Invoice-7.pdf",
        ),
        (
            "application/force-download",
            Some("attachment; filename=Invoice 7/2026.pdf"),
            "Invoice 7-2026.pdf",
        ),
        ("text/html", None, "download.pdf"),
    ];
    for (label, disposition, name) in cases {
        let file = File {
            disposition,
            ..File::new(label, PDF)
        };
        let url = relay
            .meta
            .publish(file)
            .replace("a%20file.png", "download.php");
        send(&relay, &conversation, json!({ "media": url }))
            .await
            .expect(200);
        let (document, upload) = last_sent(&relay);
        assert_eq!(document["filename"], name);
        assert_eq!(upload.mime_type, "application/pdf");
    }

    let error_page = relay.meta.publish(File::new(
        "application/octet-stream",
        "<!DOCTYPE html><p>Sign in",
    ));
    let refusal = send(
        &relay,
        &conversation,
        json!({ "media": error_page.replace(".png", ".pdf") }),
    )
    .await;
    assert_failure(&refusal.expect(400), "INVALID_REQUEST", "text/html");
}

#[tokio::test]
async fn an_upload_that_is_sent_by_its_id_has_its_stored_name() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let id = upload(
        &relay,
        json!({ "data": base64(PDF), "fileName": "Invoice-7.pdf" }),
    )
    .await;
    for (document, name) in [
        (json!({ "id": id }), "Invoice-7.pdf"),
        (json!({ "id": id, "filename": "Mine" }), "Mine"),
    ] {
        send(
            &relay,
            &conversation,
            json!({ "type": "document", "document": document }),
        )
        .await
        .expect(200);
        assert_eq!(last_sent(&relay).0["filename"], name);
    }

    let mut template = samples::template("hello_world");
    let header = json!({ "type": "header", "parameters": [{ "type": "document", "document": { "id": id } }] });
    template["template"]["components"] = json!([header]);
    send(&relay, &conversation, template).await.expect(200);
    let body = relay.meta.calls().pop().unwrap().body;
    assert_eq!(
        body["template"]["components"][0]["parameters"][0]["document"]["filename"],
        "Invoice-7.pdf"
    );
}

#[tokio::test]
async fn a_voice_note_keeps_its_flag_and_gets_an_ending_that_matches_its_type() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let ogg = json!({ "media": base64(OGG), "fileName": "voice-note.mp4" });
    for flag in [
        json!({ "audio": { "voice": true } }),
        json!({ "voice": true, "mimeType": "audio/ogg" }),
    ] {
        send(&relay, &conversation, with(ogg.clone(), flag))
            .await
            .expect(200);
        let (audio, upload) = last_sent(&relay);
        assert_eq!(audio["voice"], true);
        assert_eq!(
            (&*upload.mime_type, upload.name.as_deref()),
            ("audio/ogg", Some("voice-note.ogg"))
        );
    }
}

#[tokio::test]
async fn an_option_beside_media_is_used_or_refused_by_name() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let options = json!({ "caption": "Here it is", "filename": "Invoice-7.pdf" });
    send(
        &relay,
        &conversation,
        json!({ "media": base64(PDF), "document": options }),
    )
    .await
    .expect(200);
    let (document, _) = last_sent(&relay);
    assert_eq!(
        [&document["caption"], &document["filename"]],
        ["Here it is", "Invoice-7.pdf"]
    );

    let refused = [
        (
            json!({ "type": "document", "audio": { "voice": true } }),
            "`audio`",
        ),
        (
            json!({ "document": { "link": "https://files.example/a.pdf" } }),
            "`document`",
        ),
        (json!({ "voice": true }), "not `audio`"),
    ];
    for (members, words) in refused {
        let refusal = send(
            &relay,
            &conversation,
            with(members, json!({ "media": base64(PDF) })),
        )
        .await;
        assert_failure(&refusal.expect(400), "INVALID_REQUEST", words);
    }
}

#[tokio::test]
async fn only_a_webp_of_a_stickers_size_goes_as_a_sticker() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let id = upload(&relay, json!({ "data": webp(1200, 800) })).await;
    let as_sticker = [
        json!({ "media": webp(1200, 800) }),
        json!({ "media": webp(1200, 800), "type": "image" }),
        json!({ "media": id }),
        json!({ "type": "sticker", "sticker": { "id": id } }),
    ];
    for members in as_sticker {
        let refusal = send(&relay, &conversation, members).await.expect(400);
        assert_failure(&refusal, "INVALID_REQUEST", "1200 by 800");
    }
    for members in [
        json!({ "media": id, "type": "document" }),
        json!({ "media": webp(512, 512) }),
    ] {
        send(&relay, &conversation, members).await.expect(200);
    }
    assert_eq!(relay.meta.texts(), ["document", "sticker"]);
}
