//! `replyline backup` and `restore`.

use crate::support::payloads::*;
use crate::support::*;

async fn refusal(relay: &Relay, arguments: &[&str]) -> String {
    Process::fail(&mut relay.command(arguments)).await
}

#[tokio::test]
async fn a_backup_made_while_serving_restores_onto_either_backend() {
    let (relay, _) = Relay::with_team("").await;
    let mut bot = relay.bot().await;
    let first = relay.meta.message_with(CUSTOMER, "image", File::png());
    relay.receive([first.clone()]).await;
    let image = bot.message().await;
    let conversation = string(&image["conversationId"]);
    let sent = relay
        .send_once(&conversation, "pineapple", "k")
        .await
        .expect(200);
    let history = relay.history(&conversation).await;
    let _release = relay.meta.hold("on its way");
    bot.reply(&conversation, "on its way").await;
    bot.reply(&conversation, "queued").await;
    relay.until_pending(&conversation, 2).await;
    let key = relay.run(&["keys", "create", "--account", "acme"]).await;
    relay.customer_says(OTHER_CUSTOMER, "0").await;
    let traffic = async {
        for n in 1.. {
            relay.customer_says(OTHER_CUSTOMER, &n.to_string()).await;
        }
    };
    tokio::select! {
        said = relay.run(&["backup", "saved"]) => assert_mentions(&said, "1 file(s)"),
        () = traffic => unreachable!(),
    }
    assert_mentions(
        &refusal(&relay, &["backup", "saved"]).await,
        "there already",
    );
    let source = relay.folder.path().join("saved").display().to_string();
    assert_mentions(&refusal(&relay, &["restore", &source]).await, "already");

    let s3 = S3::start().await;
    for (backend, tables) in [
        (Backend::Sqlite, ""),
        (Backend::Postgres, ""),
        (Backend::Sqlite, s3.settings()),
    ] {
        let mut new = Relay::start_with(Setup {
            backend: Some(backend),
            tables,
            ..Setup::default()
        })
        .await;
        new.wipe().await;
        assert_mentions(&new.run(&["restore", &source]).await, "1 file(s)");
        new.start_again().await;
        new.receive([first.clone()]).await;
        new.until_pending(&conversation, 0).await;
        let restored = new.history(&conversation).await;
        assert_eq!(restored[..2], history);
        // Either send may have gone out after the backup was made, so both outcomes are unknown.
        assert_eq!(each(&restored[2..], "status"), ["unknown", "unknown"]);
        assert_eq!(new.download(&key, &image["media"]).await.bytes, PNG);
        assert_eq!(
            new.send_once(&conversation, "pineapple", "k")
                .await
                .expect(200),
            sent
        );
        assert_eq!(new.meta.texts().len(), 0);
        let others = each(
            &new.history(&new.conversation_with(OTHER_CUSTOMER).await)
                .await,
            "text",
        );
        assert_eq!(others[..others.len() - 1], numbered(others.len() - 1));

        // A bot that went on after the backup is told of a gap, and gets what has come since the restore.
        let seen = relay
            .history(&relay.latest_conversation().await)
            .await
            .pop()
            .unwrap()["seq"]
            .take();
        let mut resumed = new.connect(&format!("&after={seen}")).await;
        let gap = resumed.expect("gap").await;
        assert!(gap["to"].as_i64() > seen.as_i64());
        assert_eq!(
            each(&resumed.replay().await, "text"),
            others[others.len() - 1..]
        );
        let admin = new.signed_in("boss").await;
        eventually("the search index", async || {
            (admin.texts("messages?search=pineapple").await.len() == 1).then_some(())
        })
        .await;
        assert_mentions(&new.run(&["backup", "again"]).await, "1 file(s)");
    }
}

#[tokio::test]
async fn a_damaged_or_unfinished_backup_restores_nothing() {
    let mut relay = Relay::start().await;
    relay
        .post_as(KEY, "/v1/media/upload", json!({ "data": base64(PNG) }))
        .await
        .expect(200);
    relay.receive([text(CUSTOMER, "kept")]).await;
    let saved = relay.folder.path().join("saved");
    std::fs::create_dir(&saved).unwrap();
    relay.run(&["backup", "saved"]).await;
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&saved.metadata().unwrap()) & 0o077,
        0
    );
    relay.sql("UPDATE media SET sha256 = 'other'").await;
    assert_mentions(
        &refusal(&relay, &["backup", "partial"]).await,
        "1 file(s) are missing or damaged",
    );
    relay.wipe().await;
    let cases = [
        (
            files_under(&saved.join("media")).remove(0),
            "",
            "missing or damaged",
        ),
        (saved.join("replyline.db"), "", "database is damaged"),
        (saved.join("backup.json"), "{", "damaged"),
        (
            saved.join("backup.json"),
            r#"{"storageFormat": 999}"#,
            "newer release",
        ),
    ];
    for (file, content, words) in cases {
        let whole = std::fs::read(&file).unwrap();
        std::fs::write(&file, content).unwrap();
        assert_mentions(&refusal(&relay, &["restore", "saved"]).await, words);
        std::fs::write(&file, whole).unwrap();
    }
    assert_mentions(&refusal(&relay, &["restore", "."]).await, "no backup");
    relay.run(&["restore", "saved"]).await;
    relay.start_again().await;
    let mut bot = relay.connect("&after=0").await;
    assert_eq!(bot.message().await["text"], "kept");
    bot.expect("gap").await;
    bot.expect("caught_up").await;
}
