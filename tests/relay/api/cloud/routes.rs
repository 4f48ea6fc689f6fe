//! The Cloud API as the relay serves it, to plain requests and to two of its libraries.

use reqwest::Method;
use tokio::process::Command;

use crate::support::*;

fn text_to(to: &str, words: &str) -> Value {
    json!({ "messaging_product": "whatsapp", "to": to, "type": "text", "text": { "body": words } })
}

#[tokio::test]
async fn sends_use_the_outbox_and_answer_in_metas_shape() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let answer = relay
        .post_as(
            KEY,
            "/v19.0/1001/messages",
            text_to("+1 555 987 6543", "Hi"),
        )
        .await
        .expect(200);
    assert_eq!(
        answer["contacts"],
        json!([{ "input": "+1 555 987 6543", "wa_id": CUSTOMER }])
    );
    assert_eq!(answer["messages"][0]["id"], relay.meta.calls()[0].id);
    let history = relay.history(&conversation).await;
    assert_eq!(each(&history, "text"), ["hello", "Hi"]);

    for message in samples::every_kind(&history[0]["messageId"]) {
        relay
            .post_as(
                KEY,
                "/v23.0/1001/messages",
                with(
                    json!({ "messaging_product": "whatsapp", "to": CUSTOMER }),
                    message,
                ),
            )
            .await
            .expect(200);
    }
    let receipt = json!({
        "messaging_product": "whatsapp",
        "status": "read",
        "message_id": history[0]["messageId"],
    });
    assert_eq!(
        relay
            .post_as(KEY, "/v23.0/1001/messages", receipt.clone())
            .await
            .expect(200),
        json!({ "success": true })
    );
    assert_eq!(relay.meta.other_bodies(), [receipt]);
}

#[tokio::test]
async fn every_refusal_is_in_metas_shape_with_its_code() {
    let relay = Relay::start().await;
    relay.customer_says(CUSTOMER, "hello").await;
    relay.meta.on("refused", [Act::Refuse(131_026, 400)]);
    relay.meta.on("unknown", [Act::BreakConnection]);
    let path = "/v23.0/1001/messages";
    let fine = text_to(CUSTOMER, "Hi");
    for (key, path, body, expected) in [
        ("pk_wrong", path, fine.clone(), (401, 190)),
        (RIVAL_KEY, path, fine.clone(), (400, 100)),
        (KEY, "/v23.0/1001/register", fine.clone(), (400, 100)),
        (KEY, path, json!("text"), (400, 100)),
        (
            KEY,
            path,
            with(fine.clone(), json!({ "messaging_product": null })),
            (400, 100),
        ),
        (
            KEY,
            path,
            with(fine.clone(), json!({ "to": null })),
            (400, 100),
        ),
        (KEY, path, text_to(CUSTOMER, &"x".repeat(4097)), (400, 100)),
        (KEY, path, text_to(OTHER_CUSTOMER, "Hi"), (400, 131_047)),
        (KEY, path, text_to(CUSTOMER, "refused"), (400, 131_026)),
        (KEY, path, text_to(CUSTOMER, "unknown"), (400, 135_000)),
    ] {
        let answer = relay.post_as(key, path, body).await;
        assert_eq!(
            (
                answer.status,
                answer.body["error"]["code"].as_i64().unwrap()
            ),
            expected,
            "{}",
            answer.text
        );
        assert!(answer.body["error"]["error_data"]["details"].is_string());
    }
    assert_eq!(relay.meta.texts(), ["refused", "unknown"]);
}

#[tokio::test]
async fn files_are_uploaded_looked_up_sent_and_deleted_by_id() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let picture = relay.meta.message_with(CUSTOMER, "image", File::png());
    relay.receive([picture.clone()]).await;
    bot.message().await;
    let part = reqwest::multipart::Part::bytes(PNG)
        .file_name("a.png")
        .mime_str("image/png")
        .unwrap();
    let form = reqwest::multipart::Form::new()
        .text("messaging_product", "whatsapp")
        .part("file", part);
    let upload = relay
        .request(Method::POST, "/v23.0/1001/media")
        .bearer_auth(KEY)
        .multipart(form);
    let uploaded = Answer::to(upload).await.expect(200)["id"].take();

    for id in [&picture["image"]["id"], &uploaded] {
        let path = format!("/v23.0/{}", string(id));
        let found = relay.get(&path).await;
        assert_eq!(
            json!([found["id"], found["mime_type"], found["file_size"]]),
            json!([id, "image/png", PNG.len()])
        );
        assert_eq!(
            Answer::to(relay.http.get(string(&found["url"])).bearer_auth(KEY))
                .await
                .bytes,
            PNG
        );
        relay.get_as(RIVAL_KEY, &path).await.expect(400);
        let message = json!({
            "messaging_product": "whatsapp",
            "to": CUSTOMER,
            "type": "image",
            "image": { "id": id },
        });
        relay
            .post_as(KEY, "/v23.0/1001/messages", message)
            .await
            .expect(200);
        assert_eq!(
            relay
                .meta
                .file(&relay.meta.calls().pop().unwrap().body["image"]["id"])
                .bytes,
            PNG
        );
        Answer::to(relay.request(Method::DELETE, &path).bearer_auth(KEY))
            .await
            .expect(200);
        relay.get_as(KEY, &path).await.expect(400);
    }
}

/// The bot echoes texts, and sends a picture back by downloading and uploading it.
async fn echoes(bot: &mut Command) {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let secret = "an-app-secret-of-its-own";
    bot.env("REPLYLINE_HTTP_URL", format!("http://{}", relay.address))
        .env("REPLYLINE_KEY", KEY);
    let bot = Process::start(
        bot.env("WEBHOOK_SECRET", secret)
            .env("PORT", "0")
            .env("NO_PROXY", "127.0.0.1"),
    );
    let webhook =
        json!({ "url": bot.printed("listening on ").await, "format": "meta", "secret": secret });
    let id = string(
        &relay
            .api(Method::POST, "webhooks", webhook)
            .await
            .expect(201)["id"],
    );

    // On a Meta number, one customer has only a phone number and another has only a BSUID.
    relay.receive([payloads::text(CUSTOMER, "Olá 😀")]).await;
    let sent = relay.meta.until_calls(1).await.remove(0);
    relay
        .webhook(&payloads::status(
            payloads::MAIN,
            &sent.id,
            "read",
            json!({}),
        ))
        .await;
    relay
        .receive([payloads::text("US.13491208655302741918", "hidden")])
        .await;
    assert_eq!(
        relay.meta.until_calls(2).await[1].body["recipient"],
        "US.13491208655302741918"
    );
    assert_eq!(relay.meta.texts(), ["You said: Olá 😀", "You said: hidden"]);
    assert_eq!(sent.body["to"], format!("+{CUSTOMER}"));

    // The same bot also works offline, on the sandbox number.
    for message in [
        json!({ "text": "offline" }),
        json!({ "media": base64(PNG), "mimeType": "image/png" }),
    ] {
        relay
            .post_as(
                KEY,
                "/v1/sandbox/messages",
                with(json!({ "from": CUSTOMER, "name": "Customer" }), message),
            )
            .await
            .expect(200);
    }
    let path = format!("/v1/sandbox/messages?from={CUSTOMER}");
    let phone = eventually("two replies", async || {
        Some(relay.get(&path).await["messages"].take()).filter(|all| list(all).len() == 2)
    })
    .await;
    assert_eq!(phone[0]["text"], "You said: offline");
    assert_eq!(relay.download(KEY, &phone[1]["media"]).await.bytes, PNG);
    relay.until_hook(&id, |hook| hook["lag"] == 0).await;
    assert_eq!(
        relay.api_get("webhook-deliveries/?status=failed").await["count"],
        0
    );
    assert_eq!(bot.stderr(), "");
    let news = json!({ "field": "account_update", "value": { "event": "VERIFIED_ACCOUNT" } });
    let before = relay.attempts(&id, 0).await.len();
    relay
        .post_as(KEY, "/v1/sandbox/changes", news)
        .await
        .expect(200);
    assert_eq!(
        relay.attempts(&id, before + 1).await[0]["status"],
        "succeeded"
    );
    assert_eq!(
        relay
            .api_post(&format!("webhooks/{id}/test"), Value::Null)
            .await["status"],
        "succeeded"
    );
}

#[tokio::test]
async fn a_pywa_bot_echoes() {
    echoes(&mut python("examples/python/pywa_bot.py")).await;
}

#[tokio::test]
async fn a_whatsapp_api_js_bot_echoes() {
    echoes(&mut node("examples/node/cloud-api-bot.js")).await;
}
