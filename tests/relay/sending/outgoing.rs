//! Every kind of send, through every route.

use crate::support::payloads::*;
use crate::support::*;

const ROUTES: [&str; 3] = [
    "/v1/messages/send",
    "/v1/messages/passthrough",
    "/v1/messages/app/send",
];

fn to(phone: &str) -> Value {
    json!({ "poolNumberId": "main", "to": phone, "messaging_product": "whatsapp" })
}

#[tokio::test]
async fn every_kind_reaches_the_provider_unchanged_through_every_route_and_frame() {
    let relay = Relay::start().await;
    let conversation = json!({ "conversationId": relay.conversation_with(CUSTOMER).await });
    let mut bot = relay.bot().await;
    for message in samples::every_kind(&json!("wamid.quoted")) {
        let mut sends = vec![
            bot.ask(with(message.clone(), conversation.clone())).await,
            bot.send("main", with(message.clone(), json!({ "to": CUSTOMER })))
                .await,
        ];
        for (route, routing) in ROUTES
            .iter()
            .zip([&conversation, &conversation, &to(CUSTOMER)])
        {
            sends.push(
                relay
                    .post_as(KEY, route, with(message.clone(), routing.clone()))
                    .await
                    .expect(200),
            );
        }
        for (call, sent) in relay.meta.calls().into_iter().rev().zip(sends.iter().rev()) {
            let envelope = json!({
                "messaging_product": "whatsapp", "recipient_type": "individual", "to": format!("+{CUSTOMER}"),
                "biz_opaque_callback_data": sent["sendId"],
            });
            assert_eq!(call.body, with(message.clone(), envelope));
            assert_eq!(sent["messageId"], call.id);
        }
    }
    let history = relay
        .history(&string(&conversation["conversationId"]))
        .await;
    assert_eq!(
        each(&history, "text")
            .iter()
            .filter(|text| *text == "Choose")
            .count(),
        7 * 5
    );
}

#[tokio::test]
async fn what_is_wrong_is_named_before_the_provider_is_called() {
    let relay = Relay::start().await;
    relay.conversation_with(CUSTOMER).await;
    let cases = [
        (
            samples::buttons(&["a", "b", "c", "d"]),
            "`interactive.action.buttons` has 4 items; the limit is 3",
        ),
        (
            samples::buttons(&["a", &"x".repeat(21)]),
            "`interactive.action.buttons[1].reply.title` has 21 characters; the limit is 20",
        ),
        (samples::buttons(&["a", "a"]), "must be unique"),
        (samples::template("Hello World"), "`template.name`"),
        (
            json!({ "type": "location", "location": { "latitude": 91, "longitude": 0 } }),
            "`location.latitude` must be a number from -90 to 90",
        ),
        (
            json!({ "type": "image", "image": {} }),
            "`image` needs either `id` or `link`",
        ),
        (json!({ "type": "poll" }), "`type` must be"),
        (
            with(samples::buttons(&["a"]), json!({ "text": "lost" })),
            "`text` would not be sent",
        ),
        (
            json!({ "text": "hi", "to": "the usual" }),
            "`to` must be a phone number",
        ),
        (
            json!({ "text": "hi", "recipient_type": "group" }),
            "does not send to groups",
        ),
        (
            json!({ "text": "hi", "poolNumberId": null }),
            "`poolNumberId` is missing",
        ),
    ];
    for (message, words) in cases {
        let refused = relay
            .post_as(APP_KEY, ROUTES[1], with(to(CUSTOMER), message))
            .await
            .expect(400);
        assert_eq!(
            [&refused["code"], &refused["error"]["code"]],
            ["INVALID_REQUEST"; 2]
        );
        assert_mentions(&string(&refused["error"]["message"]), words);
    }
    relay
        .post_as(
            RIVAL_KEY,
            ROUTES[1],
            with(to(CUSTOMER), samples::template("hello_world")),
        )
        .await
        .expect(404);
    assert!(relay.meta.calls().is_empty());
}

#[tokio::test]
async fn only_a_template_starts_a_conversation_or_passes_a_closed_window() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let text_to = |phone| with(to(phone), json!({ "text": "hi" }));
    assert_eq!(
        relay
            .post_as(KEY, ROUTES[2], text_to(CUSTOMER))
            .await
            .expect(403)["code"],
        "SERVICE_WINDOW_EXPIRED"
    );
    assert_eq!(
        relay.get("/v1/conversations").await["conversations"],
        json!([])
    );

    let sent = relay
        .post_as(
            KEY,
            ROUTES[1],
            with(to("+1 555 987 6543"), samples::template("hello_world")),
        )
        .await
        .expect(200);
    assert_eq!(
        sent["contacts"],
        json!([{ "input": "+1 555 987 6543", "wa_id": CUSTOMER }])
    );
    assert_eq!(sent["messages"][0]["id"], sent["messageId"]);
    relay
        .post_as(KEY, ROUTES[2], text_to(CUSTOMER))
        .await
        .expect(403);
    relay.customer_says(CUSTOMER, "an answer").await;
    assert_eq!(
        bot.message().await["conversationId"],
        sent["conversationId"]
    );
    relay
        .post_as(KEY, ROUTES[2], text_to(CUSTOMER))
        .await
        .expect(200);

    let hidden = bot
        .send(
            "main",
            with(
                samples::template("hello_world"),
                json!({ "recipient": "US.5" }),
            ),
        )
        .await;
    assert_eq!(
        (&hidden["success"], &relay.meta.calls()[2].body["recipient"]),
        (&json!(true), &json!("US.5"))
    );
}

#[tokio::test]
async fn a_providers_refusal_keeps_its_status_and_body_on_the_app_routes() {
    let relay = Relay::start().await;
    let message = with(to(CUSTOMER), samples::template("unknown"));
    let refused = relay
        .post_as(APP_KEY, ROUTES[1], message.clone())
        .await
        .expect(404);
    assert_eq!(
        (&refused["error"]["code"], &refused["error"]["type"]),
        (&json!(132_001), &json!("OAuthException"))
    );
    assert_eq!(
        relay
            .post_as(KEY, ROUTES[0], message.clone())
            .await
            .expect(502)["providerCode"],
        132_001
    );
    assert_eq!(
        relay.bot().await.send("main", message).await["error"],
        refused["error"]
    );
    assert_eq!(
        relay
            .post_as("ak_no", ROUTES[2], json!({}))
            .await
            .expect(401)["error"]["code"],
        "UNAUTHORIZED"
    );
}

#[tokio::test]
async fn a_template_that_is_held_for_pacing_is_reported() {
    let relay = Relay::start().await;
    let mut watcher = relay.connect("&events=statuses").await;
    let held = "held_for_quality_assessment";
    relay.meta.on(
        "template",
        [Act::Answer(
            json!({ "messages": [{ "id": "wamid.held", "message_status": held }] }),
        )],
    );
    let sent = relay
        .post_as(
            KEY,
            ROUTES[1],
            with(to(CUSTOMER), samples::template("hello_world")),
        )
        .await
        .expect(200);
    assert_eq!(
        [
            &sent["messageStatus"],
            &sent["messages"][0]["message_status"]
        ],
        [held; 2]
    );
    assert_eq!(watcher.expect("message_status").await["status"], held);
    let conversation = string(&sent["conversationId"]);
    assert_eq!(relay.history(&conversation).await[0]["status"], held);
    relay
        .webhook(&status(
            MAIN,
            "wamid.held",
            "failed",
            json!({ "errors": [{ "code": 132_015 }] }),
        ))
        .await;
    assert_eq!(relay.history(&conversation).await[0]["status"], "failed");
}

#[tokio::test]
async fn sends_by_number_and_by_conversation_keep_their_order() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;
    for (index, words) in numbered(40).iter().enumerate() {
        let message = json!({ "to": CUSTOMER, "text": { "body": words } });
        match index % 3 {
            1 => bot.reply(&conversation, words).await,
            _ => {
                bot.say(
                    json!({ "type": "send", "poolNumberId": "main", "message": message })
                        .to_string(),
                )
                .await
            }
        }
    }
    relay.meta.until_calls(40).await;
    assert_eq!(relay.meta.texts(), numbered(40));
}

#[tokio::test]
async fn read_receipts_and_typing_go_out_and_are_not_messages() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    relay.customer_says(CUSTOMER, "hello").await;
    let received = bot.message().await;
    let conversation = string(&received["conversationId"]);
    let id = &received["messageId"];
    relay.send(&conversation, "an answer").await.expect(200);
    let read = json!({ "messaging_product": "whatsapp", "status": "read", "message_id": id });
    let typing = with(
        read.clone(),
        json!({ "typing_indicator": { "type": "text" } }),
    );
    relay
        .post_as(
            KEY,
            ROUTES[1],
            with(read.clone(), json!({ "poolNumberId": "main" })),
        )
        .await
        .expect(200);
    assert_eq!(bot.send("main", typing.clone()).await["success"], true);
    assert_eq!(
        bot.ask(json!({ "conversationId": conversation, "typing_indicator": {} }))
            .await["messageId"],
        *id
    );
    assert_eq!(relay.meta.other_bodies(), [read, typing.clone(), typing]);
    assert_eq!(relay.history(&conversation).await.len(), 2);
    relay
        .post_as(
            RIVAL_KEY,
            ROUTES[0],
            json!({ "conversationId": conversation, "status": "read" }),
        )
        .await
        .expect(404);
}

#[tokio::test]
async fn a_narrowed_socket_sends_only_within_its_scope_and_a_widget_only_text_and_reactions() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.conversation_with(OTHER_CUSTOMER).await;
    let template_to = |phone| with(samples::template("hello_world"), json!({ "to": phone }));
    let mut one = relay
        .connect(&format!("&conversationId={conversation}"))
        .await;
    let mut second = relay.connect("&poolNumberId=second").await;
    let mut widget = relay.widget(&conversation).await;
    let refused = [
        one.send("main", template_to(OTHER_CUSTOMER)).await,
        one.send("main", template_to("15550001234")).await,
        second.send("main", template_to(CUSTOMER)).await,
        widget.send("main", template_to(CUSTOMER)).await,
        widget
            .send(
                "main",
                json!({
                    "to": CUSTOMER,
                    "text": { "body": "hi", "image": { "id": "1".repeat(21) } },
                }),
            )
            .await,
        widget
            .send("main", json!({ "to": OTHER_CUSTOMER, "text": "hi" }))
            .await,
        widget
            .send(
                "main",
                json!({ "status": "read", "message_id": "wamid.other" }),
            )
            .await,
        widget
            .ask(json!({ "conversationId": conversation, "media": base64(PNG) }))
            .await,
    ];
    assert_eq!(each(&refused, "code"), ["FORBIDDEN"; 8]);
    assert!(relay.meta.calls().is_empty());
    assert_eq!(
        one.send("main", template_to(CUSTOMER)).await["success"],
        true
    );
    assert_eq!(
        widget
            .ask(json!({ "conversationId": conversation, "text": "hi", "replyTo": "wamid.1" }))
            .await["success"],
        true
    );
    assert_eq!(
        relay.meta.calls()[1].body["context"],
        json!({ "message_id": "wamid.1" })
    );
}
