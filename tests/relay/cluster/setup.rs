//! Setting a cluster up: migrations, TLS, and moving from SQLite.

use futures_util::future::join_all;

use crate::support::payloads::*;
use crate::support::*;

#[tokio::test]
async fn nodes_that_start_together_migrate_once_and_show_one_first_key() {
    let folder = tempfile::TempDir::new().unwrap();
    let shared = SharedServices::create().await;
    std::fs::write(
        folder.path().join("relay.toml"),
        format!("listen = '127.0.0.1:0'{}", shared.settings("")),
    )
    .unwrap();
    let nodes = [(); 3].map(|()| {
        Process::start(&mut replyline(
            folder.path(),
            &["serve", "--config", "relay.toml"],
        ))
    });
    join_all(nodes.iter().map(Process::listening_address)).await;
    assert_eq!(
        nodes
            .iter()
            .filter(|node| node.stdout().contains("API key"))
            .count(),
        1
    );
    assert!(!folder.path().join("data").exists());
}

#[tokio::test]
async fn both_servers_are_reached_over_verified_tls_with_passwords() {
    let mut relay = Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        ..Setup::default()
    })
    .await;
    let secure_redis = format!(
        "rediss://:test-password@127.0.0.1:{}",
        service("REDIS_TLS_PORT")
    );
    relay.edit_settings(&relay.shared().redis_url(), &secure_redis);
    relay.edit_settings("?options=", "?sslmode=verify-full&options=");
    assert_mentions(
        &Process::fail(&mut relay.command(&["serve"])).await,
        "UnknownIssuer",
    );

    relay.edit_settings(
        "[cluster]",
        &format!("[cluster]\nca_file = '{}'", service("CA")),
    );
    relay.restart().await;
    relay.process.logged("Redis is carrying events").await;
    relay.conversation_with(CUSTOMER).await;

    relay.edit_settings("test:test-password", "test:mistyped");
    let error = Process::fail(&mut relay.command(&["serve"])).await;
    assert!(
        error.contains("password authentication failed") && !error.contains("mistyped"),
        "{error}"
    );
}

#[tokio::test]
async fn one_command_copies_a_sqlite_installation_with_its_ids_keys_and_positions() {
    let pace = Some("recipient_burst = 1\nrecipient_interval = '1h'");
    let mut relay = Relay::start_with(Setup {
        backend: Some(Backend::Sqlite),
        pace,
        ..Setup::default()
    })
    .await;
    let seen = text(CUSTOMER, "seen");
    relay.receive([seen.clone(), json!("junk")]).await;
    let conversation = relay.latest_conversation().await;
    let key = relay.run(&["keys", "create", "--account", "acme"]).await;
    let token = relay.token(&conversation, 600).await;
    relay.connect("&group=bots").await.work().await;
    relay.until_group("bots", "lag", 0).await;
    let mut bot = relay.bot().await;
    bot.answer_ping().await;
    relay.until_position(KEY, 1).await;
    let sent = relay
        .send_once(&conversation, "sent", "k")
        .await
        .expect(200);
    bot.reply(&conversation, "queued").await;
    relay.until_pending(&conversation, 1).await;
    let history = relay.history(&conversation).await;

    let file = relay
        .post_as(KEY, "/v1/media/upload", json!({ "data": base64(PNG) }))
        .await
        .expect(200);
    let shared = SharedServices::create().await;
    relay.edit_settings("# end", &shared.settings("lease = '1s'"));
    assert_mentions(
        &Process::fail(&mut relay.command(&["copy-to-postgres"])).await,
        "already running",
    );
    // The relay is killed, so that the last message is not yet in the indexes.
    let unseen = text(OTHER_CUSTOMER, "unseen");
    relay.receive([unseen.clone()]).await;
    relay.process.kill().await;
    assert_mentions(&relay.run(&["copy-to-postgres"]).await, "4  messages");
    assert_mentions(
        &Process::fail(&mut relay.command(&["copy-to-postgres"])).await,
        "already holds",
    );

    std::fs::remove_dir_all(relay.folder.path().join("data")).unwrap();
    relay.start_again().await;
    assert_eq!(relay.download(KEY, &file).await.bytes, PNG);
    relay.receive([seen, unseen]).await;
    assert_eq!(
        each(&relay.connect("").await.replay().await, "text"),
        ["unseen"]
    );
    assert_eq!(
        relay.connect("&group=bots").await.work().await["text"],
        "unseen"
    );
    assert_eq!(
        relay
            .send_once(&conversation, "sent", "k")
            .await
            .expect(200),
        sent
    );
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.texts(), ["sent", "queued"]);
    assert_eq!(relay.history(&conversation).await[..2], history);
    for credential in [key, token] {
        relay
            .get_as(&credential, &format!("/v1/conversations/{conversation}"))
            .await
            .expect(200);
    }
    assert_eq!(relay.get("/v1/kept-items").await["counts"]["unreadable"], 1);
}
