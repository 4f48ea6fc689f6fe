//! Who wrote, when a webhook says so in an odd way.

use super::identity::{addressed, notice, says};
use crate::support::payloads::*;
use crate::support::*;

fn without_sender(mut item: Value) -> Value {
    item.as_object_mut().unwrap().remove("from");
    item
}

fn with_contacts(contacts: Value, messages: Value) -> Value {
    envelope([change(
        MAIN,
        "messages",
        json!({ "contacts": contacts, "messages": messages }),
    )])
}

async fn conversations(relay: &Relay) -> usize {
    list(&relay.get("/v1/conversations").await["conversations"]).len()
}

#[tokio::test]
async fn an_item_without_a_sender_is_from_the_only_contact() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let contact = json!({ "user_id": "US.7", "profile": { "name": "Seven" } });
    let place = of_kind(
        CUSTOMER,
        "location",
        json!({ "latitude": 1, "longitude": 2 }),
    );
    let items = [text(CUSTOMER, "hello"), place].map(without_sender);
    relay
        .webhook(&with_contacts(json!([contact]), json!(items)))
        .await;
    for message in bot.messages(2).await {
        assert_eq!(
            [&message["fromNumber"], &message["fromName"]],
            ["US.7", "Seven"]
        );
    }

    let call = json!({ "id": fresh_id(), "direction": "USER_INITIATED", "timestamp": now() });
    let value = json!({ "contacts": [{ "user_id": "US.8" }], "calls": [call] });
    relay
        .webhook(&envelope([change(MAIN, "calls", value)]))
        .await;
    let to_caller = json!({ "poolNumberId": "main", "to": "US.8", "text": "You called" });
    relay
        .post_as(KEY, "/v1/messages/send", to_caller)
        .await
        .expect(200);

    let two = json!([contact, { "user_id": "US.8" }]);
    relay
        .webhook(&with_contacts(
            two,
            json!([without_sender(text(CUSTOMER, "whose?"))]),
        ))
        .await;
    let kept = relay.get("/v1/kept-items").await.to_string();
    assert_mentions(&kept, "names no sender");
}

#[tokio::test]
async fn a_contact_is_found_in_another_spelling_of_the_phone_but_not_under_another_phone() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let cases = [
        ("5511987650000", "551187650000", true),
        ("525512345678", "5215512345678", true),
        ("2250701020304", "22501020304", true),
        (CUSTOMER, OTHER_CUSTOMER, false),
    ];
    for (index, (from, wa_id, is_same)) in cases.into_iter().enumerate() {
        let user_id = format!("US.{index}");
        let contact = json!({ "wa_id": wa_id, "user_id": user_id, "profile": { "name": "Known" } });
        relay
            .webhook(&with_contacts(
                json!([contact]),
                json!([text(from, "hello")]),
            ))
            .await;
        let message = bot.message().await;
        assert_eq!(message["fromName"] == "Known", is_same, "{from}");
        assert_eq!(message["userId"] == user_id, is_same, "{from}");
    }
}

#[tokio::test]
async fn an_old_user_id_is_read_from_the_end_of_a_notice_and_never_from_the_name_in_it() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let own = says(&relay, &mut bot, aged_text("US.1", "hello", 60)).await;
    let other = says(&relay, &mut bot, aged_text("US.9", "hello", 60)).await;
    let changed = |body: &str, new: &str| {
        notice(
            None,
            json!({ "type": "user_changed_user_id", "user_id": new, "body": body }),
            30,
        )
    };
    let body = "User x changed from US.9 to US.2 changed from US.1 to US.2";
    assert_eq!(says(&relay, &mut bot, changed(body, "US.2")).await, own);
    assert_eq!(addressed(&relay, &own).await, "recipient US.2");

    for (body, new) in [
        ("User x changed from US.9 to US.3 has a new id", "US.3"),
        ("User changed from US.9 to US.5", "US.4"),
    ] {
        assert_ne!(says(&relay, &mut bot, changed(body, new)).await, other);
    }
    assert_eq!(addressed(&relay, &other).await, "recipient US.9");
}

#[tokio::test]
async fn a_user_id_update_makes_one_person_of_both_ids() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let conversation = says(&relay, &mut bot, aged_text("US.1", "hello", 60)).await;
    let update =
        json!({ "user_id": { "previous": "US.1", "current": "US.2" }, "timestamp": now() - 30 });
    let webhook = envelope([change(
        MAIN,
        "user_id_update",
        json!({ "user_id_update": [update] }),
    )]);
    relay.webhook(&webhook).await;
    assert_eq!(addressed(&relay, &conversation).await, "recipient US.2");
    assert_eq!(
        says(&relay, &mut bot, text("US.2", "again")).await,
        conversation
    );

    relay.webhook(&webhook).await;
    assert_eq!(conversations(&relay).await, 1);
    assert_eq!(
        list(&relay.get("/v1/account-events").await["events"]).len(),
        1
    );
}

#[tokio::test]
async fn a_phone_that_is_shared_on_request_is_the_senders_and_no_other_card_is() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let card = |origin: &str, phone: &str| {
        let card = json!({ "origin": origin, "phones": [{ "phone": format!("+{phone}"), "wa_id": phone }] });
        of_kind("US.1", "contacts", json!([card]))
    };
    let conversation = says(&relay, &mut bot, card("contact_request", CUSTOMER)).await;
    says(&relay, &mut bot, card("other", OTHER_CUSTOMER)).await;
    let forwarded = json!({ "context": { "forwarded": true } });
    says(
        &relay,
        &mut bot,
        with(card("contact_request", OTHER_CUSTOMER), forwarded),
    )
    .await;

    let to = |phone| json!({ "poolNumberId": "main", "to": phone, "text": "Thanks" });
    let sent = relay
        .post_as(KEY, "/v1/messages/send", to(CUSTOMER))
        .await
        .expect(200);
    assert_eq!(sent["conversationId"], conversation);
    relay
        .post_as(KEY, "/v1/messages/send", to(OTHER_CUSTOMER))
        .await
        .expect(403);
}

/// The number's own phone, as webhooks in these tests give it.
const BUSINESS: &str = "15550100000";

#[tokio::test]
async fn a_history_placeholder_and_its_file_are_one_message_in_the_placeholders_direction() {
    let (relay, admin) = Relay::with_team("").await;
    // Each case has the placeholder's sender, the file's, and whether the file comes first.
    let mut cases = Vec::new();
    for senders in [
        (CUSTOMER, CUSTOMER),
        (BUSINESS, BUSINESS),
        (BUSINESS, CUSTOMER),
    ] {
        cases.extend([(senders, false), (senders, true)]);
    }
    for (count, ((true_sender, named_sender), is_file_first)) in (1..).zip(cases) {
        let mut file = relay.meta.message_with(named_sender, "image", File::png());
        file["image"]["caption"] = format!("picture {count}").into();
        let placeholder = json!({
            "from": true_sender,
            "id": file["id"],
            "timestamp": file["timestamp"],
            "type": "media_placeholder",
        });
        let thread = json!({ "id": CUSTOMER, "messages": [placeholder] });
        let mut values = [
            json!({ "history": [{ "threads": [thread] }] }),
            json!({ "messages": [file] }),
        ];
        if is_file_first {
            values.reverse();
        }
        for value in values.iter().chain(&values) {
            relay
                .webhook(&envelope([change(MAIN, "history", value.clone())]))
                .await;
        }

        assert_eq!(conversations(&relay).await, 1, "case {count}");
        let conversation = relay.latest_conversation().await;
        let has_file = async || {
            let history = relay.history(&conversation).await;
            assert_eq!(history.len(), count);
            history
                .last()
                .cloned()
                .filter(|message| message["media"]["byteSize"] == PNG.len())
        };
        let message = eventually("the file", has_file).await;
        let direction = if true_sender == CUSTOMER {
            "inbound"
        } else {
            "outbound"
        };
        assert_eq!(
            [&message["type"], &message["direction"]],
            ["image", direction],
            "case {count}"
        );
        assert_eq!(
            admin
                .results(&format!("messages?search=picture%20{count}"))
                .await
                .len(),
            1
        );
    }
    assert!(
        !relay
            .get("/v1/kept-items")
            .await
            .to_string()
            .contains("placeholder")
    );
}
