//! Replay, receipt by pong, `after`, heartbeats and slow readers.

use futures_util::SinkExt;
use tokio_tungstenite::tungstenite::Message;

use crate::support::payloads::*;
use crate::support::*;

async fn receive_numbered(relay: &Relay, count: usize) {
    relay
        .receive(numbered(count).iter().map(|words| text(CUSTOMER, words)))
        .await;
}

#[tokio::test]
async fn a_bot_gets_what_it_missed_then_goes_live() {
    let relay = Relay::start().await;
    receive_numbered(&relay, 1200).await;
    let mut bot = relay.connect("").await;
    assert_eq!(each(&bot.messages(1200).await, "text"), numbered(1200));
    assert_eq!(bot.expect("caught_up").await["seq"], 1200);
    relay.customer_says(CUSTOMER, "live").await;
    assert_eq!(bot.message().await["text"], "live");
}

#[tokio::test]
async fn only_a_pong_moves_the_position() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    relay.customer_says(CUSTOMER, "confirmed").await;
    bot.message().await;
    assert_eq!(bot.answer_ping().await, "1");
    relay.customer_says(CUSTOMER, "swallowed").await;
    bot.message().await;
    // This pong answers no ping, so it must not confirm anything.
    bot.stream.send(Message::Pong("3".into())).await.unwrap();
    relay.until_position(KEY, 1).await;
    drop(bot);
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["swallowed"]
    );
}

#[tokio::test]
async fn a_position_survives_a_clean_stop_and_within_a_moment_a_crash() {
    let mut relay = Relay::start().await;
    for seq in [1, 2] {
        let mut bot = relay.connect("").await;
        assert!(bot.replay().await.is_empty());
        relay.customer_says(CUSTOMER, "seen").await;
        bot.message().await;
        bot.answer_ping().await;
        bot.close().await;
        if seq == 1 {
            relay.restart().await;
        } else {
            relay.until_position(KEY, seq).await;
            relay.kill_and_restart().await;
        }
    }
    assert!(relay.connect("").await.replay().await.is_empty());
    let other_key = relay
        .socket(&format!("apiKey={SECOND_KEY}"))
        .await
        .replay()
        .await;
    assert_eq!(other_key.len(), 2);
}

#[tokio::test]
async fn every_open_socket_gets_a_copy() {
    let relay = Relay::start().await;
    let mut bots = [relay.bot().await, relay.bot().await];
    relay.customer_says(CUSTOMER, "to all").await;
    for bot in &mut bots {
        assert_eq!(bot.message().await["text"], "to all");
    }
    assert_ne!(
        bots[0].connected["connectionId"],
        bots[1].connected["connectionId"]
    );
}

#[tokio::test]
async fn narrowed_and_resumed_sockets_leave_the_position_alone() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let narrowed = format!("&conversationId={conversation}");
    let mut sockets = Vec::new();
    for query in [
        &narrowed,
        "&poolNumberId=main",
        "&after=1",
        "&events=outgoing",
    ] {
        sockets.push(relay.connect(query).await);
    }
    sockets[2].replay().await;
    relay.customer_says(CUSTOMER, "live").await;
    relay.send(&conversation, "answer").await.expect(200);
    for mut socket in sockets {
        assert!(socket.frame().await["data"]["seq"].as_u64() > Some(1));
        socket.answer_ping().await;
        socket.close().await;
    }
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["hello", "live"]
    );
}

#[tokio::test]
async fn after_joins_replay_and_live_with_nothing_lost_or_doubled() {
    const COUNT: usize = 400;
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let writer = async {
        for words in numbered(COUNT) {
            relay
                .receive([text(CUSTOMER, &words), text(OTHER_CUSTOMER, "noise")])
                .await;
        }
    };
    // Each reader keeps leaving and resuming while the messages pour in.
    let reader = async |scope: String| {
        let mut seen = Vec::new();
        let mut after = 1;
        while seen.len() < COUNT {
            let mut socket = relay.connect(&format!("{scope}&after={after}")).await;
            let wanted = COUNT.min(seen.len() + 25);
            while seen.len() < wanted {
                let frame = socket.frame().await;
                if frame["data"]["conversationId"] == conversation {
                    after = frame["data"]["seq"].as_u64().unwrap();
                    seen.push(string(&frame["data"]["text"]));
                }
            }
        }
        assert_eq!(seen, numbered(COUNT));
    };
    tokio::join!(
        writer,
        reader(String::new()),
        reader(format!("&conversationId={conversation}"))
    );
}

#[tokio::test]
async fn an_after_beyond_the_log_is_reported_and_hides_nothing() {
    let relay = Relay::start().await;
    let mut bot = relay.connect("&after=500").await;
    assert_failure(
        &bot.expect("error").await,
        "INVALID_REQUEST",
        "the log ends at 0",
    );
    bot.expect("caught_up").await;
    relay.customer_says(CUSTOMER, "visible").await;
    assert_eq!(bot.message().await["seq"], 1);
}

#[tokio::test]
async fn a_keys_first_connection_replays_at_most_24_hours() {
    let relay = Relay::start().await;
    receive_numbered(&relay, 5).await;
    let age = async |minutes: u64, through: u64| {
        let sql = format!(
            "UPDATE events SET created_at = created_at - {minutes} * 60000 WHERE seq <= {through}"
        );
        relay.sql(&sql).await;
    };
    age(24 * 60 - 1, 4).await;
    age(2, 3).await;
    assert_eq!(
        each(&relay.connect("").await.messages(2).await, "text"),
        ["3", "4"]
    );
    // Nothing was confirmed, and the key keeps its position however long it stays away.
    age(3 * 24 * 60, 5).await;
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["3", "4"]
    );
}

#[tokio::test]
async fn a_cut_log_is_announced_with_a_gap() {
    let mut relay = Relay::start().await;
    receive_numbered(&relay, 5).await;
    relay.stop().await;
    relay.sql("DELETE FROM events WHERE seq <= 3").await;
    relay
        .sql("UPDATE accounts SET trimmed_seq = 3 WHERE id = 'acme'")
        .await;
    relay.start_again().await;
    let mut bot = relay.connect("&after=1").await;
    assert_eq!(
        bot.expect("gap").await,
        json!({ "from": 2, "to": 3, "seq": 3 })
    );
    assert_eq!(each(&bot.replay().await, "text"), ["3", "4"]);
    assert_eq!(relay.connect("&after=3").await.message().await["text"], "3");
}

#[tokio::test]
async fn a_socket_that_stops_reading_loses_nothing_and_holds_up_nobody() {
    // These make about 32 MB of frames, far more than the queue and the system's buffers hold.
    const BATCHES: usize = 40;
    const EACH: usize = 50;
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let stalled = [relay.bot().await, relay.widget(&conversation).await];
    let mut reading = relay.connect("&poolNumberId=main").await;
    let all = numbered(BATCHES * EACH);
    let padding = "x".repeat(8000);
    for batch in all.chunks(EACH) {
        relay
            .receive(
                batch
                    .iter()
                    .map(|n| text(CUSTOMER, &format!("{n} {padding}"))),
            )
            .await;
        reading.messages(EACH).await;
    }
    for mut socket in stalled {
        let texts = each(&socket.messages(all.len()).await, "text");
        let numbers: Vec<_> = texts
            .iter()
            .map(|text| text.split_once(' ').unwrap().0)
            .collect();
        assert_eq!(numbers, all);
    }
}

#[tokio::test]
async fn heartbeats_keep_a_live_socket_and_end_a_dead_one() {
    let relay = Relay::with_tables("[timeouts]\nheartbeat = '400ms'").await;
    let mut dead = relay.bot().await;
    let mut live = relay.bot().await;
    for _ in 0..5 {
        assert_eq!(live.answer_ping().await, "0");
    }
    assert_eq!(dead.close_code().await, 4001);
    live.stream
        .send(Message::Ping("mine".into()))
        .await
        .unwrap();
    while live.raw().await.unwrap() != Message::Pong("mine".into()) {}
}
