//! Requests to the Conversation API: sends, reads, webhooks, tokens and refusals.

use reqwest::Method;

use super::{PROJECT, call, library, post, request, send, start, text_to};
use crate::support::samples::{every_generic_kind, form_of};
use crate::support::*;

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
