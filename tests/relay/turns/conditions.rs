//! `ifLatest` and `ifBotInCharge`. The `cluster` tests have them across nodes.

use tokio_util::sync::CancellationToken;

use super::*;

#[tokio::test]
async fn an_answer_to_an_older_message_is_refused_and_leaves_its_key_unused() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let first = relay.last_seq(&conversation).await;
    relay.customer_says(CUSTOMER, "no, keep it").await;
    let stale = json!({ "ifLatest": first, "idempotencyKey": "turn" });

    // On SQLite the newer message is first in the backlog, and after the restart in the timeline.
    for _ in 0..2 {
        let refusal = relay
            .reply_as(KEY, &conversation, stale.clone())
            .await
            .expect(409);
        assert_failure(&refusal, "SUPERSEDED", "ifLatest");
        assert!(refusal["sendId"].is_null());
        relay.restart().await;
    }
    assert_eq!(relay.history(&conversation).await.len(), 2);

    let second = relay.last_seq(&conversation).await;
    let fresh = json!({ "ifLatest": second, "inAnswerTo": second, "idempotencyKey": "turn" });
    let sent = relay.reply_as(KEY, &conversation, fresh).await.expect(200);
    assert_eq!(sent["inAnswerTo"], second);
    relay.customer_says(CUSTOMER, "thanks").await;
    let repeat = relay.reply_as(KEY, &conversation, with(stale, json!({ "inAnswerTo": 99 })));
    assert_eq!(repeat.await.expect(200), sent);
    assert_eq!(relay.meta.texts(), ["answer"]);
    assert_eq!(relay.history(&conversation).await[2]["inAnswerTo"], second);
}

#[tokio::test]
async fn only_the_customers_own_writing_makes_an_answer_stale() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let hello = relay.history(&conversation).await.remove(0);
    let condition = json!({ "ifLatest": hello["seq"] });
    let reaction = json!({ "message_id": hello["messageId"], "emoji": "👍" });
    let notice = json!({ "type": "customer_identity_changed", "body": "A new security code" });
    relay
        .receive([
            of_kind(CUSTOMER, "reaction", reaction),
            of_kind(CUSTOMER, "system", notice),
            text(OTHER_CUSTOMER, "someone else"),
        ])
        .await;
    echo(&relay, text("15550101001", "from the app")).await;
    for _ in 0..2 {
        relay
            .reply_as(KEY, &conversation, condition.clone())
            .await
            .expect(200);
    }

    let new_text = json!({ "type": "text", "text": { "body": "goodbye" } });
    let edit = json!({ "original_message_id": hello["messageId"], "message": new_text });
    relay.receive([of_kind(CUSTOMER, "edit", edit)]).await;
    relay
        .reply_as(KEY, &conversation, condition)
        .await
        .expect(409);
}

#[tokio::test]
async fn a_message_that_is_held_for_its_file_counts_as_written() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let condition = json!({ "ifLatest": relay.last_seq(&conversation).await });
    let slow = File {
        gate: Some(CancellationToken::new()),
        ..File::png()
    };
    relay
        .receive([relay.meta.message_with(CUSTOMER, "image", slow)])
        .await;
    let refusal = relay
        .reply_as(KEY, &conversation, condition)
        .await
        .expect(409);
    assert_eq!(refusal["code"], "SUPERSEDED");
}

#[tokio::test]
async fn what_was_written_under_a_merged_id_counts() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    relay.customer_says(CUSTOMER, "by phone").await;
    let by_phone = bot.message().await;
    relay.customer_says("US.1", "by BSUID").await;
    bot.message().await;
    let reaction = json!({ "message_id": by_phone["messageId"], "emoji": "👍" });
    let with_both = with(
        of_kind(CUSTOMER, "reaction", reaction),
        json!({ "from_user_id": "US.1" }),
    );
    relay.receive([with_both]).await;

    let reply = json!({ "conversationId": by_phone["conversationId"], "text": "late", "ifLatest": by_phone["seq"] });
    assert_eq!(bot.message().await["type"], "reaction");
    assert_eq!(bot.ask(reply).await["code"], "SUPERSEDED");
}

#[tokio::test]
async fn every_frame_that_sends_takes_the_conditions_and_names_a_bad_one() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut socket = relay.connect("&events=account").await;
    let message = json!({ "to": CUSTOMER, "text": { "body": "late" }, "ifLatest": 0 });
    assert_eq!(socket.send("main", message).await["code"], "SUPERSEDED");
    let data = json!({ "conversationId": conversation, "messageId": "wamid.1", "emoji": "👍", "ifLatest": 0 });
    socket
        .say(json!({ "type": "whatsapp_reaction", "data": data }).to_string())
        .await;
    assert_eq!(socket.status().await["code"], "SUPERSEDED");

    for (member, value) in [
        ("ifLatest", json!(-1)),
        ("ifLatest", json!("soon")),
        ("ifBotInCharge", json!("perhaps")),
        ("inAnswerTo", json!([])),
        ("format", json!("html")),
    ] {
        let refusal = relay
            .reply_as(KEY, &conversation, json!({ member: value }))
            .await
            .expect(400);
        assert_failure(&refusal, "INVALID_REQUEST", member);
    }
    assert!(relay.meta.calls().is_empty());
}

#[tokio::test]
async fn only_the_bot_in_charge_passes_and_a_repeat_outlasts_a_takeover() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let in_charge = json!({ "ifBotInCharge": true });
    relay
        .reply_as(KEY, &conversation, in_charge.clone())
        .await
        .expect(200);

    let (_, agent_key) = connect_agent(&relay).await;
    let refusal = relay
        .reply_as(KEY, &conversation, in_charge.clone())
        .await
        .expect(409);
    assert_failure(&refusal, "TAKEN_OVER", "ifBotInCharge");
    let keyed = with(in_charge.clone(), json!({ "idempotencyKey": "turn" }));
    let sent = relay
        .reply_as(&agent_key, &conversation, keyed.clone())
        .await
        .expect(200);

    relay
        .api_post(&format!("conversations/{conversation}/takeover"), json!({}))
        .await;
    for key in [KEY, &agent_key] {
        let refusal = relay
            .reply_as(key, &conversation, in_charge.clone())
            .await
            .expect(409);
        assert_eq!(refusal["code"], "TAKEN_OVER");
    }
    assert_eq!(
        relay
            .reply_as(&agent_key, &conversation, keyed)
            .await
            .expect(200),
        sent
    );
    // Without the condition, both keys are treated as they always were.
    relay
        .reply_as(&agent_key, &conversation, json!({}))
        .await
        .expect(403);
    relay
        .reply_as(KEY, &conversation, json!({}))
        .await
        .expect(200);
    assert_eq!(relay.meta.calls().len(), 3);
}

#[tokio::test]
async fn a_waiting_reply_is_checked_again_when_its_turn_comes_also_after_a_restart() {
    let mut relay = Relay::start().await;
    relay.meta.refuse_sends(Some(190));
    let mut conversations = Vec::new();
    for customer in ["15550000001", "15550000002", "15550000003"] {
        let conversation = relay.conversation_with(customer).await;
        let seq = relay.last_seq(&conversation).await;
        let members =
            json!({ "text": customer, "ifLatest": seq, "ifBotInCharge": true, "waitSeconds": 600 });
        relay
            .reply_as(KEY, &conversation, members)
            .await
            .expect(202);
        conversations.push(conversation);
    }
    relay.restart().await;
    relay.customer_says("15550000001", "never mind").await;
    relay
        .hand_off(KEY, &conversations[1], json!({}))
        .await
        .expect(200);
    relay.meta.refuse_sends(None);

    let mut codes = Vec::new();
    for conversation in &conversations {
        relay.until_pending(conversation, 0).await;
        codes.push(relay.history(conversation).await.pop().unwrap()["code"].take());
    }
    assert_eq!(
        codes,
        [json!("SUPERSEDED"), json!("TAKEN_OVER"), Value::Null]
    );
    assert_eq!(relay.meta.accepted_texts(), ["15550000003"]);
}
