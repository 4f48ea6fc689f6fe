//! The callbacks that the relay posts in Sinch's format.

use super::{SECRET, call, post, request, send, start, text_to};
use crate::support::payloads::{MAIN, of_kind};
use crate::support::samples::{choice_message, every_generic_kind, text_choices};
use crate::support::*;

/// Returns the callbacks as Sinch's library has verified and parsed them. Each must have this
/// trigger.
async fn parsed(relay: &Relay, deliveries: &[Delivery], trigger: &str) -> Vec<Value> {
    let check = |delivery: &Delivery, secret| {
        let headers: Value = delivery
            .headers
            .keys()
            .map(|name| (name.as_str(), delivery.header(name.as_str())))
            .collect();
        json!(["callback", secret, { "headers": headers, "body": delivery.raw }])
    };
    let mut events = call(
        relay,
        deliveries
            .iter()
            .map(|one| check(one, SECRET))
            .chain([check(&deliveries[0], "wrong")])
            .collect(),
    )
    .await;
    assert_eq!(events.pop().unwrap(), false);
    assert_eq!(each(&events, "trigger"), vec![trigger; events.len()]);
    events
}

#[tokio::test]
async fn each_kind_of_inbound_message_has_its_callback() {
    let (relay, receiver) = start(&["MESSAGE_INBOUND"]).await;
    relay.customer_says(CUSTOMER, "hello").await;
    let extras = json!({
        "message_metadata": "mine",
        "correlation_id": "c1",
        "conversation_metadata": { "a": 1, "b": 2 },
    });
    let menu = send(
        &relay,
        with(
            request(CUSTOMER, choice_message("Pick", text_choices(&["A", "B"]))),
            extras,
        ),
    )
    .await;
    let patch = json!({
        "conversation_metadata": { "a": null },
        "conversation_metadata_update_strategy": "MERGE_PATCH",
    });
    let numbered = send(
        &relay,
        with(
            request(
                CUSTOMER,
                choice_message("Pick", text_choices(&["*A*", "B"])),
            ),
            patch,
        ),
    )
    .await;
    let sent = relay.meta.until_calls(2).await.remove(0);
    let mut captioned = relay.meta.message_with(CUSTOMER, "image", File::png());
    captioned["image"]["caption"] = "Look".into();
    captioned["referral"] = json!({ "source_type": "ad", "ctwa_clid": "c" });
    let flow = json!({
        "type": "nfm_reply",
        "nfm_reply": { "name": "flow", "body": "Sent", "response_json": "{\"a\":1}" },
    });
    let quoting = |message| with(message, json!({ "context": { "id": sent.id } }));
    relay
        .webhook(&payloads::messages(
            payloads::SECOND,
            [payloads::text(CUSTOMER, "another app's")],
        ))
        .await;
    relay
        .receive([
            of_kind(
                CUSTOMER,
                "interactive",
                json!({
                    "type": "button_reply",
                    "button_reply": sent.body["interactive"]["action"]["buttons"][1]["reply"],
                }),
            ),
            payloads::text(CUSTOMER, "2"),
            quoting(of_kind(
                CUSTOMER,
                "button",
                json!({ "text": "Stop", "payload": "stop" }),
            )),
            quoting(payloads::text(CUSTOMER, "Why?")),
            of_kind(
                CUSTOMER,
                "reaction",
                json!({ "message_id": sent.id, "emoji": "👍" }),
            ),
            of_kind(
                CUSTOMER,
                "location",
                json!({ "latitude": 1.5, "longitude": 2.5, "name": "Shop" }),
            ),
            of_kind(CUSTOMER, "interactive", flow.clone()),
            of_kind(
                CUSTOMER,
                "order",
                json!({
                    "catalog_id": "7",
                    "product_items": [{ "product_retailer_id": "a", "quantity": 2 }],
                }),
            ),
            relay.meta.message_with(CUSTOMER, "image", File::png()),
            captioned,
        ])
        .await;

    let events = parsed(&relay, &receiver.accepted(10).await, "MESSAGE_INBOUND").await;
    let said: Vec<_> = events
        .iter()
        .map(|event| &event["message"]["contact_message"])
        .collect();
    let choice = |id: &Value, data| {
        json!({
            "choice_response_message": { "message_id": id, "postback_data": data },
        })
    };
    assert_eq!(
        json!(said[..8]),
        json!([
            { "text_message": { "text": "hello" } },
            choice(&menu, "picked B"),
            choice(&numbered, "picked B"),
            choice(&menu, "stop"),
            { "text_message": { "text": "Why?" }, "reply_to": { "message_id": menu } },
            {
                "location_message": {
                    "title": "Shop",
                    "label": "",
                    "coordinates": { "latitude": 1.5, "longitude": 2.5 },
                },
            },
            { "channel_specific_message": { "message_type": "nfm_reply", "message": flow } },
            {
                "product_response_message": {
                    "catalog_id": "7",
                    "products": [{ "id": "a", "marketplace": "FACEBOOK", "quantity": 2 }],
                },
            },
        ])
    );
    assert_eq!(
        Answer::to(relay.http.get(string(&said[8]["media_message"]["url"])))
            .await
            .bytes,
        PNG
    );
    assert_eq!(said[9]["media_card_message"]["caption"], "Look");
    assert_eq!(
        events[9]["message"]["metadata"],
        r#"{"referral":{"ctwa_clid":"c","source_type":"ad"}}"#
    );
    let context = |event: &Value| {
        json!([
            event["app_id"],
            event["project_id"],
            event["correlation_id"],
            event["message_metadata"],
            event["message"]["metadata"]
        ])
    };
    assert_eq!(context(&events[0]), json!(["main", "acme", "", "", ""]));
    assert_eq!(
        context(&events[1]),
        json!(["main", "acme", "c1", r#"{"b":2}"#, "mine"])
    );
    assert_eq!(
        events[0]["message"]["channel_identity"],
        json!({ "channel": "WHATSAPP", "identity": CUSTOMER, "app_id": "" })
    );
}

#[tokio::test]
async fn receipts_tell_of_each_send_with_reasons_and_prices() {
    let (relay, receiver) = start(&["MESSAGE_DELIVERY"]).await;
    relay.customer_says(CUSTOMER, "hello").await;
    let release = relay.meta.hold("Hi");
    let first = send(
        &relay,
        with(
            text_to(CUSTOMER, "Hi"),
            json!({ "message_metadata": "mine" }),
        ),
    )
    .await;
    release.cancel();
    receiver.accepted(1).await;
    let id = relay.meta.calls()[0].id.clone();
    let pricing = json!({ "pricing": { "category": "service", "type": "free_customer_service" } });
    let too_large = json!({
        "errors": [{
            "code": 131_053,
            "title": "Media upload error",
            "error_data": { "details": "The file's size is too great" },
        }],
    });
    for (status, more) in [
        ("sent", json!({})),
        ("failed", too_large),
        ("delivered", pricing),
        ("read", json!({})),
    ] {
        relay
            .webhook(&payloads::status(MAIN, &id, status, more))
            .await;
    }
    relay.meta.on("refused", [Act::Refuse(131_026, 400)]);
    relay.meta.on("unknown", [Act::BreakConnection]);
    for text in ["refused", "unknown"] {
        send(&relay, text_to(CUSTOMER, text)).await;
    }
    receiver.accepted(6).await;
    let outside = send(&relay, text_to(OTHER_CUSTOMER, "outside")).await;
    send(
        &relay,
        request(OTHER_CUSTOMER, every_generic_kind().remove(16).1),
    )
    .await;

    let events = parsed(&relay, &receiver.accepted(8).await, "MESSAGE_DELIVERY").await;
    let reports: Vec<_> = events
        .iter()
        .map(|event| &event["message_delivery_report"])
        .collect();
    let outcomes: Vec<_> = reports
        .iter()
        .map(|report| string(report["reason"].get("code").unwrap_or(&report["status"])))
        .collect();
    assert_eq!(
        outcomes,
        [
            "QUEUED_ON_CHANNEL",
            "MEDIA_TOO_LARGE",
            "DELIVERED",
            "READ",
            "RECIPIENT_NOT_REACHABLE",
            "DELIVERY_REPORT_TIME_OUT",
            "OUTSIDE_ALLOWED_SENDING_WINDOW",
            "QUEUED_ON_CHANNEL",
        ]
    );
    assert!(
        reports[..4]
            .iter()
            .all(|report| report["message_id"] == first && report["metadata"] == "mine")
    );
    assert_eq!(
        events[2]["message_metadata"],
        r#"{"pricing_category":"service","pricing_type":"free_customer_service"}"#
    );
    assert_eq!(
        [&reports[6]["message_id"], &reports[6]["status"]],
        [&outside, &json!("FAILED")]
    );
    assert_eq!(relay.meta.texts(), ["Hi", "refused", "unknown", "template"]);
}

#[tokio::test]
async fn account_news_is_a_channel_event_and_the_rest_is_raw() {
    let (relay, channel) = start(&["CHANNEL_EVENT"]).await;
    let rest = Receiver::start();
    post(
        &relay,
        "webhooks",
        json!({
            "app_id": "main",
            "target": rest.url("sinch"),
            "triggers": ["UNSUPPORTED"],
            "secret": SECRET,
        }),
    )
    .await
    .expect(200);
    let changes = [
        (
            "phone_number_quality_update",
            json!({ "event": "FLAGGED", "current_limit": "TIER_1K" }),
        ),
        (
            "phone_number_quality_update",
            json!({ "event": "UPGRADE", "current_limit": "TIER_100K" }),
        ),
        (
            "message_template_status_update",
            json!({
                "event": "PAUSED",
                "other_info": { "title": "FIRST_PAUSE", "description": "For 3 hours." },
            }),
        ),
        (
            "message_template_status_update",
            json!({ "event": "APPROVED" }),
        ),
    ];
    relay
        .webhook(&payloads::envelope(
            changes.map(|(field, value)| payloads::change(MAIN, field, value)),
        ))
        .await;
    rest.accepted(1).await;
    relay
        .receive([
            payloads::text(CUSTOMER, "mapped"),
            of_kind(CUSTOMER, "hologram", json!({ "depth": 3 })),
        ])
        .await;

    let events = parsed(&relay, &channel.accepted(3).await, "CHANNEL_EVENT").await;
    let told = |event: &Value| json!([event["event_type"], event["additional_data"]]);
    assert_eq!(
        events
            .iter()
            .map(|event| told(&event["channel_event_notification"]["channel_event"]))
            .collect::<Value>(),
        json!([
            ["WHATS_APP_QUALITY_RATING_CHANGED", { "quality_rating": "RED" }],
            ["WHATS_APP_DAILY_LIMIT_CHANGED", { "daily_limit": "TIER_100K" }],
            ["WHATS_APP_TEMPLATE_STATUS_UPDATED", { "status": "PAUSED", "status_details": "FIRST_PAUSE For 3 hours." }],
        ])
    );
    let raw = parsed(&relay, &rest.accepted(2).await, "UNSUPPORTED").await;
    assert_mentions(
        &string(&raw[0]["unsupported_callback"]["payload"]),
        "APPROVED",
    );
    assert_mentions(
        &string(&raw[1]["unsupported_callback"]["payload"]),
        r#""hologram":{"depth":3}"#,
    );
}
