//! Blocking and unblocking a person.

use super::*;

async fn set_block(relay: &Relay, method: Method, key: &str, conversation: &str) -> Answer {
    let request = relay.request(method, &format!("/v1/conversations/{conversation}/block"));
    Answer::to(request.bearer_auth(key)).await
}

async fn block(relay: &Relay, conversation: &str) -> Value {
    set_block(relay, Method::POST, KEY, conversation)
        .await
        .expect(200)
}

async fn unblock(relay: &Relay, conversation: &str) -> Value {
    set_block(relay, Method::DELETE, KEY, conversation)
        .await
        .expect(200)
}

#[tokio::test]
async fn what_a_blocked_person_writes_is_stored_and_reaches_no_bot() {
    let (mut relay, _) = Relay::with_team(QUICK_RETRIES).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let answer = block(&relay, &conversation).await;
    assert_eq!(answer["provider"]["result"], "done");
    assert_eq!(
        relay.meta.blocked_users(),
        [json!({ "user": format!("+{CUSTOMER}") })]
    );
    relay.restart().await;

    let receiver = Receiver::start();
    relay.hook_all_to(&receiver).await;
    let mut bot = relay.connect("&after=now").await;
    bot.replay().await;
    let mut member = relay
        .socket(&format!("apiKey={SECOND_KEY}&group=bots&after=now"))
        .await;
    relay.customer_says(CUSTOMER, "while blocked").await;
    relay.customer_says(OTHER_CUSTOMER, "someone else").await;
    assert_eq!(bot.message().await["text"], "someone else");
    let first_work = loop {
        let frame = member.frame().await;
        if frame["type"] == "whatsapp_message" {
            break frame;
        }
    };
    assert_eq!(first_work["data"]["text"], "someone else");
    let refusal = relay.send(&conversation, "an answer").await.expect(403);
    assert_failure(&refusal, "FORBIDDEN", "blocked");

    assert_eq!(show(&relay, &conversation).await["blocked"], true);
    let admin = relay.signed_in("boss").await;
    let chats = admin.results("chats").await;
    assert_eq!(
        [&chats[0]["is_blocked"], &chats[1]["is_blocked"]],
        [false, true]
    );
    assert_eq!(words_of(&chats[1]["last_message"]), "while blocked");

    assert_eq!(unblock(&relay, &conversation).await["blocked"], false);
    assert!(relay.meta.blocked_users().is_empty());
    relay.customer_says(CUSTOMER, "afterwards").await;
    assert_eq!(bot.message().await["text"], "afterwards");
    let replayed = relay.connect("&after=0").await.replay().await;
    assert!(!json!(replayed).to_string().contains("while blocked"));
    let mut posted = receiver.summaries(2).await;
    posted.sort();
    assert_eq!(posted, ["afterwards", "someone else"]);
    relay.send(&conversation, "an answer").await.expect(200);
}

#[tokio::test]
async fn the_lists_in_metas_answer_decide_and_the_relays_own_block_holds_anyway() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let partly = |lists: Value| {
        let error =
            json!({ "message": "(#139100) Failed to block/unblock users", "code": 139_100 });
        Act::Json(
            400,
            json!({ "messaging_product": "whatsapp", "block_users": lists, "error": error }),
        )
    };
    let too_late = json!({ "message": "Re-engagement required", "code": 131_047 });
    let acts = [
        partly(json!({ "failed_users": [{ "input": CUSTOMER, "errors": [too_late] }] })),
        Act::Page(502),
        partly(json!({ "added_users": [{ "input": CUSTOMER, "wa_id": CUSTOMER }] })),
    ];
    relay.meta.on("block_users", acts);

    let answer = block(&relay, &conversation).await;
    assert_eq!(answer["provider"]["result"], "failed");
    assert_mentions(&answer.to_string(), "131047");
    assert_eq!(show(&relay, &conversation).await["blocked"], true);
    assert_eq!(
        block(&relay, &conversation).await["provider"]["result"],
        "failed"
    );
    assert_eq!(
        block(&relay, &conversation).await["provider"]["result"],
        "done"
    );
}

#[tokio::test]
async fn a_hidden_phone_is_blocked_by_its_user_id_and_stays_blocked_through_a_merge() {
    let relay = Relay::start().await;
    let by_phone = relay.conversation_with(CUSTOMER).await;
    let by_user_id = relay.conversation_with("US.1").await;
    block(&relay, &by_user_id).await;
    assert_eq!(relay.meta.blocked_users(), [json!({ "user_id": "US.1" })]);

    let mut bot = relay.connect("&after=now").await;
    bot.replay().await;
    relay
        .receive([with(
            text(CUSTOMER, "both"),
            json!({ "from_user_id": "US.1" }),
        )])
        .await;
    relay.customer_says(OTHER_CUSTOMER, "someone else").await;
    assert_eq!(bot.message().await["text"], "someone else");
    assert_eq!(show(&relay, &by_phone).await["blocked"], true);
}

#[tokio::test]
async fn a_change_of_routing_leaves_a_block_in_place() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    block(&relay, &conversation).await;
    relay
        .hand_off(KEY, &conversation, json!({}))
        .await
        .expect(200);
    relay.hand_back(KEY, &conversation).await.expect(200);
    assert_eq!(show(&relay, &conversation).await["blocked"], true);
}

#[tokio::test]
async fn only_the_own_account_blocks_and_the_sandbox_has_no_list() {
    let relay = Relay::start().await;
    let message = json!({ "from": CUSTOMER, "text": "hi" });
    let played = relay
        .post_as(KEY, "/v1/sandbox/messages", message)
        .await
        .expect(200);
    let conversation = string(&played["conversationId"]);
    let token = relay.token(&conversation, 60).await;
    for (key, status) in [(RIVAL_KEY, 404), (&token, 403)] {
        set_block(&relay, Method::POST, key, &conversation)
            .await
            .expect(status);
    }
    assert_eq!(show(&relay, &conversation).await["blocked"], false);
    assert_eq!(
        block(&relay, &conversation).await["provider"]["result"],
        "unsupported"
    );
    assert_eq!(show(&relay, &conversation).await["blocked"], true);
}

#[tokio::test]
async fn an_agent_on_the_inboxs_socket_hears_nothing_of_a_blocked_person() {
    let (relay, admin) = Relay::with_team("").await;
    let agent = relay.add_user(&admin, "helper", "app").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.customer_says(OTHER_CUSTOMER, "hello").await;
    for chat in [CUSTOMER, OTHER_CUSTOMER] {
        admin.assign(chat, &agent.id).await.expect(200);
    }
    block(&relay, &conversation).await;

    let mut sockets = [agent.socket().await, admin.socket().await];
    relay.customer_says(CUSTOMER, "while blocked").await;
    relay.customer_says(OTHER_CUSTOMER, "someone else").await;
    for (socket, words) in sockets.iter_mut().zip(["someone else", "while blocked"]) {
        assert_mentions(&socket.next_payload().await.to_string(), words);
    }
}
