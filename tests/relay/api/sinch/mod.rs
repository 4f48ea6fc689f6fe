//! Sinch's Conversation API as the relay serves it, to Sinch's own library and to plain requests.

use reqwest::Method;
use tokio::process::Command;

use crate::support::payloads::{MAIN, of_kind};
use crate::support::samples::{choice_message, every_generic_kind, form_of, text_choices};
use crate::support::*;

const SECRET: &str = "short";
const PROJECT: &str = "/v1/projects/acme";

fn library(address: std::net::SocketAddr, calls: &Value) -> Command {
    let mut library = node("tests/clients/sinch.js");
    library.args([&format!("http://{address}"), KEY, &calls.to_string()]);
    library
}

async fn call(relay: &Relay, calls: Value) -> Vec<Value> {
    // The library also logs to standard output, so only the last line is the result.
    let printed = Process::succeed(&mut library(relay.address, &calls)).await;
    serde_json::from_str(printed.lines().last().unwrap()).unwrap()
}

fn request(to: &str, message: Value) -> Value {
    json!({
        "app_id": "main",
        "recipient": {
            "identified_by": { "channel_identities": [{ "channel": "WHATSAPP", "identity": to }] },
        },
        "message": message,
    })
}

fn text_to(to: &str, text: &str) -> Value {
    request(to, json!({ "text_message": { "text": text } }))
}

async fn post(relay: &Relay, route: &str, body: Value) -> Answer {
    Answer::to(
        relay
            .request(Method::POST, &format!("{PROJECT}/{route}"))
            .basic_auth("acme", Some(KEY))
            .json(&body),
    )
    .await
}

async fn send(relay: &Relay, body: Value) -> Value {
    post(relay, "messages:send", body).await.expect(200)["message_id"].take()
}

async fn start(triggers: &[&str]) -> (Relay, Receiver) {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    post(
        &relay,
        "webhooks",
        json!({
            "app_id": "main",
            "target": receiver.url("sinch"),
            "triggers": triggers,
            "secret": SECRET,
        }),
    )
    .await
    .expect(200);
    (relay, receiver)
}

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
async fn the_library_sends_each_kind_transcodes_and_reads_back() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let kinds = every_generic_kind();
    let sends = kinds.iter().map(|(_, message)| {
        json!([
            "messages",
            "send",
            { "sendMessageRequestBody": request(CUSTOMER, message.clone()) },
        ])
    });
    let ids = each(&call(&relay, sends.collect()).await, "message_id");
    let calls = relay.meta.until_calls(kinds.len()).await;
    assert_eq!(
        calls
            .iter()
            .map(|call| form_of(&call.body))
            .collect::<Vec<_>>(),
        kinds.iter().map(|(form, _)| *form).collect::<Vec<_>>()
    );
    relay.until_pending(&conversation, 0).await;
    relay.conversation_with(OTHER_CUSTOMER).await;

    let results = call(
        &relay,
        json!([
            ["messages", "get", { "message_id": ids[6] }],
            ["messages", "list", { "conversation_id": conversation, "page_size": 4 }],
            [
                "messages",
                "list",
                {
                    "app_id": "main",
                    "only_recipient_originated": true,
                    "start_time": "2020-01-01T00:00:00Z",
                },
            ],
            ["messages", "list", { "channel_identity": format!("+{OTHER_CUSTOMER}") }],
            ["messages", "list", { "end_time": "2020-01-01T00:00:00Z" }],
            [
                "transcoding",
                "transcodeMessage",
                {
                    "transcodeMessageRequestBody": {
                        "app_id": "main",
                        "channels": ["WHATSAPP"],
                        "app_message": kinds[8].1,
                    },
                },
            ],
            [
                "events",
                "send",
                {
                    "sendEventRequestBody": {
                        "app_id": "main",
                        "recipient": { "contact_id": conversation },
                        "event": { "composing_event": {} },
                    },
                },
            ],
            ["messages", "get", { "message_id": "none" }],
        ]),
    )
    .await;
    assert_eq!(
        [&results[0]["app_message"], &results[0]["direction"]],
        [&kinds[6].1, &json!("TO_CONTACT")]
    );
    assert_eq!(each(list(&results[1]).iter().rev().skip(1), "id"), ids);
    assert_eq!(each(list(&results[2]), "direction"), ["TO_APP"; 2]);
    assert_eq!(
        json!([results[3][0]["contact_message"], results[3][1], results[4]]),
        json!([{ "text_message": { "text": "hello" } }, null, []])
    );
    let transcoded: Value =
        serde_json::from_str(&string(&results[5]["transcoded_message"]["WHATSAPP"])).unwrap();
    assert_eq!(transcoded["interactive"], calls[8].body["interactive"]);
    assert_eq!(
        relay.meta.other_bodies()[0]["typing_indicator"]["type"],
        "text"
    );
    assert_eq!(results[7]["failed"], 404);
    relay
        .get_as(
            RIVAL_KEY,
            &format!("/v1/projects/rival/messages/{}", ids[0]),
        )
        .await
        .expect(404);
    assert_eq!(
        relay
            .get_as(
                RIVAL_KEY,
                &format!("/v1/projects/rival/messages?conversation_id={conversation}")
            )
            .await
            .expect(200)["messages"],
        json!([])
    );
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
async fn a_send_whose_ttl_ends_while_it_waits_is_not_made() {
    let (mut relay, receiver) = start(&["MESSAGE_DELIVERY"]).await;
    relay.customer_says(CUSTOMER, "hello").await;
    let _never = relay.meta.hold("first");
    send(&relay, text_to(CUSTOMER, "first")).await;
    send(
        &relay,
        with(text_to(CUSTOMER, "late"), json!({ "ttl": "3600s" })),
    )
    .await;
    relay.meta.until_calls(1).await;
    relay.process.kill().await;
    let expire = r#"UPDATE messages SET notes = '{"expiresAt":"2020-01-01T00:00:00.000Z"}'
        WHERE notes LIKE '%"expiresAt":"2%'"#;
    relay.sql(expire).await;
    relay.start_again().await;
    assert_eq!(
        receiver.accepted(2).await[1].body["message_delivery_report"]["reason"]["code"],
        "MESSAGE_EXPIRED"
    );
    assert_eq!(relay.meta.texts(), ["first"]);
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

#[tokio::test]
async fn the_library_manages_webhooks() {
    let (relay, receiver) = start(&["MESSAGE_INBOUND"]).await;
    let id = relay.api_get("webhooks").await["results"][0]["id"].take();
    let create = |target: String, triggers| {
        json!([
            "webhooks",
            "create",
            {
                "webhookCreateRequestBody": {
                    "app_id": "main",
                    "target": target,
                    "triggers": triggers,
                },
            },
        ])
    };
    let change = json!({
        "target": receiver.url("ignored"),
        "triggers": ["UNSUPPORTED", "CONTACT_CREATE"],
        "target_type": "DISMISS",
    });
    let mut calls = vec![
        json!([
            "webhooks",
            "update",
            {
                "webhook_id": id,
                "update_mask": ["triggers", "target_type"],
                "webhookUpdateRequestBody": change,
            },
        ]),
        json!(["webhooks", "get", { "webhook_id": id }]),
        create(receiver.url("sinch"), json!([])),
        create(receiver.url("a"), json!(["NONSENSE"])),
    ];
    calls.extend(
        numbered(5)
            .iter()
            .map(|n| create(receiver.url(n), json!([]))),
    );
    calls.extend([
        json!(["webhooks", "delete", { "webhook_id": id }]),
        json!(["webhooks", "list", { "app_id": "main" }]),
        json!(["webhooks", "list", { "app_id": "second" }]),
    ]);
    let results = call(&relay, calls.into()).await;
    let changed = json!({
        "id": id,
        "app_id": "main",
        "target": receiver.url("sinch"),
        "target_type": "DISMISS",
        "triggers": ["UNSUPPORTED", "CONTACT_CREATE"],
    });
    assert_eq!(results[..2], [changed.clone(), changed]);
    for (place, words) in [(2, "already"), (3, "must be one of"), (8, "may have 5")] {
        assert_eq!(results[place]["failed"], 400);
        assert_mentions(&results[place]["data"].to_string(), words);
    }
    assert_eq!(
        [
            list(&results[10]["webhooks"]).len(),
            list(&results[11]["webhooks"]).len()
        ],
        [4, 0]
    );
}

#[tokio::test]
async fn the_library_renews_a_token_that_no_longer_holds() {
    let mut relay = Relay::start().await;
    let gate = Receiver::start();
    let proxy = Proxy::to(relay.address).await;
    let release = gate.hold("");
    let list = json!(["webhooks", "list", { "app_id": "main" }]);
    let mut running = Process::start(&mut library(
        proxy.address,
        &json!([list, ["pause", gate.url("gate")], list]),
    ));
    gate.until_count(1).await;
    relay.sql("DELETE FROM secrets").await;
    relay.restart().await;
    proxy.point_at(relay.address);
    release.cancel();
    running.exit().await;
    assert_eq!(
        running.stdout().lines().last().unwrap(),
        r#"[{"webhooks":[]},200,{"webhooks":[]}]"#
    );
}

#[tokio::test]
async fn refusals_have_sinchs_shape_and_name_their_cause() {
    let relay = Relay::start().await;
    let fine = text_to(CUSTOMER, "Hi");
    for (change, status, words) in [
        (json!({ "app_id": "rivals" }), 404, "`app_id`"),
        (json!({ "recipient": null }), 400, "`recipient`"),
        (
            json!({ "recipient": { "contact_id": "conv_0000000000000001" } }),
            404,
            "`recipient.contact_id`",
        ),
        (
            json!({ "recipient": text_to("nobody", "")["recipient"] }),
            400,
            "`identity`",
        ),
        (json!({ "message": {} }), 400, "`message` needs exactly one"),
        (
            json!({ "message": { "explicit_channel_message": { "WHATSAPP": "{" } } }),
            400,
            "not valid JSON",
        ),
        (
            json!({
                "message": { "media_message": { "url": format!("{}/a.png", relay.meta.url) } },
            }),
            400,
            "private",
        ),
        (
            json!({
                "message": { "template_message": { "omni_template": { "template_id": "t" } } },
            }),
            400,
            "`channel_template.WHATSAPP`",
        ),
        (
            json!({ "channel_priority_order": ["SMS"] }),
            400,
            "only channel",
        ),
        (
            json!({ "message_metadata": "x".repeat(1025) }),
            400,
            "`message_metadata`",
        ),
        (json!({ "ttl": "2s" }), 400, "`ttl`"),
        (
            json!({ "callback_url": "https://example.com/" }),
            400,
            "not supported",
        ),
    ] {
        let error = post(&relay, "messages:send", with(fine.clone(), change))
            .await
            .expect(status)["error"]
            .take();
        assert_eq!(error["code"], status);
        assert_mentions(&string(&error["message"]), words);
    }
    post(&relay, "contacts", json!({})).await.expect(404);

    let key = relay.run(&["keys", "create", "--account", "acme"]).await;
    let ask = async |id: &str, form: &'static str| {
        Answer::to(
            relay
                .request(Method::POST, "/oauth2/token")
                .basic_auth(id, Some(&key))
                .body(form),
        )
        .await
    };
    assert_eq!(
        ask("rival", "grant_type=client_credentials")
            .await
            .expect(401)["error"],
        "invalid_client"
    );
    ask("acme", "grant_type=password").await.expect(400);
    let token = string(
        &ask("acme", "grant_type=client_credentials")
            .await
            .expect(200)["access_token"],
    );
    let messages = format!("{PROJECT}/messages");
    relay.get_as(&token, &messages).await.expect(200);
    relay
        .get_as(&token, "/v1/projects/rival/messages")
        .await
        .expect(403);
    relay.get_as(&token, "/v1/conversations").await.expect(401);
    relay
        .run(&["keys", "revoke", &relay.key_column(&key, 0).await])
        .await;
    assert_eq!(
        relay.get_as(&token, &messages).await.expect(401)["error"]["status"],
        "UNAUTHENTICATED"
    );
    assert!(relay.meta.calls().is_empty());
}
