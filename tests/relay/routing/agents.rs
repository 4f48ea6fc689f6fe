//! Agents: on a socket with their own key, or reached over HTTP.

use reqwest::Method;

use crate::support::*;

async fn connect(relay: &Relay, agent: &Value) {
    relay
        .api_post(
            "phone-numbers/15550101001/connect-agent",
            json!({ "agentId": agent["id"] }),
        )
        .await;
}

async fn own_agent(relay: &Relay, receiver: &Receiver) -> Value {
    let agent = relay
        .api(
            Method::POST,
            "agents/byoa",
            json!({ "webhookUrl": receiver.url("agent") }),
        )
        .await
        .expect(201);
    connect(relay, &agent).await;
    agent
}

fn says(body: Value) -> [Reaction; 1] {
    [Reaction::Body(body.to_string())]
}

#[tokio::test]
async fn an_agents_key_reaches_only_the_conversations_that_are_routed_to_it() {
    let relay = Relay::start().await;
    let agent = relay
        .api(Method::POST, "agents", json!({ "name": "Sales" }))
        .await
        .expect(201);
    let key = string(&agent["apiKey"]);
    let picture = relay
        .meta
        .message_with(OTHER_CUSTOMER, "image", File::png());
    relay
        .webhook(&payloads::messages(payloads::SECOND, [picture]))
        .await;
    let mut bot = relay.connect("&after=0").await;
    let others = match bot.replay().await.pop() {
        Some(message) => message,
        None => bot.message().await,
    };
    connect(&relay, &agent).await;
    let own = relay.conversation_with(CUSTOMER).await;

    let mut socket = relay.socket(&format!("apiKey={key}")).await;
    assert_eq!(each(&socket.replay().await, "text"), ["hello"]);
    assert_eq!(relay.connect("&after=0").await.replay().await.len(), 1);
    assert_eq!(socket.ask_text(&own, "Hi").await["success"], true);
    let foreign = string(&others["conversationId"]);
    assert_failure(
        &socket.ask_text(&foreign, "Hi").await,
        "FORBIDDEN",
        "routed to this user",
    );
    assert_eq!(
        each(
            list(
                &relay
                    .get_as(&key, "/api/v1/conversations/")
                    .await
                    .expect(200)["results"]
            ),
            "id"
        ),
        [&*own]
    );
    relay
        .get_as(&key, &format!("/v1/conversations/{own}/messages"))
        .await
        .expect(200);
    for path in [
        format!("/v1/conversations/{foreign}/messages"),
        format!("/api/v1/conversations/{foreign}/messages/"),
        string(&others["media"]["downloadUrl"]),
        "/v1/conversations".into(),
        "/v1/account-events".into(),
        "/v1/kept-items".into(),
        "/api/v1/webhooks/".into(),
        "/api/v1/agents/".into(),
    ] {
        assert!(
            [403, 404].contains(&relay.get_as(&key, &path).await.status),
            "{path}"
        );
    }
    relay
        .post_as(&key, &format!("/v1/conversations/{own}/token"), json!({}))
        .await
        .expect(403);
    let to_stranger = json!({
        "poolNumberId": "main",
        "to": "15559870009",
        "type": "template",
        "template": samples::template("hello_world")["template"],
    });
    relay
        .post_as(&key, "/v1/messages/send", to_stranger)
        .await
        .expect(403);

    // This is how an agent hands a conversation to a person.
    relay
        .post_as(
            &key,
            &format!("/api/v1/conversations/{own}/takeover/"),
            json!({}),
        )
        .await
        .expect(200);
    relay.customer_says(CUSTOMER, "for a person").await;
    assert_failure(
        &socket.ask_text(&own, "Me again").await,
        "FORBIDDEN",
        "taken it over",
    );
    relay
        .api_post(&format!("conversations/{own}/handback"), Value::Null)
        .await;
    relay.customer_says(CUSTOMER, "back").await;
    assert_eq!(socket.message().await["text"], "back");
    assert_eq!(relay.meta.texts(), ["Hi"]);
}

#[tokio::test]
async fn agents_are_renamed_given_new_keys_and_deleted() {
    let relay = Relay::start().await;
    assert_failure(
        &relay
            .api(Method::POST, "agents", json!({}))
            .await
            .expect(400),
        "INVALID_REQUEST",
        "`name`",
    );
    let private = relay
        .api(
            Method::POST,
            "agents/byoa",
            json!({ "webhookUrl": Receiver::start().url("agent") }),
        )
        .await;
    assert_failure(&private.expect(400), "INVALID_REQUEST", "private");
    let agent = relay
        .api(
            Method::POST,
            "agents",
            json!({ "name": "Sales", "systemPrompt": "ignored" }),
        )
        .await
        .expect(201);
    let path = format!("agents/{}", string(&agent["id"]));
    connect(&relay, &agent).await;
    relay
        .api(Method::PATCH, &path, json!({ "name": "Support" }))
        .await
        .expect(200);
    let listed = relay.api_get("agents/").await["results"].take();
    assert_eq!(
        json!([listed[0]["name"], listed[0]["apiKey"], listed[1]]),
        json!(["Support", null, null])
    );
    relay
        .get_as(RIVAL_KEY, &format!("/api/v1/{path}/"))
        .await
        .expect(404);

    let mut old = relay
        .socket(&format!("apiKey={}", string(&agent["apiKey"])))
        .await;
    relay.customer_says(CUSTOMER, "before").await;
    old.replay().await;
    let key = string(
        &relay
            .api_post(&format!("{path}/rotate-key"), Value::Null)
            .await["apiKey"],
    );
    while old
        .frame_or_close()
        .await
        .inspect_err(|code| assert_eq!(*code, 4501))
        .is_ok()
    {}
    relay.customer_says(CUSTOMER, "between").await;
    let mut new = relay.socket(&format!("apiKey={key}")).await;
    assert_eq!(new.replay().await.last().unwrap()["text"], "between");

    relay
        .api(Method::DELETE, &path, Value::Null)
        .await
        .expect(204);
    assert_eq!(new.close_code().await, 4501);
    relay.customer_says(CUSTOMER, "after").await;
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["after"]
    );
}

#[tokio::test]
async fn an_http_agent_replies_in_its_answer() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let agent = own_agent(&relay, &receiver).await;
    let picture = relay.meta.publish(File::png());
    receiver.on(
        "text",
        [
            Reaction::Status(500),
            says(json!({ "type": "message", "content": "Hi" }))[0].clone(),
        ],
    );
    receiver.on(
        "silent",
        says(json!({ "content": "No CUSTOMER message reply" })),
    );
    receiver.on("page", [Reaction::Body("<h1>OK</h1>".into())]);
    receiver.on(
        "several",
        says(json!([
            { "content": "Look", "image": picture },
            { "location": { "latitude": 1.5, "longitude": 2.5 } },
            { "contact": { "name": "Front desk", "phone_number": "+15550100001" } },
        ])),
    );
    relay
        .receive(
            ["text", "silent", "page", "empty", "several"]
                .map(|words| payloads::text(CUSTOMER, words)),
        )
        .await;
    let calls = relay.meta.until_calls(4).await;
    assert_eq!(relay.meta.texts(), ["Hi", "image", "location", "contacts"]);
    assert_eq!(calls[1].body["image"]["caption"], "Look");

    let attempts = relay.attempts(&string(&agent["webhookId"]), 6).await;
    let errors: Vec<_> = attempts
        .iter()
        .rev()
        .filter_map(|attempt| attempt["error"].as_str())
        .collect();
    assert_eq!(errors.len(), 2);
    assert_mentions(errors[0], "HTTP 500");
    assert_mentions(errors[1], "not valid JSON");

    relay
        .receive([relay.meta.message_with(CUSTOMER, "image", File::png())])
        .await;
    let asked = receiver.accepted(6).await.pop().unwrap().body;
    assert_eq!(asked["phone_number"], "+15559876543");
    assert_eq!(
        Answer::to(relay.http.get(string(&asked["image"])))
            .await
            .bytes,
        PNG
    );
    assert!(relay.connect("&after=0").await.replay().await.is_empty());
}

#[tokio::test]
async fn a_callback_reaches_its_conversation_while_that_is_the_agents() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    own_agent(&relay, &receiver).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let url = string(&receiver.accepted(1).await[0].body["reply_callback"]);
    assert!(url.starts_with(&format!("http://{}/api/callback/", relay.address)));
    let call = async |url: &str, body: Value| Answer::to(relay.http.post(url).json(&body)).await;

    for text in ["One", "Two"] {
        call(&url, json!({ "content": text })).await.expect(200);
    }
    assert_failure(
        &call(&url, json!({ "text": "Three" })).await.expect(400),
        "INVALID_REQUEST",
        "needs `content`",
    );
    let (start, token) = url.rsplit_once('/').unwrap();
    let altered = format!(
        "{start}/{}{}",
        if token.starts_with('A') { 'B' } else { 'A' },
        &token[1..]
    );
    call(&altered, json!({ "content": "Forged" }))
        .await
        .expect(404);
    relay
        .api_post(
            &format!("conversations/{conversation}/takeover"),
            Value::Null,
        )
        .await;
    call(&url, json!({ "content": "Late" })).await.expect(403);
    assert_eq!(relay.meta.texts(), ["One", "Two"]);
    assert!(!relay.process.stderr().contains(token));
}

#[tokio::test]
async fn an_agent_that_is_asked_again_after_a_crash_does_not_answer_twice() {
    let mut relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let agent = own_agent(&relay, &receiver).await;
    receiver.on(
        "hello",
        ["First", "Second"].map(|text| says(json!({ "content": text }))[0].clone()),
    );
    receiver.on("next", says(json!({ "content": "Next" })));
    relay.customer_says(CUSTOMER, "hello").await;
    relay.attempts(&string(&agent["webhookId"]), 1).await;
    relay.process.kill().await;
    relay.sql("UPDATE webhooks SET position = 0").await;
    relay.start_again().await;
    relay.customer_says(CUSTOMER, "next").await;
    relay.meta.until_calls(2).await;
    assert_eq!(receiver.summaries(3).await, ["hello", "hello", "next"]);
    assert_eq!(relay.meta.texts(), ["First", "Next"]);
}

#[tokio::test]
async fn what_waits_for_an_http_agent_is_skipped_after_a_takeover() {
    let relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    let agent = own_agent(&relay, &receiver).await;
    let release = receiver.hold("first");
    relay
        .receive(["first", "second"].map(|words| payloads::text(CUSTOMER, words)))
        .await;
    let callback = string(&receiver.accepted(1).await[0].body["reply_callback"]);
    let path = format!("conversations/{}", relay.latest_conversation().await);
    relay
        .api_post(&format!("{path}/takeover"), Value::Null)
        .await;
    release.cancel();
    assert_mentions(
        &string(&relay.attempts(&string(&agent["webhookId"]), 2).await[0]["error"]),
        "not asked",
    );
    assert_eq!(receiver.requests().len(), 1);

    relay
        .api_post(&format!("{path}/handback"), Value::Null)
        .await;
    relay
        .api(
            Method::PATCH,
            &format!("agents/{}", string(&agent["id"])),
            json!({ "webhookUrl": null }),
        )
        .await
        .expect(200);
    Answer::to(
        relay
            .http
            .post(callback)
            .json(&json!({ "content": "Leaked" })),
    )
    .await
    .expect(404);
}

#[tokio::test]
async fn every_part_of_an_answer_is_recorded_while_the_first_waits_for_the_provider() {
    let relay = Relay::start_with(Setup {
        pace: Some("send_wait = '1h'"),
        tables: QUICK_RETRIES,
        ..Setup::default()
    })
    .await;
    let receiver = Receiver::start();
    own_agent(&relay, &receiver).await;
    let parts = json!([{ "content": "one" }, { "content": "two" }, { "content": "three" }]);
    receiver.on("question", says(parts));
    relay.meta.refuse_sends(Some(190));
    relay.receive([payloads::text(CUSTOMER, "question")]).await;
    let conversation = relay.latest_conversation().await;
    relay.until_pending(&conversation, 3).await;

    relay.meta.refuse_sends(None);
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.accepted_texts(), ["one", "two", "three"]);
    assert_eq!(receiver.requests().len(), 1);
}
