//! Usage and caps are exact across nodes.

use futures_util::future::join_all;

use super::{pair, pair_with};
use crate::support::payloads::*;
use crate::support::*;

#[tokio::test]
async fn statuses_that_reach_two_nodes_count_once() {
    let (relay, other) = pair().await;
    for _ in 0..10 {
        let ids = [(); 5].map(|()| fresh_id());
        let all_as = |status| statuses(ids.iter().map(|id| priced(id, status, "service regular")));
        let (delivered, read) = (all_as("delivered"), all_as("read"));
        tokio::join!(
            relay.webhook(&delivered),
            other.webhook(&read),
            other.webhook(&delivered)
        );
        tokio::join!(relay.usage(), other.usage());
    }
    for node in [&relay, &other] {
        assert_eq!(node.usage().await, ["main service regular 50"]);
    }
}

#[tokio::test]
async fn two_nodes_together_do_not_pass_a_cap() {
    let cases = [
        ("bot_replies_per_hour = 7", &["BOT_REPLIES_CAPPED"][..]),
        (
            "monthly_message_limit = 7",
            &["MONTHLY_LIMIT_NEAR", "MONTHLY_LIMIT_REACHED"][..],
        ),
    ];
    for (caps, events) in cases {
        let (relay, other) = pair_with(Setup {
            cluster: Some("stop_notice = '0s'"),
            ..capped(caps)
        })
        .await;
        let conversation = relay.conversation_with(CUSTOMER).await;
        let nodes = [&relay, &other].into_iter().cycle().take(20);
        let answers = join_all(nodes.map(|node| node.send(&conversation, "answer"))).await;
        assert_eq!(
            answers.iter().filter(|answer| answer.status == 429).count(),
            13
        );
        assert_eq!(relay.meta.calls().len(), 7);
        other.until_sending_events(events).await;
    }
}
