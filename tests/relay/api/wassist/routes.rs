//! The conversation and message routes that a Wassist bot uses.

use reqwest::Method;

use crate::support::*;

async fn ids(relay: &Relay, query: &str) -> Vec<String> {
    each(
        list(&relay.api_get(&format!("conversations/?{query}")).await["results"]),
        "id",
    )
}

#[tokio::test]
async fn conversations_are_filtered_and_paged() {
    let relay = Relay::start().await;
    relay
        .receive([payloads::aged_text("15559870001", "old", 2 * payloads::DAY)])
        .await;
    let closed = relay.latest_conversation().await;
    let first = relay.conversation_with(CUSTOMER).await;
    relay
        .webhook(&payloads::messages(
            payloads::SECOND,
            [payloads::text(OTHER_CUSTOMER, "second")],
        ))
        .await;
    let second = relay.latest_conversation().await;
    relay
        .api_post(&format!("conversations/{first}/typing"), Value::Null)
        .await;
    assert_eq!(
        relay.meta.other_bodies()[0]["typing_indicator"]["type"],
        "text"
    );

    let shown = relay.api_get(&format!("conversations/{first}/")).await;
    assert_eq!(
        shown["lastMessage"],
        with(
            shown["lastMessage"].clone(),
            json!({ "body": "hello", "role": "user" })
        )
    );
    assert_eq!(
        shown["whatsappNumber"],
        json!({ "id": "main", "number": "15550101001", "isSandbox": false })
    );
    assert!((86_000..=86_400).contains(&shown["chatWindowRemainingTime"].as_u64().unwrap()));
    let yesterday = humantime::format_rfc3339(
        std::time::SystemTime::now() - std::time::Duration::from_secs(payloads::DAY),
    );
    for (query, expected) in [
        ("", vec![&second, &first, &closed]),
        ("ordering=lastMessageAt", vec![&closed, &first, &second]),
        ("status=closed", vec![&closed]),
        ("status=active&whatsappNumber=15550101001", vec![&first]),
        ("contact=%2B1%20555%20987%206543", vec![&first]),
        ("contact=%27--", vec![]),
        ("hasUnread=true", vec![&second, &closed]),
        ("hasUnread=false", vec![&first]),
        ("agent=nobody", vec![]),
        (&format!("lastMessageBefore={yesterday}"), vec![&closed]),
        (
            &format!("lastMessageAfter={yesterday}"),
            vec![&second, &first],
        ),
    ] {
        assert_eq!(
            ids(&relay, query).await.iter().collect::<Vec<_>>(),
            expected,
            "{query}"
        );
    }
    for (query, words) in [
        ("status=odd", "`status`"),
        ("offset=-1", "`offset`"),
        ("lastMessageAfter=soon", "ISO 8601"),
    ] {
        assert_failure(
            &relay
                .get_as(KEY, &format!("/api/v1/conversations/?{query}"))
                .await
                .expect(400),
            "INVALID_REQUEST",
            words,
        );
    }

    let page = relay
        .api_get(&format!(
            "conversations/?status=active&limit=1&apiKey={KEY}"
        ))
        .await;
    let next = format!(
        "http://{}/api/v1/conversations/?status=active&limit=1&offset=1",
        relay.address
    );
    assert_eq!(
        json!([page["count"], page["next"], page["previous"]]),
        json!([2, next, null])
    );
    let page = Answer::to(relay.http.get(next).header("X-API-Key", KEY))
        .await
        .expect(200);
    assert_eq!(
        json!([page["results"][0]["id"], page["next"]]),
        json!([first, null])
    );
    assert_eq!(
        relay
            .get_as(RIVAL_KEY, "/api/v1/conversations/")
            .await
            .expect(200)["count"],
        0
    );
    relay
        .get_as(
            RIVAL_KEY,
            &format!("/api/v1/conversations/{first}/messages/"),
        )
        .await
        .expect(404);
    assert_eq!(
        each(
            list(&relay.api_get("phone-numbers/").await["results"]),
            "id"
        ),
        ["box", "dialog", "main", "second"]
    );
}

#[tokio::test]
async fn each_kind_goes_out_in_the_cloud_apis_shape_and_reads_back() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let path = format!(
        "conversations/{}/messages",
        relay.conversation_with(CUSTOMER).await
    );
    let picture = relay.meta.publish(File::png());
    let link = |text: &str| json!({ "type": "url", "text": text, "url": "https://example.com/a" });
    let send = async |kind: &str, part: Value| {
        let shown = relay
            .api(Method::POST, &path, json!({ "type": kind, kind: part }))
            .await
            .expect(201);
        (shown, relay.meta.calls().pop().unwrap().body)
    };

    let (shown, sent) = send("text", json!({ "body": "Hi" })).await;
    assert_eq!(
        json!([
            shown["role"],
            shown["status"],
            shown["text"],
            sent["text"]["body"]
        ]),
        json!(["assistant", "sent", { "body": "Hi" }, "Hi"])
    );
    let cta = json!({
        "body": "Look",
        "buttonText": "Open",
        "url": "https://example.com/a",
        "image": { "url": picture },
    });
    let (shown, sent) = send("cta", cta.clone()).await;
    assert_eq!(
        [&shown["type"], &shown["cta"]],
        [&json!("cta_button"), &cta]
    );
    assert_eq!(sent["interactive"]["header"]["image"]["link"], picture);
    let buttons = json!([{ "type": "quick_reply", "text": "Yes", "quickReplyId": "y" }]);
    let (shown, sent) = send(
        "unified",
        json!({ "text": "Well?", "footer": "Small", "buttons": buttons }),
    )
    .await;
    assert_eq!(
        shown["unified"],
        json!({ "body": "Well?", "footer": "Small", "media": null, "buttons": buttons })
    );
    assert_eq!(
        sent["interactive"]["action"]["buttons"][0]["reply"],
        json!({ "id": "y", "title": "Yes" })
    );
    let (_, sent) = send("unified", json!({ "text": "One", "buttons": [link("A")] })).await;
    assert_eq!(sent["interactive"]["type"], "cta_url");
    let (_, sent) = send(
        "unified",
        json!({ "text": "Two", "buttons": [link("A"), link("B")] }),
    )
    .await;
    assert_eq!(
        sent["text"]["body"],
        "Two\n\nA: https://example.com/a\n\nB: https://example.com/a"
    );
    let (shown, sent) = send(
        "unified",
        json!({ "text": "A picture", "media": { "url": picture } }),
    )
    .await;
    assert_eq!(sent["image"]["caption"], "A picture");
    assert_eq!(
        Answer::to(relay.http.get(string(&shown["image"]["url"])))
            .await
            .bytes,
        PNG
    );

    let tap = json!({ "type": "button_reply", "button_reply": { "id": "y", "title": "Yes" } });
    relay
        .receive([payloads::of_kind(CUSTOMER, "interactive", tap)])
        .await;
    let page = relay.api_get(&format!("{path}/?limit=2")).await;
    assert_eq!(
        json!([page["count"], page["results"][0]["quickReply"]]),
        json!([8, { "text": "Yes", "quickReplyId": "y" }])
    );
    assert_eq!(
        relay.api_get(&format!("{path}/?ordering=createdAt")).await["results"][0]["text"]["body"],
        "hello"
    );

    for (body, words) in [
        (json!({ "type": "image" }), "`type` must be"),
        (
            json!({ "type": "text", "text": { "body": " " } }),
            "`text.body`",
        ),
        (
            json!({ "type": "cta", "cta": with(cta, json!({ "buttonText": "x".repeat(21) })) }),
            "`cta.buttonText`",
        ),
        (
            json!({
                "type": "unified",
                "unified": { "text": "x", "buttons": [link("A"), buttons[0]] },
            }),
            "of one type",
        ),
        (
            json!({ "type": "unified", "unified": { "text": "x", "buttons": vec![link("A"); 4] } }),
            "limit is 3",
        ),
        (
            json!({ "type": "unified", "unified": {} }),
            "`unified.text`",
        ),
        (
            json!({ "type": "template", "template": { "name": "unknown" } }),
            "`template.name`",
        ),
    ] {
        assert_failure(
            &relay.api(Method::POST, &path, body).await.expect(400),
            "INVALID_REQUEST",
            words,
        );
    }
}

#[tokio::test]
async fn a_template_starts_a_conversation_and_its_variables_find_their_places() {
    let relay = Relay::start().await;
    let components = json!([
        { "type": "HEADER", "format": "IMAGE" },
        { "type": "BODY", "text": "Hello {{1}}" },
        { "type": "BUTTONS", "buttons": [
            { "type": "PHONE_NUMBER", "text": "Call", "phone_number": "+15550100000" },
            { "type": "URL", "text": "Track", "url": "https://example.com/{{1}}" },
        ] },
    ]);
    let definition = json!({
        "name": "shipped",
        "language": "de",
        "category": "UTILITY",
        "components": components,
    });
    relay
        .post_as(KEY, "/v1/pool-numbers/main/templates", definition)
        .await
        .expect(200);
    let variables =
        json!({ "header": ["https://example.com/a.png"], "body": [7], "buttons": ["x1"] });
    let template =
        json!({ "type": "template", "template": { "name": "shipped", "variables": variables } });
    let start = json!({ "toNumber": "+1 555 987 6543", "fromNumber": "15550101001" });
    let text = json!({ "type": "text", "text": { "body": "Hi" } });

    relay
        .api(
            Method::POST,
            "conversations",
            with(start.clone(), json!({ "message": text })),
        )
        .await
        .expect(400);
    relay
        .api(
            Method::POST,
            "conversations",
            json!({ "toNumber": CUSTOMER }),
        )
        .await
        .expect(400);
    let started = relay
        .api(
            Method::POST,
            "conversations",
            with(start, json!({ "message": template })),
        )
        .await
        .expect(201);
    assert_eq!(started["active"], false);
    assert_eq!(
        relay.meta.calls()[0].body["template"],
        json!({
            "name": "shipped",
            "language": { "code": "de", "policy": "deterministic" },
            "components": [
                {
                    "type": "header",
                    "parameters": [{
                        "type": "image",
                        "image": { "link": "https://example.com/a.png" },
                    }],
                },
                { "type": "body", "parameters": [{ "type": "text", "text": "7" }] },
                { "type": "button", "sub_type": "url", "index": "1", "parameters": [{ "type": "text", "text": "x1" }] },
            ],
        })
    );
    let path = format!("conversations/{}", string(&started["id"]));
    assert_eq!(
        relay
            .api(Method::POST, &format!("{path}/messages"), text)
            .await
            .expect(403)["code"],
        "SERVICE_WINDOW_EXPIRED"
    );
    let prompt = relay
        .api(
            Method::POST,
            &format!("{path}/prompt"),
            json!({ "prompt": "Say hi" }),
        )
        .await;
    assert_failure(&prompt.expect(400), "INVALID_REQUEST", "no language model");
}

#[tokio::test]
async fn no_status_of_a_send_makes_the_client_post_it_again() {
    let relay = Relay::start().await;
    let path = format!(
        "conversations/{}/messages",
        relay.conversation_with(CUSTOMER).await
    );
    let send = async |text: &str| {
        relay
            .api(
                Method::POST,
                &path,
                json!({ "type": "text", "text": { "body": text } }),
            )
            .await
    };
    relay.meta.on("refused", [Act::Refuse(131_026, 400)]);
    relay.meta.on("unknown", [Act::BreakConnection]);
    assert_eq!(send("refused").await.expect(422)["providerCode"], 131_026);
    assert_eq!(send("unknown").await.expect(202)["status"], Value::Null);
}
