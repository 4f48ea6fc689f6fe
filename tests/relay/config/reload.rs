//! Reloading the settings on SIGHUP.

use crate::support::payloads::*;
use crate::support::*;

const NEW_KEY: &str = "pk_new0123456789aabcdefghijklmnopqr";

#[tokio::test]
async fn secrets_numbers_and_accounts_change_with_no_socket_dropped() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let mut dropped = relay.socket(&format!("apiKey={SECOND_KEY}")).await;
    let mut rival = relay.socket(&format!("apiKey={RIVAL_KEY}")).await;
    dropped.replay().await;
    rival.replay().await;
    std::fs::write(relay.folder.path().join("secret"), "rotated\n").unwrap();
    relay.edit_settings(APP_SECRET, "${file:secret}");
    relay.edit_settings(&format!(", \"{SECOND_KEY}\""), "");
    relay.edit_settings(
        "# end",
        &format!(
            "[[accounts]]\nid = 'new'\napi_keys = ['{NEW_KEY}']\n[[numbers]]\nid = 'fresh'\n\
         account = 'new'\nphone = '+15550108888'\nprovider = 'sandbox'\n\
         [limits]\nsockets_per_account = 5"
        ),
    );
    relay.reload().await;
    relay.process.logged("a change needs a restart").await;

    assert_eq!(dropped.close_code().await, 4501);
    let body = messages(MAIN, [text(CUSTOMER, "after")]).to_string();
    Answer::to(relay.hook_request("acme", APP_SECRET, body.clone()))
        .await
        .expect(401);
    Answer::to(relay.hook_request("acme", "rotated", body))
        .await
        .expect(200);
    let conversation = string(&bot.message().await["conversationId"]);
    assert_eq!(
        bot.ask_text(&conversation, "still here").await["success"],
        true
    );
    let mut newcomer = relay.socket(&format!("apiKey={NEW_KEY}")).await;
    newcomer.replay().await;
    relay
        .post_as(
            NEW_KEY,
            "/v1/sandbox/messages",
            json!({ "from": CUSTOMER, "text": "first" }),
        )
        .await
        .expect(200);
    assert_eq!(newcomer.message().await["poolNumberId"], "fresh");

    relay.edit_settings("\"rival\"", "'renamed'");
    relay.edit_settings(RIVAL_KEY, &RIVAL_KEY.replace("rival", "other"));
    relay.reload().await;
    assert_eq!(rival.close_code().await, 4501);
    relay
        .get_as(RIVAL_KEY, "/v1/conversations")
        .await
        .expect(401);
}

#[tokio::test]
async fn a_bad_file_leaves_the_old_settings_in_force() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    relay.edit_settings(APP_SECRET, "rotated");
    relay.edit_settings("provider = \"sandbox\"", "provider = 'sandbx'");
    relay.process.signal("HUP").await;
    relay.process.logged("did you mean").await;
    std::fs::write(
        relay.folder.path().join("relay.toml"),
        "listen = '127.0.0.1:0'",
    )
    .unwrap();
    relay.process.signal("HUP").await;
    relay.process.logged("has no `[[accounts]]`").await;
    relay.customer_says(CUSTOMER, "as before").await;
    assert_eq!(bot.message().await["text"], "as before");
}

#[tokio::test]
async fn a_replaced_token_is_used_by_the_next_send() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    for (from, to, succeeds) in [
        (ACCESS_TOKEN, "expired", false),
        ("expired", ACCESS_TOKEN, true),
    ] {
        relay.edit_settings(from, to);
        relay.reload().await;
        assert_eq!(
            relay.send(&conversation, "hi").await.body["success"],
            succeeds
        );
    }
}
