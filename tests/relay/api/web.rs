//! How the console and the widget are served. `tests/browser` uses them.

use reqwest::Method;

use crate::support::*;

#[tokio::test]
async fn the_console_comes_with_its_policy_and_only_its_own_files_are_served() {
    let relay = Relay::start().await;
    let page = Answer::to(relay.request(Method::GET, "/")).await;
    assert_mentions(&page.text, "<title>Replyline</title>");
    let policy = page.headers["content-security-policy"].to_str().unwrap();
    assert!(
        policy.starts_with("default-src 'none'")
            && !policy.contains("unsafe")
            && !policy.contains("http")
    );
    Answer::to(
        relay
            .request(Method::GET, "/")
            .header("if-none-match", &page.headers["etag"]),
    )
    .await
    .expect(304);
    for path in [
        "/web/shared/none.js",
        "/web/..%2F/eslint.config.js",
        "/web/%2Fshared/dom.js",
    ] {
        Answer::to(relay.request(Method::GET, path))
            .await
            .expect(404);
    }
}

#[tokio::test]
async fn another_origin_can_read_a_widgets_own_conversation_and_its_refusals_and_nothing_else() {
    let relay = Relay::start().await;
    let own = relay.conversation_with(CUSTOMER).await;
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    let token = relay.token(&own, 600).await;
    assert_eq!(
        relay
            .get_as(&token, "/v1/conversations/current")
            .await
            .expect(200)["conversationId"],
        own
    );
    for (key, path, status, is_open) in [
        (&*token, "/v1/conversations/current/messages", 200, true),
        ("wt_wrong", "/v1/conversations/current", 401, true),
        (
            &token,
            &format!("/v1/conversations/{other}/messages"),
            403,
            true,
        ),
        (KEY, "/v1/conversations/current", 404, true),
        (KEY, "/v1/conversations", 200, false),
        (KEY, "/api/v1/chats/", 200, false),
    ] {
        let answer = relay.get_as(key, path).await;
        assert_eq!(
            (
                answer.status,
                answer.headers.contains_key("access-control-allow-origin")
            ),
            (status, is_open),
            "{path}"
        );
    }
    let message = string(&relay.history(&other).await[0]["messageId"]).replace('/', "%2F");
    for path in [
        &format!("/v1/messages/{message}"),
        "/v1/traffic",
        "/v1/connections",
        "/v1/keys",
        "/v1/sandbox/phone?from=15550001234",
    ] {
        relay.get_as(&token, path).await.expect(403);
    }
}
