//! Users' webhooks, and the inbox's socket.

use reqwest::Method;

use crate::support::*;

fn fields(payload: &Value) -> String {
    let mut names: Vec<_> = payload.as_object().unwrap().keys().cloned().collect();
    names.sort();
    names.join(" ")
}

#[tokio::test]
async fn a_webhook_and_a_socket_get_the_same_fields_and_only_the_webhook_marks_as_received() {
    let (relay, admin) = Relay::with_team(QUICK_RETRIES).await;
    let hook = Receiver::start();
    let user = relay.add_user(&admin, "user", "user").await;
    user.post("waba_webhooks", json!({ "url": hook.url("inbox") }))
        .await;
    user.call(
        Method::POST,
        "waba_webhooks",
        json!({ "url": hook.url("inbox") }),
    )
    .await
    .expect(400);
    let mut socket = admin.socket().await;
    let message = payloads::text(CUSTOMER, "Hi");
    hook.on("", [Reaction::Status(500)]);
    relay.receive([message.clone()]).await;
    admin.say(CUSTOMER, "Hello").await.expect(201);
    relay
        .webhook(&payloads::status(
            payloads::MAIN,
            &relay.meta.calls()[0].id,
            "read",
            json!({}),
        ))
        .await;
    let tag = admin.post("tags", json!({ "name": "VIP" })).await;
    admin
        .post(
            "message_tagging",
            json!({ "tag": tag["id"], "message": message["id"] }),
        )
        .await;
    admin.assign(CUSTOMER, &user.id).await.expect(200);
    let expected = [
        "contacts incoming_messages messages",
        "outgoing_messages",
        "statuses",
        "message_tagging tagged_messages",
        "chat_tagging tagged_chats",
        "chat_assignment",
    ];
    assert_eq!(
        hook.accepted(6)
            .await
            .iter()
            .map(|delivery| fields(&delivery.body))
            .collect::<Vec<_>>(),
        expected
    );
    for names in expected {
        assert_eq!(fields(&socket.next_payload().await), names);
    }
    relay.customer_says(CUSTOMER, "Again").await;
    assert_eq!(
        fields(&hook.accepted(7).await[6].body),
        "assigned_messages contacts incoming_messages messages"
    );
    eventually("the mark", async || {
        (user.results("chats").await[0]["new_messages"] == 0).then_some(())
    })
    .await;
    assert_eq!(admin.results("chats").await[0]["new_messages"], 2);
}

#[tokio::test]
async fn a_user_hears_that_they_lost_a_chat_and_then_nothing_of_it() {
    let (relay, admin) = Relay::with_team(QUICK_RETRIES).await;
    let hook = Receiver::start();
    let user = relay.add_user(&admin, "user", "user").await;
    relay.customer_says(CUSTOMER, "Hi").await;
    user.post("waba_webhooks", json!({ "url": hook.url("inbox") }))
        .await;
    let mut socket = user.socket().await;
    admin.assign(CUSTOMER, &admin.id).await.expect(200);
    relay.customer_says(CUSTOMER, "Private").await;
    admin.say(CUSTOMER, "Private too").await.expect(201);
    admin.assign(CUSTOMER, &Value::Null).await.expect(200);
    for delivery in hook.accepted(2).await {
        assert_eq!(
            [fields(&delivery.body), fields(&socket.next_payload().await)],
            ["chat_assignment"; 2]
        );
    }
}

#[tokio::test]
async fn the_socket_explains_a_bad_sign_in_and_catches_up_after_a_seq() {
    let (relay, admin) = Relay::with_team("").await;
    relay
        .receive(
            numbered(300)
                .iter()
                .map(|text| payloads::text(CUSTOMER, text)),
        )
        .await;
    let mut socket = admin.unsigned_socket().await;
    assert_eq!(socket.ask("hello").await["status"], "bad_request");
    assert_eq!(
        socket.ask(json!({ "token": "wrong" })).await["status"],
        "failed"
    );
    assert_eq!(
        socket
            .ask(json!({ "token": admin.token, "after": 1 }))
            .await["message"],
        "Welcome, boss!"
    );
    for text in &numbered(300)[1..] {
        assert_eq!(
            &words_of(&socket.next_payload().await["incoming_messages"][0]),
            text
        );
    }
    assert_eq!(
        socket.frame_or_close().await.unwrap(),
        json!({ "type": "caught_up", "seq": 300 })
    );
    assert_eq!(socket.ask("{}").await["status"], "bad_request");
}
