//! A background loop that panics is logged, counted and started again, and then does its work.
//!
//! `task:<name>` makes a debug build's loop of that name panic once, soon after it starts.

use crate::support::payloads::*;
use crate::support::*;

async fn start_crashing(tasks: &'static str) -> Relay {
    Relay::start_with(Setup {
        crash: Some(tasks),
        tables: NO_RETRIES,
        ..Setup::default()
    })
    .await
}

#[tokio::test]
async fn the_writer_stores_messages_after_a_panic() {
    let relay = start_crashing("task:writer").await;
    relay.until_panicked(&["writer"]).await;
    let mut bot = relay.bot().await;
    relay.customer_says(CUSTOMER, "stored").await;
    assert_eq!(bot.message().await["text"], "stored");
}

#[tokio::test]
async fn files_are_fetched_and_messages_indexed_after_a_panic() {
    let relay = start_crashing("task:file_fetcher,task:search_indexer").await;
    relay
        .until_panicked(&["file_fetcher", "search_indexer"])
        .await;
    let mut bot = relay.bot().await;
    let image = relay.meta.message_with(CUSTOMER, "image", File::png());
    relay.receive([image]).await;
    let media = bot.message().await["media"].take();
    assert_eq!(relay.download(KEY, &media).await.bytes, PNG);
    relay.until_indexed(1).await;
}

#[tokio::test]
async fn windows_are_watched_after_a_panic() {
    let relay = start_crashing("task:window_deadlines").await;
    relay.until_panicked(&["window_deadlines"]).await;
    let mut socket = relay.connect("&events=window").await;
    let nearly_a_day_old = aged_text(CUSTOMER, "hello", DAY - 50 * MINUTE);
    relay.receive([nearly_a_day_old]).await;
    let warning = socket.expect("window_expiring").await;
    assert_eq!(warning["conversationId"], relay.latest_conversation().await);
}

#[tokio::test]
async fn webhooks_are_delivered_after_a_panic() {
    let relay = start_crashing("task:webhook_reconciler,task:webhook_delivery").await;
    let receiver = Receiver::start();
    relay.hook_all_to(&receiver).await;
    relay
        .until_panicked(&["webhook_reconciler", "webhook_delivery"])
        .await;
    relay.customer_says(CUSTOMER, "delivered").await;
    assert_eq!(receiver.accepted(1).await[0].summary(), "delivered");
}

#[tokio::test]
async fn sockets_are_accepted_and_revoked_after_a_panic() {
    let relay = start_crashing("task:accept,task:access_review").await;
    relay.until_panicked(&["accept", "access_review"]).await;
    let key = relay.run(&["keys", "create", "--account", "acme"]).await;
    let mut bot = relay.socket(&format!("apiKey={key}")).await;
    bot.replay().await;
    relay.run(&["keys", "revoke", &key]).await;
    assert_eq!(bot.close_code().await, 4501);
}
