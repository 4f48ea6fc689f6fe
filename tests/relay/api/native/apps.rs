//! Keys that begin `ak_`, account events, and a number's templates, profile and health.

use reqwest::Method;

use crate::support::payloads::*;
use crate::support::*;

#[tokio::test]
async fn an_app_key_gets_the_cloud_apis_shapes_with_stable_ids_and_its_own_callback_data() {
    let relay = Relay::start().await;
    let key = relay
        .run(&["keys", "create", "--account", "acme", "--app"])
        .await;
    let mut app = relay.socket(&format!("apiKey={key}")).await;
    let mut bot = relay.connect("&events=statuses").await;
    assert_eq!(app.connected["scope"], "app");
    app.replay().await;
    let mut picture = relay.meta.message_with(CUSTOMER, "image", File::png());
    picture["image"].as_object_mut().unwrap().remove("filename");
    let contacts = json!([{ "profile": { "name": "Test Phone" }, "wa_id": CUSTOMER }]);
    relay
        .webhook(&envelope([change(
            MAIN,
            "messages",
            json!({ "contacts": contacts, "messages": [picture] }),
        )]))
        .await;
    let first = app.expect("event").await;
    let metadata = json!({ "display_phone_number": "15550101001", "phone_number_id": MAIN });
    assert_eq!(
        first["whatsapp"],
        json!({
            "messaging_product": "whatsapp",
            "metadata": metadata,
            "contacts": contacts,
            "messages": [picture],
        })
    );
    assert_eq!(
        relay
            .download(
                &key,
                &first["pipes"]["media"][string(&picture["image"]["id"])]
            )
            .await
            .bytes,
        PNG
    );

    let mut events = vec![first];
    for own in [json!({ "biz_opaque_callback_data": "order 7" }), json!({})] {
        let sent = app
            .send(
                "main",
                with(
                    own.clone(),
                    json!({ "to": CUSTOMER, "text": { "body": "hi" } }),
                ),
            )
            .await;
        let own = own["biz_opaque_callback_data"].clone();
        let extra =
            json!({ "biz_opaque_callback_data": sent["sendId"], "conversation": { "id": "c" } });
        relay
            .webhook(&status(MAIN, &string(&sent["messageId"]), "sent", extra))
            .await;
        events.push(app.expect("event").await);
        let shown = &events.last().unwrap()["whatsapp"]["statuses"][0];
        assert_eq!(
            [
                &shown["biz_opaque_callback_data"],
                &shown["recipient_id"],
                &shown["conversation"]["id"]
            ],
            [&own, &json!(CUSTOMER), &json!("c")]
        );
        assert_eq!(bot.expect("message_status").await["callbackData"], own);
    }
    let value = json!({ "event": "APPROVED", "message_template_id": 5 });
    relay
        .webhook(&envelope([
            json!({ "field": "message_template_status_update", "value": value }),
        ]))
        .await;
    events.push(app.expect("event").await);
    assert_eq!(
        (&events[3]["field"], &events[3]["whatsapp"]),
        (&json!("message_template_status_update"), &value)
    );
    assert_eq!(
        relay
            .socket(&format!("apiKey={APP_KEY}"))
            .await
            .replay()
            .await,
        events
    );
}

#[tokio::test]
async fn account_events_are_typed_stored_once_listed_and_kept_from_widgets() {
    let relay = Relay::start().await;
    let token = relay
        .token(&relay.conversation_with(CUSTOMER).await, 600)
        .await;
    let mut watcher = relay.connect("&events=account").await;
    let cases = [
        (
            "message_template_status_update",
            json!({ "event": "PAUSED" }),
            "template_status",
        ),
        (
            "message_template_quality_update",
            json!({ "new_quality_score": "RED" }),
            "template_quality",
        ),
        (
            "template_category_update",
            json!({ "new_category": "MARKETING" }),
            "template_category",
        ),
        (
            "business_capability_update",
            json!({ "max_daily_conversation_per_phone": 250 }),
            "limits",
        ),
        (
            "account_review_update",
            json!({ "decision": "APPROVED" }),
            "review",
        ),
        (
            "account_update",
            json!({ "event": "ACCOUNT_VIOLATION" }),
            "violation",
        ),
        (
            "account_update",
            json!({ "event": "ACCOUNT_RESTRICTION" }),
            "restriction",
        ),
        (
            "account_update",
            json!({ "event": "PARTNER_ADDED" }),
            "account",
        ),
        ("flows", json!({ "event": "ENDPOINT_LATENCY" }), "flow"),
        ("not_invented_yet", json!({ "a": [1] }), "other"),
        (
            "phone_number_quality_update",
            json!({ "event": "FLAGGED", "display_phone_number": "+1 555-010-1002" }),
            "number_quality",
        ),
    ];
    let mut frames = Vec::new();
    for (field, value, kind) in cases {
        let webhook = envelope([json!({ "field": field, "value": value })]);
        relay.webhook(&webhook).await;
        relay.webhook(&webhook).await;
        let frame = watcher.expect("account_event").await;
        assert_eq!([&frame["field"], &frame["type"]], [field, kind]);
        assert_eq!(
            [&frame["value"], &frame["event"]],
            [&value, &value["event"]]
        );
        frames.insert(0, frame);
    }
    let first = relay.get("/v1/account-events?limit=4").await;
    let rest = relay
        .get(&format!(
            "/v1/account-events?cursor={}",
            string(&first["nextCursor"])
        ))
        .await;
    assert_eq!(
        [
            list(&first["events"]).clone(),
            list(&rest["events"]).clone()
        ]
        .concat(),
        frames
    );
    assert_eq!(
        list(&relay.get("/v1/account-events?poolNumberId=second").await["events"])[..],
        frames[..1]
    );
    assert_eq!(
        relay
            .get_as(RIVAL_KEY, "/v1/account-events")
            .await
            .expect(200)["events"],
        json!([])
    );
    assert!(
        relay
            .socket(&format!("token={token}&events=account&after=0"))
            .await
            .replay()
            .await
            .is_empty()
    );
}

#[tokio::test]
async fn templates_are_created_listed_over_all_pages_and_deleted_on_every_provider() {
    for number in ["main", "dialog", "box"] {
        let relay = Relay::start().await;
        let path = format!("/v1/pool-numbers/{number}/templates");
        let new = |name: &str, language: &str| {
            json!({
                "name": name,
                "language": language,
                "category": "UTILITY",
                "components": [{ "type": "BODY", "text": "Hi" }],
            })
        };
        let mut ids = Vec::new();
        for (name, language) in [
            ("ready", "en"),
            ("ready", "de"),
            ("ready_soon", "en"),
            ("late", "en"),
        ] {
            ids.push(string(
                &relay
                    .post_as(APP_KEY, &path, new(name, language))
                    .await
                    .expect(200)["id"],
            ));
        }
        assert_eq!(
            relay
                .post_as(KEY, &path, new("late", "en"))
                .await
                .expect(400)["error"]["code"],
            100
        );
        assert_eq!(
            relay
                .post_as(KEY, &path, new("Late", "en"))
                .await
                .expect(400)["error"]["code"],
            "INVALID_REQUEST"
        );
        let names = async |more: &str| {
            each(
                list(&relay.get(&format!("{path}{more}")).await["data"]),
                "name",
            )
        };
        assert_eq!(
            names("?limit=1").await,
            ["hello_world", "ready", "ready", "ready_soon", "late"]
        );
        assert_eq!(names("/ready").await, ["ready", "ready"]);
        assert!(names("?status=REJECTED").await.is_empty());
        for gone in [format!("/ready?hsm_id={}", ids[1]), "/late".into()] {
            Answer::to(
                relay
                    .request(Method::DELETE, &format!("{path}{gone}"))
                    .bearer_auth(KEY),
            )
            .await
            .expect(200);
        }
        assert_eq!(names("").await, ["hello_world", "ready", "ready_soon"]);
        relay.get_as(KEY, &format!("{path}/late")).await.expect(404);
        relay.get_as(RIVAL_KEY, &path).await.expect(404);
    }
}

#[tokio::test]
async fn the_profile_and_health_come_from_each_provider() {
    let relay = Relay::start().await;
    let numbers = relay.get("/v1/pool-numbers").await;
    assert_eq!(
        each(list(&numbers["poolNumbers"]), "provider"),
        ["sandbox", "360dialog", "meta", "meta"]
    );
    for (number, can_send) in [
        ("main", "LIMITED"),
        ("dialog", "LIMITED"),
        ("box", "AVAILABLE"),
    ] {
        let path = format!("/v1/pool-numbers/{number}/profile");
        relay
            .post_as(KEY, &path, json!({ "about": number }))
            .await
            .expect(200);
        relay
            .post_as(KEY, &path, json!({ "websites": ["https://shop.example"] }))
            .await
            .expect(200);
        let refused = relay
            .post_as(KEY, &path, json!({ "about": "x".repeat(140) }))
            .await
            .expect(400);
        assert_mentions(
            &string(&refused["error"]["message"]),
            "`about` has 140 characters; the limit is 139",
        );
        let profile = relay.get(&path).await;
        assert_eq!(
            [&profile["about"], &profile["websites"][0]],
            [number, "https://shop.example"]
        );
        assert_eq!(
            relay
                .get(&format!("/v1/pool-numbers/{number}/health"))
                .await["canSendMessage"],
            can_send
        );
    }
    let health = relay.get("/v1/pool-numbers/main/health").await;
    assert_eq!(
        health["entities"][0]["errors"][0]["description"],
        "Not verified"
    );
}
