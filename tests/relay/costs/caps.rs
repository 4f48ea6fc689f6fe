//! `bot_replies_per_hour`, `monthly_message_limit`, and the warning of a loop.

use super::*;

async fn assert_capped(relay: &Relay, conversation: &str, setting: &str) {
    let refusal = relay.send(conversation, "too many").await.expect(429);
    assert_failure(&refusal, "BUDGET_EXCEEDED", setting);
    assert!(refusal["sendId"].is_null());
}

#[tokio::test]
async fn a_capped_conversation_refuses_bots_with_one_event_and_teammates_still_write() {
    let mut relay = Relay::start_with(Setup {
        has_admins: true,
        ..capped("bot_replies_per_hour = 2")
    })
    .await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let first = relay
        .send_once(&conversation, "one", "key")
        .await
        .expect(200);
    relay.send(&conversation, "two").await.expect(200);
    assert!(show(&relay, &conversation).await["botCapped"].is_null());
    assert_capped(&relay, &conversation, "bot_replies_per_hour").await;
    assert_mentions(
        &relay.metrics().await,
        r#"replyline_budget_events_total{number="main",event="BOT_REPLIES_CAPPED"} 1"#,
    );

    relay.kill_and_restart().await;
    let mut bot = relay.bot().await;
    assert_eq!(
        bot.ask_text(&conversation, "too many").await["code"],
        "BUDGET_EXCEEDED"
    );
    let repeat = relay
        .send_once(&conversation, "one", "key")
        .await
        .expect(200);
    assert_eq!(repeat, first);
    assert_eq!(relay.history(&conversation).await.len(), 3);
    let events = relay.until_sending_events(&["BOT_REPLIES_CAPPED"]).await;
    assert_eq!(events[0]["type"], "budget");
    assert_eq!(events[0]["value"]["conversationId"], conversation);

    let admin = relay.signed_in("boss").await;
    let cap = show(&relay, &conversation).await["botCapped"].take();
    assert_eq!(
        [&cap["setting"], &cap["limit"]],
        [&json!("bot_replies_per_hour"), &json!(2)]
    );
    assert_eq!(admin.results("chats").await[0]["bot_capped"], cap);
    assert_eq!(admin.say(CUSTOMER, "a person").await.status / 100, 2);
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    relay.send(&other, "elsewhere").await.expect(200);
    let mut texts = relay
        .meta
        .until_calls(4)
        .await
        .into_iter()
        .map(|call| call.text);
    assert!(texts.all(|text| text != "too many"));
}

#[tokio::test]
async fn the_hourly_cap_has_room_again_after_an_hour_or_with_a_higher_setting() {
    let relay = Relay::start_with(capped("bot_replies_per_hour = 1")).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.send(&conversation, "one").await.expect(200);
    assert_capped(&relay, &conversation, "bot_replies_per_hour").await;

    // An id begins with its millisecond.
    let an_hour = 3_600_000_i64 << 20;
    relay
        .sql(&format!(
            "UPDATE bot_replies SET message_id = message_id - {an_hour}"
        ))
        .await;
    relay.send(&conversation, "two").await.expect(200);
    assert!(show(&relay, &conversation).await["botCapped"].is_null());
    assert_capped(&relay, &conversation, "bot_replies_per_hour").await;

    relay.edit_settings("bot_replies_per_hour = 1", "bot_replies_per_hour = 2");
    relay.reload().await;
    assert!(show(&relay, &conversation).await["botCapped"].is_null());
    relay.send(&conversation, "three").await.expect(200);
}

#[tokio::test]
async fn a_number_is_warned_at_80_percent_and_refused_at_its_monthly_limit() {
    let mut relay = Relay::start_with(capped("monthly_message_limit = 5")).await;
    let first = relay.conversation_with(CUSTOMER).await;
    let second = relay.conversation_with(OTHER_CUSTOMER).await;
    for conversation in [&first, &second, &first] {
        relay.send(conversation, "answer").await.expect(200);
    }
    relay.until_sending_events(&[]).await;
    relay.send(&second, "fourth").await.expect(200);
    relay.until_sending_events(&["MONTHLY_LIMIT_NEAR"]).await;

    // A reply goes out whole or not at all.
    let two_parts = json!({ "text": "word ".repeat(1000), "format": "markdown" });
    relay.reply_as(KEY, &first, two_parts).await.expect(429);
    relay.kill_and_restart().await;
    relay.send(&second, "fifth").await.expect(200);
    for conversation in [&first, &second] {
        assert_capped(&relay, conversation, "monthly_message_limit").await;
    }
    relay
        .until_sending_events(&["MONTHLY_LIMIT_NEAR", "MONTHLY_LIMIT_REACHED"])
        .await;
    assert_eq!(relay.meta.calls().len(), 5);
    assert_eq!(
        show(&relay, &first).await["botCapped"]["setting"],
        "monthly_message_limit"
    );
    let budget = relay.budget_of("main").await;
    assert_eq!(
        [
            &budget["messagesAgainstLimit"],
            &budget["monthlyMessageLimit"]
        ],
        [5, 5]
    );
    assert_mentions(
        &relay.metrics().await,
        r#"replyline_monthly_messages{number="main"} 5"#,
    );

    let hello = relay.history(&first).await.remove(0);
    let reaction = json!({ "message_id": hello["messageId"], "emoji": "👍" });
    let reaction = json!({ "conversationId": first, "type": "reaction", "reaction": reaction });
    relay
        .post_as(KEY, "/v1/messages/send", reaction)
        .await
        .expect(200);
}

#[tokio::test]
async fn a_new_limit_counts_what_the_month_already_has() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    for text in numbered(2) {
        relay.send(&conversation, &text).await.expect(200);
    }
    let unpaced = "sends_per_second = 0";
    let limited = "monthly_message_limit = 3\nsends_per_second = 0";
    relay.edit_settings(unpaced, limited);
    relay.reload().await;
    relay.send(&conversation, "third").await.expect(200);
    assert_capped(&relay, &conversation, "monthly_message_limit").await;

    relay.edit_settings(limited, unpaced);
    relay.reload().await;
    relay.send(&conversation, "fourth").await.expect(200);
    relay.edit_settings(unpaced, "monthly_message_limit = 4\nsends_per_second = 0");
    relay.reload().await;
    assert_capped(&relay, &conversation, "monthly_message_limit").await;
}

#[tokio::test]
async fn a_reply_that_the_provider_refuses_uses_up_no_cap() {
    let relay = Relay::start_with(capped(
        "bot_replies_per_hour = 1\nmonthly_message_limit = 1",
    ))
    .await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.on("refused", [Act::Refuse(131_009, 400)]);
    let refusal = relay.send(&conversation, "refused").await;
    assert_mentions(&refusal.text, "131009");
    relay.send(&conversation, "accepted").await.expect(200);
    assert_capped(&relay, &conversation, "bot_replies_per_hour").await;
}

#[tokio::test]
async fn replies_at_the_same_moment_do_not_pass_a_cap() {
    for caps in ["bot_replies_per_hour = 7", "monthly_message_limit = 7"] {
        let relay = Relay::start_with(capped(caps)).await;
        let conversation = relay.conversation_with(CUSTOMER).await;
        let texts = numbered(20);
        let sends = texts.iter().map(|text| relay.send(&conversation, text));
        let answers = futures_util::future::join_all(sends).await;
        assert_eq!(
            answers.iter().filter(|answer| answer.status == 429).count(),
            13
        );
        assert_eq!(relay.meta.calls().len(), 7);
    }
}

#[tokio::test]
async fn without_a_cap_a_loop_is_reported_once_and_nothing_is_refused() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    for text in numbered(50) {
        relay.send(&conversation, &text).await.expect(200);
    }
    relay.until_sending_events(&[]).await;
    for text in numbered(30) {
        relay.send(&conversation, &text).await.expect(200);
    }
    let events = relay.until_sending_events(&["LOOP_SUSPECTED"]).await;
    assert_eq!(events[0]["value"]["conversationId"], conversation);
}

#[tokio::test]
async fn a_cap_that_is_no_positive_number_is_named() {
    let relay = Relay::start_with(capped("bot_replies_per_hour = 1")).await;
    let mut current = "bot_replies_per_hour = 1";
    for bad in [
        "bot_replies_per_hour = 0",
        "monthly_message_limit = -5",
        "monthly_message_limit = 'many'",
    ] {
        relay.edit_settings(current, bad);
        current = bad;
        let error = Process::fail(&mut relay.command(&["check"])).await;
        assert_mentions(&error, bad.split(' ').next().unwrap());
    }
}
