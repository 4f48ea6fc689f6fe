//! The sandbox phone.

use crate::support::*;

const PHONE: &str = "/v1/sandbox/messages";

#[tokio::test]
async fn the_sandbox_phone_writes_to_the_bot_and_shows_its_replies() {
    let mut relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let screen = format!("{PHONE}?from=+15550123456");
    assert_eq!(relay.get(&screen).await["messages"], json!([]));

    let body = json!({ "from": "+1 555 012 3456", "text": "hi", "name": "Test Phone" });
    let sent = relay.post_as(KEY, PHONE, body).await.expect(200);
    let message = bot.message().await;
    for member in ["messageId", "conversationId", "poolNumberId"] {
        assert_eq!(message[member], sent[member]);
    }
    assert_eq!(
        [&message["fromNumber"], &message["fromName"]],
        ["+15550123456", "Test Phone"]
    );
    for words in ["one", "two"] {
        assert_eq!(
            bot.ask_text(&string(&sent["conversationId"]), words).await["success"],
            true
        );
    }
    drop(bot);
    relay.restart().await;
    assert_eq!(
        each(list(&relay.get(&screen).await["messages"]), "text"),
        ["one", "two"]
    );
    assert!(relay.meta.calls().is_empty());
}

#[tokio::test]
async fn the_sandbox_plays_a_hidden_phone_and_a_closed_window() {
    let relay = Relay::start().await;
    let long_ago = payloads::now() - 2 * payloads::DAY;
    let body = json!({ "from": "US.77", "text": "old", "timestamp": long_ago });
    let sent = relay.post_as(KEY, PHONE, body).await.expect(200);
    relay
        .send(&string(&sent["conversationId"]), "late")
        .await
        .expect(403);
    assert_eq!(
        relay.connect("").await.message().await["fromNumber"],
        "US.77"
    );
}

#[tokio::test]
async fn the_sandbox_reaches_only_the_accounts_own_sandbox_numbers() {
    let relay = Relay::start().await;
    let cases = [
        (
            KEY,
            json!({ "from": CUSTOMER, "text": "hi", "poolNumberId": "main" }),
            404,
        ),
        (
            RIVAL_KEY,
            json!({ "from": CUSTOMER, "text": "hi", "poolNumberId": "box" }),
            404,
        ),
        (RIVAL_KEY, json!({ "from": CUSTOMER, "text": "hi" }), 404),
        ("pk_wrong", json!({ "from": CUSTOMER, "text": "hi" }), 401),
        (KEY, json!({ "from": "someone", "text": "hi" }), 400),
        (KEY, json!({ "from": CUSTOMER, "text": "" }), 400),
    ];
    for (key, body, status) in cases {
        relay.post_as(key, PHONE, body).await.expect(status);
    }
    relay
        .get_as(
            RIVAL_KEY,
            &format!("{PHONE}?from={CUSTOMER}&poolNumberId=box"),
        )
        .await
        .expect(404);
    assert!(relay.connect("").await.replay().await.is_empty());
}

async fn phone_says(relay: &Relay, members: Value) -> Value {
    relay
        .post_as(KEY, PHONE, with(json!({ "from": CUSTOMER }), members))
        .await
        .expect(200)
}

#[tokio::test]
async fn the_sandbox_phone_sends_and_shows_every_kind() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let tap = json!({ "type": "button_reply", "button_reply": { "id": "y", "title": "Yes" } });
    let sent = phone_says(
        &relay,
        json!({
            "type": "interactive",
            "interactive": tap,
            "replyTo": "wamid.1",
            "userId": "US.1",
        }),
    )
    .await;
    let message = bot.message().await;
    assert_eq!(
        [
            &message["text"],
            &message["context"]["id"],
            &message["userId"]
        ],
        ["Yes", "wamid.1", "US.1"]
    );
    phone_says(
        &relay,
        json!({
            "media": base64("<p>"),
            "mimeType": "text/html",
            "fileName": "a.html",
            "text": "Look",
        }),
    )
    .await;
    let message = bot.message().await;
    assert_eq!(
        [
            &message["type"],
            &message["text"],
            &message["media"]["fileName"]
        ],
        ["document", "Look", "a.html"]
    );
    assert_eq!(relay.download(KEY, &message["media"]).await.text, "<p>");

    let mut replies = samples::every_kind(&sent["messageId"]);
    replies.push(json!({ "type": "image", "media": base64(PNG) }));
    for reply in &replies {
        let status = bot
            .ask(with(
                reply.clone(),
                json!({ "conversationId": sent["conversationId"] }),
            ))
            .await;
        assert_eq!(status["success"], true, "{status}");
    }
    let screen = relay.get(&format!("{PHONE}?from={CUSTOMER}")).await;
    assert_eq!(
        each(list(&screen["messages"]), "type"),
        each(&replies, "type")
    );
}

#[tokio::test]
async fn the_sandbox_reports_statuses_and_plays_any_webhook() {
    let relay = Relay::start().await;
    let mut watcher = relay.connect("&events=statuses,account").await;
    let mut last = Value::Null;
    for (phone, statuses) in [
        ("15550404404", "failed"),
        ("15550408408", "sent"),
        (CUSTOMER, "sent delivered"),
    ] {
        let template = with(
            samples::template("hello_world"),
            json!({ "poolNumberId": "box", "to": phone }),
        );
        last = relay
            .post_as(KEY, "/v1/messages/send", template)
            .await
            .expect(200);
        for status in statuses.split(' ') {
            let frame = watcher.expect("message_status").await;
            assert_eq!(
                [&frame["status"], &frame["sendId"]],
                [&json!(status), &last["sendId"]]
            );
        }
    }
    relay
        .post_as(
            KEY,
            "/v1/sandbox/statuses",
            json!({ "messageId": last["messageId"], "status": "read" }),
        )
        .await
        .expect(200);
    assert_eq!(watcher.expect("message_status").await["status"], "read");
    relay
        .post_as(
            KEY,
            "/v1/sandbox/statuses",
            json!({ "messageId": "wamid.no", "status": "read" }),
        )
        .await
        .expect(404);
    for _ in 0..2 {
        let change =
            json!({ "field": "account_update", "value": { "event": "ACCOUNT_RESTRICTION" } });
        relay
            .post_as(KEY, "/v1/sandbox/changes", change)
            .await
            .expect(200);
        assert_eq!(watcher.expect("account_event").await["type"], "restriction");
    }
    relay
        .post_as(
            KEY,
            "/v1/sandbox/changes",
            json!({ "field": "messages", "value": { "messages": [{}] } }),
        )
        .await
        .expect(400);
}

#[tokio::test]
async fn the_sandbox_refuses_what_meta_would() {
    let relay = Relay::start().await;
    phone_says(&relay, json!({ "text": "hi" })).await;
    let components =
        json!([{ "type": "BODY", "text": "Order {{1}} comes on {{2}}. Quote {{1}}." }]);
    let new = json!({
        "name": "shipped",
        "language": "en_US",
        "category": "utility",
        "components": components,
    });
    relay
        .post_as(KEY, "/v1/pool-numbers/box/templates", new)
        .await
        .expect(200);
    let shipped = |count| {
        let mut message = samples::template("shipped");
        message["template"]["components"] = json!([{
            "type": "body",
            "parameters": vec![json!({ "type": "text", "text": "x" }); count],
        }]);
        message
    };
    let send = async |message| {
        relay
            .post_as(
                KEY,
                "/v1/messages/passthrough",
                with(json!({ "poolNumberId": "box", "to": CUSTOMER }), message),
            )
            .await
    };
    let cases = [
        (samples::template("unknown"), 132_001),
        (shipped(1), 132_000),
        (with(shipped(2), json!({ "to": "+15550109999" })), 131_021),
        (json!({ "type": "image", "image": { "id": "123" } }), 100),
        (
            json!({ "type": "reaction", "reaction": { "message_id": "wamid.no", "emoji": "👍" } }),
            100,
        ),
        (json!({ "status": "read", "message_id": "wamid.no" }), 100),
    ];
    for (message, code) in cases {
        assert_eq!(send(message).await.body["error"]["code"], code);
    }
    send(shipped(2)).await.expect(200);
    send(json!({ "status": "read" })).await.expect(200);
}

#[tokio::test]
async fn ageing_closes_the_window_for_a_running_bot_and_for_good_and_the_frames_show_it() {
    let mut relay = Relay::start().await;
    let age = |seconds: u32| json!({ "from": CUSTOMER, "secondsLeft": seconds });
    relay
        .post_as(KEY, "/v1/sandbox/window", age(0))
        .await
        .expect(404);
    let mut bot = relay
        .socket(&format!(
            "apiKey={KEY}&poolNumberId=box&events=messages,window"
        ))
        .await;
    relay
        .post_as(KEY, PHONE, json!({ "from": CUSTOMER, "text": "hi" }))
        .await
        .expect(200);
    let message = bot.message().await;
    let conversation = string(&message["conversationId"]);
    bot.ask(json!({
        "conversationId": conversation,
        "status": "read",
        "message_id": message["messageId"],
    }))
    .await;
    assert_eq!(
        bot.ask_text(&conversation, "in time").await["success"],
        true
    );

    for (seconds, frame) in [(3000, "window_expiring"), (0, "window_closed")] {
        let aged = relay
            .post_as(KEY, "/v1/sandbox/window", age(seconds))
            .await
            .expect(200);
        assert_eq!(
            bot.expect(frame).await["windowExpiresAt"],
            aged["windowExpiresAt"]
        );
    }
    assert_eq!(
        bot.ask_text(&conversation, "too late").await["code"],
        "SERVICE_WINDOW_EXPIRED"
    );

    let screen = format!("/v1/sandbox/phone?from={CUSTOMER}");
    let phone = relay.get(&screen).await;
    assert_eq!(phone["readThrough"], message["messageId"]);
    let summary = |frame: &Value| {
        let inner: Value = serde_json::from_str(&string(&frame["text"])).unwrap();
        format!("{} {}", string(&frame["direction"]), string(&inner["type"]))
    };
    let reply = "from_bot whatsapp_reply";
    let status = "to_bot reply_status";
    assert_eq!(
        list(&phone["frames"])
            .iter()
            .map(summary)
            .collect::<Vec<_>>(),
        [
            "to_bot whatsapp_message",
            reply,
            status,
            reply,
            status,
            "to_bot window_expiring",
            "to_bot window_closed",
            reply,
            status
        ]
    );
    assert_eq!(
        list(
            &relay
                .get(&format!("{screen}&after={}", phone["frames"][7]["id"]))
                .await["frames"]
        )
        .len(),
        1
    );

    relay.kill_and_restart().await;
    relay
        .post_as(KEY, "/v1/sandbox/window", age(3000))
        .await
        .expect(200);
    relay
        .send(&conversation, "still too late")
        .await
        .expect(403);
    relay
        .post_as(KEY, PHONE, json!({ "from": CUSTOMER, "text": "back" }))
        .await
        .expect(200);
    relay.send(&conversation, "welcome back").await.expect(200);
}

#[tokio::test]
async fn a_bots_reply_over_http_is_among_the_frames() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let message = json!({ "from": CUSTOMER, "text": "hi" });
    relay.post_as(KEY, PHONE, message).await.expect(200);
    let conversation = string(&bot.message().await["conversationId"]);
    relay
        .reply_as(KEY, &conversation, json!({ "ifLatest": 0 }))
        .await
        .expect(409);

    let phone = relay
        .get(&format!("/v1/sandbox/phone?from={CUSTOMER}"))
        .await;
    let parse = |text: &String| serde_json::from_str(text).unwrap();
    let frames: Vec<Value> = each(list(&phone["frames"]), "text")
        .iter()
        .map(parse)
        .collect();
    assert_eq!(
        each(&frames, "type"),
        ["whatsapp_message", "whatsapp_reply", "reply_status"]
    );
    assert_eq!(frames[1]["data"]["ifLatest"], 0);
    assert_eq!(frames[2]["data"]["code"], "SUPERSEDED");
}

#[tokio::test]
async fn only_an_accounts_own_sandbox_can_be_aged_or_watched() {
    let relay = Relay::start().await;
    relay.customer_says(CUSTOMER, "real").await;
    relay
        .post_as(KEY, PHONE, json!({ "from": CUSTOMER, "text": "hi" }))
        .await
        .expect(200);
    for (key, number) in [(KEY, "main"), (RIVAL_KEY, "box")] {
        relay
            .post_as(
                key,
                "/v1/sandbox/window",
                json!({ "from": CUSTOMER, "poolNumberId": number }),
            )
            .await
            .expect(404);
        relay
            .get_as(
                key,
                &format!("/v1/sandbox/phone?from={CUSTOMER}&poolNumberId={number}"),
            )
            .await
            .expect(404);
    }
}
