//! One person's data, exported and erased.

use std::io::Read;

use reqwest::Method;

use crate::support::payloads::*;
use crate::support::*;

async fn erase(relay: &Relay, key: &str, who: &str) -> Answer {
    Answer::to(
        relay
            .request(Method::DELETE, &format!("/v1/people/{who}"))
            .bearer_auth(key),
    )
    .await
}

/// Returns the words that can still be found anywhere in the data folder or the database.
async fn traces(relay: &Relay, words: &[&'static str]) -> Vec<&'static str> {
    let mut all = match &relay.shared {
        Some(shared) => shared.dump().await,
        None => String::new(),
    };
    for file in files_under(&relay.folder.path().join("data")) {
        all += &String::from_utf8_lossy(&std::fs::read(file).unwrap_or_default());
    }
    words
        .iter()
        .copied()
        .filter(|word| all.contains(word) || all.contains(&hex::encode(word)))
        .collect()
}

#[tokio::test]
async fn a_person_is_exported_whole_and_then_erased_from_everywhere() {
    let (relay, admin) = Relay::with_team("").await;
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    let mut bot = relay.bot().await;
    let first = text(CUSTOMER, "xylophone");
    relay
        .receive([
            first.clone(),
            relay
                .meta
                .message_with(CUSTOMER, "document", File::new("text/plain", "quetzal")),
        ])
        .await;
    let seen = bot.messages(2).await;
    let conversation = string(&seen[0]["conversationId"]);
    relay
        .receive(numbered(250).iter().map(|n| text(CUSTOMER, n)))
        .await;
    relay
        .send_once(&conversation, "zeppelin", "key")
        .await
        .expect(200);
    admin.assign(CUSTOMER, &admin.id).await.expect(200);
    relay
        .webhook(&messages(SECOND, [text(CUSTOMER, "on another number")]))
        .await;
    relay
        .webhook(&envelope([change(
            MAIN,
            "user_preferences",
            json!({
                "user_preferences": [
                    { "wa_id": CUSTOMER, "value": "stop" },
                    { "wa_id": OTHER_CUSTOMER, "value": "stop" },
                ],
            }),
        )]))
        .await;
    relay
        .webhook(&messages(
            "404",
            [
                text(CUSTOMER, "unrouted"),
                text(OTHER_CUSTOMER, "unrouted too"),
            ],
        ))
        .await;
    eventually("the search index", async || {
        (admin.texts("messages?search=zeppelin").await.len() == 1).then_some(())
    })
    .await;
    let words = [CUSTOMER, "xylophone", "quetzal", "zeppelin"];
    assert_eq!(traces(&relay, &words).await, words);

    let export = relay
        .get_as(KEY, &format!("/v1/people/+{CUSTOMER}/export"))
        .await;
    let mut names = String::new();
    let mut all = String::new();
    for entry in tar::Archive::new(&export.bytes[..]).entries().unwrap() {
        let mut entry = entry.unwrap();
        names += &format!("{} ", entry.path().unwrap().display());
        entry.read_to_string(&mut all).unwrap();
    }
    [
        "person.json",
        &format!("{conversation}/messages-0001.json"),
        "files/",
    ]
    .iter()
    .for_each(|name| assert_mentions(&names, name));
    words
        .iter()
        .chain(&[
            "on another number",
            "user_preferences",
            "unrouted",
            "\"249\"",
        ])
        .for_each(|word| assert_mentions(&all, word));
    assert!(!all.contains(OTHER_CUSTOMER));

    let token = relay.token(&conversation, 600).await;
    let mut widget = relay.socket(&format!("token={token}")).await;
    let colleague = relay.add_user(&admin, "colleague", "user").await;
    for (key, status) in [(RIVAL_KEY, 404), (&token, 403), (&colleague.token, 403)] {
        relay
            .get_as(key, &format!("/v1/people/{CUSTOMER}/export"))
            .await
            .expect(status);
        erase(&relay, key, CUSTOMER).await.expect(status);
    }
    for who in ["nobody", "15550101001"] {
        erase(&relay, KEY, who).await.expect(400);
    }
    assert_eq!(
        erase(&relay, KEY, CUSTOMER).await.expect(200),
        json!({ "conversations": 2, "messages": 254, "mentions": 2 })
    );
    assert_eq!(widget.close_code().await, 4504);
    erase(&relay, KEY, CUSTOMER).await.expect(404);
    relay.send(&conversation, "too late").await.expect(404);
    relay.download(KEY, &seen[1]["media"]).await.expect(404);
    for list in ["/v1/account-events", "/v1/kept-items"] {
        assert_mentions(&relay.get(list).await.to_string(), OTHER_CUSTOMER);
    }
    assert_eq!(admin.get("chats").await["count"], 1);
    assert_eq!(admin.texts("messages?search=zeppelin").await.len(), 0);
    let mut left = Vec::new();
    let is_clean = async || {
        let now = traces(&relay, &words).await;
        if std::mem::replace(&mut left, now) != left {
            eprintln!("still stored: {left:?}");
        }
        left.is_empty().then_some(())
    };
    eventually("every trace to go", is_clean).await;

    // A repeated webhook does not bring the erased person back, but a new message does.
    relay
        .receive([
            first,
            text(OTHER_CUSTOMER, "still here"),
            text(CUSTOMER, "back"),
        ])
        .await;
    assert_eq!(
        each(&relay.connect("&after=0").await.replay().await, "text"),
        ["hello", "still here", "back"]
    );
    assert_eq!(relay.history(&other).await.len(), 2);
    assert_ne!(relay.latest_conversation().await, conversation);
}

#[tokio::test]
async fn erasure_waits_for_a_send_and_holds_up_no_group() {
    let relay = Relay::start().await;
    let mut member = relay.member("bots").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    member.message().await;
    let release = relay.meta.hold("on its way");
    member.reply(&conversation, "on its way").await;
    relay.meta.until_calls(1).await;
    assert_failure(
        &erase(&relay, KEY, CUSTOMER).await.expect(503),
        "UNAVAILABLE",
        "on its way",
    );
    release.cancel();
    assert_eq!(member.status().await["success"], true);
    erase(&relay, KEY, CUSTOMER).await.expect(200);
    member.close().await;
    relay.customer_says(OTHER_CUSTOMER, "next").await;
    let mut member = relay.connect("&group=bots").await;
    assert_eq!(member.work().await["text"], "next");
    relay.until_group("bots", "lag", 0).await;
}

#[tokio::test]
async fn old_copies_go_also_after_a_crash() {
    let mut relay = Relay::start_with(Setup {
        backend: Some(Backend::Sqlite),
        ..Setup::default()
    })
    .await;
    relay.customer_says(CUSTOMER, "xylophone").await;
    // An open reader keeps the write-ahead log from being emptied, as a running backup does.
    let reader = rusqlite::Connection::open(relay.folder.path().join("data/replyline.db")).unwrap();
    reader
        .set_db_config(
            rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE,
            true,
        )
        .unwrap();
    reader
        .execute_batch("BEGIN; CREATE TEMP TABLE held AS SELECT 1 FROM accounts")
        .unwrap();
    erase(&relay, KEY, CUSTOMER).await.expect(200);
    relay.process.kill().await;
    drop(reader);
    assert_eq!(traces(&relay, &["xylophone"]).await.len(), 1);
    relay.start_again().await;
    eventually("every trace to go", async || {
        traces(&relay, &["xylophone"])
            .await
            .is_empty()
            .then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_number_that_was_given_up_names_nobody() {
    let relay = Relay::start().await;
    relay.customer_says(CUSTOMER, "hello").await;
    relay
        .receive([of_kind(
            CUSTOMER,
            "system",
            json!({ "type": "user_changed_number", "wa_id": OTHER_CUSTOMER, "body": "Changed" }),
        )])
        .await;
    relay
        .sql("UPDATE person_aliases SET retired_at = 1 WHERE retired_at IS NOT NULL")
        .await;
    assert_failure(
        &erase(&relay, KEY, CUSTOMER).await.expect(400),
        "INVALID_REQUEST",
        "given it up",
    );
    assert_eq!(
        erase(&relay, KEY, OTHER_CUSTOMER).await.expect(200)["messages"],
        2
    );
}
