//! 360dialog's webhooks and sends.

use reqwest::Method;

use crate::support::payloads::*;
use crate::support::*;

const HOOK: &str = "/hooks/360dialog/dialog";
const PARTNER_HOOK: &str = "/hooks/360dialog-partner/acme";

async fn post(relay: &Relay, path: &str, (name, value): (&str, &str), body: &Value) -> Answer {
    Answer::to(
        relay
            .request(Method::POST, path)
            .header(name, value)
            .body(body.to_string()),
    )
    .await
}

async fn deliver(relay: &Relay, path: &str, body: &Value) {
    post(relay, path, ("X-Webhook-Secret", DIALOG_SECRET), body)
        .await
        .expect(200);
}

#[tokio::test]
async fn a_webhook_needs_the_secret_or_a_signature_made_with_it() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    for way in 0..3 {
        let body = messages("any", [text(CUSTOMER, &way.to_string())]);
        let header = |secret: &str| {
            let signed = signature(secret, body.to_string().as_bytes());
            [
                ("X-Webhook-Secret", secret.to_owned()),
                ("X-360dialog-Signature", signed[7..].to_owned()),
                ("X-360dialog-Signature", signed),
            ][way]
                .clone()
        };
        let (name, right) = header(DIALOG_SECRET);
        let (_, wrong) = header(APP_SECRET);
        post(&relay, HOOK, (name, &wrong), &body).await.expect(401);
        for elsewhere in ["/hooks/360dialog/main", "/hooks/360dialog-partner/rival"] {
            post(&relay, elsewhere, (name, &right), &body)
                .await
                .expect(401);
        }
        post(&relay, HOOK, (name, &right), &body).await.expect(200);
        let message = bot.message().await;
        assert_eq!(
            [&message["poolNumberId"], &message["text"]],
            ["dialog", &way.to_string()]
        );
    }
}

#[tokio::test]
async fn on_premises_webhooks_files_and_sends_work_with_the_key() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let contacts = json!([{ "profile": { "name": "Test Phone" }, "wa_id": CUSTOMER }]);
    deliver(
        &relay,
        HOOK,
        &json!({
            "contacts": contacts,
            "messages": [relay.meta.message_with(CUSTOMER, "image", File::png())],
        }),
    )
    .await;
    let message = bot.message().await;
    assert_eq!(message["fromName"], "Test Phone");
    assert_eq!(relay.download(KEY, &message["media"]).await.bytes, PNG);

    let sent = bot
        .ask(json!({
            "conversationId": message["conversationId"],
            "media": message["media"]["mediaId"],
        }))
        .await;
    let call = &relay.meta.calls()[0];
    assert_eq!(
        (
            &*call.phone_number_id,
            &relay.meta.file(&call.body["image"]["id"]).bytes[..]
        ),
        ("360dialog", PNG)
    );
    deliver(
        &relay,
        HOOK,
        &json!({
            "statuses": [{
                "id": sent["messageId"],
                "status": "read",
                "recipient_id": 15_559_876_543_u64,
            }],
        }),
    )
    .await;
    assert_eq!(
        relay.history(&string(&message["conversationId"])).await[1]["status"],
        "read"
    );
}

#[tokio::test]
async fn its_own_error_shape_is_reported_without_the_key() {
    let mut relay = Relay::start().await;
    relay.edit_settings(DIALOG_KEY, "an-old-key");
    relay.restart().await;
    deliver(&relay, HOOK, &messages("any", [text(CUSTOMER, "hi")])).await;
    let refused = relay
        .send(&relay.latest_conversation().await, "answer")
        .await
        .expect(502);
    assert_failure(&refused, "SEND_FAILED", "Invalid api key <access token>");
    assert_eq!(
        relay
            .get_as(KEY, "/v1/pool-numbers/dialog/health")
            .await
            .expect(502)["code"],
        "META_ERROR"
    );
}

#[tokio::test]
async fn every_partner_event_is_a_typed_account_event() {
    let relay = Relay::start().await;
    let mut watcher = relay.connect("&events=account,messages&after=0").await;
    watcher.replay().await;
    let kinds = [
        (
            "channel",
            "client_created channel_created channel_ready channel_running channel_live channel_permission_granted \
            channel_permission_revoked channel_subscription_set template_messaging_enabled \
            migrated_to_cloud_api migrated_to_on_premise",
        ),
        (
            "cancellation",
            "cancellation_request cancellation_revoke cancellation_processed",
        ),
        ("violation", "account_violation"),
        ("restriction", "account_restriction"),
        ("number_quality", "phone_number_quality_changed"),
        ("template_quality", "waba_template_quality_score_changed"),
        ("template_status", "waba_template_status_changed"),
        ("template_category", "waba_template_category_changed"),
        (
            "flow",
            "ENDPOINT_AVAILABILITY CLIENT_ERROR_RATE ENDPOINT_ERROR_RATE ENDPOINT_LATENCY FLOW_STATUS_CHANGE",
        ),
    ];
    for (kind, events) in kinds {
        for event in events.split_whitespace() {
            let (phone, number) = if kind == "channel" {
                ("15550009", Value::Null)
            } else {
                ("15550103600", json!("dialog"))
            };
            let body = json!({
                "id": "same",
                "event": event,
                "data": { "setup_info": { "phone_number": phone } },
            });
            deliver(&relay, PARTNER_HOOK, &body).await;
            deliver(&relay, PARTNER_HOOK, &body).await;
            let frame = watcher.expect("account_event").await;
            assert_eq!([&frame["type"], &frame["event"]], [kind, event]);
            assert_eq!(
                [&frame["value"], &frame["poolNumberId"]],
                [&body["data"], &number]
            );
        }
    }
    deliver(
        &relay,
        PARTNER_HOOK,
        &messages("any", [text(CUSTOMER, "not through here")]),
    )
    .await;
    deliver(
        &relay,
        PARTNER_HOOK,
        &envelope([
            json!({ "field": "account_review_update", "value": { "decision": "APPROVED" } }),
        ]),
    )
    .await;
    assert_eq!(watcher.expect("account_event").await["type"], "review");
    assert_eq!(relay.get("/v1/kept-items").await["counts"]["unrouted"], 1);
}

#[tokio::test]
async fn a_file_that_keeps_failing_does_not_get_the_numbers_downloads_blocked() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let mut receive = async |file| {
        let message = relay.meta.message_with(CUSTOMER, "image", file);
        let body = payloads::messages("360", [message.clone()]);
        let hook = relay
            .request(reqwest::Method::POST, "/hooks/360dialog/dialog")
            .header("X-Webhook-Secret", DIALOG_SECRET);
        Answer::to(hook.json(&body)).await.expect(200);
        (
            bot.message().await["media"].take(),
            relay.meta.file(&message["image"]["id"]),
        )
    };
    let (media, file) = receive(File {
        faults: vec![500; 10],
        ..File::png()
    })
    .await;
    assert_eq!((&media["pending"], file.faults.len()), (&json!(true), 7));
    let (media, _) = receive(File::png()).await;
    assert_eq!(relay.download(KEY, &media).await.bytes, PNG);
}
