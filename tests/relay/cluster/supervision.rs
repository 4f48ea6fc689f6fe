//! A node's loops for its lease and for Redis start again after a panic.

use super::until_subscribed;
use crate::support::*;

#[tokio::test]
async fn a_node_takes_over_sends_and_hears_events_after_its_loops_panic() {
    let survivor = Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        cluster: Some("lease = '3s'"),
        crash: Some("task:lease,task:redis,task:gap_filler"),
        ..Setup::default()
    })
    .await;
    survivor
        .until_panicked(&["lease", "redis", "gap_filler"])
        .await;
    let mut doomed = survivor.another_node().await;

    let mut listener = survivor.bot().await;
    until_subscribed(&survivor, &["acme"]).await;
    let conversation = doomed.conversation_with(CUSTOMER).await;
    assert_eq!(listener.message().await["conversationId"], conversation);

    // Only the loop that renews the survivor's lease takes over a dead node's sends.
    let _never = doomed.meta.hold("0");
    let mut bot = doomed.bot().await;
    for words in numbered(2) {
        bot.reply(&conversation, &words).await;
    }
    doomed.until_pending(&conversation, 2).await;
    doomed.meta.until_calls(1).await;
    doomed.process.kill().await;
    survivor.until_pending(&conversation, 0).await;
    assert_eq!(survivor.meta.texts(), numbered(2));
}
