//! Chats, messages and tags.

use reqwest::Method;
use reqwest::multipart::{Form, Part};

use crate::support::*;

#[tokio::test]
async fn each_user_has_unread_counts_of_their_own_which_outlast_a_crash() {
    let (mut relay, admin) = Relay::with_team("").await;
    let user = relay.add_user(&admin, "user", "user").await;
    let messages = [30, 20, 10].map(|age| payloads::aged_text(CUSTOMER, &age.to_string(), age));
    relay.receive(messages.clone()).await;
    admin.say(CUSTOMER, "Ours").await.expect(201);
    let unread =
        async |user: &User| user.get(&format!("chats/{CUSTOMER}")).await["new_messages"].take();
    user.post(
        "mark_as_received",
        json!({ "customer_wa_id": CUSTOMER, "timestamp": messages[1]["timestamp"] }),
    )
    .await;
    assert_eq!([unread(&user).await, unread(&admin).await], [1, 3]);
    let received: Vec<_> = user
        .results("messages")
        .await
        .iter()
        .map(|message| message["received"] == true)
        .collect();
    assert_eq!(received, [true, false, true, true]);
    admin
        .get(&format!("messages/?wa_id={CUSTOMER}&mark_as_received=1"))
        .await;
    relay.customer_says(CUSTOMER, "More").await;
    relay.kill_and_restart().await;
    assert_eq!(
        [
            unread(&relay.user_with_token(&user.token)).await,
            unread(&relay.user_with_token(&admin.token)).await
        ],
        [2, 1]
    );
}

#[tokio::test]
async fn messages_come_newest_first_by_page_and_by_time() {
    let (relay, admin) = Relay::with_team("").await;
    let messages = [40, 30, 20, 10].map(|age| payloads::aged_text(CUSTOMER, &age.to_string(), age));
    relay.receive(messages.clone()).await;
    relay.customer_says(OTHER_CUSTOMER, "Other").await;
    let path = format!("messages/?wa_id=%2B{CUSTOMER}");
    let time = string(&messages[2]["timestamp"]);
    assert_eq!(
        admin.texts(&format!("{path}&before_time={time}")).await,
        ["30", "40"]
    );
    assert_eq!(
        admin.texts(&format!("{path}&since_time={time}")).await,
        ["10", "20"]
    );
    let first = admin.get(&format!("{path}&limit=3")).await;
    assert_eq!(
        (&first["count"], &first["previous"]),
        (&json!(4), &Value::Null)
    );
    assert_eq!(
        admin
            .texts(string(&first["next"]).split_once("/api/v1/").unwrap().1)
            .await,
        ["40"]
    );
    assert_eq!(admin.texts("messages/?limit=2").await, ["Other", "10"]);
    assert_eq!(
        each(&admin.results("chats/?limit=0").await, "wa_id"),
        [OTHER_CUSTOMER, CUSTOMER]
    );
    assert_eq!(
        admin.get(&format!("persons/{CUSTOMER}")).await["last_message_timestamp"].to_string(),
        string(&messages[3]["timestamp"])
    );
    assert_mentions(
        &admin.try_get("messages/?before_time=soon").await.text,
        "`before_time`",
    );
}

#[tokio::test]
async fn a_wa_id_means_the_latest_chat_unless_a_number_is_named() {
    let (relay, admin) = Relay::with_team("").await;
    relay.customer_says(CUSTOMER, "To main").await;
    relay
        .webhook(&payloads::messages(
            payloads::SECOND,
            [payloads::text(CUSTOMER, "To second")],
        ))
        .await;
    assert_eq!(
        admin.texts(&format!("messages/{CUSTOMER}")).await,
        ["To second"]
    );
    assert_eq!(
        admin
            .texts(&format!("messages/{CUSTOMER}/?number=main"))
            .await,
        ["To main"]
    );
    admin.say(CUSTOMER, "Latest").await.expect(201);
    admin
        .post(
            "messages/?number=15550101001",
            json!({ "wa_id": CUSTOMER, "text": { "body": "Named" } }),
        )
        .await;
    assert_eq!(
        relay
            .meta
            .calls()
            .iter()
            .map(|call| &*call.phone_number_id)
            .collect::<Vec<_>>(),
        [payloads::SECOND, payloads::MAIN]
    );
    admin
        .try_get(&format!("messages/{CUSTOMER}/?number=rivals"))
        .await
        .expect(404);
}

#[tokio::test]
async fn a_message_is_sent_as_json_a_form_or_a_multipart_form_and_shows_its_statuses() {
    let (relay, admin) = Relay::with_team("").await;
    let question = payloads::text(CUSTOMER, "Question");
    relay.receive([question.clone()]).await;
    let post = || admin.request(Method::POST, "messages/");
    Answer::to(
        post()
            .header("content-type", "application/x-www-form-urlencoded")
            .body(format!("wa_id={CUSTOMER}&text.body=a+form")),
    )
    .await
    .expect(201);
    Answer::to(
        post().multipart(
            Form::new()
                .text("wa_id", CUSTOMER)
                .text("text", r#"{"body":"parts"}"#),
        ),
    )
    .await
    .expect(201);
    let file = Form::new().part(
        "file_encoded",
        Part::bytes(PNG)
            .file_name("a.png")
            .mime_str("image/png")
            .unwrap(),
    );
    let link = Answer::to(admin.request(Method::POST, "media").multipart(file))
        .await
        .expect(201)["file"]
        .take();
    let image = json!({ "link": link, "mime_type": "image/png", "caption": "Look" });
    let sent = admin
        .post(
            "messages",
            json!({
                "wa_id": CUSTOMER,
                "to": OTHER_CUSTOMER,
                "type": "image",
                "image": image,
                "context": { "message_id": question["id"] },
            }),
        )
        .await;
    let call = relay.meta.calls().pop().unwrap();
    assert_eq!(
        (relay.meta.texts(), &call.body["to"]),
        (
            ["a form", "parts", "image"].map(String::from).into(),
            &json!(format!("+{CUSTOMER}"))
        )
    );
    assert_eq!(sent["waba_response"]["messages"][0]["id"], call.id);

    relay
        .webhook(&payloads::status(
            payloads::MAIN,
            &call.id,
            "delivered",
            json!({}),
        ))
        .await;
    let last = &admin.results("chats").await[0]["last_message"];
    assert_eq!(
        ["sent", "delivered", "read"].map(|status| last["waba_statuses"][status] != 0),
        [false, true, false]
    );
    assert_eq!(
        (
            &last["sender"]["username"],
            words_of(&last["context"]),
            last["waba_payload"].get("from")
        ),
        (&json!("boss"), "Question".into(), None)
    );
    assert_eq!(
        Answer::to(
            relay
                .http
                .get(string(&last["waba_payload"]["image"]["link"]))
        )
        .await
        .bytes,
        PNG
    );
}

#[tokio::test]
async fn outside_the_window_only_a_template_goes_out() {
    let (relay, admin) = Relay::with_team("").await;
    relay
        .receive([payloads::aged_text(CUSTOMER, "Old", 2 * payloads::DAY)])
        .await;
    assert_eq!(
        admin.say(CUSTOMER, "Late").await.expect(453)["code"],
        "SERVICE_WINDOW_EXPIRED"
    );
    let language = json!({ "code": "en", "policy": "deterministic" });
    admin
        .post(
            "messages",
            json!({
                "wa_id": CUSTOMER,
                "type": "template",
                "template": {
                    "namespace": "",
                    "name": "hello_world",
                    "language": language,
                    "components": [],
                },
            }),
        )
        .await;
    admin
        .post(
            "messages",
            json!({
                "wa_id": CUSTOMER,
                "type": "hsm",
                "hsm": {
                    "element_name": "hello_world",
                    "language": language,
                    "localizable_params": [{ "default": "7" }],
                },
            }),
        )
        .await;
    assert_eq!(
        relay.meta.calls()[1].body["template"]["components"][0]["parameters"][0]["text"],
        "7"
    );
}

#[tokio::test]
async fn a_messages_tag_goes_on_its_chat_and_both_keep_a_history() {
    let (relay, admin) = Relay::with_team("").await;
    let message = payloads::text(CUSTOMER, "Hi");
    relay.receive([message.clone()]).await;
    let tag = admin
        .post("tags", json!({ "name": "VIP", "web_inbox_color": "#f00" }))
        .await;
    let body = json!({ "tag": tag["id"], "message": message["id"], "extra": { "score": 1 } });
    let tagging = admin.post("message_tagging", body.clone()).await;
    assert_eq!(
        admin
            .get(&format!("message_tagging/{}", tagging["id"]))
            .await,
        with(body.clone(), json!({ "id": tagging["id"] }))
    );
    admin
        .call(Method::POST, "message_tagging", body)
        .await
        .expect(400);
    let chat = admin.get(&format!("chats/{CUSTOMER}")).await;
    assert_eq!(
        (
            &chat["tags"][0]["name"],
            &chat["last_message"]["tags"][0]["tagging_id"]
        ),
        (&tag["name"], &tagging["id"])
    );
    admin
        .delete(&format!("message_tagging/{}", tagging["id"]))
        .await;
    admin.delete(&format!("tags/{}", tag["id"])).await;
    assert_eq!(
        admin.get(&format!("chats/{CUSTOMER}")).await["tags"],
        json!([])
    );
    assert_eq!(
        each(
            &admin
                .results(&format!(
                    "message_tagging_events/?message_id={}",
                    string(&message["id"])
                ))
                .await,
            "action"
        ),
        ["removed", "added"]
    );
    assert_eq!(
        admin.results("chat_tagging_events/?since_time=1").await[0]["done_by"]["username"],
        "boss"
    );
    assert_eq!(
        admin.get("chat_tagging_events/?before_time=1").await["count"],
        0
    );
}

#[tokio::test]
async fn neither_a_merge_nor_a_late_message_marks_what_was_not_received() {
    const BSUID: &str = "US.1234567890";
    let (relay, admin) = Relay::with_team("").await;
    let first = relay.add_user(&admin, "first", "user").await;
    let both = relay.add_user(&admin, "both", "user").await;
    relay
        .receive([CUSTOMER, BSUID, CUSTOMER].map(|from| payloads::text(from, "Hi")))
        .await;
    for (user, chat) in [(&first, CUSTOMER), (&both, CUSTOMER), (&both, BSUID)] {
        user.get(&format!("messages/{chat}/?mark_as_received=1"))
            .await;
    }
    relay
        .receive([with(
            payloads::text(CUSTOMER, "Me"),
            json!({ "from_user_id": BSUID }),
        )])
        .await;
    let unread =
        async |user: &User| user.get(&format!("chats/{CUSTOMER}")).await["new_messages"].take();
    assert_eq!(
        [
            unread(&admin).await,
            unread(&first).await,
            unread(&both).await
        ],
        [4, 3, 1]
    );
    assert_eq!(admin.get("chats").await["count"], 1);

    let late = payloads::aged_text(CUSTOMER, "Late", 100);
    relay.receive([late.clone()]).await;
    both.post(
        "mark_as_received",
        json!({ "customer_wa_id": CUSTOMER, "timestamp": late["timestamp"] }),
    )
    .await;
    assert_eq!(unread(&both).await, 2);
    both.try_get("messages/?search=late&mark_as_received=1")
        .await
        .expect(400);
}

#[tokio::test]
async fn chats_are_filtered_by_tag_and_by_having_no_owner_within_what_the_user_may_read() {
    let (relay, admin) = Relay::with_team("").await;
    let user = relay.add_user(&admin, "user", "user").await;
    let tag = admin.post("tags", json!({ "name": "VIP" })).await;
    let chats = ["15550000001", "15550000002", "15550000003"];
    for chat in chats {
        relay.customer_says(chat, "Hi").await;
    }
    for chat in &chats[..2] {
        admin
            .post("chat_tagging", json!({ "tag": tag["id"], "chat": chat }))
            .await;
    }
    admin.assign(chats[0], &admin.id).await.expect(200);
    let tagged = format!("chat_tag_id={}", tag["id"]);
    for (who, query, expected) in [
        (&admin, tagged.clone(), vec![chats[1], chats[0]]),
        (&admin, "unassigned=1".into(), vec![chats[2], chats[1]]),
        (&admin, format!("{tagged}&unassigned=1"), vec![chats[1]]),
        (&admin, format!("{tagged}&search=0000001"), vec![chats[0]]),
        (&user, tagged.clone(), vec![chats[1]]),
        (&relay.user_with_token(RIVAL_KEY), tagged.clone(), vec![]),
    ] {
        assert_eq!(
            each(&who.results(&format!("chats/?{query}")).await, "wa_id"),
            expected,
            "{query}"
        );
    }
}
