//! The checks that a reply passes, on the socket and over REST.

use reqwest::Method;

use crate::support::payloads::*;
use crate::support::*;

const EXPIRED: &str = "Service window expired — last inbound message is older than 24 hours.";

async fn aged_conversation(relay: &Relay, from: &str, seconds_ago: u64) -> String {
    relay.receive([aged_text(from, "hello", seconds_ago)]).await;
    relay.latest_conversation().await
}

#[tokio::test]
async fn the_documented_echo_reply_reaches_the_provider() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    relay
        .webhook(&messages(SECOND, [text(CUSTOMER, "hi")]))
        .await;
    let message = bot.message().await;
    let reply = json!({
        "conversationId": message["conversationId"],
        "poolNumberId": message["poolNumberId"],
        "toNumber": message["fromNumber"],
        "text": "You said: hi",
    });
    contract::check_frame(&json!({ "type": "whatsapp_reply", "data": reply })).unwrap();
    let status = bot.ask(reply).await;

    let call = &relay.meta.calls()[0];
    let send_id = &call.body["biz_opaque_callback_data"];
    let expected = json!({
        "conversationId": message["conversationId"],
        "success": true,
        "messageId": call.id,
        "sendId": send_id,
    });
    assert_eq!(status, expected);
    assert_eq!(
        (&*call.phone_number_id, &*call.text),
        (SECOND, "You said: hi")
    );
    assert_eq!(call.body["to"], "+15559876543");
}

#[tokio::test]
async fn a_window_at_23_59_is_open_and_at_24_01_closed() {
    let relay = Relay::start().await;
    let open = aged_conversation(&relay, OTHER_CUSTOMER, DAY - MINUTE).await;
    let closed = aged_conversation(&relay, CUSTOMER, DAY + MINUTE).await;
    let mut bot = relay.bot().await;
    assert_eq!(bot.ask_text(&open, "in time").await["success"], true);
    let refusal = json!({
        "conversationId": closed,
        "success": false,
        "error": EXPIRED,
        "code": "SERVICE_WINDOW_EXPIRED",
    });
    assert_eq!(bot.ask_text(&closed, "late").await, refusal);
    assert_eq!(relay.send(&closed, "late").await.expect(403), refusal);

    // A new message opens the window again, and an older one that arrives later does not close it.
    relay
        .receive([
            text(CUSTOMER, "back"),
            aged_text(CUSTOMER, "delayed", 2 * DAY),
        ])
        .await;
    relay.send(&closed, "welcome back").await.expect(200);
    assert_eq!(relay.meta.texts(), ["in time", "welcome back"]);
}

#[tokio::test]
async fn calls_open_the_window_but_notices_statuses_and_future_times_do_not_stretch_it() {
    let relay = Relay::start().await;
    let conversation = aged_conversation(&relay, CUSTOMER, 2 * DAY).await;
    let call = |direction: &str| {
        let call = json!({ "id": fresh_id(), "from": CUSTOMER, "direction": direction });
        envelope([change(MAIN, "calls", json!({ "calls": [call] }))])
    };
    relay
        .receive([json!({ "id": "n", "from": CUSTOMER, "type": "system", "system": {} })])
        .await;
    relay
        .webhook(&status(MAIN, "wamid.x", "read", json!({})))
        .await;
    relay.webhook(&call("BUSINESS_INITIATED")).await;
    relay.send(&conversation, "no").await.expect(403);
    relay.webhook(&call("USER_INITIATED")).await;
    relay.send(&conversation, "yes").await.expect(200);

    let mut future = text(CUSTOMER, "from the future");
    future["timestamp"] = (now() + 10 * DAY).to_string().into();
    relay.receive([future]).await;
    let shown = relay
        .get(&format!("/v1/conversations/{conversation}"))
        .await;
    let expires = humantime::parse_rfc3339(&string(&shown["windowExpiresAt"])).unwrap();
    assert!(
        expires
            .duration_since(std::time::SystemTime::now())
            .unwrap()
            .as_secs()
            <= DAY
    );
}

#[tokio::test]
async fn another_accounts_conversation_looks_like_an_unknown_one() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut rival = relay.socket(&format!("apiKey={RIVAL_KEY}")).await;
    rival.replay().await;
    for id in [conversation.as_str(), "conv_0000000000000001", "nonsense"] {
        // The first reply gets no answer, so the next frame is the status of the second.
        rival.reply(id, "silently dropped").await;
        let status = rival
            .ask(json!({ "conversationId": id, "text": "", "requestId": 7 }))
            .await;
        assert_failure(&status, "NOT_FOUND", "No such conversation");
        assert_eq!(status["requestId"], 7);
        let body = json!({ "conversationId": id, "text": "no" });
        relay
            .post_as(RIVAL_KEY, "/v1/messages/send", body)
            .await
            .expect(404);
    }
    assert!(relay.meta.calls().is_empty());
}

#[tokio::test]
async fn checks_run_in_order_scope_content_window() {
    let relay = Relay::start().await;
    let own = relay.conversation_with(OTHER_CUSTOMER).await;
    let closed = aged_conversation(&relay, CUSTOMER, 2 * DAY).await;
    let mut narrow = relay.connect(&format!("&conversationId={own}")).await;
    let mut other_number = relay.connect("&poolNumberId=second").await;
    let mut same_number = relay.connect("&poolNumberId=main").await;
    assert_eq!(narrow.ask_text("unknown", "").await["code"], "FORBIDDEN");
    assert_eq!(narrow.ask_text(&closed, "").await["code"], "FORBIDDEN");
    assert_eq!(
        other_number.ask_text(&closed, "").await["code"],
        "FORBIDDEN"
    );
    assert_eq!(
        same_number.ask_text(&closed, "").await["code"],
        "INVALID_REQUEST"
    );
    assert_eq!(
        same_number.ask_text(&closed, "hi").await["code"],
        "SERVICE_WINDOW_EXPIRED"
    );
}

#[tokio::test]
async fn bad_content_is_refused_by_name_and_never_redirects_a_reply() {
    let relay = Relay::start().await;
    relay.conversation_with(OTHER_CUSTOMER).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;
    let cases = [
        ("text", Value::Null, "`text` is missing"),
        ("text", json!(5), "`text` must be a string"),
        ("text", json!(" \n"), "`text` is empty"),
        (
            "text",
            json!("😀".repeat(4097)),
            "4097 characters; the limit is 4096",
        ),
        ("toNumber", json!(OTHER_CUSTOMER), "`toNumber`"),
        ("poolNumberId", json!("second"), "`poolNumberId`"),
        ("idempotencyKey", json!("k".repeat(256)), "`idempotencyKey`"),
        ("conversationId", Value::Null, "`conversationId` is missing"),
        ("media", json!("AAAA"), "`media`"),
    ];
    for (name, value, words) in cases {
        let mut reply = json!({ "conversationId": conversation, "text": "hi" });
        reply[name] = value;
        let over_rest = relay
            .post_as(KEY, "/v1/messages/send", reply.clone())
            .await
            .expect(400);
        assert_failure(&over_rest, "INVALID_REQUEST", words);
        assert_failure(&bot.ask(reply).await, "INVALID_REQUEST", words);
    }
    let longest = "😀".repeat(4096);
    let reply =
        json!({ "conversationId": conversation, "text": longest, "toNumber": "1 (555) 987-6543" });
    assert_eq!(bot.ask(reply).await["success"], true);
    assert_eq!(relay.meta.texts(), [longest]);
}

#[tokio::test]
async fn unreadable_frames_get_a_clear_answer_and_the_socket_stays_open() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;
    let cases = [
        (
            r#"{"type": "whatsapp_reply", "#.to_owned(),
            "not valid JSON",
        ),
        (
            "[".repeat(50_000) + &"]".repeat(50_000),
            "must be a JSON object",
        ),
        ("{}".into(), "`type` is missing"),
        (r#"{"type": "dance"}"#.into(), "Unknown frame type `dance`"),
        (r#"{"type": "\ud83d"}"#.into(), "lone surrogate"),
        (
            r#"{"type": "whatsapp_reply"}"#.into(),
            "`data` must be a JSON object",
        ),
        (r#"{"type": "ack", "data": {"seq": 1}}"#.into(), "groups"),
    ];
    for (frame, words) in cases {
        bot.say(frame).await;
        assert_failure(&bot.expect("error").await, "INVALID_REQUEST", words);
    }
    let data =
        format!(r#"{{"conversationId":"{conversation}","text":"cut \ud83d","requestId":"r"}}"#);
    bot.say(format!(r#"{{"type":"whatsapp_reply","data":{data}}}"#))
        .await;
    let status = bot.status().await;
    assert_failure(&status, "INVALID_REQUEST", "`text` has a lone surrogate");
    assert_eq!(status["requestId"], "r");
    assert_eq!(
        bot.ask_text(&conversation, "still here").await["success"],
        true
    );

    let broken = relay
        .request(Method::POST, "/v1/messages/send")
        .bearer_auth(KEY)
        .body("{oops");
    assert_failure(
        &Answer::to(broken).await.expect(400),
        "INVALID_REQUEST",
        "not valid JSON",
    );
}

#[tokio::test]
async fn an_idempotency_key_gets_the_first_result_everywhere_and_always() {
    let mut relay = Relay::start().await;
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut bot = relay.bot().await;

    // These repeats arrive while the first send is still waiting for the provider.
    let release = relay.meta.hold("once");
    let reply = json!({ "conversationId": conversation, "text": "once", "idempotencyKey": "k" });
    for _ in 0..3 {
        bot.reply_with(reply.clone()).await;
    }
    assert_eq!(
        bot.ask_text(&conversation, "").await["code"],
        "INVALID_REQUEST"
    );
    release.cancel();
    let first = bot.status().await;
    assert_eq!(first["success"], true);
    assert_eq!(
        [bot.status().await, bot.status().await],
        [first.clone(), first.clone()]
    );

    // The key still gives the first result after a restart, with another text, and once the window
    // has closed.
    drop(bot);
    relay.stop().await;
    relay
        .sql(&format!(
            "UPDATE conversations SET window_opened_at = 0 WHERE contact LIKE '%{CUSTOMER}%'"
        ))
        .await;
    relay.start_again().await;
    assert_eq!(
        relay
            .send_once(&conversation, "reworded", "k")
            .await
            .expect(200),
        first
    );
    relay
        .send_once(&conversation, "new key", "k2")
        .await
        .expect(403);

    relay.send_once(&other, "elsewhere", "k").await.expect(200);
    assert_eq!(relay.meta.texts(), ["once", "elsewhere"]);
}
