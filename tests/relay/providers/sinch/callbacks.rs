//! The callbacks that Sinch posts to the relay.

use super::{about_customer, inbound, start};
use crate::support::*;

fn receipt(id: &str, status: &str, more: Value) -> Value {
    json!({
        "message_delivery_report": about_customer(with(json!({
            "message_id": id,
            "status": status,
            "metadata": "",
        }), more)),
    })
}

#[tokio::test]
async fn only_fresh_signed_callbacks_of_its_app_are_taken_and_each_once() {
    let (sinch, mut bot, _) = start().await;
    let body = inbound(json!({ "text_message": { "text": "once" } })).to_string();
    for (secret, age, words) in [
        (Some("wrong"), 0, "not signed"),
        (None, 86_500, "max_callback_age"),
        (None, -86_500, "max_callback_age"),
    ] {
        assert_failure(
            &sinch
                .post_signed(body.clone(), secret, age)
                .await
                .expect(401),
            "UNAUTHORIZED",
            words,
        );
    }
    for body in [
        &body,
        &body,
        "{",
        r#"{"message": {"contact_message": {}}}"#,
        r#"{"contact_create_notification": {}}"#,
    ] {
        sinch.post_signed(body.into(), None, 200).await.expect(200);
    }
    sinch
        .callback(with(
            inbound(json!({ "text_message": { "text": "another app's" } })),
            json!({ "app_id": "01OTHER" }),
        ))
        .await;
    let mut text_message = inbound(json!({ "text_message": { "text": "an SMS" } }));
    text_message["message"]["channel_identity"]["channel"] = "SMS".into();
    sinch.callback(text_message).await;
    sinch
        .callback(inbound(json!({ "text_message": { "text": "last" } })))
        .await;
    assert_eq!(each(&bot.messages(2).await, "text"), ["once", "last"]);
    assert_eq!(
        sinch.relay.get("/v1/kept-items").await["counts"],
        json!({ "unreadable": 2, "unrouted": 1, "unhandled": 2 })
    );
}

#[tokio::test]
async fn each_callback_becomes_our_event() {
    let (mut sinch, _, _) = start().await;
    sinch.relay.edit_settings("# end", QUICK_RETRIES);
    sinch.relay.restart().await;
    let mut bot = sinch
        .relay
        .connect("&events=messages,account&after=1")
        .await;
    bot.replay().await;
    let mut hear = async |callback| {
        sinch.callback(callback).await;
        bot.frame().await["data"].take()
    };
    let url = sinch.relay.meta.publish(File::png());
    let heard = hear(inbound(json!({ "media_message": { "url": url } }))).await;
    assert_eq!(heard["type"], "image");
    assert_eq!(sinch.relay.download(KEY, &heard["media"]).await.bytes, PNG);
    let mut ad = inbound(
        json!({ "media_card_message": { "url": url.replace(".png", ""), "caption": "Look" } }),
    );
    ad["message"]["metadata"] = r#"{"referral":{"source_type":"ad"}}"#.into();
    let heard = hear(ad).await;
    assert_eq!(
        [
            &heard["text"],
            &heard["media"]["mimeType"],
            &heard["referral"]["source_type"]
        ],
        ["Look", "image/png", "ad"]
    );
    let heard = hear(inbound(json!({
        "location_message": {
            "title": "Shop",
            "label": "",
            "coordinates": { "latitude": 55.7, "longitude": 13.1 },
        },
    })))
    .await;
    assert_eq!(
        heard["location"],
        json!({ "name": "Shop", "latitude": 55.7, "longitude": 13.1 })
    );
    let answer = json!({
        "type": "nfm_reply",
        "nfm_reply": { "name": "flow", "body": "Sent", "response_json": "{\"size\": 2}" },
    });
    let heard = hear(inbound(
        json!({ "channel_specific_message": { "message_type": "nfm_reply", "message": answer } }),
    ))
    .await;
    assert_eq!(
        heard["interactive"]["nfm_reply"]["response_json"],
        json!({ "size": 2 })
    );
    let heard = hear(inbound(json!({
        "product_response_message": {
            "catalog_id": "7",
            "products": [{ "id": "a", "quantity": 2 }],
        },
    })))
    .await;
    assert_eq!(
        heard["order"]["product_items"],
        json!([{ "product_retailer_id": "a", "quantity": 2 }])
    );
    assert_eq!(
        hear(inbound(
            json!({ "fallback_message": { "raw_message": "?" } })
        ))
        .await["type"],
        "unsupported"
    );

    let raw = |payload: Value| {
        json!({
            "unsupported_callback": about_customer(json!({
                "id": payloads::fresh_id(),
                "channel": "WHATSAPP",
                "payload": payload.to_string(),
            })),
        })
    };
    let reaction = payloads::of_kind(
        CUSTOMER,
        "reaction",
        json!({ "message_id": "wamid.1", "emoji": "👍" }),
    );
    assert_eq!(
        hear(raw(payloads::messages("1", [reaction]))).await["reaction"]["emoji"],
        "👍"
    );
    assert_eq!(
        hear(raw(json!({ "type": "UNKNOWN" }))).await["type"],
        "unsupported"
    );
    assert_eq!(
        hear(raw(json!({ "anything": "else" }))).await["field"],
        "unsupported_callback"
    );

    // The relay's own Conversation API reports these events just as Sinch did.
    for (kind, data, ours) in [
        (
            "WHATS_APP_QUALITY_RATING_CHANGED",
            json!({ "quality_rating": "YELLOW" }),
            "number_quality",
        ),
        (
            "WHATS_APP_DAILY_LIMIT_CHANGED",
            json!({ "daily_limit": "TIER_100K" }),
            "limits",
        ),
        (
            "WHATS_APP_TEMPLATE_STATUS_UPDATED",
            json!({ "status": "PAUSED", "status_details": "For 3 hours." }),
            "template_status",
        ),
    ] {
        let receiver = Receiver::start();
        let notification = json!({
            "channel_event": { "channel": "WHATSAPP", "event_type": kind, "additional_data": data },
        });
        sinch
            .relay
            .hook_to(&receiver, json!({ "format": "sinch" }))
            .await;
        assert_eq!(
            hear(json!({ "channel_event_notification": notification })).await["type"],
            ours
        );
        assert_eq!(
            receiver.accepted(1).await[0].body["channel_event_notification"],
            notification
        );
    }
}

#[tokio::test]
async fn receipts_in_any_order_never_move_a_send_backwards_and_settle_an_unknown_one() {
    let (sinch, mut bot, id) = start().await;
    sinch.record.lock().faults.push_back(502);
    let unknown = bot.ask_text(&id, "Hi").await;
    assert_eq!(unknown["code"], "SEND_OUTCOME_UNKNOWN");
    let price =
        json!({ "message_metadata": r#"{"pricing_category":"utility","pricing_type":"regular"}"# });
    let failed = json!({
        "metadata": unknown["sendId"],
        "reason": { "code": "RECIPIENT_NOT_REACHABLE", "description": "One device" },
    });
    sinch
        .callback(receipt("01LOST", "FAILED", failed.clone()))
        .await;
    assert_eq!(
        bot.expect("message_status").await["errors"][0]["code"],
        131_026
    );
    sinch
        .callback(with(
            receipt(
                "01LOST",
                "DELIVERED",
                json!({ "metadata": unknown["sendId"] }),
            ),
            price,
        ))
        .await;
    assert_eq!(
        bot.expect("message_status").await["pricing"],
        json!({ "category": "utility", "type": "regular", "billable": true })
    );

    let other = string(&bot.ask_text(&id, "Again").await["messageId"]);
    for status in ["READ", "FAILED", "QUEUED_ON_CHANNEL", "READ"] {
        sinch.callback(receipt(&other, status, json!({}))).await;
    }
    assert_eq!(
        each(&sinch.relay.history(&id).await[1..], "status"),
        ["delivered", "read"]
    );
    assert_eq!(sinch.record.lock().calls.len(), 2);
}
