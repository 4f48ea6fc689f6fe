//! A batch takes a few round trips to PostgreSQL, however much it holds.

use crate::support::payloads::*;
use crate::support::*;

const BATCH_SIZE: usize = 40;

/// A busy machine can split one round trip in two, but never join two. So the least of a few counts is the true one.
const TRIES: usize = 4;

/// With one writer, each statement is prepared once, in the first try. The caps are set, and never reached.
async fn recorded_relay() -> (Relay, RoundTripRecorder) {
    let mut relay = Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        cluster: Some("stop_notice = '0s'\nwrite_connections = 1"),
        ..capped("bot_replies_per_hour = 1000\nmonthly_message_limit = 1000")
    })
    .await;
    relay.stop().await;
    let recorder = relay.shared().record_round_trips().await;
    relay.start_again().await;
    (relay, recorder)
}

fn sender(group: usize, index: usize) -> String {
    format!("1555{group:03}{index:04}")
}

#[tokio::test]
async fn new_senders_and_known_ones_share_their_round_trips() {
    let (relay, recorder) = recorded_relay().await;
    for (kind, most) in [("new", 4), ("known", 3)] {
        let mut counts = Vec::new();
        for group in 0..TRIES {
            let marker = format!("{kind} senders, try {group}");
            let batch = (0..BATCH_SIZE).map(|index| text(&sender(group, index), &marker));
            relay.receive(batch).await;
            counts.push(recorder.round_trips_of(&marker));
        }
        assert!(
            counts.iter().any(|count| *count <= most),
            "{kind}: {counts:?}"
        );
    }
}

#[tokio::test]
async fn statuses_share_their_round_trips() {
    let (relay, recorder) = recorded_relay().await;
    let mut counts = Vec::new();
    relay
        .receive((0..10).map(|index| text(&sender(0, index), "hello")))
        .await;
    let conversations = relay.get("/v1/conversations").await;
    let ids = each(list(&conversations["conversations"]), "conversationId");
    for attempt in 0..TRIES {
        let marker = format!("statuses, try {attempt}");
        let sends = ids.iter().map(|id| relay.send(id, "answer"));
        let mut changes = Vec::new();
        for answer in futures_util::future::join_all(sends).await {
            let id = string(&answer.expect(200)["messageId"]);
            let body = status(MAIN, &id, "delivered", json!({}));
            changes.push(body["entry"][0]["changes"][0].clone());
        }
        let marked = json!({ "messages": [text(&sender(0, 0), &marker)] });
        changes.push(change(MAIN, "messages", marked));
        relay.webhook(&envelope(changes)).await;
        counts.push(recorder.round_trips_of(&marker));
    }
    let delivered = "SELECT count(*) FROM messages WHERE status = 'delivered'";
    assert_eq!(
        relay.sql(delivered).await,
        [(TRIES * ids.len()).to_string()]
    );
    assert!(counts.iter().any(|count| *count <= 4), "{counts:?}");
}

#[tokio::test]
async fn a_reply_with_conditions_caps_and_parts_and_its_outcomes_add_no_round_trip() {
    let (relay, recorder) = recorded_relay().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let seq = relay.last_seq(&conversation).await;
    let mut recordings = Vec::new();
    let mut outcomes = Vec::new();
    for attempt in 0..TRIES {
        let marker = format!("reply, try {attempt}");
        let text = format!("{marker}\n\n{}", "word ".repeat(2000));
        let reply =
            json!({ "text": text, "format": "markdown", "ifLatest": seq, "ifBotInCharge": true });
        let reply = with(reply, json!({ "idempotencyKey": marker }));
        let sent = relay.reply_as(KEY, &conversation, reply).await.expect(200);
        recordings.push(recorder.round_trips_of(&marker));
        outcomes.push(recorder.round_trips_of(&string(&sent["messageId"])));
    }
    assert!(recordings.iter().any(|count| *count <= 2), "{recordings:?}");
    assert!(outcomes.iter().any(|count| *count <= 2), "{outcomes:?}");
}
