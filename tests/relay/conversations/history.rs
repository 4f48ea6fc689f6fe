//! Listing conversations and paging through messages.

use crate::support::payloads::*;
use crate::support::*;

async fn all_pages(relay: &Relay, path: &str, member: &str) -> Vec<Value> {
    let mut items = Vec::new();
    let mut cursor = String::new();
    loop {
        let page = relay.get(&format!("{path}{cursor}")).await;
        assert!(!list(&page[member]).is_empty(), "no page is empty");
        items.extend(list(&page[member]).clone());
        match page["nextCursor"].as_str() {
            Some(next) => cursor = format!("&cursor={next}"),
            None => return items,
        }
    }
}

#[tokio::test]
async fn conversations_are_listed_by_recency_with_their_window() {
    let relay = Relay::start().await;
    relay
        .receive([text("15550001", "a"), aged_text("15550002", "b", 2 * DAY)])
        .await;
    relay
        .webhook(&messages(SECOND, [text("15550003", "c")]))
        .await;
    relay
        .receive([text("US.4", "d"), text("15550001", "e")])
        .await;

    let all = all_pages(&relay, "/v1/conversations?limit=2", "conversations").await;
    assert_eq!(
        each(&all, "fromNumber"),
        ["+15550001", "US.4", "+15550003", "+15550002"]
    );
    assert_eq!(
        all.iter().map(|c| &c["windowOpen"]).collect::<Vec<_>>(),
        [true, true, true, false]
    );
    assert_eq!(all[0]["lastMessage"]["text"], "e");
    let shown = relay
        .get(&format!(
            "/v1/conversations/{}",
            string(&all[0]["conversationId"])
        ))
        .await;
    assert_eq!(shown, all[0]);
    let on_second = relay.get("/v1/conversations?poolNumberId=second").await;
    assert_eq!(on_second["conversations"], json!([all[2]]));
}

#[tokio::test]
async fn history_pages_through_both_directions_in_either_order() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut expected = vec!["hello".to_owned()];
    for n in 0..10 {
        let theirs = format!("'); DROP TABLE messages; -- {n}");
        let ours = format!("answer {n}");
        relay
            .receive([text(CUSTOMER, &theirs), text(OTHER_CUSTOMER, "noise")])
            .await;
        relay.send(&conversation, &ours).await.expect(200);
        expected.extend([theirs, ours]);
    }
    let path = format!("/v1/conversations/{conversation}/messages?limit=7");
    let oldest_first = all_pages(&relay, &format!("{path}&order=asc"), "messages").await;
    assert_eq!(each(&oldest_first, "text"), expected);
    assert_eq!(
        each(&oldest_first[1..3], "direction"),
        ["inbound", "outbound"]
    );
    expected.reverse();
    assert_eq!(
        each(&all_pages(&relay, &path, "messages").await, "text"),
        expected
    );
}

#[tokio::test]
async fn foreign_conversations_and_bad_parameters_are_refused() {
    let relay = Relay::start().await;
    let path = format!(
        "/v1/conversations/{}",
        relay.conversation_with(CUSTOMER).await
    );
    relay.get_as(RIVAL_KEY, &path).await.expect(404);
    relay
        .get_as(RIVAL_KEY, &format!("{path}/messages"))
        .await
        .expect(404);
    relay
        .get_as(KEY, "/v1/conversations/%ff/messages")
        .await
        .expect(400);
    for (name, value) in [
        ("limit", "0"),
        ("limit", "1001"),
        ("cursor", "x"),
        ("order", "up"),
    ] {
        let refusal = relay
            .get_as(KEY, &format!("{path}/messages?{name}={value}"))
            .await
            .expect(400);
        assert_failure(&refusal, "INVALID_REQUEST", name);
    }
}
