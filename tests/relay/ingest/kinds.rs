//! Every kind of message that a customer can send, and what is not a customer's message.

use crate::support::payloads::*;
use crate::support::*;

#[tokio::test]
async fn text_holds_the_words_that_the_customer_typed_or_tapped() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let edited = |message| json!({ "original_message_id": "wamid.old", "message": message });
    let cases = [
        ("button", json!({ "text": "No", "payload": "no-1" }), "No"),
        (
            "interactive",
            json!({ "type": "button_reply", "button_reply": { "id": "y", "title": "Yes" } }),
            "Yes",
        ),
        (
            "interactive",
            json!({ "type": "list_reply", "list_reply": { "id": "s", "title": "Small" } }),
            "Small",
        ),
        (
            "order",
            json!({ "catalog_id": "1", "text": "Soon, please", "product_items": [] }),
            "Soon, please",
        ),
        (
            "edit",
            edited(json!({ "type": "text", "text": { "body": "Mended" } })),
            "Mended",
        ),
        (
            "edit",
            edited(json!({ "type": "image", "image": { "id": "1", "caption": "Anew" } })),
            "Anew",
        ),
        ("revoke", json!({ "original_message_id": "wamid.old" }), ""),
        (
            "location",
            json!({ "latitude": 1.5, "longitude": -2, "name": "Shop" }),
            "",
        ),
        (
            "contacts",
            json!([{ "phones": [{ "phone": "+1555" }] }]),
            "",
        ),
        (
            "system",
            json!({ "type": "customer_identity_changed", "body": "Not their words" }),
            "",
        ),
        ("request_welcome", Value::Null, ""),
        ("hologram", json!({ "depth": [1, { "id": 2 }] }), ""),
    ];
    for (kind, part, words) in cases {
        relay.receive([of_kind(CUSTOMER, kind, part.clone())]).await;
        let message = bot.message().await;
        assert_eq!(
            [&message["type"], &message["text"], &message["body"]],
            [kind, words, words]
        );
        assert_eq!(message[kind], part);
    }
}

#[tokio::test]
async fn reactions_and_flow_answers_have_one_shape_however_they_came() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    for emoji in [json!("👍"), json!(""), Value::Null] {
        relay
            .receive([of_kind(
                CUSTOMER,
                "reaction",
                json!({ "message_id": "wamid.1", "emoji": emoji }),
            )])
            .await;
        let reaction = bot.message().await["reaction"].take();
        assert_eq!(reaction["messageId"], "wamid.1");
        assert_eq!(
            reaction.get("emoji"),
            Some(&emoji).filter(|emoji| **emoji == "👍")
        );
    }
    let answer = json!({ "flow_token": "t", "id": 7 });
    for (sent, shown) in [
        (answer.clone(), &answer),
        (answer.to_string().into(), &answer),
        ("{cut".into(), &json!("{cut")),
    ] {
        let part =
            json!({ "type": "nfm_reply", "nfm_reply": { "name": "flow", "response_json": sent } });
        relay
            .receive([of_kind(CUSTOMER, "interactive", part)])
            .await;
        assert_eq!(
            bot.message().await["interactive"]["nfm_reply"]["response_json"],
            *shown
        );
    }
}

#[tokio::test]
async fn older_and_looser_shapes_are_put_right() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let loose = |mut members: Value| {
        members["from"] = 15_559_876_543_u64.into();
        members["id"] = fresh_id().into();
        members["timestamp"] = now().into();
        members
    };
    let item = json!({
        "product_retailer_id": 12,
        "quantity": "2",
        "item_price": "9.5",
        "currency": "EUR",
    });
    relay
        .receive([
            loose(json!({
                "context": { "from": 1555, "id": "q" },
                "location": { "latitude": "1.5", "longitude": 2, "name": 7 },
            })),
            loose(json!({
                "type": "order",
                "order": { "catalog_id": 5, "product_items": [item] },
            })),
            loose(json!({ "type": "unknown", "errors": [{ "code": 131_051 }] })),
            loose(json!({
                "type": "text",
                "text": { "body": 42 },
                "group_id": "g1",
                "referral": { "source_id": 3 },
            })),
            loose(json!({
                "type": "voice",
                "voice": { "id": relay.meta.keep(File::new("audio/ogg", "sound")) },
            })),
        ])
        .await;
    let [place, order, unknown, text, voice] = &bot.messages(5).await[..] else {
        unreachable!()
    };
    assert_eq!(
        place["location"],
        json!({ "latitude": 1.5, "longitude": 2, "name": "7" })
    );
    assert_eq!(
        [
            &place["type"],
            &place["context"]["from"],
            &place["fromNumber"]
        ],
        ["location", "1555", "+15559876543"]
    );
    let item =
        json!({ "product_retailer_id": "12", "quantity": 2, "item_price": 9.5, "currency": "EUR" });
    assert_eq!(
        order["order"],
        json!({ "catalog_id": "5", "product_items": [item] })
    );
    assert_eq!(
        (&unknown["type"], &unknown["errors"][0]["code"]),
        (&json!("unsupported"), &json!(131_051))
    );
    assert_eq!(
        [
            &text["text"],
            &text["group_id"],
            &text["referral"]["source_id"]
        ],
        ["42", "g1", "3"]
    );
    assert_eq!(
        [&voice["type"], &voice["media"]["mimeType"]],
        ["audio", "audio/ogg"]
    );
    assert_eq!(voice["audio"]["voice"], true);
}

#[tokio::test]
async fn echoes_history_and_standby_are_stored_and_reach_no_bot() {
    let mut relay = Relay::start().await;
    let mut watcher = relay.connect("&events=messages,outgoing&after=0").await;
    watcher.replay().await;
    let from_business = |words| {
        let mut message = text("15550101001", words);
        message["to"] = CUSTOMER.into();
        message
    };
    let echo = from_business("from the app");
    // A newer copy would open the window, which nothing else here may do.
    let copy = aged_text(CUSTOMER, "to another responder", 2 * DAY);
    let threads = json!([{
        "id": CUSTOMER,
        "messages": [text(CUSTOMER, "long ago"), text("15550101001", "old answer")],
    }]);
    let changes = envelope([
        change(
            MAIN,
            "smb_message_echoes",
            json!({ "message_echoes": [echo] }),
        ),
        change(
            MAIN,
            "standby",
            json!({
                "standby": { "messages": [copy], "message_echoes": [from_business("its answer")] },
            }),
        ),
        change(
            MAIN,
            "history",
            json!({ "history": [{ "metadata": { "phase": 0 }, "threads": threads }] }),
        ),
        change(
            MAIN,
            "history",
            json!({ "messages": [text(CUSTOMER, "a follow-up")] }),
        ),
    ]);
    relay.webhook(&changes).await;
    let shown = watcher.expect("outgoing_message").await;
    assert_eq!([&shown["text"], &shown["source"]], ["from the app", "echo"]);
    relay.kill_and_restart().await;
    relay.webhook(&changes).await;
    relay
        .webhook(&status(MAIN, &string(&echo["id"]), "read", json!({})))
        .await;

    let conversation = string(&shown["conversationId"]);
    let history = relay.history(&conversation).await;
    assert_eq!(
        each(&history, "source"),
        [
            "echo", "standby", "standby", "history", "history", "history"
        ]
    );
    assert_eq!(
        each(&history, "direction"),
        [
            "outbound", "inbound", "outbound", "inbound", "outbound", "inbound"
        ]
    );
    assert_eq!(history[0]["status"], "read");
    assert_eq!(
        relay
            .get(&format!("/v1/conversations/{conversation}"))
            .await["lastMessage"]["text"],
        "its answer"
    );
    relay.send(&conversation, "too early").await.expect(403);

    // Once the conversation is handed over to this app, the same message arrives as an ordinary
    // one.
    relay.receive([copy]).await;
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["to another responder"]
    );
}
