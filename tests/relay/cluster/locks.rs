//! Which writes wait for each other.

use super::{pair, pair_with};
use crate::support::payloads::*;
use crate::support::*;

/// A connection that has run some statements in a transaction, and keeps their locks until it is dropped.
struct LockHolder {
    client: tokio_postgres::Client,
    pid: i32,
}

impl LockHolder {
    async fn run(relay: &Relay, statements: &str) -> Self {
        let client = relay.shared().connect().await;
        let in_transaction = format!("BEGIN; {statements}");
        client.batch_execute(&in_transaction).await.unwrap();
        let row = client.query_one("SELECT pg_backend_pid()", &[]).await;
        Self {
            pid: row.unwrap().get(0),
            client,
        }
    }

    async fn release(&self) {
        self.client.batch_execute("ROLLBACK").await.unwrap();
    }

    async fn until_waited_for(&self, relay: &Relay) {
        let pid = self.pid;
        let sql =
            format!("SELECT pid FROM pg_stat_activity WHERE {pid} = ANY (pg_blocking_pids(pid))");
        eventually("a write that waits", async || {
            relay.shared().sql(&sql).await.pop()
        })
        .await;
    }
}

#[tokio::test]
async fn a_stalled_account_holds_up_no_other_on_any_node() {
    let (a, b) = pair().await;
    let mut bot = b.bot().await;
    let mut rivals_bot = b.socket(&format!("apiKey={RIVAL_KEY}")).await;
    rivals_bot.replay().await;
    let holder = LockHolder::run(&a, "SELECT 1 FROM accounts WHERE id = 'acme' FOR UPDATE").await;

    let meanwhile = async {
        holder.until_waited_for(&a).await;
        for (node, words) in [(&a, "same node"), (&b, "other node")] {
            let body = messages(RIVALS, [text(CUSTOMER, words)]).to_string();
            let request = node.hook_request("rival", RIVAL_SECRET, body);
            Answer::to(request).await.expect(200);
            assert_eq!(rivals_bot.message().await["text"], words);
        }
        let stored = "SELECT count(*) FROM events WHERE account = 'acme'";
        assert_eq!(a.shared().sql(stored).await, ["0"]);
        drop(holder);
    };
    tokio::join!(a.customer_says(CUSTOMER, "stalled"), meanwhile);
    assert_eq!(bot.message().await["text"], "stalled");
}

/// Adding a webhook takes the global lock, which it cannot have until the stalled write has ended.
#[tokio::test]
async fn a_stalled_account_holds_up_no_other_through_a_write_that_needs_every_lock() {
    let (a, b) = pair_with(Setup {
        tables: NO_RETRIES,
        cluster: Some("stop_notice = '0s'"),
        ..Setup::default()
    })
    .await;
    let holder = LockHolder::run(&a, "SELECT 1 FROM accounts WHERE id = 'acme' FOR UPDATE").await;

    let add_webhook = async {
        holder.until_waited_for(&a).await;
        let webhook = json!({ "url": format!("http://{}/", a.address) });
        b.post_as(KEY, "/api/v1/webhooks/", webhook)
            .await
            .expect(201);
    };
    let meanwhile = async {
        let waits_for_global_lock =
            "SELECT pid FROM pg_stat_activity WHERE datname = current_database()
            AND state = 'active' AND pid <> pg_backend_pid() AND query LIKE '%patience_ms%'";
        eventually("a write that waits for the global lock", async || {
            a.shared().sql(waits_for_global_lock).await.pop()
        })
        .await;
        let body = messages(RIVALS, [text(CUSTOMER, "not held up")]).to_string();
        Answer::to(b.hook_request("rival", RIVAL_SECRET, body))
            .await
            .expect(200);
        assert_eq!(a.shared().sql("SELECT count(*) FROM webhooks").await, ["0"]);
        holder.release().await;
    };
    tokio::join!(a.customer_says(CUSTOMER, "stalled"), add_webhook, meanwhile);
}

/// A node of the first release takes this one lock for every write.
#[tokio::test]
async fn writes_wait_for_a_node_that_knows_only_the_global_lock() {
    let (a, b) = pair().await;
    let mut bot = b.bot().await;
    let lock =
        "SELECT pg_advisory_xact_lock(hashtext('replyline writes'), hashtext(current_schema()))";
    let holder = LockHolder::run(&a, lock).await;

    let meanwhile = async {
        holder.until_waited_for(&a).await;
        assert_eq!(a.shared().sql("SELECT count(*) FROM events").await, ["0"]);
        drop(holder);
    };
    tokio::join!(a.customer_says(CUSTOMER, "in turn"), meanwhile);
    assert_eq!(bot.message().await["text"], "in turn");
}

/// A new node finds a user's token, and then prepares its statement about the user in the same transaction. It is
/// paused there, with a round trip still to make.
#[tokio::test]
async fn a_read_outlasts_a_pause_of_its_node() {
    let mut relay = Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        cluster: Some("stop_notice = '0s'"),
        has_admins: true,
        ..Setup::default()
    })
    .await;
    let token = relay.signed_in("boss").await.token;
    relay.restart().await;
    let holder = LockHolder::run(&relay, "LOCK TABLE users").await;

    let pause = async {
        let pid = holder.pid;
        let waiting =
            format!("SELECT pid FROM pg_stat_activity WHERE {pid} = ANY (pg_blocking_pids(pid))");
        let reader = eventually("the read to wait", async || {
            relay.shared().sql(&waiting).await.pop()
        })
        .await;
        relay.process.signal("STOP").await;
        holder.release().await;
        let recently_busy = format!(
            "SELECT pid FROM pg_stat_activity WHERE pid = {reader}
             AND (state = 'active' OR state_change > now() - interval '3.5 seconds')"
        );
        eventually("the pause to pass the writers' timeout", async || {
            relay
                .shared()
                .sql(&recently_busy)
                .await
                .is_empty()
                .then_some(())
        })
        .await;
        relay.process.signal("CONT").await;
    };
    let (answer, ()) = tokio::join!(relay.get_as(&token, "/v1/conversations"), pause);
    answer.expect(200);
}
