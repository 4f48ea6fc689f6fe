//! The data in `tests/stored`, which each release left and every later build must open whole.
//!
//! `REPLYLINE_RECORD=format-2 tests/run stored::` adds a set. One that is there is never changed.

use std::fs;
use std::path::Path;
use std::time::{Duration, SystemTime};

use crate::support::payloads::*;
use crate::support::*;

/// The members whose values depend on the time of the request.
const TIME_DEPENDENT: [&str; 8] = [
    "windowOpen",
    "chatWindowRemainingTime",
    "active",
    "last_login",
    "lag",
    "is_expired",
    "link",
    "head",
];

fn copy_folder(from: &Path, to: &Path) {
    for file in files_under(from)
        .into_iter()
        .filter(|file| !file.ends_with("replyline.db-shm"))
    {
        let target = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::copy(file, target).unwrap();
    }
}

async fn ask(relay: &Relay, key: &str, path: &str) -> Value {
    let answer = relay.get_as(key, path).await;
    assert_eq!(answer.status, 200, "{path}: {}", answer.text);
    match answer.body {
        Value::Null => base64(answer.bytes).into(),
        _ => {
            serde_json::from_str(&answer.text.replace(&relay.address.to_string(), "relay")).unwrap()
        }
    }
}

/// Asserts that `now` has all that `then` had. A later build may add members.
fn assert_holds(now: &Value, then: &Value, place: &str) {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => {
            for (name, value) in then
                .iter()
                .filter(|(name, _)| !TIME_DEPENDENT.contains(&name.as_str()))
            {
                assert_holds(
                    now.get(name).unwrap_or(&"(missing)".into()),
                    value,
                    &format!("{place}/{name}"),
                );
            }
        }
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            now.iter()
                .zip(then)
                .for_each(|(now, then)| assert_holds(now, then, place));
        }
        _ => assert_eq!(now, then, "{place}"),
    }
}

fn first_message() -> Value {
    with(
        text(CUSTOMER, "Grüße, 世界"),
        json!({ "id": "wamid.stored" }),
    )
}

async fn record(backend: Backend, folder: &Path) {
    assert!(!folder.exists(), "{folder:?} is there already");
    let setup = Setup {
        backend: Some(backend),
        has_admins: true,
        tables: NO_RETRIES,
        ..Setup::default()
    };
    let mut relay = Relay::start_with(setup).await;
    let admin = relay.signed_in("boss").await;
    let colleague = relay.add_user(&admin, "colleague", "user").await;
    let key = relay.run(&["keys", "create", "--account", "acme"]).await;
    let mut member = relay.member("bots").await;
    relay
        .receive([
            first_message(),
            relay.meta.message_with(CUSTOMER, "image", File::png()),
        ])
        .await;
    let first = member.work().await;
    let image = member.work().await;
    relay.until_group("bots", "lag", 0).await;
    member.close().await;
    let conversation = string(&first["conversationId"]);
    let sent = relay
        .send_once(&conversation, "An answer", "stored")
        .await
        .expect(200);
    relay
        .webhook(&status(
            MAIN,
            &string(&sent["messageId"]),
            "read",
            json!({}),
        ))
        .await;
    relay.meta.on("Refused", [Act::Refuse(131_026, 400)]);
    relay.send(&conversation, "Refused").await;
    relay
        .customer_says(OTHER_CUSTOMER, "Not yet read by the group")
        .await;
    relay
        .webhook(&envelope([change(
            MAIN,
            "account_update",
            json!({ "event": "VERIFIED_ACCOUNT" }),
        )]))
        .await;
    relay.webhook(&"not JSON").await;
    let tag = admin.post("tags", json!({ "name": "Urgent" })).await;
    admin
        .post(
            "chat_tagging",
            json!({ "tag": tag["id"], "chat": CUSTOMER }),
        )
        .await;
    admin
        .post("saved_responses", json!({ "text": "Thank you." }))
        .await;
    admin
        .post("rules", json!({ "tag": tag["id"], "user": colleague.id }))
        .await;
    admin
        .assign(OTHER_CUSTOMER, &colleague.id)
        .await
        .expect(200);
    relay
        .hook_to(&Receiver::closed(), json!({ "active": false }))
        .await;

    let mut paths = vec![
        format!("/v1/conversations/{conversation}/messages"),
        string(&image["media"]["downloadUrl"]),
    ];
    paths.extend(
        [
            "conversations",
            "keys",
            "groups",
            "account-events",
            "kept-items",
        ]
        .map(|list| format!("/v1/{list}")),
    );
    let lists = [
        "users",
        "groups",
        "chats",
        "messages",
        "tags",
        "rules",
        "saved_responses",
        "chat_assignment_events",
        "chat_tagging_events",
        "webhooks",
    ];
    paths.extend(lists.map(|list| format!("/api/v1/{list}/")));
    let mut answers = serde_json::Map::new();
    for path in paths {
        answers.insert(path.clone(), ask(&relay, &admin.token, &path).await);
    }
    let replay = relay
        .socket(&format!("apiKey={key}&after=0"))
        .await
        .replay()
        .await;
    relay.stop().await;
    fs::create_dir_all(folder).unwrap();
    match &relay.shared {
        Some(shared) => fs::write(folder.join("dump.sql"), shared.dump().await).unwrap(),
        None => copy_folder(&relay.folder.path().join("data"), &folder.join("files")),
    }
    let expected = json!({
        "token": admin.token,
        "key": key,
        "sent": sent,
        "answers": answers,
        "replay": replay,
    });
    fs::write(folder.join("expected.json"), format!("{expected:#}\n")).unwrap();
}

async fn stopped_relay_with(backend: Backend, set: &Path) -> Relay {
    let mut relay = Relay::start_with(Setup {
        backend: Some(backend),
        ..Setup::default()
    })
    .await;
    relay.wipe().await;
    match &relay.shared {
        Some(shared) => drop(
            shared
                .sql(&fs::read_to_string(set.join("dump.sql")).unwrap())
                .await,
        ),
        None => copy_folder(&set.join("files"), &relay.folder.path().join("data")),
    }
    relay
}

async fn open_each(backend: Backend, name: &str) {
    let all = in_repository("tests/stored").join(name);
    let is_this_backend =
        std::env::var("REPLYLINE_TEST_BACKEND").is_ok_and(|chosen| chosen == name);
    if is_this_backend && let Ok(set) = std::env::var("REPLYLINE_RECORD") {
        record(backend, &all.join(set)).await;
    }
    let sets = Vec::from_iter(all.read_dir().unwrap().map(|entry| entry.unwrap().path()));
    assert!(!sets.is_empty());
    for set in sets {
        let mut relay = stopped_relay_with(backend, &set).await;
        relay.start_again().await;
        let expected: Value =
            serde_json::from_slice(&fs::read(set.join("expected.json")).unwrap()).unwrap();
        for (path, answer) in expected["answers"].as_object().unwrap() {
            assert_holds(
                &ask(&relay, &string(&expected["token"]), path).await,
                answer,
                path,
            );
        }
        let replay = relay
            .socket(&format!("apiKey={}&after=0", string(&expected["key"])))
            .await
            .replay()
            .await;
        assert_holds(
            &json!(replay[..list(&expected["replay"]).len()]),
            &expected["replay"],
            "replay",
        );
        let conversation = string(&expected["sent"]["conversationId"]);
        assert_holds(
            &relay
                .send_once(&conversation, "An answer", "stored")
                .await
                .expect(200),
            &expected["sent"],
            "sent",
        );
        let colleague = relay.signed_in("colleague").await;
        eventually("search", async || {
            (colleague.texts("messages?search=世界").await.len() == 1).then_some(())
        })
        .await;

        relay
            .receive([first_message(), text(CUSTOMER, "After the upgrade")])
            .await;
        relay.send(&conversation, "Welcome back").await.expect(200);
        assert_eq!(
            each(&relay.history(&conversation).await[4..], "text"),
            ["After the upgrade", "Welcome back"]
        );
        // In format 1 a widget's key cannot be told from a bot's, so it counts for both.
        if set.ends_with("format-1") {
            let repeat = json!({ "conversationId": conversation, "text": "An answer", "idempotencyKey": "stored" });
            let mut widget = relay.widget(&conversation).await;
            assert_eq!(
                widget.ask(repeat).await["sendId"],
                expected["sent"]["sendId"]
            );
        }
        assert_eq!(relay.meta.texts(), ["Welcome back"]);
    }
}

#[tokio::test]
async fn every_stored_sqlite_folder_opens_whole() {
    open_each(Backend::Sqlite, "sqlite").await;
}

#[tokio::test]
async fn every_stored_postgres_database_opens_whole() {
    open_each(Backend::Postgres, "postgres").await;
}

#[tokio::test]
async fn an_upgrade_tells_agents_from_teammates_and_reports_the_end_of_a_running_takeover() {
    for (backend, name) in [(Backend::Sqlite, "sqlite"), (Backend::Postgres, "postgres")] {
        let set = in_repository("tests/stored").join(name).join("format-1");
        let mut relay = stopped_relay_with(backend, &set).await;
        let ends_at =
            humantime::format_rfc3339_millis(SystemTime::now() + Duration::from_secs(600));
        let notes = |user| format!(r#"{{"sender":"usr_{user:016x}","expiresAt":null}}"#);
        // User 4 is the admin, and user 9 becomes an agent.
        for statement in [
            "UPDATE users SET role = 'app' WHERE id = 9".to_owned(),
            format!(
                "UPDATE messages SET notes = '{}' WHERE text = 'An answer'",
                notes(9)
            ),
            format!(
                "UPDATE messages SET notes = '{}' WHERE text = 'Refused'",
                notes(4)
            ),
            format!(
                r#"UPDATE conversations SET routing = replace(routing, 'Until":null', 'Until":"{ends_at}"')"#
            ),
        ] {
            relay.sql(&statement).await;
        }
        relay.start_again().await;

        let conversations = relay.get("/v1/conversations").await;
        let oldest = list(&conversations["conversations"]).last().unwrap();
        let history = relay.history(&string(&oldest["conversationId"])).await;
        let sent = history
            .iter()
            .filter(|message| message["direction"] == "outbound");
        assert_eq!(each(sent, "author"), ["bot", "teammate"]);
        let ends = "SELECT CAST(takeover_ends_at / 1000 AS TEXT) FROM conversations WHERE takeover_ends_at > 0";
        let end: u64 = relay.sql(ends).await[0].parse().unwrap();
        assert!((now()..=now() + 601).contains(&end));
    }
}

#[tokio::test]
async fn an_upgrade_fills_in_usage_from_the_stored_log() {
    for (backend, name) in [(Backend::Sqlite, "sqlite"), (Backend::Postgres, "postgres")] {
        let set = in_repository("tests/stored").join(name).join("format-1");
        let mut relay = stopped_relay_with(backend, &set).await;
        let stored_at = "SELECT CAST(min(created_at) AS TEXT) FROM events WHERE kind = 'status'";
        let millis = relay.sql(stored_at).await[0].parse().unwrap();
        let time =
            humantime::format_rfc3339(SystemTime::UNIX_EPOCH + Duration::from_millis(millis));
        let month = &time.to_string()[..7];
        relay.start_again().await;

        let answer = relay.get(&format!("/v1/usage?month={month}")).await;
        let counts = list(&answer["usage"])
            .iter()
            .map(|row| row["messages"].as_i64().unwrap());
        assert_eq!(counts.sum::<i64>(), 1, "{answer}");
    }
}

#[tokio::test]
async fn data_of_a_newer_release_is_refused() {
    let mut relay = Relay::start().await;
    relay.stop().await;
    let add_migration = "INSERT INTO refinery_schema_history
        SELECT 999, 'later', applied_on, checksum FROM refinery_schema_history LIMIT 1";
    relay.sql(add_migration).await;
    for command in [&["serve"][..], &["keys", "list"], &["backup", "saved"]] {
        assert_mentions(
            &Process::fail(&mut relay.command(command)).await,
            "storage format 999, from a newer release",
        );
    }
}
