//! Expired data is removed, and consumers that had not read it are told of the gap.

use crate::support::payloads::*;
use crate::support::*;

/// Makes all that is stored three days old, and starts the relay again with these settings.
async fn restart_three_days_later(
    relay: &mut Relay,
    retention: &str,
    later: impl AsyncFnOnce(&Relay),
) {
    relay.restart().await;
    for (table, column) in [("events", "created_at"), ("media", "used_at")] {
        relay
            .sql(&format!(
                "UPDATE {table} SET {column} = {column} - 259200000"
            ))
            .await;
    }
    later(relay).await;
    relay.edit_settings("# end", &format!("[retention]\n{retention}"));
    relay.restart().await;
}

async fn until_none(relay: &Relay, rows: &str) {
    let sql = format!("SELECT 'row' FROM {rows} LIMIT 1");
    eventually(rows, async || {
        relay.sql(&sql).await.is_empty().then_some(())
    })
    .await;
}

#[tokio::test]
async fn every_kind_of_consumer_is_told_of_the_gap_and_history_stays() {
    let mut relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    relay.bot().await.close().await;
    relay.member("bots").await.close().await;
    let hook = relay.hook_all_to(&receiver).await;
    let switch = async |relay: &Relay, on| {
        relay
            .api(
                reqwest::Method::PATCH,
                &format!("webhooks/{hook}"),
                json!({ "active": on }),
            )
            .await
            .expect(200)
    };
    switch(&relay, false).await;
    relay
        .receive(numbered(450).iter().map(|n| text(CUSTOMER, n)))
        .await;
    restart_three_days_later(&mut relay, "events = '2d'", async |relay| {
        relay.customer_says(CUSTOMER, "new").await
    })
    .await;
    until_none(&relay, "accounts WHERE id = 'acme' AND trimmed_seq < 450").await;

    let conversation = relay.latest_conversation().await;
    let token = relay.token(&conversation, 600).await;
    for query in [
        format!("apiKey={KEY}"),
        format!("apiKey={SECOND_KEY}&group=bots"),
        format!("token={token}&after=0"),
    ] {
        let mut socket = relay.socket(&query).await;
        let mut frames = Vec::new();
        while frames.len() < 2 {
            frames.extend(Some(socket.frame().await).filter(|frame| frame["type"] != "caught_up"));
        }
        assert_eq!(
            frames[0],
            json!({ "type": "gap", "data": { "from": 1, "to": 450, "seq": 450 } }),
            "{query}"
        );
        assert_eq!(frames[1]["data"]["text"], "new");
    }
    switch(&relay, true).await;
    let told = receiver.until_requests(2).await;
    assert_eq!(
        told.iter()
            .filter(|delivery| delivery.body["event"] == "log.gap")
            .count(),
        1
    );
    assert_eq!(relay.history(&conversation).await.len(), 451);
}

#[tokio::test]
async fn old_messages_go_with_their_files_and_search_entries_and_a_late_repeat_stays_one() {
    let (mut relay, _) = Relay::with_team("").await;
    let old = [
        text(CUSTOMER, "aubergine"),
        relay.meta.message_with(CUSTOMER, "image", File::png()),
    ];
    let mut bot = relay.bot().await;
    relay.receive(old.clone()).await;
    let media = bot.messages(2).await.remove(1)["media"].take();
    drop(bot);
    let conversation = relay.latest_conversation().await;
    relay.send(&conversation, "old answer").await.expect(200);
    restart_three_days_later(&mut relay, "messages = '2d'", async |relay| {
        relay.customer_says(CUSTOMER, "aubergine again").await
    })
    .await;
    until_none(&relay, "media").await;
    until_none(&relay, "leftovers WHERE due_at = 0").await;

    relay.receive(old).await;
    assert_eq!(
        each(&relay.history(&conversation).await, "text"),
        ["aubergine again"]
    );
    relay.download(KEY, &media).await.expect(404);
    assert_eq!(
        files_under(&relay.folder.path().join("data/media")).len(),
        0
    );
    let admin = relay.signed_in("boss").await;
    eventually("the search index", async || {
        (admin.texts("messages?search=aubergine").await == ["aubergine again"]).then_some(())
    })
    .await;
    assert_eq!(admin.results("chats").await[0]["new_messages"], 1);
    relay.send(&conversation, "new answer").await.expect(200);
}

#[tokio::test]
async fn an_old_file_goes_and_its_message_says_so() {
    let mut relay = Relay::start().await;
    let mut bot = relay.bot().await;
    relay
        .receive([relay.meta.message_with(CUSTOMER, "image", File::png())])
        .await;
    let old = bot.message().await;
    drop(bot);
    let mut new = Value::Null;
    let upload = async |relay: &Relay| {
        new = relay
            .post_as(KEY, "/v1/media/upload", json!({ "data": base64(PNG) }))
            .await
            .expect(200)
    };
    restart_three_days_later(&mut relay, "media = '2d'", upload).await;
    eventually("the file to go", async || {
        (relay.download(KEY, &old["media"]).await.status == 404).then_some(())
    })
    .await;
    assert_eq!(
        relay.history(&string(&old["conversationId"])).await[0]["media"]["unavailable"],
        true
    );
    assert_eq!(relay.download(KEY, &new).await.bytes, PNG);
}

#[tokio::test]
async fn what_was_read_but_not_taken_is_told_as_a_gap_too() {
    let mut relay = Relay::with_tables(QUICK_RETRIES).await;
    let receiver = Receiver::start();
    receiver.usually(Reaction::Status(500));
    let hook = relay.hook_all_to(&receiver).await;
    let mut member = relay.member("bots").await;
    relay
        .receive(numbered(3).iter().map(|n| text(CUSTOMER, n)))
        .await;
    member.messages(3).await;
    member.close().await;
    relay.until_hook(&hook, |hook| hook["waiting"] == 3).await;
    restart_three_days_later(&mut relay, "messages = '2d'", async |_| {}).await;
    until_none(&relay, "messages").await;

    let mut member = relay.connect("&group=bots").await;
    assert_eq!(
        member.expect("gap").await,
        json!({ "from": 1, "to": 3, "seq": 3 })
    );
    relay.restart().await;
    let gaps = || {
        Vec::from_iter(
            receiver
                .requests()
                .into_iter()
                .filter(|delivery| delivery.summary() == "log.gap"),
        )
    };
    eventually("a gap to be tried again", async || {
        (gaps().len() >= 2).then_some(())
    })
    .await;
    relay.stop().await;
    receiver.usually(Reaction::Status(200));
    let refused = gaps().len();
    relay.start_again().await;
    let told = eventually("the gap", async || gaps().into_iter().nth(refused)).await;
    assert_eq!([&told.body["from"], &told.body["to"]], [1, 3]);
}

#[tokio::test]
async fn a_send_that_outwaits_later_messages_keeps_its_idempotency_key() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.on("patient", vec![Act::Refuse(4, 400); 3]);
    let reply = json!({ "conversationId": conversation, "text": "patient", "idempotencyKey": "k" });
    relay.bot().await.reply_with(reply).await;
    relay.meta.until_calls(1).await;
    relay.customer_says(CUSTOMER, "later").await;
    relay.edit_settings("id = \"main\"", "id = 'away'");
    relay.kill_and_restart().await;
    restart_three_days_later(&mut relay, "messages = '2d'", async |_| {}).await;
    until_none(&relay, "messages WHERE text = 'later'").await;
    assert_eq!(
        relay
            .sql("SELECT idempotency_key FROM idempotency_keys")
            .await,
        ["k"]
    );
}
