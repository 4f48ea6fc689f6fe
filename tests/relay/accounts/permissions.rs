//! Who may do what, on every route.

use std::collections::BTreeSet;

use reqwest::Method;

use crate::support::contract::DOCUMENTS;
use crate::support::*;

/// Each row is a request, and its status for an app, a user, another account's admin and the admin,
/// who send it in that order.
/// The chat is assigned to someone who shares no group with the app or the user. `-` means that the
/// request has no body.
const TABLE: &str = r#"
GET    users                          -                                    200 200 200 200
POST   users                          {"username":"made$who"}              403 403 201 201
GET    users/current                  -                                    200 200 200 200
PUT    users/password/change          {}                                   400 400 400 400
GET    users/$owner                   -                                    200 200 404 200
PUT    users/$owner                   {"username":"owner"}                 403 403 404 200
PATCH  users/$owner                   {}                                   403 403 404 200
PUT    users/$spare/password/change   {"password":"12345678"}              403 403 404 200
GET    groups                         -                                    200 200 200 200
POST   groups                         {"name":"New"}                       403 403 201 201
GET    groups/$group                  -                                    200 200 404 200
PUT    groups/$group                  {"name":"Renamed"}                   403 403 404 200
PATCH  groups/$group                  {}                                   403 403 404 200
DELETE groups/$group                  -                                    403 403 404 204
GET    chats                          -                                    200 200 200 200
GET    chats/$chat                    -                                    404 404 404 200
GET    persons                        -                                    200 200 200 200
GET    persons/$chat                  -                                    404 404 404 200
GET    chat_assignment/$chat          -                                    404 404 404 200
PUT    chat_assignment/$chat          {"assigned_to_user":$owner}          404 404 404 200
PATCH  chat_assignment/$chat          {}                                   404 404 404 200
GET    chat_assignment_events         -                                    200 200 200 200
GET    messages                       -                                    200 200 200 200
GET    messages/$chat                 -                                    200 200 200 200
POST   messages                       {"wa_id":"$chat","text":{"body":"x"}} 403 403 453 201
POST   mark_as_received               {"customer_wa_id":"$chat","timestamp":1} 404 404 404 201
GET    tags                           -                                    200 200 200 200
POST   tags                           {"name":"New"}                       201 201 201 201
POST   chat_tagging                   {"tag":$free,"chat":"$chat"}         404 404 404 201
GET    chat_tagging/$onchat           -                                    404 404 404 200
GET    chat_tagging_events            -                                    200 200 200 200
DELETE chat_tagging/$onchat           -                                    404 404 404 204
POST   message_tagging                {"tag":$free,"message":"$message"}   404 404 404 201
GET    message_tagging/$onmessage     -                                    404 404 404 200
GET    message_tagging_events         -                                    200 200 200 200
DELETE message_tagging/$onmessage     -                                    404 404 404 204
DELETE tags/$free                     -                                    403 403 404 204
GET    saved_responses                -                                    200 200 200 200
POST   saved_responses                {"text":"Hi"}                        201 201 201 201
DELETE saved_responses/$saved         -                                    204 404 404 404
GET    rules                          -                                    403 403 200 200
POST   rules                          {"user":$owner}                      403 403 400 201
GET    rules/$rule                    -                                    403 403 404 200
PUT    rules/$rule                    {"user":$owner}                      403 403 404 200
PATCH  rules/$rule                    {}                                   403 403 404 200
DELETE rules/$rule                    -                                    403 403 404 204
GET    rule_engine                    -                                    403 403 200 200
PUT    rule_engine                    {"url":"$url"}                       403 403 200 200
DELETE rule_engine                    -                                    403 403 204 204
GET    waba_webhooks                  -                                    200 200 200 200
POST   waba_webhooks                  {"url":"$url"}                       201 201 201 201
GET    waba_webhooks/$owner           -                                    404 404 404 200
PUT    waba_webhooks/$owner           {"url":"$url"}                       404 404 404 200
DELETE waba_webhooks/$owner           -                                    404 404 404 204
POST   media                          {"file_encoded":"$png"}              201 201 201 201
GET    media/$file                    -                                    404 404 404 200
GET    templates                      -                                    200 200 200 200
POST   templates                      {}                                   403 403 400 400
DELETE templates/none                 -                                    403 403 404 404
GET    settings/business/profile      -                                    200 200 200 200
PATCH  settings/business/profile      {"address":"Here"}                   403 403 200 200
GET    settings/profile/about         -                                    200 200 200 200
PATCH  settings/profile/about         {"text":"Us"}                        403 403 200 200
PUT    settings/profile/about         {"text":"Us"}                        403 403 200 200
GET    settings/profile/photo         -                                    403 403 404 404
POST   settings/profile/photo         {"file_encoded":"$png"}              403 403 201 201
DELETE settings/profile/photo         -                                    403 403 400 204
GET    contacts                       -                                    200 200 200 200
POST   contacts/verify                {"contacts":[]}                      200 200 200 200
GET    contacts/$chat                 -                                    200 200 200 200
GET    contact_providers              -                                    403 403 200 200
POST   contact_providers              {}                                   403 403 400 400
DELETE contact_providers/$book        -                                    403 403 404 204
GET    plugins/read_only_data?type=google -                                200 200 200 200
"#;

#[tokio::test]
async fn every_route_answers_each_role_and_another_account_as_it_should() {
    let (relay, admin) = Relay::with_team(QUICK_RETRIES).await;
    let hook = Receiver::start();
    let owner = relay.add_user(&admin, "owner", "admin").await;
    let spare = relay.add_user(&admin, "spare", "app").await;
    let callers = [
        relay.add_user(&admin, "app", "app").await,
        relay.add_user(&admin, "user", "user").await,
        relay.signed_in("foe").await,
        admin.clone(),
    ];
    let mut bot = relay.bot().await;
    relay
        .receive([relay.meta.message_with(CUSTOMER, "image", File::png())])
        .await;
    let widget = relay.user_with_token(
        &relay
            .token(&string(&bot.message().await["conversationId"]), 600)
            .await,
    );
    admin.assign(CUSTOMER, &owner.id).await.expect(200);
    owner
        .post("waba_webhooks", json!({ "url": hook.url("inbox") }))
        .await;
    let message = admin.results("messages").await.remove(0);
    let id = async |path, body| admin.post(path, body).await["id"].take();
    let tag = id("tags", json!({ "name": "Used" })).await;
    let names = json!({
        "owner": owner.id,
        "spare": spare.id,
        "chat": CUSTOMER,
        "message": message["id"],
        "url": hook.url("inbox"),
        "png": base64(PNG),
        "file": message["waba_payload"]["image"]["id"],
        "free": id("tags", json!({ "name": "Free" })).await,
        "group": id("groups", json!({ "name": "Empty" })).await,
        "onchat": id("chat_tagging", json!({ "tag": tag, "chat": CUSTOMER })).await,
        "onmessage": id("message_tagging", json!({ "tag": tag, "message": message["id"] })).await,
        "saved": id("saved_responses", json!({ "text": "Hello" })).await,
        "rule": id("rules", json!({ "user": owner.id })).await,
        "book": id("contact_providers", json!({
            "type": "address_book",
            "file_encoded": base64("Name,Phone\nA,123"),
        })).await,
    });
    let fill = |text: &str| {
        names
            .as_object()
            .unwrap()
            .iter()
            .fold(text.to_owned(), |text, (name, value)| {
                text.replace(&format!("${name}"), value.to_string().trim_matches('"'))
            })
    };
    let mut tried = BTreeSet::new();
    let mut wrong = Vec::new();
    for row in TABLE.trim().lines() {
        let cells: Vec<_> = row.split_whitespace().collect();
        let method = cells[0].parse::<Method>().unwrap();
        let path = fill(cells[1]);
        let outsiders = [
            (relay.user_with_token("unknown"), "401"),
            (widget.clone(), "403"),
        ];
        Answer::to(relay.request(method.clone(), &format!("/api/v1/{path}")))
            .await
            .expect(403);
        for (who, (caller, status)) in outsiders
            .into_iter()
            .chain(callers.iter().cloned().zip(cells[3..].iter().copied()))
            .enumerate()
        {
            let body = serde_json::from_str(&fill(cells[2]).replace("$who", &who.to_string()))
                .unwrap_or_default();
            let answer = caller.call(method.clone(), &path, body).await;
            if answer.status.to_string() != status
                || (caller.token != admin.token && answer.text.contains(CUSTOMER))
            {
                wrong.push(format!(
                    "{row}\n  caller {who}: {} {}",
                    answer.status, answer.text
                ));
            }
        }
        let parts = cells[1].split('?').next().unwrap().split('/').map(|part| {
            if part.starts_with('$') || part == "none" {
                "*"
            } else {
                part
            }
        });
        tried.insert(format!(
            "{} /api/v1/{}/",
            cells[0].to_lowercase(),
            parts.collect::<Vec<_>>().join("/")
        ));
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));

    for (path, route) in DOCUMENTS["paths"]
        .as_object()
        .unwrap()
        .iter()
        .filter(|(path, _)| !path.contains("logout"))
    {
        for (method, operation) in route
            .as_object()
            .unwrap()
            .iter()
            .filter(|(_, operation)| operation["security"].is_null())
        {
            let path = path
                .split('/')
                .map(|part| if part.starts_with('{') { "*" } else { part })
                .collect::<Vec<_>>()
                .join("/");
            let is_inbox =
                operation["responses"]["default"]["$ref"] == "#/components/responses/InboxFailure";
            assert!(
                !is_inbox || tried.contains(&format!("{method} {path}")),
                "the table lacks {method} {path}"
            );
        }
    }
}

#[tokio::test]
async fn each_reach_holds_on_lists_counts_searches_and_the_other_dialects() {
    let (relay, admin) = Relay::with_team("").await;
    let user = relay.add_user(&admin, "user", "user").await;
    let mate = relay.add_user(&admin, "mate", "user").await;
    let chats = [
        ("15550000001", &user.id),
        ("15550000002", &mate.id),
        ("15550000003", &Value::Null),
        ("15550000004", &admin.id),
    ];
    let mut conversations = Vec::new();
    for (chat, to) in chats {
        conversations.push(relay.conversation_with(chat).await);
        admin.assign(chat, to).await.expect(200);
    }
    for (reach, count) in [("own", 1), ("group", 3), ("all", 4)] {
        admin
            .patch(
                &format!("users/{}", user.id),
                json!({ "permissions": { "can_read_chats": reach } }),
            )
            .await
            .expect(200);
        for path in [
            "chats",
            "persons",
            "messages",
            "messages/?search=hello",
            "chats/?search=1555000",
            "messages/?since_time=1",
            "conversations",
        ] {
            let page = user.get(path).await;
            assert_eq!(
                (&page["count"], list(&page["results"]).len()),
                (&json!(count), count),
                "{reach} {path}"
            );
        }
        for (place, conversation) in conversations.iter().enumerate() {
            assert_eq!(
                relay
                    .get_as(
                        &user.token,
                        &format!("/v1/conversations/{conversation}/messages")
                    )
                    .await
                    .status
                    == 200,
                place < count
            );
        }
    }
    for (reach, count) in [("own", 1), ("group", 3), ("all", 4)] {
        admin
            .patch(
                &format!("users/{}", user.id),
                json!({ "permissions": { "can_write_to_chats": reach } }),
            )
            .await
            .expect(200);
        for (place, ((chat, _), conversation)) in chats.iter().zip(&conversations).enumerate() {
            let elsewhere = relay
                .post_as(
                    &user.token,
                    "/v1/messages/send",
                    json!({ "conversationId": conversation, "text": "Hi" }),
                )
                .await;
            assert_eq!(
                [user.say(chat, "Hi").await.status, elsewhere.status],
                if place < count {
                    [201, 200]
                } else {
                    [403, 403]
                },
                "{reach} {chat}"
            );
        }
    }
    admin
        .patch(
            &format!("users/{}", user.id),
            json!({ "permissions": { "can_use_tags": false } }),
        )
        .await
        .expect(200);
    user.call(Method::POST, "tags", json!({ "name": "No" }))
        .await
        .expect(403);
}

#[tokio::test]
async fn a_media_link_works_without_a_token_until_its_user_loses_the_chat() {
    let (relay, admin) = Relay::with_team("").await;
    let user = relay.add_user(&admin, "user", "user").await;
    let mut socket = user.socket().await;
    relay
        .receive([relay.meta.message_with(CUSTOMER, "image", File::png())])
        .await;
    let link = string(&socket.next_payload().await["messages"][0]["image"]["link"]);
    assert_eq!(Answer::to(relay.http.get(&link)).await.bytes, PNG);
    Answer::to(relay.http.get(format!("{link}x")))
        .await
        .expect(403);
    admin.assign(CUSTOMER, &admin.id).await.expect(200);
    Answer::to(relay.http.get(&link)).await.expect(404);
    relay.customer_says(OTHER_CUSTOMER, "Mine").await;
    user.assign(OTHER_CUSTOMER, &user.id).await.expect(200);
    user.call(
        Method::POST,
        "messages",
        json!({ "wa_id": OTHER_CUSTOMER, "type": "image", "image": { "link": link } }),
    )
    .await
    .expect(404);
}

#[tokio::test]
async fn of_two_users_who_take_a_chat_at_once_one_wins_and_the_other_is_told() {
    let (relay, admin) = Relay::with_team("").await;
    let users = [
        relay.add_user(&admin, "first", "user").await,
        relay.add_user(&admin, "second", "user").await,
    ];
    relay.customer_says(CUSTOMER, "Hi").await;
    let answers =
        futures_util::future::join_all(users.iter().map(|user| user.assign(CUSTOMER, &user.id)))
            .await;
    let won = answers
        .iter()
        .position(|answer| answer.status == 200)
        .unwrap();
    assert_eq!(answers[1 - won].status, 403);
    assert_mentions(&answers[1 - won].text, "Another user has this chat");
    users[1 - won]
        .assign(CUSTOMER, &Value::Null)
        .await
        .expect(403);
    users[won].assign(CUSTOMER, &Value::Null).await.expect(200);
    let history = admin
        .results(&format!("chat_assignment_events/?wa_id={CUSTOMER}"))
        .await;
    assert_eq!(history.len(), 2);
    assert_eq!(
        (
            &history[0]["assigned_to_user_was_cleared"],
            &history[1]["assigned_to_user_set"]["id"]
        ),
        (&json!(true), &users[won].id)
    );
}

#[tokio::test]
async fn a_users_token_gains_nothing_in_another_dialect() {
    let (relay, admin) = Relay::with_team("").await;
    let user = relay.add_user(&admin, "user", "user").await;
    let mut bot = relay.bot().await;
    assert_eq!(
        relay
            .refusal(&format!("apiKey={}&group=bots", admin.token))
            .await,
        403
    );
    let picture = relay.meta.message_with(CUSTOMER, "image", File::png());
    relay.receive([picture.clone()]).await;
    let page = user
        .try_get(&format!(
            "conversations/{}/messages",
            string(&bot.message().await["conversationId"])
        ))
        .await;
    let link = page
        .text
        .split('"')
        .find(|part| part.contains("link="))
        .unwrap();
    assert_eq!(Answer::to(relay.http.get(link)).await.bytes, PNG);
    admin.assign(CUSTOMER, &admin.id).await.expect(200);
    Answer::to(relay.http.get(link)).await.expect(404);

    relay.customer_says(OTHER_CUSTOMER, "Mine").await;
    user.assign(OTHER_CUSTOMER, &user.id).await.expect(200);
    let receipt = json!({
        "messaging_product": "whatsapp",
        "status": "read",
        "message_id": picture["id"],
        "to": OTHER_CUSTOMER,
    });
    assert_mentions(
        &relay
            .post_as(&user.token, "/v23.0/1001/messages", receipt)
            .await
            .text,
        "No such message",
    );
    for path in [
        "/v1/sandbox/messages",
        "/v1/account-events",
        "/v1/kept-items",
        "/v1/groups",
        "/api/v1/webhooks/",
        "/api/v1/agents/",
        "/api/v1/webhook-deliveries/",
    ] {
        relay.get_as(&user.token, path).await.expect(403);
    }
}
