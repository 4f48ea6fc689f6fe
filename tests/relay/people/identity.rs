//! A person keeps one conversation as their ids change, and replies go to their current id.

use crate::support::payloads::*;
use crate::support::*;

const NEW_PHONE: &str = "15551112222";

pub(super) fn with_both(phone: &str, user_id: &str, seconds_ago: u64) -> Value {
    let mut message = aged_text(phone, "with both", seconds_ago);
    message["from_user_id"] = user_id.into();
    message
}

pub(super) fn notice(from: Option<&str>, system: Value, seconds_ago: u64) -> Value {
    json!({
        "from": from,
        "id": fresh_id(),
        "timestamp": now() - seconds_ago,
        "type": "system",
        "system": system,
    })
}

pub(super) async fn says(relay: &Relay, bot: &mut Socket, message: Value) -> String {
    relay.receive([message]).await;
    string(&bot.message().await["conversationId"])
}

/// Sends a reply, and returns the member that named its recipient, with its value.
pub(super) async fn addressed(relay: &Relay, conversation: &str) -> String {
    relay.send(conversation, "reply").await.expect(200);
    let body = relay.meta.calls().pop().unwrap().body;
    let named =
        ["to", "recipient"].map(|name| body[name].as_str().map(|value| format!("{name} {value}")));
    named.into_iter().flatten().collect()
}

#[tokio::test]
async fn the_phone_number_appears_and_vanishes() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let conversation = says(&relay, &mut bot, aged_text("US.1", "hidden", 30)).await;
    assert_eq!(addressed(&relay, &conversation).await, "recipient US.1");
    assert_eq!(
        says(&relay, &mut bot, with_both(CUSTOMER, "US.1", 20)).await,
        conversation
    );
    assert_eq!(
        addressed(&relay, &conversation).await,
        format!("to +{CUSTOMER}")
    );
    assert_eq!(
        says(&relay, &mut bot, aged_text("US.1", "hidden again", 10)).await,
        conversation
    );
    assert_eq!(
        says(&relay, &mut bot, with_both(CUSTOMER, "US.1", 15)).await,
        conversation
    );
    assert_eq!(addressed(&relay, &conversation).await, "recipient US.1");
}

#[tokio::test]
async fn a_changed_number_is_followed_and_the_old_one_may_pass_to_a_stranger() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let conversation = says(&relay, &mut bot, with_both(CUSTOMER, "US.1", 60)).await;
    let system = json!({
        "type": "user_changed_number",
        "new_wa_id": 15_551_112_222_u64,
        "user_id": "US.2",
        "previous_user_id": "US.1",
    });
    assert_eq!(
        says(&relay, &mut bot, notice(Some(CUSTOMER), system, 30)).await,
        conversation
    );
    assert_eq!(
        says(&relay, &mut bot, with_both(CUSTOMER, "US.1", 30)).await,
        conversation,
        "a late one"
    );
    assert_eq!(
        addressed(&relay, &conversation).await,
        format!("to +{NEW_PHONE}")
    );
    let claimed = json!({
        "conversationId": conversation,
        "text": "by the old number",
        "toNumber": CUSTOMER,
    });
    assert_eq!(bot.ask(claimed).await["success"], true);

    let stranger = says(&relay, &mut bot, with_both(CUSTOMER, "US.9", 10)).await;
    assert_ne!(stranger, conversation);
    assert_eq!(
        says(&relay, &mut bot, text(NEW_PHONE, "me again")).await,
        conversation
    );
    assert_eq!(
        says(&relay, &mut bot, text("US.2", "and me")).await,
        conversation
    );
    assert_eq!(
        addressed(&relay, &stranger).await,
        format!("to +{CUSTOMER}")
    );
}

#[tokio::test]
async fn a_changed_user_id_is_followed_whether_its_notice_comes_first_or_last() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let changed = |old: &str, new: &str, seconds_ago| {
        notice(
            None,
            json!({ "type": "user_changed_user_id", "previous_user_id": old, "user_id": new }),
            seconds_ago,
        )
    };
    let conversation = says(&relay, &mut bot, with_both(CUSTOMER, "US.1", 60)).await;
    assert_eq!(
        says(&relay, &mut bot, changed("US.1", "US.2", 50)).await,
        conversation
    );
    assert_eq!(addressed(&relay, &conversation).await, "recipient US.2");

    let early = says(&relay, &mut bot, aged_text("US.3", "before the notice", 10)).await;
    assert_eq!(
        says(&relay, &mut bot, changed("US.2", "US.3", 20)).await,
        conversation
    );
    for id in [&conversation, &early] {
        assert_eq!(addressed(&relay, id).await, "recipient US.3");
    }
    assert_eq!(
        list(&relay.get("/v1/conversations").await["conversations"]).len(),
        1
    );
}

#[tokio::test]
async fn two_conversations_of_one_person_become_one_and_both_ids_go_on_working() {
    let mut relay = Relay::start().await;
    let mut bot = relay.connect("&events=messages,account").await;
    bot.replay().await;
    let older = says(&relay, &mut bot, aged_text(CUSTOMER, "by phone", 2 * DAY)).await;
    let newer = says(&relay, &mut bot, text("US.1", "by BSUID")).await;
    let first = relay.send_once(&newer, "answer", "k").await.expect(200);
    let token = relay.token(&newer, 600).await;
    let mut widget = relay.socket(&format!("token={token}")).await;

    relay.receive([with_both(CUSTOMER, "US.1", 0)]).await;
    let merged = bot.expect("conversation_merged").await;
    assert_eq!(
        [&merged["conversationId"], &merged["mergedInto"]],
        [&json!(newer), &json!(older)]
    );
    assert_eq!(bot.message().await["conversationId"], older);
    assert_eq!(widget.close_code().await, 4003);
    relay.kill_and_restart().await;

    for id in [&older, &newer] {
        assert_eq!(
            relay.send_once(id, "again", "k").await.expect(200)["sendId"],
            first["sendId"]
        );
        assert_eq!(
            each(&relay.history(id).await, "text"),
            ["by phone", "by BSUID", "answer", "with both"]
        );
    }
    let mut widget = relay.socket(&format!("token={token}&after=0")).await;
    assert_eq!(widget.connected["conversationId"], older);
    assert_eq!(
        each(&widget.replay().await, "text"),
        ["by phone", "by BSUID", "with both"]
    );
    assert_eq!(addressed(&relay, &newer).await, format!("to +{CUSTOMER}"));
    assert_eq!(
        each(
            list(&relay.get("/v1/conversations").await["conversations"]),
            "conversationId"
        ),
        [older]
    );
}

#[tokio::test]
async fn two_user_ids_are_two_people_even_when_a_phone_passes_between_them() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let first = says(&relay, &mut bot, with_both(CUSTOMER, "US.1", 60)).await;
    let second = says(&relay, &mut bot, aged_text("US.2", "hidden", 40)).await;
    assert_eq!(
        says(&relay, &mut bot, with_both(CUSTOMER, "US.2", 20)).await,
        second
    );
    assert_eq!(addressed(&relay, &first).await, "recipient US.1");
    assert_eq!(addressed(&relay, &second).await, format!("to +{CUSTOMER}"));
    let third = says(&relay, &mut bot, with_both(CUSTOMER, "US.3", 10)).await;
    assert!(third != first && third != second);
    let moved = notice(
        Some(NEW_PHONE),
        json!({ "type": "user_changed_number", "new_wa_id": CUSTOMER }),
        5,
    );
    assert_ne!(says(&relay, &mut bot, moved).await, third);
    assert_eq!(addressed(&relay, &third).await, "recipient US.3");
}

#[tokio::test]
async fn a_typed_number_finds_its_person_and_the_reply_uses_whatsapps_spelling() {
    let relay = Relay::start().await;
    let cases = [
        ("551187654321", "+55 (11) 98765-4321"),
        ("5521999998888", "+55 21 9999-8888"),
        ("5215512345678", "0052 55 1234 5678"),
        ("5491123456789", "+54 11 2345-6789"),
    ];
    for (wa_id, typed) in cases {
        let conversation = relay.conversation_with(wa_id).await;
        let by_number = json!({ "poolNumberId": "main", "to": typed, "text": "hi" });
        let sent = relay
            .post_as(APP_KEY, "/v1/messages/app/send", by_number)
            .await
            .expect(200);
        assert_eq!(sent["conversationId"], conversation);
        assert_eq!(
            relay.meta.calls().pop().unwrap().body["to"],
            format!("+{wa_id}")
        );
        let claimed = json!({ "conversationId": conversation, "toNumber": typed, "text": "hi" });
        relay
            .post_as(KEY, "/v1/messages/send", claimed)
            .await
            .expect(200);
    }
}

#[tokio::test]
async fn aliases_are_learnt_from_the_providers_answer_and_statuses() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    relay.meta.on(
        "template",
        [Act::Answer(json!({ "contacts": [{ "wa_id": CUSTOMER }] }))],
    );
    let template = with(
        samples::template("hello_world"),
        json!({ "poolNumberId": "main", "to": "+225 07 0102 0304" }),
    );
    let sent = relay
        .post_as(APP_KEY, "/v1/messages/passthrough", template)
        .await
        .expect(200);
    assert_eq!(
        says(&relay, &mut bot, text(CUSTOMER, "as WhatsApp spells it")).await,
        sent["conversationId"]
    );
    relay
        .webhook(&status(
            MAIN,
            &string(&sent["messageId"]),
            "read",
            json!({ "recipient_user_id": "CI.5" }),
        ))
        .await;
    assert_eq!(
        says(&relay, &mut bot, text("CI.5", "hidden")).await,
        sent["conversationId"]
    );
}

#[tokio::test]
async fn replies_keep_their_order_through_a_merge() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let older = says(&relay, &mut bot, text(CUSTOMER, "by phone")).await;
    let newer = says(&relay, &mut bot, text("US.1", "by BSUID")).await;
    let release = relay.meta.hold("0");
    bot.reply(&newer, "0").await;
    bot.reply(&newer, "1").await;
    relay.until_pending(&newer, 2).await;
    says(&relay, &mut bot, with_both(CUSTOMER, "US.1", 0)).await;
    bot.reply(&older, "2").await;
    relay.until_pending(&older, 3).await;
    release.cancel();
    relay.meta.until_calls(3).await;
    assert_eq!(relay.meta.texts(), numbered(3));
}

#[tokio::test]
async fn a_message_that_waits_for_its_file_already_counts_as_the_latest() {
    let relay = Relay::start().await;
    let conversation = says(
        &relay,
        &mut relay.bot().await,
        with_both(CUSTOMER, "US.1", 2 * DAY),
    )
    .await;
    let slow = File {
        gate: Some(Default::default()),
        ..File::png()
    };
    let picture = with(
        relay.meta.message_with(NEW_PHONE, "image", slow),
        json!({ "from_user_id": "US.1" }),
    );
    relay
        .receive([picture, with_both(CUSTOMER, "US.1", DAY)])
        .await;
    assert_eq!(
        addressed(&relay, &conversation).await,
        format!("to +{NEW_PHONE}")
    );
}
