//! Failovers that lose commits, and those that lose none.

use super::{node_on, pair};
use crate::support::*;

/// A primary and its standby. The nodes know both, and the standby's link to the primary can be cut.
struct Replicated {
    primary: OwnPostgres,
    standby: OwnPostgres,
    link: Proxy,
}

impl Replicated {
    async fn start() -> Self {
        let primary = OwnPostgres::primary().await;
        let link = Proxy::to(primary.address).await;
        let standby = OwnPostgres::standby_of(link.address).await;
        Self {
            primary,
            standby,
            link,
        }
    }

    fn url(&self) -> String {
        format!(
            "postgres://test@{},{}/postgres",
            self.standby.address, self.primary.address
        )
    }

    async fn stop_replicating(&self) {
        self.standby.catch_up_with(&self.primary).await;
        self.link.cut();
    }

    async fn fail_over(&self) {
        self.primary.crash();
        self.standby.promote().await;
    }
}

async fn say_each(relay: &Relay, texts: &[&str]) {
    for words in texts {
        relay.customer_says(CUSTOMER, words).await;
    }
}

const NEW: [&str; 5] = ["new 1", "new 2", "new 3", "new 4", "new 5"];

/// Reads up to the last of `NEW`, and returns the gaps and the new messages. A group's member acknowledges each.
async fn gaps_and_news(socket: &mut Socket, is_member: bool) -> (Vec<Value>, Vec<Value>) {
    let mut gaps = Vec::new();
    let mut news = Vec::new();
    while news.len() < NEW.len() {
        let mut frame = socket.frame().await;
        let data = frame["data"].take();
        if frame["type"] == "gap" {
            gaps.push(data);
        } else if frame["type"] == "whatsapp_message" {
            if is_member {
                socket.ack(&data).await;
            }
            if string(&data["text"]).starts_with("new") {
                news.push(data);
            }
        }
    }
    assert_eq!(each(&news, "text"), NEW);
    (gaps, news)
}

async fn assert_goes_on_after_a_gap(socket: &mut Socket, is_member: bool) {
    let (gaps, news) = gaps_and_news(socket, is_member).await;
    assert_eq!(gaps[0]["from"], 3);
    let end = gaps[0]["to"].as_i64().unwrap();
    assert!(end >= 5);
    assert_eq!(news[0]["seq"], end + 1);
}

#[tokio::test]
async fn a_node_that_comes_back_late_to_a_lossy_failover_makes_no_second_gap() {
    let servers = Replicated::start().await;
    let relay = node_on(servers.url()).await;
    let slow_link = Proxy::to(servers.standby.address).await;
    relay.edit_settings(
        &servers.standby.address.to_string(),
        &slow_link.address.to_string(),
    );
    let late = relay.another_node().await;
    let mut bot = late.bot().await;
    say_each(&relay, &["kept 1", "kept 2"]).await;
    servers.stop_replicating().await;
    say_each(&relay, &["lost 1", "lost 2", "lost 3"]).await;
    bot.messages(5).await;

    // The late node hears of the new events through Redis before it has seen the new server.
    slow_link.cut();
    servers.fail_over().await;
    say_each(&relay, &NEW).await;
    slow_link.restore();
    assert_goes_on_after_a_gap(&mut bot, false).await;
    let gaps = servers
        .standby
        .sql("SELECT count(*) FROM log_gaps WHERE account = 'acme'");
    assert_eq!(gaps.await.unwrap(), "1");

    let traffic = relay.get("/v1/traffic?minutes=60").await;
    let periods = list(&traffic["periods"]).iter();
    let received: i64 = periods
        .map(|period| period["received"].as_i64().unwrap())
        .sum();
    assert_eq!(received, 7);
}

#[tokio::test]
async fn after_a_lossy_failover_every_consumer_is_told_of_the_gap_and_skips_nothing_new() {
    let servers = Replicated::start().await;
    let relay = node_on(servers.url()).await;
    let other = relay.another_node().await;
    let receiver = Receiver::start();
    relay.hook_all_to(&receiver).await;
    let mut bot = other.bot().await;
    let mut member = other.member("bots").await;
    say_each(&relay, &["kept 1", "kept 2"]).await;
    let conversation = relay.latest_conversation().await;
    let mut widget = other.widget(&conversation).await;
    servers.stop_replicating().await;
    say_each(&relay, &["lost 1", "lost 2", "lost 3"]).await;
    bot.messages(5).await;
    for _ in 0..5 {
        member.work().await;
    }
    receiver.accepted(5).await;

    servers.fail_over().await;
    say_each(&relay, &NEW).await;
    assert_goes_on_after_a_gap(&mut bot, false).await;
    assert_goes_on_after_a_gap(&mut member, true).await;
    assert_goes_on_after_a_gap(&mut widget, false).await;
    eventually("the webhook's gap and news", async || {
        let bodies: String = receiver
            .requests()
            .iter()
            .map(|request| request.raw.clone())
            .collect();
        NEW.iter()
            .chain(&["gap"])
            .all(|words| bodies.contains(words))
            .then_some(())
    })
    .await;
    let logs = relay.process.stderr() + &other.process.stderr();
    let errors = logs
        .lines()
        .filter(|line| line.contains("the log was rewound") && line.contains("ERROR"));
    assert_eq!(errors.count(), 1);

    relay.until_group("bots", "lag", 0).await;
    assert_eq!(relay.history(&conversation).await.len(), 7);
    let is_indexed = "SELECT 1 FROM message_search HAVING count(*) = 7";
    eventually("the search index to pass the gap", async || {
        servers.standby.sql(is_indexed).await
    })
    .await;
}

#[tokio::test]
async fn no_seq_is_used_again_when_every_node_restarts_during_a_lossy_failover() {
    let servers = Replicated::start().await;
    let mut relay = node_on(servers.url()).await;
    say_each(&relay, &["kept 1", "kept 2"]).await;
    relay.member("idle&after=2").await.close().await;
    servers.stop_replicating().await;
    say_each(&relay, &["lost 1", "lost 2", "lost 3"]).await;

    relay.process.kill().await;
    servers.fail_over().await;
    relay.start_again().await;
    relay.process.logged("the log may have been rewound").await;
    say_each(&relay, &NEW).await;
    for after in [0, 2, 5] {
        assert_goes_on_after_a_gap(&mut relay.connect(&format!("&after={after}")).await, false)
            .await;
    }
    assert_eq!(relay.group("idle").await["lag"], 5);
}

#[tokio::test]
async fn a_clean_failover_and_a_crash_leave_no_gap() {
    let servers = Replicated::start().await;
    let relay = node_on(servers.url()).await;
    let other = relay.another_node().await;
    let mut bot = other.bot().await;
    say_each(&relay, &["kept 1"]).await;
    servers.primary.crash();
    servers.primary.start("").await;
    say_each(&relay, &["kept 2"]).await;
    servers.stop_replicating().await;

    servers.fail_over().await;
    say_each(&relay, &NEW).await;
    let (gaps, news) = gaps_and_news(&mut bot, false).await;
    assert_eq!(gaps, [] as [Value; 0]);
    assert_eq!(news[0]["seq"], 3);
}

#[tokio::test]
async fn a_log_that_is_put_back_under_running_nodes_is_noticed() {
    let (relay, other) = pair().await;
    let mut bot = other.bot().await;
    say_each(&relay, &["kept 1", "kept 2", "lost 1", "lost 2", "lost 3"]).await;
    bot.messages(5).await;
    let put_back = "DELETE FROM events WHERE seq > 2; DELETE FROM timeline WHERE seq > 2;
                    UPDATE accounts SET indexed_seq = 2 WHERE id = 'acme'";
    relay.sql(put_back).await;
    say_each(&relay, &NEW).await;
    assert_goes_on_after_a_gap(&mut bot, false).await;
}

#[tokio::test]
async fn a_node_leaves_a_primary_that_has_become_read_only() {
    let servers = Replicated::start().await;
    let relay = node_on(servers.url()).await;
    let mut bot = relay.bot().await;
    say_each(&relay, &["kept 1"]).await;
    servers
        .primary
        .sql("ALTER SYSTEM SET default_transaction_read_only = on")
        .await;
    servers.primary.sql("SELECT pg_reload_conf()").await;
    eventually("the node to notice", async || {
        (relay.get_as(KEY, "/readyz").await.status == 503).then_some(())
    })
    .await;
    let mut doctor = Process::start(&mut relay.command(&["doctor"]));
    assert!(!doctor.exit().await.success());
    assert_mentions(&doctor.stdout(), "the server is read-only");

    servers.stop_replicating().await;
    servers.standby.promote().await;
    say_each(&relay, &NEW).await;
    gaps_and_news(&mut bot, false).await;
    assert_eq!(
        relay
            .history(&relay.latest_conversation().await)
            .await
            .len(),
        6
    );
}

#[tokio::test]
async fn a_failover_that_takes_a_node_too_leaves_the_other_nodes_replies_waiting() {
    let servers = Replicated::start().await;
    let relay = node_on(servers.url()).await;
    let mut other = relay.another_node().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.refuse_sends(Some(190));
    relay.send_patiently(&conversation, "first").await;
    relay.send_patiently(&conversation, "second").await;
    relay.until_sending_events(&["SENDING_FAILING"]).await;
    servers.stop_replicating().await;

    other.process.kill().await;
    servers.fail_over().await;
    relay.process.logged("the log may have been rewound").await;
    relay.meta.refuse_sends(None);
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.accepted_texts(), ["first", "second"]);
}

#[tokio::test]
async fn a_webhook_gets_the_events_whose_place_in_its_backlog_was_lost() {
    let relay = Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        tables: QUICK_RETRIES,
        ..Setup::default()
    })
    .await;
    let mut receiver = Receiver::closed();
    relay.hook_all_to(&receiver).await;
    say_each(&relay, &["one", "two"]).await;
    let is_listed = "SELECT 1 FROM webhook_backlog HAVING count(*) = 2";
    eventually("the backlog", async || relay.sql(is_listed).await.pop()).await;

    let lose_checkpoints = "DELETE FROM webhook_backlog; DELETE FROM webhook_lanes;
                            UPDATE webhooks SET position = 0, health = NULL";
    relay.sql(lose_checkpoints).await;
    receiver.open();
    assert_eq!(receiver.summaries(2).await, ["one", "two"]);
}
