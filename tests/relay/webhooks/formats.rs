//! What each format's deliveries hold, and how they are signed.

use ring::hmac;

use crate::support::*;

fn hex_hmac(secret: &Value, text: &str) -> String {
    hex::encode(hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, string(secret).as_bytes()),
        text.as_bytes(),
    ))
}

/// Returns whether Python's `standardwebhooks` package accepts the delivery's signature.
async fn verifies(secret: &Value, delivery: &Delivery) -> bool {
    let headers: Value = ["webhook-id", "webhook-timestamp", "webhook-signature"]
        .map(|name| (name, delivery.header(name)))
        .into_iter()
        .collect();
    let mut check = python("tests/clients/verify_webhook.py");
    check.args([&string(secret), &headers.to_string(), &delivery.raw]);
    Process::succeed(&mut check).await.trim().parse().unwrap()
}

#[tokio::test]
async fn every_format_has_its_own_signature_and_that_of_standard_webhooks() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    for format in ["wassist", "pipes", "meta"] {
        let receiver = Receiver::start();
        let made = relay
            .hook_to(
                &receiver,
                json!({ "format": format, "events": ["message.received"] }),
            )
            .await;
        relay.customer_says(CUSTOMER, "Olá 😀 \"quoted\"").await;
        receiver.accepted(1).await;
        let ping = relay
            .api_post(
                &format!("webhooks/{}/test", string(&made["id"])),
                Value::Null,
            )
            .await;
        assert_eq!(
            [&ping["event"], &ping["status"]],
            ["test.ping", "succeeded"]
        );
        let secret = &made["secret"];
        let deliveries = receiver.accepted(2).await;
        assert_eq!(deliveries[0].summary(), "Olá 😀 \"quoted\"");
        for delivery in &deliveries {
            let raw = &delivery.raw;
            let time = delivery.header("webhook-timestamp");
            let (name, expected) = match format {
                "wassist" => (
                    "x-wassist-signature",
                    format!("t={time},v1={}", hex_hmac(secret, &format!("{time}.{raw}"))),
                ),
                "pipes" => ("x-pipes-signature", hex_hmac(secret, raw)),
                _ => (
                    "x-hub-signature-256",
                    format!("sha256={}", hex_hmac(secret, raw)),
                ),
            };
            assert_eq!(delivery.header(name), expected);
            assert!(verifies(secret, delivery).await);
        }
        assert!(
            !verifies(
                secret,
                &Delivery {
                    raw: deliveries[1].raw.clone(),
                    ..deliveries[0].clone()
                }
            )
            .await
        );
    }
}

#[tokio::test]
async fn rotation_ends_the_old_secret_at_once_or_after_an_overlap() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let made = relay
        .hook_to(&receiver, json!({ "events": ["message.received"] }))
        .await;
    let path = format!("webhooks/{}/rotate-secret", string(&made["id"]));
    let mut old = made["secret"].clone();
    for (count, body, old_holds) in [
        (1, json!({ "overlapSeconds": 600 }), true),
        (2, Value::Null, false),
    ] {
        let new = relay.api_post(&path, body).await["secret"].take();
        relay.customer_says(CUSTOMER, "hello").await;
        let delivery = receiver.accepted(count).await.pop().unwrap();
        assert_eq!(
            [
                verifies(&new, &delivery).await,
                verifies(&old, &delivery).await
            ],
            [true, old_holds]
        );
        old = new;
    }
}

#[tokio::test]
async fn wassists_format_tells_each_kind_of_event() {
    let mut relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let events = [
        "message.received",
        "subscription.message.received",
        "message.sent",
        "message.status",
        "account.event",
    ];
    let id = relay.hook_to(&receiver, json!({ "events": events })).await["id"].take();
    relay
        .api_post("phone-numbers/main/subscribe", json!({ "webhookId": id }))
        .await;
    relay
        .receive([relay.meta.message_with(CUSTOMER, "image", File::png())])
        .await;
    receiver.accepted(2).await;
    let sent = relay
        .send(&relay.latest_conversation().await, "Hi")
        .await
        .expect(200);
    relay
        .webhook(&payloads::status(
            payloads::MAIN,
            &string(&sent["messageId"]),
            "read",
            json!({}),
        ))
        .await;
    receiver.accepted(4).await;
    relay
        .webhook(&payloads::envelope([payloads::change(
            payloads::MAIN,
            "phone_number_quality_update",
            json!({ "event": "FLAGGED" }),
        )]))
        .await;

    let deliveries = receiver.accepted(5).await;
    assert_eq!(
        deliveries
            .iter()
            .map(|one| one.header("x-wassist-event"))
            .collect::<Vec<_>>(),
        events
    );
    assert_ne!(
        deliveries[0].header("x-wassist-delivery"),
        deliveries[1].header("x-wassist-delivery")
    );
    assert_eq!(deliveries[0].body.get("routing"), None);
    assert_eq!(
        [
            &deliveries[2].body["message"]["waId"],
            &deliveries[3].body["status"]["waId"]
        ],
        [&sent["messageId"]; 2]
    );
    assert_eq!(deliveries[4].body["account"]["event"], "FLAGGED");

    // A link needs no key, lasts through a restart, and opens its own file only.
    let link =
        reqwest::Url::parse(&string(&deliveries[0].body["message"]["media"][0]["url"])).unwrap();
    relay.restart().await;
    let open = async |path: &str| {
        Answer::to(relay.request(
            reqwest::Method::GET,
            &format!("{path}?{}", link.query().unwrap()),
        ))
        .await
    };
    assert_eq!(open(link.path()).await.bytes, PNG);
    let other = relay
        .post_as(
            KEY,
            "/v1/media/upload",
            json!({ "data": base64(PNG), "mimeType": "image/png" }),
        )
        .await
        .expect(200);
    assert_ne!(open(&string(&other["downloadUrl"])).await.status, 200);
    open("/v1/conversations").await.expect(401);
}

#[tokio::test]
async fn pipes_and_meta_get_one_change_a_delivery_in_their_own_ways() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let pipes = Receiver::start();
    let meta = Receiver::start();
    let id = relay.hook_to(&pipes, json!({ "format": "pipes" })).await["id"].take();
    relay
        .hook_to(
            &meta,
            json!({ "format": "meta", "secret": "the-apps-own-secret" }),
        )
        .await;
    relay
        .api_post("phone-numbers/main/subscribe", json!({ "webhookId": id }))
        .await;
    let said = with(
        payloads::text(CUSTOMER, "Olá"),
        json!({ "context": { "id": "wamid.earlier", "from": "15550101001" } }),
    );
    relay
        .receive([
            said.clone(),
            relay.meta.message_with(CUSTOMER, "image", File::png()),
        ])
        .await;
    meta.accepted(2).await;
    let conversation = relay.latest_conversation().await;
    let sent = relay.send(&conversation, "Hi").await.expect(200);
    relay
        .webhook(&payloads::status(
            payloads::MAIN,
            &string(&sent["messageId"]),
            "delivered",
            json!({}),
        ))
        .await;
    relay.customer_says(CUSTOMER, "end").await;

    let got = meta.accepted(4).await;
    assert!(got[0].raw.is_ascii());
    assert_eq!(
        got[0].header("x-hub-signature-256"),
        payloads::signature("the-apps-own-secret", got[0].raw.as_bytes())
    );
    assert_eq!(got[0].body["entry"][0]["id"], "900");
    assert_eq!(
        got[0].value()["metadata"],
        json!({ "display_phone_number": "15550101001", "phone_number_id": "1001" })
    );
    assert_eq!(got[0].value()["messages"], json!([said]));
    let status = &got[2].value()["statuses"][0];
    assert_eq!(
        json!([status["id"], status["status"], status["recipient_id"]]),
        json!([sent["messageId"], "delivered", CUSTOMER])
    );

    let got = pipes.accepted(3).await;
    assert_eq!(got[2].summary(), "end");
    assert_eq!(
        [
            &got[0].body["entry"][0]["id"],
            &got[0].value()["metadata"]["phone_number_id"]
        ],
        ["main"; 2]
    );
    assert_eq!(
        got[0].body["pipes"],
        json!({ "conversationId": conversation, "poolNumberId": "main", "seq": 1 })
    );
    assert!(string(&got[0].value()["messages"][0]["timestamp"]).ends_with(".000Z"));
    assert_eq!(
        relay
            .download(KEY, &got[1].body["pipes"]["media"])
            .await
            .bytes,
        PNG
    );
}
