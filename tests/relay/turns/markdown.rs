//! Replies in Markdown, and their parts. The conversion's own tests are beside it.

use super::*;

/// Returns three paragraphs, no two of which fit into one message.
fn long_parts() -> [String; 3] {
    ["one", "two", "six"].map(|word| vec![word; 700].join(" "))
}

fn long_reply(members: Value) -> Value {
    with(
        json!({ "text": long_parts().join("\n\n"), "format": "markdown" }),
        members,
    )
}

#[tokio::test]
async fn texts_captions_and_bodies_are_converted() {
    let relay = Relay::with_tables("[outbound]\nallow_private_targets = true").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let picture = relay.meta.publish(File::png());
    let button = json!({ "type": "reply", "reply": { "id": "yes", "title": "**Yes**" } });
    let buttons = json!({ "type": "button", "body": { "text": "**bold**" }, "action": { "buttons": [button] } });
    let cases = [
        (json!({ "text": "**bold**" }), "/text/body"),
        (
            json!({ "text": { "body": "**bold**", "preview_url": true } }),
            "/text/body",
        ),
        (
            json!({ "media": base64(PNG), "mimeType": "image/png", "text": "**bold**" }),
            "/image/caption",
        ),
        (
            json!({ "type": "image", "image": { "link": picture, "caption": "**bold**" } }),
            "/image/caption",
        ),
        (
            json!({ "type": "interactive", "interactive": buttons }),
            "/interactive/body/text",
        ),
    ];
    for (content, place) in cases {
        let reply = with(
            json!({ "conversationId": conversation, "format": "markdown" }),
            content,
        );
        let sent = relay
            .post_as(KEY, "/v1/messages/send", reply)
            .await
            .expect(200);
        assert_eq!(sent["messageIds"], json!([sent["messageId"]]));
        assert_eq!(
            relay
                .meta
                .calls()
                .pop()
                .unwrap()
                .body
                .pointer(place)
                .unwrap(),
            "*bold*"
        );
    }
    let plain = relay.send(&conversation, "**bold**").await.expect(200);
    assert!(plain["messageIds"].is_null());
    assert_eq!(relay.meta.texts().pop().unwrap(), "**bold**");
}

#[tokio::test]
async fn what_cannot_be_converted_is_refused_by_name() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let place = json!({ "latitude": 1, "longitude": 2 });
    for (members, words) in [
        (json!({ "text": "word ".repeat(9000) }), "10"),
        (json!({ "text": "" }), "`text`"),
        (json!({ "text": 7 }), "`text`"),
        (
            json!({ "text": null, "type": "location", "location": place }),
            "`format`",
        ),
    ] {
        let members = with(members, json!({ "format": "markdown" }));
        let refusal = relay
            .reply_as(KEY, &conversation, members)
            .await
            .expect(400);
        assert_failure(&refusal, "INVALID_REQUEST", words);
    }
    let mut widget = relay.widget(&conversation).await;
    let status = widget
        .ask(long_reply(json!({ "conversationId": conversation })))
        .await;
    assert_eq!(status["code"], "FORBIDDEN");
    assert!(relay.meta.calls().is_empty());
}

#[tokio::test]
async fn parts_go_in_order_under_one_key_and_follow_the_first_whatever_happens() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let hello = relay.history(&conversation).await.remove(0);
    let reply = long_reply(json!({
        "conversationId": conversation,
        "idempotencyKey": "turn",
        "replyTo": hello["messageId"],
        "ifLatest": hello["seq"],
        "ifBotInCharge": true,
    }));
    let release = relay.meta.hold(&long_parts()[0]);
    let mut bot = relay.connect("&events=account").await;
    bot.reply_with(reply.clone()).await;
    relay.meta.until_calls(1).await;
    relay.until_pending(&conversation, 3).await;
    bot.reply_with(reply.clone()).await;
    relay.customer_says(CUSTOMER, "wait").await;
    relay
        .hand_off(KEY, &conversation, json!({}))
        .await
        .expect(200);
    release.cancel();

    let status = bot.status().await;
    assert_eq!(bot.status().await, status);
    assert_eq!(relay.meta.texts(), long_parts());
    let quotes = relay
        .meta
        .calls()
        .into_iter()
        .map(|call| call.body["context"].is_object());
    assert_eq!(Vec::from_iter(quotes), [true, false, false]);
    let sent = &relay.history(&conversation).await[2..];
    assert_eq!(status["messageIds"], json!(each(sent, "messageId")));
    assert_eq!(status["sendIds"], json!(each(sent, "sendId")));

    relay.kill_and_restart().await;
    assert_eq!(
        relay
            .post_as(KEY, "/v1/messages/send", reply)
            .await
            .expect(200),
        status
    );
    assert_eq!(relay.meta.calls().len(), 3);
}

#[tokio::test]
async fn a_failed_part_ends_those_after_it_and_a_resend_finishes_the_answer() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.on(&long_parts()[1], [Act::Refuse(190, 401)]);
    let failed = relay
        .reply_as(KEY, &conversation, long_reply(json!({})))
        .await
        .expect(502);
    assert_eq!(failed["providerCode"], 190);
    assert_eq!(list(&failed["messageIds"]).len(), 1);
    assert_eq!(
        each(&relay.history(&conversation).await[1..], "status"),
        ["accepted", "failed", "failed"]
    );
    assert_eq!(relay.meta.calls().len(), 2);

    let all = json!({ "poolNumberId": "main", "from": "2020-01-01" });
    relay
        .post_as(KEY, "/v1/messages/resend", all)
        .await
        .expect(200);
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.accepted_texts(), long_parts());
}

#[tokio::test]
async fn waiting_parts_outlast_a_restart_and_none_goes_if_the_first_is_stale() {
    let mut relay = Relay::start().await;
    relay.meta.refuse_sends(Some(190));
    let mut conversations = Vec::new();
    for customer in [CUSTOMER, OTHER_CUSTOMER] {
        let conversation = relay.conversation_with(customer).await;
        let reply = long_reply(
            json!({ "ifLatest": relay.last_seq(&conversation).await, "waitSeconds": 600 }),
        );
        let pending = relay.reply_as(KEY, &conversation, reply).await.expect(202);
        assert_eq!(list(&pending["sendIds"]).len(), 3);
        conversations.push(conversation);
    }
    relay.restart().await;
    relay.customer_says(CUSTOMER, "never mind").await;
    relay.meta.refuse_sends(None);
    for conversation in &conversations {
        relay.until_pending(conversation, 0).await;
    }
    assert_eq!(
        each(&relay.history(&conversations[0]).await[2..], "code"),
        ["SUPERSEDED"; 3]
    );
    assert_eq!(relay.meta.accepted_texts(), long_parts());
}
