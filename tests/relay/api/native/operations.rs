//! What an operator sees and manages: bots, trails, traffic and keys.

use reqwest::Method;

use crate::support::*;

fn states(trail: &Value) -> Vec<String> {
    let describe = |one: &Value| format!("{} {}", string(&one["kind"]), string(&one["state"]));
    list(&trail["deliveries"]).iter().map(describe).collect()
}

#[tokio::test]
async fn a_trail_tells_who_has_a_message_who_answered_and_what_the_provider_said() {
    let (relay, admin) = Relay::with_team(QUICK_RETRIES).await;
    let hook = Receiver::start();
    relay
        .hook_to(&hook, json!({ "events": ["message.received"] }))
        .await;
    hook.on("Hi", [Reaction::Status(500)]);
    let mut bot = relay.bot().await;
    let mut member = relay.member("workers").await;
    let message = payloads::text(CUSTOMER, "Hi");
    relay.receive([message.clone()]).await;
    let path = format!(
        "/v1/messages/{}/trail",
        string(&message["id"]).replace('/', "%2F")
    );
    let until = async |expected: &[&str]| {
        let has_come =
            async || Some(relay.get(&path).await).filter(|trail| states(trail) == expected);
        eventually("the trail", has_come).await
    };
    let trail = until(&[
        "bot waiting",
        "group unacknowledged",
        "webhook failed",
        "webhook succeeded",
    ])
    .await;
    assert_eq!(
        (&trail["routedTo"], &trail["answer"]),
        (&json!("bots"), &Value::Null)
    );
    assert_eq!(
        relay.get("/v1/connections").await["connections"][0]["lag"],
        1
    );

    bot.message().await;
    bot.answer_ping().await;
    member.work().await;
    admin
        .get(&format!("messages/?wa_id={CUSTOMER}&mark_as_received=1"))
        .await;
    admin.say(CUSTOMER, "Hello").await.expect(201);
    let sent = &relay.meta.calls()[0].id;
    relay
        .webhook(&payloads::status(payloads::MAIN, sent, "read", json!({})))
        .await;
    // A key or a group that starts after the message has not received it.
    let _late = relay
        .socket(&format!("apiKey={KEY}&group=late&after=1"))
        .await;
    let trail = until(&[
        "bot confirmed",
        "group acknowledged",
        "webhook failed",
        "webhook succeeded",
        "user received",
    ])
    .await;
    let answer = &trail["answer"];
    assert_eq!(
        [
            &answer["sentBy"],
            &answer["message"]["text"],
            &answer["statuses"][0]["status"]
        ],
        ["boss", "Hello", "read"]
    );
    let is_up_to_date =
        async || (relay.get("/v1/connections").await["connections"][0]["lag"] == 0).then_some(());
    eventually("the bot's lag to end", is_up_to_date).await;

    let user = relay.add_user(&admin, "user", "user").await;
    let one = path.strip_suffix("/trail").unwrap();
    assert_eq!(
        relay.get_as(&user.token, one).await.expect(200)["text"],
        "Hi"
    );
    admin.assign(CUSTOMER, &admin.id).await.expect(200);
    relay.get_as(&user.token, &path).await.expect(403);
    for (key, path) in [(&*user.token, one), (RIVAL_KEY, one), (RIVAL_KEY, &path)] {
        relay.get_as(key, path).await.expect(404);
    }
}

#[tokio::test]
async fn connections_are_the_accounts_own_bots() {
    let (relay, admin) = Relay::with_team("").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let _watchers = (relay.widget(&conversation).await, admin.socket().await);
    let bot = relay.connect("&poolNumberId=main").await;
    let listed = relay.get("/v1/connections").await;
    assert_eq!(each(list(&listed["connections"]), "poolNumberId"), ["main"]);
    assert_eq!(
        relay.get_as(RIVAL_KEY, "/v1/connections").await.expect(200)["count"],
        0
    );
    bot.close().await;
    eventually("the bot to leave", async || {
        (relay.get("/v1/connections").await["count"] == 0).then_some(())
    })
    .await;
}

#[tokio::test]
async fn traffic_counts_each_message_of_the_account_and_times_replies() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.customer_says(OTHER_CUSTOMER, "Hi").await;
    for (words, status) in [("One", "read"), ("Two", "failed")] {
        let sent = relay.send(&conversation, words).await.expect(200);
        relay
            .webhook(&payloads::status(
                payloads::MAIN,
                &string(&sent["messageId"]),
                status,
                json!({}),
            ))
            .await;
    }
    for (key, expected) in [(KEY, [2, 1, 1, 1]), (RIVAL_KEY, [0; 4])] {
        let traffic = relay
            .get_as(key, "/v1/traffic?minutes=10")
            .await
            .expect(200);
        let periods = list(&traffic["periods"]);
        let total = |name: &str| {
            periods
                .iter()
                .map(|period| {
                    period[name]
                        .as_u64()
                        .unwrap_or(period[name].is_object().into())
                })
                .sum::<u64>()
        };
        assert_eq!(
            ["received", "sent", "failed", "answerMs"].map(total),
            expected
        );
        assert_eq!((periods.len(), &traffic["periodSeconds"]), (60, &json!(10)));
    }
    relay.get_as(KEY, "/v1/traffic?minutes=0").await.expect(400);
}

#[tokio::test]
async fn only_an_admin_makes_and_revokes_the_accounts_keys() {
    let (relay, admin) = Relay::with_team("").await;
    let user = relay.add_user(&admin, "user", "user").await;
    let foe = relay.signed_in("foe").await;
    let made = relay
        .post_as(&admin.token, "/v1/keys", json!({ "name": "CRM" }))
        .await
        .expect(201);
    let mut bot = relay
        .socket(&format!(
            "apiKey={}&poolNumberId=main",
            string(&made["key"])
        ))
        .await;
    let listed = relay.get_as(&admin.token, "/v1/keys").await;
    assert!(listed.text.contains("CRM") && !listed.text.contains(&string(&made["key"])));
    assert!(
        !relay
            .get_as(&foe.token, "/v1/keys")
            .await
            .text
            .contains("CRM")
    );
    relay
        .post_as(&foe.token, "/v1/keys", json!({ "inherit": made["id"] }))
        .await
        .expect(404);
    relay
        .post_as(&admin.token, "/v1/keys", json!({ "name": "two\nlines" }))
        .await
        .expect(400);
    for key in [KEY, &user.token] {
        relay.get_as(key, "/v1/keys").await.expect(403);
        relay.post_as(key, "/v1/keys", json!({})).await.expect(403);
    }
    let path = format!("/v1/keys/{}", string(&made["id"]));
    for (key, status) in [
        (KEY, 403),
        (&user.token, 403),
        (&foe.token, 404),
        (&admin.token, 200),
    ] {
        Answer::to(relay.request(Method::DELETE, &path).bearer_auth(key))
            .await
            .expect(status);
    }
    assert_eq!(bot.close_code().await, 4501);
}
