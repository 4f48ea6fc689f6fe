//! Killed processes, crashed actors and clean stops.

use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::support::payloads::*;
use crate::support::*;

async fn crashing_at(place_and_text: &'static str) -> Relay {
    Relay::start_with(Setup {
        crash: Some(place_and_text),
        ..Setup::default()
    })
    .await
}

#[tokio::test]
async fn kill_9_during_a_burst_loses_nothing_that_got_200() {
    let mut relay = Relay::start().await;
    let mut posted = Vec::new();
    let acknowledged = Arc::new(Mutex::new(Vec::new()));
    for round in 1..=3 {
        let mut senders = tokio::task::JoinSet::new();
        for sender in 0..16 {
            let burst: Vec<_> = (0..100)
                .map(|_| text(&format!("1555000{sender}"), "burst"))
                .collect();
            let request = |message: &Value| {
                let body = messages(MAIN, [message.clone()]).to_string();
                (
                    string(&message["id"]),
                    relay.hook_request("acme", APP_SECRET, body),
                )
            };
            let requests: Vec<_> = burst.iter().map(request).collect();
            posted.extend(burst);
            let acknowledged = acknowledged.clone();
            senders.spawn(async move {
                for (id, request) in requests {
                    let Ok(answer) = Answer::try_to(request).await else {
                        return;
                    };
                    answer.expect(200);
                    acknowledged.lock().push(id);
                }
            });
        }
        eventually("a burst", async || {
            (acknowledged.lock().len() >= 200 * round).then_some(())
        })
        .await;
        relay.process.kill().await;
        senders.join_all().await;
        relay.start_again().await;
    }
    let stored = each(&relay.connect("&after=0").await.replay().await, "messageId");
    let stored: HashSet<_> = stored.into_iter().collect();
    assert!(acknowledged.lock().iter().all(|id| stored.contains(id)));
    assert!(
        stored.len() < posted.len(),
        "the kills came during the bursts"
    );

    // Meta now repeats every webhook, and each message must end up in the log exactly once.
    relay.receive(posted.clone()).await;
    let all = relay.connect("&after=0").await.replay().await;
    assert_eq!(all.len(), posted.len());
    assert!(
        all.iter()
            .zip(1..)
            .all(|(message, seq)| message["seq"] == seq)
    );
    assert_eq!(
        relay
            .history(&string(&all[0]["conversationId"]))
            .await
            .len(),
        300
    );
}

#[tokio::test]
async fn after_a_kill_queued_sends_go_out_and_the_one_in_flight_is_unknown() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let _never = relay.meta.hold("0");
    let mut bot = relay.bot().await;
    for words in numbered(4) {
        bot.reply(&conversation, &words).await;
    }
    relay.until_pending(&conversation, 4).await;
    relay.meta.until_calls(1).await;
    relay.kill_and_restart().await;
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.texts(), numbered(4));
    let statuses = each(&relay.history(&conversation).await[1..], "status");
    assert_eq!(statuses, ["unknown", "accepted", "accepted", "accepted"]);
}

#[tokio::test]
async fn sigterm_finishes_sends_answers_them_and_then_closes_sockets() {
    let mut relay = Relay::with_tables("[timeouts]\ndrain = '50s'").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let release = relay.meta.hold("in flight");
    let mut bot = relay.connect("&poolNumberId=main").await;
    let mut idle = relay.connect("&poolNumberId=main").await;
    bot.reply(&conversation, "in flight").await;
    bot.reply(&conversation, "queued").await;
    relay.until_pending(&conversation, 2).await;
    let mut thinking = relay.connect("&poolNumberId=second").await;
    relay
        .webhook(&messages(SECOND, [text(CUSTOMER, "a hard one")]))
        .await;
    let question = string(&thinking.message().await["conversationId"]);

    relay.process.signal("TERM").await;
    assert_eq!(idle.close_code().await, 1012);
    release.cancel();
    assert_eq!(
        [
            &bot.status().await["success"],
            &bot.status().await["success"]
        ],
        [true, true]
    );
    assert_eq!(bot.close_code().await, 1012);
    assert_eq!(
        thinking.ask_text(&question, "got it").await["success"],
        true
    );
    assert_eq!(thinking.close_code().await, 1012);
    assert!(relay.process.exit().await.success());
}

#[tokio::test]
async fn a_send_that_outlasts_the_drain_is_reported_pending_and_goes_out_later() {
    let pace = Some("recipient_burst = 1\nrecipient_interval = '1h'");
    let tables = "[timeouts]\ndrain = '100ms'";
    let mut relay = Relay::start_with(Setup {
        pace,
        tables,
        ..Setup::default()
    })
    .await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.send(&conversation, "now").await.expect(200);
    let waiting = tokio::spawn(Answer::to(relay.send_request(&conversation, "later")));
    relay.until_pending(&conversation, 1).await;
    relay.stop().await;
    assert_failure(
        &waiting.await.unwrap().expect(202),
        "SEND_PENDING",
        "do not send it again",
    );

    // If the relay starts without the send's number, the send stays queued.
    relay.edit_settings(r#""main""#, r#""renamed""#);
    relay.start_again().await;
    relay.edit_settings(r#""renamed""#, r#""main""#);
    relay.restart().await;
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.texts(), ["now", "later"]);
}

#[tokio::test]
async fn a_conversation_that_crashes_on_an_event_still_feeds_its_widget() {
    let relay = crashing_at("conversation-event:boom").await;
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut widget = relay.widget(&conversation).await;
    let mut bystander = relay.widget(&other).await;
    let words = ["before", "boom", "after"];
    relay
        .receive(words.map(|words| text(CUSTOMER, words)))
        .await;
    relay.process.logged("an actor crashed").await;
    assert_eq!(each(&widget.messages(3).await, "text"), words);
    assert_eq!(
        widget.ask_text(&conversation, "alive").await["success"],
        true
    );
    assert_eq!(
        bystander.ask_text(&other, "untouched").await["success"],
        true
    );
}

#[tokio::test]
async fn a_conversation_that_crashes_on_a_reply_says_so_and_keeps_the_others() {
    let relay = crashing_at("conversation-reply:boom").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let release = relay.meta.hold("before");
    let mut bot = relay.bot().await;
    for words in ["before", "boom", "after"] {
        bot.reply(&conversation, words).await;
    }
    assert_eq!(bot.status().await["code"], "INTERNAL_ERROR");
    release.cancel();
    assert_eq!(
        [
            &bot.status().await["success"],
            &bot.status().await["success"]
        ],
        [true, true]
    );
    assert_eq!(relay.meta.texts(), ["before", "after"]);
}

#[tokio::test]
async fn a_crashed_connection_ends_only_its_socket_and_loses_nothing() {
    let relay = crashing_at("connection:boom").await;
    let mut bystander = relay
        .widget(&relay.conversation_with(OTHER_CUSTOMER).await)
        .await;
    let mut bot = relay.bot().await;
    bot.answer_ping().await;
    relay.until_position(KEY, 1).await;
    relay.customer_says(CUSTOMER, "boom").await;
    assert_eq!(bot.close_code().await, 1006);
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["boom"]
    );
    relay.customer_says(OTHER_CUSTOMER, "untouched").await;
    assert_eq!(bystander.message().await["text"], "untouched");
}

#[tokio::test]
async fn an_idle_conversation_stops_and_starts_again_when_needed() {
    let relay = Relay::with_tables("[timeouts]\nidle_conversation = '1ms'").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut widget = relay.widget(&conversation).await;
    // So short an idle time makes messages and replies race with the actor's retirement.
    for words in numbered(50) {
        relay.customer_says(CUSTOMER, &words).await;
        assert_eq!(widget.message().await["text"], words);
        relay.send(&conversation, &words).await.expect(200);
    }
    assert_eq!(relay.meta.texts(), numbered(50));
    let count = |words| relay.process.stderr().matches(words).count();
    let all_stopped = async || {
        let stopped = count("idle conversation actor stopped");
        (stopped > 0 && stopped == count("conversation actor started")).then_some(())
    };
    eventually("every actor to stop", all_stopped).await;
}
