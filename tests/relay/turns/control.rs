//! Who is in charge: the views, `control_changed`, hand-offs, the pause after an echo, and who wrote what.

use super::*;

#[tokio::test]
async fn every_dialect_shows_the_same_one_in_charge_and_each_change_is_told() {
    let (relay, admin) = Relay::with_team(NO_RETRIES).await;
    let (agent, agent_key) = connect_agent(&relay).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let path = format!("conversations/{conversation}");
    let mut watcher = relay.connect("&events=control").await;
    let mut agents_socket = relay
        .socket(&format!("apiKey={agent_key}&events=control"))
        .await;
    let mut unasked = relay
        .connect("&events=outgoing,account,window,statuses")
        .await;
    let mut assert_change = async |in_charge: &str| {
        let change = watcher.expect("control_changed").await;
        assert_eq!(change["conversationId"], conversation);
        assert_eq!(change["inCharge"], in_charge);
        assert_eq!(relay.in_charge(&conversation).await, in_charge);
        assert_eq!(
            relay.get("/v1/conversations").await["conversations"][0]["inCharge"],
            in_charge
        );
        assert_eq!(admin.results("chats").await[0]["in_charge"], in_charge);
        let wassist = relay.api_get(&path).await;
        assert_eq!(wassist["isHumanTakeover"], in_charge == "human");
        if in_charge != "webhook" {
            assert_eq!(wassist["activeAgent"]["id"], change["agentId"]);
            assert_eq!(change["agentId"] == agent, in_charge == "bot");
        }
    };

    admin.assign(CUSTOMER, &admin.id).await.expect(200);
    assert_change("human").await;
    assert_eq!(
        agents_socket.expect("control_changed").await["inCharge"],
        "human"
    );
    admin.assign(CUSTOMER, &Value::Null).await.expect(200);
    assert_change("bot").await;
    assert_eq!(
        agents_socket.expect("control_changed").await["inCharge"],
        "bot"
    );
    relay.api_post(&format!("{path}/takeover"), json!({})).await;
    assert_change("human").await;
    relay.api_post(&format!("{path}/handback"), json!({})).await;
    assert_change("bot").await;
    let webhook = relay.hook_to(&Receiver::start(), json!({})).await;
    relay
        .api_post(
            &format!("{path}/subscribe"),
            json!({ "webhookId": webhook["id"] }),
        )
        .await;
    assert_change("webhook").await;
    relay
        .api_post("phone-numbers/main/unsubscribe", json!({}))
        .await;
    assert_eq!(relay.in_charge(&conversation).await, "nobody");

    relay.send(&conversation, "answer").await.expect(200);
    unasked.expect("outgoing_message").await;
    let replayed = relay
        .connect("&events=control&after=0")
        .await
        .replay()
        .await;
    assert_eq!(
        each(&replayed, "inCharge"),
        ["human", "bot", "human", "bot", "webhook"]
    );
}

#[tokio::test]
async fn a_bot_hands_off_with_one_call_which_it_may_repeat() {
    let (relay, admin) = Relay::with_team("").await;
    let teammate = relay.add_user(&admin, "teammate", "user").await;
    let (_, agent_key) = connect_agent(&relay).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut watcher = relay.connect("&events=control").await;

    let unknown = relay
        .hand_off(&agent_key, &conversation, json!({ "team": "Nobody" }))
        .await;
    assert_failure(&unknown.expect(400), "INVALID_REQUEST", "`team`");
    relay
        .hand_off(RIVAL_KEY, &conversation, json!({}))
        .await
        .expect(404);
    let token = relay.token(&conversation, 60).await;
    relay
        .hand_off(&token, &conversation, json!({}))
        .await
        .expect(403);
    assert_eq!(relay.in_charge(&conversation).await, "bot");

    let handoff = json!({ "reason": "Wants a <b>refund</b>", "team": "regular user" });
    for _ in 0..2 {
        let answer = relay
            .hand_off(&agent_key, &conversation, handoff.clone())
            .await;
        assert_eq!(answer.expect(200)["inCharge"], "human");
    }
    assert_eq!(
        watcher.expect("control_changed").await["reason"],
        handoff["reason"]
    );
    let chat = teammate.results("chats").await.remove(0);
    assert_eq!(chat["assigned_group"]["name"], "Regular user");
    assert_eq!(chat["handoff_reason"], handoff["reason"]);

    let path = format!("/v1/conversations/{conversation}");
    assert!(relay.get_as(&token, &path).await.expect(200)["handoffReason"].is_null());
    assert_eq!(
        relay
            .refusal(&format!("token={token}&events=control"))
            .await,
        403
    );

    teammate.assign(CUSTOMER, &teammate.id).await.expect(200);
    relay
        .hand_off(KEY, &conversation, handoff.clone())
        .await
        .expect(200);
    assert_eq!(
        teammate.results("chats").await[0]["assigned_to_user"]["id"],
        teammate.id
    );
    assert_eq!(relay.get(&path).await["handoffReason"], handoff["reason"]);

    relay.hand_back(&agent_key, &conversation).await.expect(403);
    assert_eq!(
        relay
            .hand_back(&teammate.token, &conversation)
            .await
            .expect(200)["inCharge"],
        "bot"
    );
    assert_eq!(watcher.expect("control_changed").await["inCharge"], "bot");
    assert!(relay.get(&path).await["handoffReason"].is_null());
}

#[tokio::test]
async fn a_reply_from_the_business_app_pauses_the_bot_until_a_time_that_outlasts_a_restart() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    echo(&relay, text("15550101001", "without the setting")).await;
    assert_eq!(relay.in_charge(&conversation).await, "bot");

    relay.edit_settings("id = \"main\"", "id = \"main\"\npause_after_echo = '1h'");
    relay.reload().await;
    echo(&relay, aged_text("15550101001", "from yesterday", DAY)).await;
    let reaction = json!({ "message_id": "wamid.1", "emoji": "👍" });
    echo(&relay, of_kind("15550101001", "reaction", reaction)).await;
    assert_eq!(relay.in_charge(&conversation).await, "bot");
    echo(&relay, text("15550101001", "for an hour")).await;
    assert_eq!(relay.in_charge(&conversation).await, "human");
    relay.customer_says(CUSTOMER, "for the person").await;
    relay.hand_back(KEY, &conversation).await.expect(200);

    relay.edit_settings("'1h'", "'1s'");
    relay.reload().await;
    echo(&relay, text("15550101001", "for a second")).await;
    relay.kill_and_restart().await;
    let changes = eventually("the end of the pause", async || {
        let changes = relay
            .connect("&events=control&after=0")
            .await
            .replay()
            .await;
        (changes.len() == 4).then_some(changes)
    })
    .await;
    assert_eq!(each(&changes, "inCharge"), ["human", "bot", "human", "bot"]);
    relay.customer_says(CUSTOMER, "for the bot").await;
    let heard = relay.connect("&after=0").await.replay().await;
    assert_eq!(each(&heard, "text"), ["hello", "for the bot"]);
}

#[tokio::test]
async fn an_echo_does_not_shorten_a_takeover() {
    let relay = Relay::start_with(Setup {
        pace: Some("pause_after_echo = '1ms'"),
        ..Setup::default()
    })
    .await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay
        .hand_off(KEY, &conversation, json!({}))
        .await
        .expect(200);
    echo(&relay, text("15550101001", "from the app")).await;
    relay
        .send(&conversation, "a moment later")
        .await
        .expect(200);
    assert_eq!(relay.in_charge(&conversation).await, "human");
}

#[tokio::test]
async fn the_history_says_who_wrote_each_outbound_message() {
    let (relay, admin) = Relay::with_team("").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay
        .send(&conversation, "the account's bot")
        .await
        .expect(200);
    let (_, agent_key) = connect_agent(&relay).await;
    relay
        .reply_as(&agent_key, &conversation, json!({}))
        .await
        .expect(200);
    relay
        .reply_as(&admin.token, &conversation, json!({}))
        .await
        .expect(200);
    let mut widget = relay.widget(&conversation).await;
    assert_eq!(
        widget.ask_text(&conversation, "a widget").await["success"],
        true
    );
    echo(&relay, text("15550101001", "the app")).await;

    let history = relay.history(&conversation).await;
    assert!(history[0]["author"].is_null());
    let authors = ["bot", "bot", "teammate", "widget", "business_app"];
    assert_eq!(each(&history[1..], "author"), authors);
    assert_eq!(
        admin.results("chats").await[0]["last_message"]["author"],
        "business_app"
    );
}

#[tokio::test]
async fn a_reason_is_kept_when_a_human_is_in_charge_already() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    for body in [json!({}), json!({ "reason": "A refund" })] {
        relay.hand_off(KEY, &conversation, body).await.expect(200);
    }
    let shown = relay
        .get(&format!("/v1/conversations/{conversation}"))
        .await;
    assert_eq!(shown["handoffReason"], "A refund");
}
