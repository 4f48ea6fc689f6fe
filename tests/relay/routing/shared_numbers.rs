//! A number that serves several accounts. Here acme owns it, and rival is a guest.

use reqwest::Method;

use crate::support::*;

const SHARED: &str = "1777";
const ACTIVATIONS: &str = "/v1/pool-numbers/pool/activations";

async fn start() -> Relay {
    let mut relay = Relay::with_tables(QUICK_RETRIES).await;
    relay.edit_settings("id = \"second\"", "id = \"pool\"\nshared = true");
    relay.edit_settings(payloads::SECOND, SHARED);
    relay.restart().await;
    relay
}

async fn says(relay: &Relay, from: &str, text: &str) {
    relay
        .webhook(&payloads::messages(SHARED, [payloads::text(from, text)]))
        .await;
}

async fn heard(relay: &Relay, key: &str) -> Vec<Value> {
    relay
        .socket(&format!(
            "apiKey={key}&after=0&events=messages,statuses,account"
        ))
        .await
        .replay()
        .await
}

async fn activation(relay: &Relay, key: &str) -> Value {
    relay
        .post_as(key, ACTIVATIONS, json!({ "label": "Trial" }))
        .await
        .expect(200)
}

async fn release(relay: &Relay, key: &str, activation: &Value) -> Answer {
    let path = format!("{ACTIVATIONS}/{}", string(&activation["id"]));
    Answer::to(relay.request(Method::DELETE, &path).bearer_auth(key)).await
}

async fn write_to(relay: &Relay, key: &str, to: &str) -> Answer {
    relay
        .post_as(
            key,
            "/v1/messages/send",
            json!({ "poolNumberId": "pool", "to": to, "text": "Hi" }),
        )
        .await
}

#[tokio::test]
async fn a_person_joins_with_a_code_is_released_and_no_history_passes_between_accounts() {
    let relay = start().await;
    says(&relay, CUSTOMER, "before").await;
    let made = activation(&relay, RIVAL_KEY).await;
    let code = string(&made["code"]);
    assert_eq!(
        made["link"],
        format!("https://wa.me/1555010{SHARED}?text={code}")
    );
    assert_failure(
        &write_to(&relay, RIVAL_KEY, CUSTOMER).await.expect(403),
        "FORBIDDEN",
        "joined",
    );

    let typed = format!(" {} ", code.to_lowercase());
    says(&relay, CUSTOMER, &typed).await;
    says(&relay, CUSTOMER, "as a guest").await;
    says(&relay, OTHER_CUSTOMER, &code).await;
    let listed = relay.get_as(RIVAL_KEY, ACTIVATIONS).await.expect(200)["activations"][0].take();
    assert_eq!(
        [&listed["status"], &listed["fromNumber"]],
        ["joined", "+15559876543"]
    );
    assert_eq!(relay.get(ACTIVATIONS).await["activations"], json!([]));
    let sent = write_to(&relay, RIVAL_KEY, CUSTOMER).await.expect(200);
    write_to(&relay, RIVAL_KEY, OTHER_CUSTOMER)
        .await
        .expect(403);
    write_to(&relay, KEY, CUSTOMER).await.expect(403);

    release(&relay, KEY, &made).await.expect(404);
    release(&relay, RIVAL_KEY, &made).await.expect(200);
    says(&relay, CUSTOMER, "after").await;
    relay
        .webhook(&payloads::status(
            SHARED,
            &string(&sent["messageId"]),
            "read",
            json!({}),
        ))
        .await;
    let by_id = json!({ "conversationId": sent["conversationId"], "text": "Still there?" });
    relay
        .post_as(RIVAL_KEY, "/v1/messages/send", by_id)
        .await
        .expect(403);
    write_to(&relay, KEY, CUSTOMER).await.expect(200);

    let owners = heard(&relay, KEY).await;
    let mut guests = heard(&relay, RIVAL_KEY).await;
    assert_eq!(each(&owners, "text"), ["before", &code, "after"]);
    assert_eq!(guests.pop().unwrap()["status"], "read");
    assert_eq!(each(&guests, "text"), [&typed, "as a guest"]);
    assert_eq!(
        each(
            &relay.history(&string(&owners[0]["conversationId"])).await,
            "text"
        ),
        ["before", "after", "Hi"]
    );
    relay
        .get_as(
            KEY,
            &format!("/v1/conversations/{}", string(&sent["conversationId"])),
        )
        .await
        .expect(404);
}

#[tokio::test]
async fn a_new_code_moves_a_person_and_a_providers_repeat_reaches_no_second_account() {
    let relay = start().await;
    let codes = [
        activation(&relay, RIVAL_KEY).await,
        activation(&relay, KEY).await,
    ]
    .map(|made| string(&made["code"]));
    let withdrawn = activation(&relay, RIVAL_KEY).await;
    release(&relay, RIVAL_KEY, &withdrawn).await.expect(200);
    let first = payloads::messages(
        SHARED,
        [&codes[0], "secret"].map(|text| payloads::text(CUSTOMER, text)),
    );
    relay.webhook(&first).await;
    says(&relay, CUSTOMER, &codes[1]).await;
    relay.webhook(&first).await;
    says(&relay, CUSTOMER, &string(&withdrawn["code"])).await;
    assert_eq!(
        each(&heard(&relay, RIVAL_KEY).await, "text"),
        [&codes[0], "secret"]
    );
    assert_eq!(
        each(&heard(&relay, KEY).await, "text"),
        [codes[1].clone(), string(&withdrawn["code"])]
    );
    write_to(&relay, RIVAL_KEY, CUSTOMER).await.expect(403);

    let late = string(&activation(&relay, RIVAL_KEY).await["code"]);
    relay
        .sql("UPDATE activations SET created_at = 1 WHERE joined_at IS NULL")
        .await;
    says(&relay, OTHER_CUSTOMER, &late).await;
    assert_eq!(heard(&relay, RIVAL_KEY).await.len(), 2);
    assert_eq!(
        relay.get_as(RIVAL_KEY, ACTIVATIONS).await.expect(200)["activations"][0]["status"],
        "expired"
    );
}

#[tokio::test]
async fn its_routing_is_fixed_and_its_business_stays_its_owners() {
    let relay = start().await;
    let webhook = relay.hook_to(&Receiver::start(), json!({})).await["id"].take();
    says(&relay, OTHER_CUSTOMER, "hello").await;
    let conversation = relay.latest_conversation().await;
    let number = relay
        .get_as(RIVAL_KEY, "/api/v1/phone-numbers/pool/")
        .await
        .expect(200);
    assert_eq!(
        json!([
            number["isSandbox"],
            number["defaultRouting"],
            number["whatsappBusinessAccount"]
        ]),
        json!([true, "sandbox", null])
    );
    assert_eq!(
        relay
            .api_get(&format!("conversations/{conversation}"))
            .await["routing"],
        "sandbox"
    );
    for (path, body) in [
        (
            "phone-numbers/pool/subscribe",
            json!({ "webhookId": webhook }),
        ),
        (
            "phone-numbers/pool/connect-agent",
            json!({ "agentId": null }),
        ),
        ("phone-numbers/pool/unsubscribe", Value::Null),
        (
            &format!("conversations/{conversation}/subscribe"),
            json!({ "webhookId": webhook }),
        ),
        (
            &format!("conversations/{conversation}/unsubscribe"),
            Value::Null,
        ),
    ] {
        assert_failure(
            &relay.api(Method::POST, path, body).await.expect(400),
            "INVALID_REQUEST",
            "shared number",
        );
    }
    relay
        .post_as(KEY, "/v1/pool-numbers/main/activations", json!({}))
        .await
        .expect(400);
    relay
        .post_as(RIVAL_KEY, "/v1/pool-numbers/main/activations", json!({}))
        .await
        .expect(404);

    says(
        &relay,
        CUSTOMER,
        &string(&activation(&relay, RIVAL_KEY).await["code"]),
    )
    .await;
    for part in ["profile", "templates", "health"] {
        relay
            .get_as(RIVAL_KEY, &format!("/v1/pool-numbers/pool/{part}"))
            .await
            .expect(403);
    }
    relay.get("/v1/pool-numbers/pool/templates").await;
    let send = async |message| {
        relay
            .post_as(
                RIVAL_KEY,
                "/v1/messages/send",
                with(json!({ "poolNumberId": "pool", "to": CUSTOMER }), message),
            )
            .await
    };
    send(samples::template("hello_world")).await.expect(403);
    send(json!({ "type": "image", "image": { "id": relay.meta.keep(File::png()) } }))
        .await
        .expect(400);
    relay
        .webhook(&payloads::envelope([payloads::change(
            SHARED,
            "phone_number_quality_update",
            json!({ "event": "FLAGGED" }),
        )]))
        .await;
    assert_eq!(
        list(&relay.get("/v1/account-events").await["events"]).len(),
        1
    );
    assert_eq!(
        relay
            .get_as(RIVAL_KEY, "/v1/account-events")
            .await
            .expect(200)["events"],
        json!([])
    );

    let mut guest = relay
        .socket(&format!("apiKey={RIVAL_KEY}&poolNumberId=pool"))
        .await;
    relay
        .webhook(&payloads::messages(
            SHARED,
            [relay.meta.message_with(CUSTOMER, "image", File::png())],
        ))
        .await;
    let media = guest.message().await["media"].take();
    assert_eq!(relay.download(RIVAL_KEY, &media).await.bytes, PNG);
    relay.download(KEY, &media).await.expect(404);
}

#[tokio::test]
async fn a_stay_follows_the_person_and_not_their_phone_number() {
    let relay = start().await;
    let code = async |key| string(&activation(&relay, key).await["code"]);
    let say = async |(phone, user_id): (&str, &str), text: &str, seconds_ago| {
        let message = with(
            payloads::aged_text(phone, text, seconds_ago),
            json!({ "from_user_id": Some(user_id).filter(|id| !id.is_empty()) }),
        );
        relay.webhook(&payloads::messages(SHARED, [message])).await;
    };
    let guests = async || {
        each(&heard(&relay, RIVAL_KEY).await, "text")
            .into_iter()
            .filter(|text| !text.is_empty() && !text.starts_with("JOIN"))
            .collect::<Vec<_>>()
    };

    say((CUSTOMER, "US.1"), &code(RIVAL_KEY).await, 100).await;
    say((CUSTOMER, "US.2"), "a stranger", 50).await;
    say((CUSTOMER, ""), "the stranger again", 40).await;
    say(("US.1", "US.1"), "hidden phone", 30).await;

    say((OTHER_CUSTOMER, ""), &code(RIVAL_KEY).await, 100).await;
    let notice = payloads::of_kind(
        OTHER_CUSTOMER,
        "system",
        json!({ "type": "user_changed_number", "wa_id": "15559870002" }),
    );
    relay.webhook(&payloads::messages(SHARED, [notice])).await;
    say((OTHER_CUSTOMER, ""), "late", 50).await;
    say((OTHER_CUSTOMER, ""), "the next holder", 0).await;
    say(("15559870002", ""), "new number", 0).await;

    say(("15559870003", "US.3"), &code(KEY).await, 100).await;
    say(("15559870003", ""), &code(RIVAL_KEY).await, 50).await;
    say(("15559870003", ""), &code(KEY).await, 70).await;
    say(("15559870003", "US.3"), "latest code", 0).await;
    assert_eq!(
        guests().await,
        ["hidden phone", "late", "new number", "latest code"]
    );
    assert_eq!(
        each(list(&relay.get(ACTIVATIONS).await["activations"]), "status"),
        ["released"; 2]
    );
}

#[tokio::test]
async fn on_the_sandbox_provider_each_account_plays_and_sees_only_its_own() {
    let mut relay = Relay::start().await;
    relay.edit_settings("id = \"box\"", "id = \"pool\"\nshared = true");
    let third = RIVAL_KEY.replace("rival", "third");
    relay.edit_settings(
        "# end",
        &format!("[[accounts]]\nid = 'third'\napi_keys = ['{third}']"),
    );
    relay.restart().await;
    let play = async |text: &str| {
        relay
            .post_as(
                RIVAL_KEY,
                "/v1/sandbox/messages",
                json!({ "from": CUSTOMER, "text": text }),
            )
            .await
    };
    play("not joined").await.expect(403);
    play(&string(&activation(&relay, KEY).await["code"]))
        .await
        .expect(403);
    play(&string(&activation(&relay, RIVAL_KEY).await["code"]))
        .await
        .expect(200);
    let theft = json!({ "from": CUSTOMER, "text": activation(&relay, &third).await["code"] });
    relay
        .post_as(&third, "/v1/sandbox/messages", theft)
        .await
        .expect(403);
    play("joined").await.expect(200);
    write_to(&relay, RIVAL_KEY, CUSTOMER).await.expect(200);
    let phone = format!("/v1/sandbox/messages?from={CUSTOMER}");
    assert_eq!(
        relay.get_as(RIVAL_KEY, &phone).await.expect(200)["messages"][0]["text"],
        "Hi"
    );
    assert_eq!(relay.get(&phone).await["messages"], json!([]));
    relay
        .post_as(
            RIVAL_KEY,
            "/v1/sandbox/changes",
            json!({ "field": "account_update", "value": {} }),
        )
        .await
        .expect(403);
}

#[tokio::test]
async fn the_allowance_and_a_payment_fault_are_the_owners_whoever_has_sent() {
    let relay = start().await;
    says(
        &relay,
        CUSTOMER,
        &string(&activation(&relay, RIVAL_KEY).await["code"]),
    )
    .await;
    let free = json!({ "pricing": { "category": "service", "type": "free_customer_service" } });
    let unpaid = json!({ "errors": [{ "code": 131_042, "title": "Payment issue" }] });
    for (status, members) in [("delivered", free), ("failed", unpaid)] {
        let sent = write_to(&relay, RIVAL_KEY, CUSTOMER).await.expect(200);
        relay
            .webhook(&payloads::status(
                SHARED,
                &string(&sent["messageId"]),
                status,
                members,
            ))
            .await;
    }
    let guests = relay.get_as(RIVAL_KEY, "/v1/usage").await.expect(200);
    assert_eq!(guests["usage"][0]["messages"], 1);
    assert_eq!(relay.budget_of("pool").await["freeMessages"], 1);

    relay.until_sending_events(&["PAYMENT_FAULT"]).await;
    let guests = relay
        .get_as(RIVAL_KEY, "/v1/account-events")
        .await
        .expect(200);
    assert_eq!(guests["events"], json!([]));
}
