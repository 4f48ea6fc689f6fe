//! People who have stopped a number's marketing.

use super::*;

async fn relay_with_templates() -> Relay {
    let relay = Relay::start().await;
    relay.meta.add_template("sale", "MARKETING");
    relay.meta.add_template("sale_receipt", "UTILITY");
    relay
}

async fn choose(relay: &Relay, who: &str, value: &str, seconds_ago: u64) {
    let choice = json!({
        "wa_id": who,
        "detail": "User requested to change marketing messages",
        "category": "marketing_messages",
        "value": value,
        "timestamp": now() - seconds_ago,
    });
    let value = json!({ "contacts": [{ "wa_id": who }], "user_preferences": [choice] });
    relay
        .webhook(&envelope([change(MAIN, "user_preferences", value)]))
        .await;
}

async fn send_template(relay: &Relay, number: &str, to: &str, name: &str) -> Answer {
    let body = with(
        samples::template(name),
        json!({ "poolNumberId": number, "to": to }),
    );
    relay.post_as(KEY, "/v1/messages/send", body).await
}

#[tokio::test]
async fn only_marketing_is_refused_and_only_for_that_person_and_number() {
    let mut relay = relay_with_templates().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    choose(&relay, CUSTOMER, "stop", 0).await;
    relay.restart().await;

    let refusal = send_template(&relay, "main", CUSTOMER, "sale")
        .await
        .expect(403);
    assert_failure(&refusal, "OPTED_OUT", "marketing");
    assert!(relay.meta.calls().is_empty());
    assert_eq!(relay.history(&conversation).await.len(), 1);

    relay.send(&conversation, "an answer").await.expect(200);
    send_template(&relay, "main", CUSTOMER, "sale_receipt")
        .await
        .expect(200);
    send_template(&relay, "second", CUSTOMER, "sale")
        .await
        .expect(200);
    send_template(&relay, "main", OTHER_CUSTOMER, "sale")
        .await
        .expect(200);
    // The fake does not tell this template's category, so Meta gets to decide.
    send_template(&relay, "main", CUSTOMER, "hello_world")
        .await
        .expect(200);

    let shown = show(&relay, &conversation).await;
    assert_eq!(shown["optedOut"], true);
    let export = relay
        .get_as(KEY, &format!("/v1/people/{CUSTOMER}/export"))
        .await;
    let without_spaces = String::from_utf8_lossy(&export.bytes).replace(' ', "");
    assert_mentions(
        &without_spaces,
        &format!(r#""opted_out_at":{}"#, shown["optedOutAt"]),
    );
}

#[tokio::test]
async fn the_latest_choice_holds_in_whatever_order_the_choices_come() {
    let relay = relay_with_templates().await;
    // This person has never written, and has only got templates from another program.
    choose(&relay, CUSTOMER, "stop", 30).await;
    choose(&relay, CUSTOMER, "resume", 40).await;
    send_template(&relay, "main", CUSTOMER, "sale")
        .await
        .expect(403);

    choose(&relay, CUSTOMER, "resume", 10).await;
    choose(&relay, CUSTOMER, "stop", 20).await;
    choose(&relay, CUSTOMER, "something_new", 0).await;
    let sent = send_template(&relay, "main", CUSTOMER, "sale")
        .await
        .expect(200);
    assert_eq!(
        show(&relay, &string(&sent["conversationId"])).await["optedOut"],
        false
    );
}

#[tokio::test]
async fn error_131050_is_remembered_from_a_status_and_from_a_refusal() {
    let relay = relay_with_templates().await;
    let sent = send_template(&relay, "main", CUSTOMER, "sale")
        .await
        .expect(200);
    relay
        .webhook(&statuses([failed(&string(&sent["messageId"]), 131_050)]))
        .await;
    relay.meta.on("template", [Act::Refuse(131_050, 400)]);
    let refusal = send_template(&relay, "main", OTHER_CUSTOMER, "sale").await;
    assert_mentions(&refusal.text, "131050");

    for who in [CUSTOMER, OTHER_CUSTOMER] {
        let refusal = send_template(&relay, "main", who, "sale").await.expect(403);
        assert_eq!(refusal["code"], "OPTED_OUT");
    }
    assert_eq!(relay.meta.calls().len(), 2);
}

#[tokio::test]
async fn an_opt_out_follows_its_person_through_a_merge() {
    let relay = relay_with_templates().await;
    let by_user_id = relay.conversation_with("US.1").await;
    relay.customer_says(CUSTOMER, "by phone").await;
    choose(&relay, CUSTOMER, "stop", 0).await;
    relay
        .receive([with(
            text(CUSTOMER, "both"),
            json!({ "from_user_id": "US.1" }),
        )])
        .await;

    let template = with(
        samples::template("sale"),
        json!({ "conversationId": by_user_id }),
    );
    let refusal = relay
        .post_as(KEY, "/v1/messages/send", template)
        .await
        .expect(403);
    assert_eq!(refusal["code"], "OPTED_OUT");
}
