//! Who may connect, what each socket hears, and when access ends.

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::Method;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;

use crate::support::payloads::*;
use crate::support::*;

#[tokio::test]
async fn bad_keys_get_401_and_foreign_scopes_403_before_the_upgrade() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let cases = [
        (String::new(), 401),
        ("apiKey=pk_wrong".into(), 401),
        ("token=wt_wrong".into(), 401),
        (
            format!("apiKey={RIVAL_KEY}&conversationId={conversation}"),
            403,
        ),
        (format!("apiKey={RIVAL_KEY}&poolNumberId=main"), 403),
        (
            format!("apiKey={KEY}&conversationId=conv_0000000000000001"),
            403,
        ),
        (format!("apiKey={KEY}&conversationId="), 403),
        (
            format!("apiKey={KEY}&conversationId={conversation}&poolNumberId=second"),
            403,
        ),
        (format!("apiKey={KEY}&after=-1"), 400),
        (format!("apiKey={KEY}&events=messages,gossip"), 400),
    ];
    for (query, status) in cases {
        assert_eq!(relay.refusal(&query).await, status, "{query}");
    }
    assert_failure(
        &relay.get_as(KEY, "/ws").await.expect(400),
        "INVALID_REQUEST",
        "WebSocket",
    );
}

#[tokio::test]
async fn one_key_works_in_every_way_of_presenting_it() {
    let relay = Relay::start().await;
    let ways = [
        ("authorization", format!("Bearer {KEY}")),
        ("authorization", format!("token {KEY}")),
        (
            "authorization",
            format!("Basic {}", BASE64_STANDARD.encode(format!("acme:{KEY}"))),
        ),
        ("x-api-key", KEY.into()),
    ];
    for (name, value) in ways {
        Answer::to(
            relay
                .request(Method::GET, "/v1/conversations")
                .header(name, &value),
        )
        .await
        .expect(200);
        let mut upgrade = relay.socket_url("").into_client_request().unwrap();
        upgrade.headers_mut().insert(name, value.parse().unwrap());
        assert_eq!(
            Socket::open(upgrade).await.unwrap().connected["userId"],
            "acme"
        );
    }
    Answer::to(relay.request(Method::GET, &format!("/v1/conversations?apiKey={KEY}")))
        .await
        .expect(200);
    Answer::to(relay.request(Method::GET, "/v1/conversations"))
        .await
        .expect(401);
}

#[tokio::test]
async fn each_scope_hears_only_its_own_messages() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut user = relay.bot().await;
    let mut number = relay.connect("&poolNumberId=main").await;
    let mut narrow = relay
        .connect(&format!("&conversationId={conversation}"))
        .await;
    let mut widget = relay.widget(&conversation).await;
    let mut rival = relay.socket(&format!("apiKey={RIVAL_KEY}")).await;
    let scopes = [&user, &number, &narrow, &widget].map(|socket| socket.connected.clone());
    assert_eq!(
        each(&scopes, "scope"),
        ["user", "number", "conversation", "conversation"]
    );
    assert_eq!(widget.connected["conversationId"], conversation);

    relay
        .webhook(&messages(SECOND, [text(CUSTOMER, "other number")]))
        .await;
    relay.customer_says(OTHER_CUSTOMER, "other person").await;
    relay.customer_says(CUSTOMER, "own").await;
    let theirs = messages(RIVALS, [text(CUSTOMER, "rival's")]).to_string();
    Answer::to(relay.hook_request("rival", RIVAL_SECRET, theirs))
        .await
        .expect(200);

    assert_eq!(
        each(&user.messages(3).await, "text"),
        ["other number", "other person", "own"]
    );
    assert_eq!(
        each(&number.messages(2).await, "text"),
        ["other person", "own"]
    );
    assert_eq!(narrow.message().await["text"], "own");
    assert_eq!(widget.message().await["text"], "own");
    assert!(rival.replay().await.is_empty());
    let theirs = rival.message().await;
    assert_eq!(
        (&theirs["text"], &theirs["seq"]),
        (&json!("rival's"), &json!(1))
    );
}

#[tokio::test]
async fn a_widget_token_reaches_its_conversation_and_nothing_else() {
    let relay = Relay::start().await;
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    let own = relay.conversation_with(CUSTOMER).await;
    let token = relay.token(&own, 600).await;

    let mut widget = relay.socket(&format!("token={token}&after=0")).await;
    assert_eq!(
        each(&widget.replay().await, "conversationId"),
        [own.as_str()]
    );
    assert_eq!(widget.ask_text(&own, "mine").await["success"], true);
    assert_eq!(
        widget.ask_text(&other, "not mine").await["code"],
        "FORBIDDEN"
    );
    assert_eq!(
        relay
            .refusal(&format!("token={token}&conversationId={other}"))
            .await,
        403
    );

    for suffix in ["", "/messages"] {
        relay
            .get_as(&token, &format!("/v1/conversations/{own}{suffix}"))
            .await
            .expect(200);
        relay
            .get_as(&token, &format!("/v1/conversations/{other}{suffix}"))
            .await
            .expect(403);
    }
    for path in [
        "/v1/conversations",
        "/v1/kept-items",
        "/v1/sandbox/messages?from=15550001",
    ] {
        relay.get_as(&token, path).await.expect(403);
    }
    let renew = format!("/v1/conversations/{own}/token");
    for path in [&renew, "/v1/messages/send", "/v1/sandbox/messages"] {
        relay.post_as(&token, path, json!({})).await.expect(403);
    }
    relay
        .post_as(RIVAL_KEY, &renew, json!({}))
        .await
        .expect(404);
    relay
        .post_as(KEY, &renew, json!({ "ttlSeconds": 0 }))
        .await
        .expect(400);
    assert_eq!(relay.meta.texts(), ["mine"]);
}

#[tokio::test]
async fn an_expired_token_closes_its_socket_and_opens_no_other() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let query = format!("token={}", relay.token(&conversation, 3).await);
    assert_eq!(relay.socket(&query).await.close_code().await, 4502);
    assert_eq!(relay.refusal(&query).await, 401);
}

#[tokio::test]
async fn revoking_a_key_closes_its_sockets_and_its_widgets() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let token = relay.token(&conversation, 600).await;
    let mut bot = relay.bot().await;
    let mut widget = relay.socket(&format!("token={token}")).await;
    let mut bystander = relay
        .socket(&format!("apiKey={SECOND_KEY}&poolNumberId=main"))
        .await;

    relay
        .run(&["keys", "revoke", &relay.key_column(KEY, 0).await])
        .await;
    assert_eq!(
        (bot.close_code().await, widget.close_code().await),
        (4501, 4501)
    );
    assert_eq!(relay.refusal(&format!("token={token}")).await, 401);
    relay.customer_says(CUSTOMER, "still on").await;
    assert_eq!(bystander.message().await["text"], "still on");

    // The key is still in the settings, which must not bring it back.
    drop(bystander);
    relay.restart().await;
    assert_eq!(relay.refusal(&format!("apiKey={KEY}")).await, 401);
}

#[tokio::test]
async fn a_key_works_only_while_it_is_in_the_settings() {
    let mut relay = Relay::start().await;
    let with = format!(r#", "{SECOND_KEY}"]"#);
    let without = "] # removed";
    for (from, to, status) in [(&*with, without, 401), (without, &*with, 200)] {
        relay.edit_settings(from, to);
        relay.restart().await;
        relay
            .get_as(SECOND_KEY, "/v1/conversations")
            .await
            .expect(status);
    }
}
