//! Metrics, logs, `tail` and completions.

use reqwest::Method;
use tokio::process::Command;

use crate::support::*;

const TOKEN: &str = "metrics-token-0123456789";

async fn metrics(relay: &Relay) -> String {
    let answer = relay.get_as(TOKEN, "/metrics").await;
    assert_eq!(answer.status, 200, "{}", answer.text);
    answer.text
}

#[tokio::test]
async fn metrics_need_their_own_token_and_count_what_happens() {
    let relay = Relay::start().await;
    assert_failure(
        &relay.get_as(KEY, "/metrics").await.expect(403),
        "FORBIDDEN",
        "metrics_token",
    );
    relay.add_settings(&format!("metrics_token = '{TOKEN}'"));
    relay.reload().await;
    relay.get_as(KEY, "/metrics").await.expect(401);
    relay.get_as(TOKEN, "/v1/conversations").await.expect(401);

    let mut bot = relay.bot().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    bot.message().await;
    Answer::to(relay.hook_request("acme", "wrong", "{}"))
        .await
        .expect(401);
    Answer::to(relay.hook_request("made-up", "wrong", "{}"))
        .await
        .expect(401);
    relay.meta.on("refused", [Act::Refuse(131_026, 400)]);
    relay.send(&conversation, "refused").await;
    let _release = relay.meta.hold("held");
    bot.reply(&conversation, "held").await;
    relay.meta.until_calls(2).await;
    let text = metrics(&relay).await;
    for line in [
        r#"replyline_provider_webhooks_total{account="acme",outcome="stored"} 1"#,
        r#"replyline_provider_webhooks_total{account="acme",outcome="badly_signed"} 1"#,
        r#"replyline_provider_sends_total{number="main",outcome="refused"} 1"#,
        r#"replyline_outbox_sends{account="acme"} 1"#,
        r#"replyline_sockets{account="acme",kind="bot"} 1"#,
        r#"replyline_last_provider_webhook_timestamp_seconds{account="acme"} 1"#,
        "replyline_store_up 1",
    ] {
        assert_mentions(&text, line);
    }
    assert!(
        !text.contains("made-up") && !text.contains(CUSTOMER),
        "{text}"
    );
}

#[tokio::test]
async fn the_dashboard_and_the_alerts_use_metrics_that_exist() {
    let relay = Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        ..capped("monthly_message_limit = 10")
    })
    .await;
    relay.add_settings(&format!("metrics_token = '{TOKEN}'"));
    relay.reload().await;
    relay
        .send(&relay.conversation_with(CUSTOMER).await, "hi")
        .await
        .expect(200);
    let text = metrics(&relay).await;
    for file in [
        "config/grafana-dashboard.json",
        "config/prometheus-alerts.yaml",
    ] {
        let source = std::fs::read_to_string(in_repository(file)).unwrap();
        let words = source.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let names = Vec::from_iter(
            words.filter(|word| word.starts_with("replyline_") || word.starts_with("process_")),
        );
        assert!(names.len() > 10);
        for name in names {
            assert!(
                text.lines()
                    .any(|line| line.split(['{', ' ']).next() == Some(name)),
                "{name} of {file} is not in {text}"
            );
        }
    }
    relay.shared().postgres.cut();
    assert_mentions(&metrics(&relay).await, "replyline_store_up 0");
}

#[tokio::test]
async fn json_logs_carry_the_id_of_the_request_that_caused_them() {
    let mut relay = Relay::start().await;
    relay.stop().await;
    relay
        .start_as(relay.command(&["serve", "--log-format", "json"]))
        .await;
    let untrusted = relay
        .hook_request("acme", "wrong", "{}")
        .header("X-Request-Id", "chosen")
        .header("X-Forwarded-For", "192.0.2.7");
    let refused = Answer::to(untrusted).await;
    let id = refused.headers["x-request-id"].to_str().unwrap();
    Answer::to(relay.request(
        Method::GET,
        &format!("/v1/people/{CUSTOMER}/export?apiKey={KEY}"),
    ))
    .await
    .expect(404);
    relay.stop().await;
    let log = relay.process.stderr();
    let lines: Vec<Value> = log
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let line = lines.iter().find(|line| line["request_id"] == id).unwrap();
    assert_eq!(
        [&line["level"], &line["account"], &line["client"]],
        ["WARN", "acme", "127.0.0.1"]
    );
    assert_mentions(&string(&line["message"]), "app_secret");
    assert!(
        lines
            .iter()
            .any(|line| line["route"] == "/v1/people" && line["status"] == 404)
    );
    assert!(
        ![KEY, CUSTOMER, "chosen"]
            .iter()
            .any(|word| log.contains(word)),
        "{log}"
    );
}

#[tokio::test]
async fn tail_shows_the_accounts_events_as_inert_lines() {
    let relay = Relay::start().await;
    relay.customer_says(CUSTOMER, "too early").await;
    relay.customer_says(CUSTOMER, "earlier").await;
    assert_mentions(
        &Process::fail(&mut relay.command(&["tail"])).await,
        "--account",
    );
    let plain = Process::start(&mut relay.command(&["tail", "--account", "acme", "-n", "1"]));
    let frames = Process::start(&mut relay.command(&["tail", "--account", "acme", "--json"]));
    plain.printed("earlier").await;
    relay
        .customer_says(CUSTOMER, "live\n\u{1b}[2J\u{202e}")
        .await;
    assert_eq!(plain.printed("live").await, r#"\u000a\u001b[2J\u202e""#);
    assert_eq!(plain.stdout().lines().count(), 2);
    frames.printed("live").await;
    let last: Value = serde_json::from_str(frames.stdout().lines().last().unwrap()).unwrap();
    contract::check_frame(&last).unwrap();
    assert_eq!(last["data"]["text"], "live\n\u{1b}[2J\u{202e}");
}

#[tokio::test]
async fn bash_completes_a_command() {
    let script = Process::succeed(&mut replyline(
        &std::env::temp_dir(),
        &["completions", "bash"],
    ))
    .await;
    let ask = format!(
        "{script}\nCOMP_WORDS=(replyline doc); COMP_CWORD=1; _replyline replyline doc replyline; echo $COMPREPLY"
    );
    assert_eq!(
        Process::succeed(Command::new("bash").args(["-c", &ask])).await,
        "doctor\n"
    );
}
