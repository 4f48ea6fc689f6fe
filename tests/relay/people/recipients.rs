//! Whom a message goes to, when its caller names a person.

use reqwest::Method;

use super::identity::{addressed, notice, says, with_both};
use crate::support::payloads::*;
use crate::support::*;

async fn send_template(relay: &Relay, to: &str) -> Answer {
    let body = with(
        samples::template("hello_world"),
        json!({ "poolNumberId": "main", "to": to }),
    );
    relay.post_as(KEY, "/v1/messages/send", body).await
}

fn last_address(relay: &Relay) -> String {
    let body = relay.meta.calls().pop().unwrap().body;
    string(body.get("to").unwrap_or(&body["recipient"]))
}

#[tokio::test]
async fn a_message_goes_to_the_identity_that_its_caller_has_named() {
    let (relay, admin) = Relay::with_team("").await;
    let mut bot = relay.bot().await;
    let conversation = says(&relay, &mut bot, with_both(CUSTOMER, "US.1", 60)).await;
    send_template(&relay, "US.1").await.expect(200);
    assert_eq!(last_address(&relay), "US.1");

    says(&relay, &mut bot, aged_text("US.1", "hidden now", 50)).await;
    let sent = send_template(&relay, CUSTOMER).await.expect(200);
    assert_eq!(sent["conversationId"], conversation);
    assert_eq!(last_address(&relay), format!("+{CUSTOMER}"));
    assert_eq!(addressed(&relay, &conversation).await, "recipient US.1");
    admin.say(CUSTOMER, "from the inbox").await.expect(201);
    assert_eq!(last_address(&relay), format!("+{CUSTOMER}"));

    // A phone that the person has given up may be a stranger's.
    let system =
        json!({ "type": "user_changed_user_id", "previous_user_id": "US.1", "user_id": "US.2" });
    says(&relay, &mut bot, notice(Some(CUSTOMER), system, 40)).await;
    for old in [CUSTOMER, "US.1"] {
        send_template(&relay, old).await.expect(200);
        assert_eq!(last_address(&relay), "US.2");
    }
}

#[tokio::test]
async fn a_test_numbers_refusal_has_a_hint_and_a_setting_sends_in_the_lists_spelling() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with("5491100000000").await;
    relay.meta.on("hello", [Act::Refuse(131_030, 400)]);
    let refusal = relay.send(&conversation, "hello").await.expect(502);
    assert_failure(&refusal, "SEND_FAILED", "recipient_spellings");

    relay.edit_settings(
        "id = \"main\"",
        "id = \"main\"\nrecipient_spellings = ['+54 11 0000-0000']",
    );
    relay.reload().await;
    assert_eq!(addressed(&relay, &conversation).await, "to +541100000000");
    let other = relay.conversation_with("5491100000001").await;
    assert_eq!(addressed(&relay, &other).await, "to +5491100000001");
}

#[tokio::test]
async fn a_number_without_its_country_code_is_refused_by_every_route() {
    let (relay, admin) = Relay::with_team("").await;
    let local = "07700 900123";
    let to_meta = with(
        samples::template("hello_world"),
        json!({ "messaging_product": "whatsapp", "to": local }),
    );
    let refusals = [
        send_template(&relay, local).await,
        relay
            .post_as(KEY, &format!("/v26.0/{MAIN}/messages"), to_meta)
            .await,
        relay
            .api(
                Method::POST,
                "conversations",
                json!({ "toNumber": local, "fromNumber": "main" }),
            )
            .await,
    ];
    for refusal in refusals {
        assert_eq!(refusal.status, 400, "{}", refusal.text);
        assert_mentions(&refusal.text, "lacks its country code");
    }
    assert!(relay.meta.calls().is_empty());

    let possible = [
        "+1 555 010 0001",
        "551187650000",
        "5215512345678",
        "22501020304",
        "0044 7700 900123",
        "+٩٧١٥٠٠٠٠٠٠٠١",
    ];
    for to in possible {
        send_template(&relay, to).await.expect(200);
    }
    let body = json!({ "contacts": [local, possible[0]] });
    let verified = admin
        .call(Method::POST, "contacts/verify", body)
        .await
        .expect(200);
    assert_eq!(
        each(list(&verified["contacts"]), "status"),
        ["invalid", "valid"]
    );
}
