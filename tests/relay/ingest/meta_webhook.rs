//! Meta's webhook: the handshake, signatures, batches, repeats and odd items.

use futures_util::future::join_all;
use reqwest::Method;

use crate::support::payloads::*;
use crate::support::*;

#[tokio::test]
async fn the_handshake_echoes_the_challenge_for_this_accounts_token_only() {
    let relay = Relay::start().await;
    let shake = async |account: &str, mode: &str, token: &str| {
        let query = format!("hub.mode={mode}&hub.verify_token={token}&hub.challenge=%3Cb%3E007");
        Answer::to(relay.request(Method::GET, &format!("/hooks/meta/{account}?{query}"))).await
    };
    let answer = shake("acme", "subscribe", "acme-verify").await;
    assert_eq!((answer.status, answer.text.as_str()), (200, "<b>007"));
    assert_eq!(answer.headers["content-type"], "text/plain; charset=utf-8");
    shake("acme", "subscribe", "rival-verify").await.expect(403);
    shake("acme", "subscribe", "").await.expect(403);
    shake("acme", "unsubscribe", "acme-verify")
        .await
        .expect(403);
    shake("nobody", "subscribe", "acme-verify")
        .await
        .expect(403);
}

#[tokio::test]
async fn a_message_reaches_the_bot_in_the_pipes_shape() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    // The body has escapes and spaces that would change if the relay re-encoded the JSON before it
    // checked the signature.
    let body = r#"{ "entry": [{"id":"900","changes":[{"field":"messages","value":{
        "metadata":{"phone_number_id":"1001"},
        "contacts":[{"wa_id":"1","profile":{"name":"Other"}},
                    {"wa_id":"15559876543","user_id":"US.1","profile":{"name":"Ren\u00e9e"}}],
        "messages":[{"from":"15559876543","id":"wamid.A","timestamp":"1749416383","type":"text",
                     "text":{"body":"a\u0040b \ud83d\ude00 \/ \"q\""}}]}}]}] }"#;
    relay.webhook(&body).await;
    let expected = json!({
        "seq": 1,
        "messageId": "wamid.A",
        "conversationId": relay.latest_conversation().await,
        "poolNumberId": "main",
        "poolNumberPhoneNumber": "+15550101001",
        "direction": "inbound",
        "fromNumber": "+15559876543",
        "fromName": "Renée",
        "userId": "US.1",
        "type": "text",
        "text": "a@b 😀 / \"q\"",
        "body": "a@b 😀 / \"q\"",
        "timestamp": "2025-06-08T20:59:43.000Z",
        "windowExpiresAt": "2025-06-09T20:59:43.000Z",
    });
    assert_eq!(bot.message().await, expected);
    assert_eq!(relay.connect("&after=0").await.replay().await, [expected]);
}

#[tokio::test]
async fn a_wrong_signature_gets_401_and_stores_nothing() {
    let relay = Relay::start().await;
    let body = messages(MAIN, [text(CUSTOMER, "forged")]).to_string();
    let good = signature(APP_SECRET, body.as_bytes());
    let bad = [
        signature("guess", body.as_bytes()),
        signature(APP_SECRET, format!("{body} ").as_bytes()),
        good[7..].to_owned(),
        good[..40].to_owned(),
        "sha256=".into(),
    ];
    let unsigned = || {
        relay
            .request(Method::POST, "/hooks/meta/acme")
            .body(body.clone())
    };
    for signature in bad {
        Answer::to(unsigned().header("X-Hub-Signature-256", signature))
            .await
            .expect(401);
    }
    Answer::to(unsigned()).await.expect(401);
    Answer::to(relay.hook_request("nobody", APP_SECRET, body))
        .await
        .expect(401);
    assert_eq!(
        relay.get("/v1/conversations").await["conversations"],
        json!([])
    );
    assert_eq!(relay.get("/v1/kept-items").await["items"], json!([]));
}

#[tokio::test]
async fn one_accounts_secret_cannot_post_into_anothers_number() {
    let relay = Relay::start().await;
    let body = messages(MAIN, [text(CUSTOMER, "planted")]).to_string();
    Answer::to(relay.hook_request("acme", RIVAL_SECRET, body.clone()))
        .await
        .expect(401);
    Answer::to(relay.hook_request("rival", RIVAL_SECRET, body))
        .await
        .expect(200);

    for key in [KEY, RIVAL_KEY] {
        let listed = relay.get_as(key, "/v1/conversations").await.expect(200);
        assert_eq!(listed["conversations"], json!([]));
    }
    assert_eq!(relay.get("/v1/kept-items").await["items"], json!([]));
    assert_eq!(
        relay.get_as(RIVAL_KEY, "/v1/kept-items").await.body["counts"]["unrouted"],
        1
    );
}

#[tokio::test]
async fn a_secret_reaches_only_the_numbers_that_have_it() {
    let mut relay = Relay::start().await;
    relay.edit_settings(r#"account = "rival""#, r#"account = "acme""#);
    relay.restart().await;
    for (number, words) in [(MAIN, "crossed"), (RIVALS, "own")] {
        let body = messages(number, [text(CUSTOMER, words)]).to_string();
        Answer::to(relay.hook_request("acme", RIVAL_SECRET, body))
            .await
            .expect(200);
    }
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["own"]
    );
}

#[tokio::test]
async fn the_business_account_routes_only_when_no_number_is_named() {
    let relay = Relay::start().await;
    relay
        .webhook(&messages("7777", [text(CUSTOMER, "for a number we lack")]))
        .await;
    let value = json!({ "messages": [text(CUSTOMER, "no metadata")] });
    relay
        .webhook(&envelope([json!({ "field": "messages", "value": value })]))
        .await;
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["no metadata"]
    );
    let kept = relay.get("/v1/kept-items").await;
    assert_mentions(
        &string(&kept["items"][0]["detail"]),
        "phone_number_id `7777`",
    );
    assert_mentions(
        &string(&kept["items"][0]["payload"]),
        "for a number we lack",
    );
}

#[tokio::test]
async fn every_entry_change_and_message_of_a_batch_arrives_in_order() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let mut words = numbered(8).into_iter();
    let mut pair = |number| {
        let two = [(); 2].map(|()| text(CUSTOMER, &words.next().unwrap()));
        change(number, "messages", json!({ "messages": two }))
    };
    let entries = [(); 2].map(|()| json!({ "id": "900", "changes": [pair(MAIN), pair(SECOND)] }));
    relay.webhook(&json!({ "entry": entries })).await;
    let received = bot.messages(8).await;
    assert_eq!(each(&received, "text"), numbered(8));
    assert_eq!(
        each(&received[..4], "poolNumberId"),
        ["main", "main", "second", "second"]
    );
    assert_ne!(received[0]["conversationId"], received[2]["conversationId"]);
    assert!(
        received
            .iter()
            .zip(1..)
            .all(|(message, seq)| message["seq"] == seq)
    );
}

#[tokio::test]
async fn odd_items_are_kept_and_counted_and_cost_no_neighbour() {
    let relay = Relay::start().await;
    let deep = format!("{}{}", "[".repeat(5000), "]".repeat(5000));
    let items = [
        text(CUSTOMER, "first"),
        json!(42),
        json!({ "from": CUSTOMER, "type": "text", "text": { "body": "no id" } }),
        json!({ "id": "wamid.nobody", "type": "text", "text": { "body": "no sender" } }),
        json!({ "id": "wamid.odd", "from": CUSTOMER, "type": "text", "text": 7 }),
        json!({ "id": "wamid.deep", "from": CUSTOMER, "type": "order", "order": "DEEP" }),
        text(CUSTOMER, "half HALF"),
        json!({ "id": 77, "from": 15559876543_u64, "timestamp": 1e30, "text": { "body": "last" } }),
    ];
    let mut body = messages(MAIN, items);
    body["entry"][0]["changes"]
        .as_array_mut()
        .unwrap()
        .insert(0, json!("not a change"));
    body["entry"].as_array_mut().unwrap().insert(0, json!(null));
    let body = body
        .to_string()
        .replace("\"DEEP\"", &deep)
        .replace("HALF", "\\ud83d");
    for body in [&body, &body, "<html>not JSON", ""] {
        relay.webhook(&body).await;
    }
    let received = relay.connect("").await.replay().await;
    assert_eq!(each(&received, "text"), ["first", "half \u{fffd}", "last"]);
    let kept = relay.get("/v1/kept-items?limit=2").await;
    assert_eq!(
        kept["counts"],
        json!({ "unreadable": 9, "unrouted": 0, "unhandled": 0 })
    );
    assert_eq!(
        each(list(&kept["items"]), "payload"),
        ["", "<html>not JSON"]
    );
}

#[tokio::test]
async fn what_could_be_stored_but_not_read_back_is_kept_instead() {
    let relay = Relay::start().await;
    let nested = format!("{}{}", "[".repeat(127), "]".repeat(127));
    let reserved = r#""$serde_json::private::RawValue":1"#;
    let members = [
        format!(r#""context":{nested}"#),
        format!(r#""context":{{"a":1,{reserved}}}"#),
        reserved.into(),
    ];
    for member in members {
        let body = messages(MAIN, [text(CUSTOMER, "odd")]).to_string();
        relay
            .webhook(&body.replace(r#""from":"#, &format!(r#"{member},"from":"#)))
            .await;
    }
    let deep_errors = status(MAIN, "wamid.x", "failed", json!({ "errors": "DEEP" })).to_string();
    relay
        .webhook(&deep_errors.replace(r#""DEEP""#, &nested))
        .await;
    relay.customer_says(CUSTOMER, "plain").await;
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["plain"]
    );
    assert_eq!(relay.get("/v1/kept-items").await["counts"]["unreadable"], 4);
}

#[tokio::test]
async fn text_that_a_database_dislikes_costs_no_message() {
    let relay = Relay::start().await;
    let endless: String = (0..200).map(|_| fresh_id()).collect();
    relay
        .receive([text(CUSTOMER, "a\0b"), text(&endless, "from nobody real")])
        .await;
    let stored = each(&relay.connect("").await.replay().await, "text");
    assert_eq!(stored.concat().replace('\u{fffd}', "\0"), "a\0b");
    assert_eq!(relay.get("/v1/kept-items").await["counts"]["unreadable"], 1);
    relay.get("/v1/conversations?poolNumberId=%00").await;
}

#[tokio::test]
async fn countless_odd_items_are_kept_as_one_body() {
    let relay = Relay::start().await;
    let body = messages(
        MAIN,
        (0..5000).map(Value::from).chain([text(CUSTOMER, "last")]),
    );
    relay.webhook(&body).await;
    assert_eq!(relay.connect("").await.message().await["text"], "last");
    let kept = relay.get("/v1/kept-items?limit=1").await;
    assert_eq!(kept["counts"]["unreadable"], 2001);
    assert_eq!(kept["items"][0]["payload"], body.to_string());
}

#[tokio::test]
async fn other_types_pass_through_and_cannot_replace_our_members() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let image = json!({ "id": "55", "mime_type": "image/jpeg", "caption": "A view" });
    relay
        .receive([
            json!({ "id": "a", "from": CUSTOMER, "type": "image", "image": image }),
            json!({ "id": "b", "from": CUSTOMER, "type": "hologram", "hologram": [1], "seq": 99 }),
        ])
        .await;
    let first = bot.message().await;
    let second = bot.message().await;
    assert_eq!(
        [&first["type"], &first["text"], &first["image"]],
        [&json!("image"), &json!("A view"), &image]
    );
    assert_eq!(
        [&second["hologram"], &second["seq"], &second["body"]],
        [&json!([1]), &json!(2), &json!("")]
    );
}

#[tokio::test]
async fn a_repeat_makes_no_second_event_at_once_or_after_any_restart() {
    let mut relay = Relay::start().await;
    let mut once = text(CUSTOMER, "once");
    join_all((0..20).map(|_| relay.receive([once.clone(), once.clone()]))).await;
    relay.kill_and_restart().await;
    relay.receive([once.clone()]).await;
    relay.restart().await;
    once["timestamp"] = "1".into();
    relay.receive([once, text(CUSTOMER, "new")]).await;
    let received = relay.connect("").await.replay().await;
    assert_eq!(each(&received, "text"), ["once", "new"]);
    assert_eq!(received[1]["seq"], 2);
}

#[tokio::test]
async fn a_placeholder_does_not_hide_the_real_message() {
    let relay = Relay::start().await;
    let real = text(CUSTOMER, "readable now");
    let placeholder = json!({ "id": real["id"], "from": CUSTOMER, "type": "unsupported" });
    relay
        .receive([placeholder.clone(), placeholder, real])
        .await;
    let real = text(CUSTOMER, "readable at once");
    let late = json!({ "id": real["id"], "from": CUSTOMER, "type": "unsupported" });
    relay.receive([real, late]).await;
    assert_eq!(
        each(&relay.connect("").await.replay().await, "type"),
        ["unsupported", "text", "text"]
    );
}

#[tokio::test]
async fn twenty_concurrent_first_messages_make_one_conversation() {
    let relay = Relay::start().await;
    join_all(
        numbered(20)
            .iter()
            .map(|words| relay.customer_says(CUSTOMER, words)),
    )
    .await;
    assert_eq!(
        list(&relay.get("/v1/conversations").await["conversations"]).len(),
        1
    );
    assert_eq!(
        relay
            .history(&relay.latest_conversation().await)
            .await
            .len(),
        20
    );
}

#[tokio::test]
async fn a_person_stays_one_conversation_when_the_phone_vanishes() {
    let relay = Relay::start().await;
    let mut both = text(CUSTOMER, "both");
    both["from_user_id"] = "US.13491".into();
    relay
        .receive([text(CUSTOMER, "phone"), both, text("US.13491", "hidden")])
        .await;
    let mut bot = relay.connect("").await;
    let received = bot.replay().await;
    let conversation = relay.latest_conversation().await;
    assert_eq!(
        each(&received, "conversationId"),
        [conversation.as_str(); 3]
    );
    assert_eq!(received[2]["fromNumber"], "US.13491");

    let reply = json!({ "conversationId": conversation, "toNumber": CUSTOMER, "text": "hi" });
    assert_eq!(bot.ask(reply).await["success"], true);
    let sent = &relay.meta.calls()[0].body;
    assert_eq!(
        (&sent["recipient"], &sent["to"]),
        (&json!("US.13491"), &Value::Null)
    );
}

#[tokio::test]
async fn bodies_up_to_8_mib_pass_and_larger_ones_get_413() {
    let relay = Relay::start().await;
    let padded = |words, size: usize| {
        let mut body = messages(MAIN, [text(CUSTOMER, words)])
            .to_string()
            .into_bytes();
        body.resize(size, b' ');
        relay.hook_request("acme", APP_SECRET, body)
    };
    Answer::to(padded("fits", 8 << 20)).await.expect(200);
    let refused = Answer::to(padded("too large", (8 << 20) + 1))
        .await
        .expect(413);
    assert_failure(&refused, "PAYLOAD_TOO_LARGE", "8 MiB");
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["fits"]
    );
}

#[tokio::test]
async fn what_cannot_be_stored_gets_503_and_the_retry_gets_through() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let (fail, mend) = match relay.shared {
        Some(_) => (
            "ALTER TABLE messages ADD CONSTRAINT fail CHECK (text <> 'doomed')",
            "ALTER TABLE messages DROP CONSTRAINT fail",
        ),
        None => (
            "CREATE TRIGGER fail BEFORE INSERT ON messages WHEN NEW.text = 'doomed'
             BEGIN SELECT RAISE(ABORT, 'disk full'); END",
            "DROP TRIGGER fail",
        ),
    };
    relay.sql(fail).await;
    let doomed = messages(
        MAIN,
        [text(OTHER_CUSTOMER, "with it"), text(CUSTOMER, "doomed")],
    );
    let refused =
        (0..10).map(|_| Answer::to(relay.hook_request("acme", APP_SECRET, doomed.to_string())));
    let neighbours = (0..10).map(|_| relay.customer_says(CUSTOMER, "neighbour"));
    let (refused, _) = tokio::join!(join_all(refused), join_all(neighbours));
    assert!(refused.iter().all(|answer| answer.status == 503));

    relay.sql(mend).await;
    relay.webhook(&doomed).await;
    let received = bot.messages(12).await;
    assert_eq!(
        each(&received[9..], "text"),
        ["neighbour", "with it", "doomed"]
    );
    assert_eq!(received[11]["seq"], 12);
}
