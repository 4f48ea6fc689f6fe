//! The bounds on calls and on the queue, and fairness between accounts.

use super::*;

async fn say_to_rival(relay: &Relay, words: &str) {
    let body = payloads::messages(payloads::RIVALS, [voice_note(relay, CUSTOMER, words)]);
    let request = relay.hook_request("rival", RIVAL_SECRET, body.to_string());
    Answer::to(request).await.expect(200);
}

#[tokio::test]
async fn one_account_takes_only_its_share_of_the_calls() {
    let (relay, server) = start(&format!("{LONG_DEADLINE}\nconcurrency = 4")).await;
    let mut bot = relay.bot().await;
    let mut rival = relay.socket(&format!("apiKey={RIVAL_KEY}")).await;
    rival.replay().await;
    let mut releases = Vec::new();
    for words in numbered(6) {
        releases.push(server.hold(&words));
        say(&relay, &words).await;
    }
    until_none(&relay, "media_fetches").await;
    server.until_calls(2).await;

    say_to_rival(&relay, "rival").await;
    assert_eq!(rival.message().await["transcript"], "rival");
    assert_eq!(server.calls().len(), 3);

    for release in releases {
        release.cancel();
    }
    assert_eq!(each(&bot.messages(6).await, "transcript"), numbered(6));
}

#[tokio::test]
async fn accounts_take_turns_at_a_single_call() {
    let (relay, server) = start(&format!("{LONG_DEADLINE}\nconcurrency = 1")).await;
    let release = server.hold("acme 1");
    say(&relay, "acme 1").await;
    server.until_calls(1).await;
    say(&relay, "acme 2").await;
    say(&relay, "acme 3").await;
    say_to_rival(&relay, "rival 1").await;
    say_to_rival(&relay, "rival 2").await;
    until_none(&relay, "media_fetches").await;
    assert_eq!(server.calls().len(), 1);

    release.cancel();
    server.until_calls(5).await;
    assert_eq!(
        server.heard(),
        ["acme 1", "rival 1", "acme 2", "rival 2", "acme 3"]
    );
}

#[tokio::test]
async fn a_full_queue_costs_only_its_own_account_a_transcript() {
    let (relay, server) = start(LONG_DEADLINE).await;
    let mut bot = relay.bot().await;
    let fill = "WITH RECURSIVE ids (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < 1000)
                INSERT INTO pending_transcripts (message_id, account, media_id, node_id, due_at, deadline)
                SELECT id, 'acme', 'none', 0, 9000000000000, 0 FROM ids";
    relay.sql(fill).await;

    say(&relay, "one too many").await;
    assert_no_transcript(&bot.message().await);
    until_outcomes(&relay, &[("skipped", 1)]).await;
    say_to_rival(&relay, "rival").await;
    server.until_calls(1).await;
    assert_eq!(server.heard(), ["rival"]);
}
