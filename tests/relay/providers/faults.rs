//! Providers' refusals that pass, and the proof that some Meta apps ask for.

use crate::support::payloads::*;
use crate::support::*;

fn dialog360_throttle() -> Act {
    Act::Json(
        400,
        json!({ "error": "You have exceeded the endpoint rate limit." }),
    )
}

#[tokio::test]
async fn a_throttle_of_360dialogs_is_retried() {
    let relay = Relay::start().await;
    relay.meta.on("template", [dialog360_throttle()]);
    let template = json!({ "name": "hello_world", "language": { "code": "en_US" } });
    let send = json!({ "poolNumberId": "dialog", "to": CUSTOMER, "type": "template", "template": template });
    relay
        .post_as(KEY, "/v1/messages/send", send)
        .await
        .expect(200);
    assert_eq!(relay.meta.texts(), ["template", "template"]);
}

#[tokio::test]
async fn a_customers_file_is_asked_for_until_a_fault_that_can_be_mended_has_passed() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let no_permission = json!({ "error": { "message": "Unsupported get request.", "code": 100, "error_subcode": 33 } });
    let faults = [
        Act::Json(400, no_permission),
        Act::Refuse(131_042, 400),
        dialog360_throttle(),
    ];
    let mut messages = Vec::new();
    for (customer, fault) in faults.into_iter().enumerate() {
        let message =
            relay
                .meta
                .message_with(&format!("1555000000{customer}"), "image", File::png());
        relay
            .meta
            .on(&string(&message["image"]["id"]), vec![fault; 4]);
        messages.push(message);
    }
    relay.receive(messages).await;
    for message in bot.messages(3).await {
        assert_ne!(message["media"]["unavailable"], true);
        let is_served =
            async || (relay.download(KEY, &message["media"]).await.bytes == PNG).then_some(());
        eventually("the file", is_served).await;
    }
}

#[tokio::test]
async fn every_graph_call_has_the_proof_of_the_apps_secret() {
    let relay = Relay::start().await;
    relay.meta.require_proof();
    let mut bot = relay.bot().await;
    relay
        .receive([relay.meta.message_with(CUSTOMER, "image", File::png())])
        .await;
    let message = bot.message().await;
    assert_eq!(relay.download(KEY, &message["media"]).await.bytes, PNG);
    for content in [
        json!({ "text": "Hi" }),
        json!({ "media": base64(PNG) }),
        json!({ "status": "read" }),
    ] {
        let reply = with(
            content,
            json!({ "conversationId": message["conversationId"] }),
        );
        relay
            .post_as(KEY, "/v1/messages/send", reply)
            .await
            .expect(200);
    }
    for part in ["templates", "profile", "health"] {
        relay.get(&format!("/v1/pool-numbers/main/{part}")).await;
    }
    let mut doctor = Process::start(&mut relay.command(&["doctor"]));
    doctor.exit().await;
    assert_mentions(&doctor.stdout(), "Meta takes `app_secret`");
    assert!(!doctor.stdout().contains("appsecret_proof"));
}

#[tokio::test]
async fn a_token_of_another_app_than_the_webhooks_goes_on_working() {
    let relay = Relay::start().await;
    relay.receive([text(CUSTOMER, "Hi")]).await;
    let conversation = relay.latest_conversation().await;
    relay.edit_settings(APP_SECRET, "another-apps-secret");
    for content in [json!({ "text": "Hi" }), json!({ "media": base64(PNG) })] {
        relay.reload().await;
        let reply = with(content, json!({ "conversationId": conversation }));
        relay
            .post_as(KEY, "/v1/messages/send", reply)
            .await
            .expect(200);
    }
    assert_eq!(relay.meta.texts(), ["Hi", "image"]);
}
