//! `serve`, `demo` and `keys`, as a person runs them.

use tempfile::TempDir;

use crate::support::*;

#[tokio::test]
async fn the_demo_shows_a_round_trip_and_its_next_steps_work() {
    let folder = TempDir::new().unwrap();
    for is_first_start in [true, false] {
        let mut demo = Process::start(&mut replyline(
            folder.path(),
            &["demo", "--listen", "127.0.0.1:0"],
        ));
        demo.printed("docs/meta.md").await;
        let printed = demo.stdout();
        for words in ["whatsapp_message", "whatsapp_reply", r#""success":true"#] {
            assert_mentions(&printed, words);
        }
        assert_eq!(
            demo.printed("relay    -> customer").await,
            r#""You said: Hello, Replyline!""#
        );
        assert_eq!(printed.contains("Password"), is_first_start);

        // The commands that the demo suggests are run exactly as printed.
        let steps = &printed[printed.find("  export").unwrap()..printed.find("For a bot").unwrap()];
        let answered = async || {
            let mut shell = tokio::process::Command::new("sh");
            let output =
                Process::succeed(shell.args(["-ec", steps]).env("NO_PROXY", "127.0.0.1")).await;
            output.contains("You said: Anyone there?").then_some(())
        };
        eventually("the demo's bot to answer", answered).await;
        demo.signal("INT").await;
        assert!(demo.exit().await.success());
    }
}

#[tokio::test]
async fn a_first_start_shows_its_key_once_and_stores_only_hashes() {
    let folder = TempDir::new().unwrap();
    let serve = || {
        Process::start(&mut replyline(
            folder.path(),
            &["serve", "--listen", "127.0.0.1:0"],
        ))
    };
    let mut first = serve();
    first.listening_address().await;
    let key = first.printed("API key").await;
    let password = first.printed("  Password").await;
    first.kill().await;

    let second = serve();
    let url = format!("ws://{}/ws?apiKey={key}", second.listening_address().await);
    assert_eq!(
        Socket::open(url).await.unwrap().connected["userId"],
        "default"
    );
    assert!(!second.stdout().contains("pk_"));
    for file in folder.path().join("data").read_dir().unwrap() {
        let stored = std::fs::read(file.unwrap().path()).unwrap();
        let stored = String::from_utf8_lossy(&stored);
        assert!(!stored.contains(&key) && !stored.contains(&password));
    }
}

#[tokio::test]
async fn a_second_process_on_the_same_data_folder_is_refused() {
    let relay = Relay::start_with(Setup {
        backend: Some(Backend::Sqlite),
        ..Setup::default()
    })
    .await;
    assert_mentions(
        &Process::fail(&mut relay.command(&["serve"])).await,
        "already running",
    );
    relay.get("/readyz").await;
}

#[tokio::test]
async fn a_taken_port_is_named_and_uses_up_no_first_key() {
    let folder = TempDir::new().unwrap();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let error = Process::fail(&mut replyline(
        folder.path(),
        &["serve", "--listen", &address],
    ))
    .await;
    assert_mentions(&error, &format!("cannot listen on {address}"));
    let serve = Process::start(&mut replyline(
        folder.path(),
        &["serve", "--listen", "127.0.0.1:0"],
    ));
    assert!(serve.printed("API key").await.starts_with("pk_"));
}

#[tokio::test]
async fn keys_are_made_listed_and_revoked_while_the_relay_runs() {
    let relay = Relay::start().await;
    let key = relay
        .run(&["keys", "create", "--account", "acme", "--name", "night bot"])
        .await;
    assert!(key.starts_with("pk_") && key.len() == 35, "{key}");
    relay.get_as(&key, "/v1/conversations").await.expect(200);
    let listed = relay.run(&["keys", "list", "--account", "acme"]).await;
    assert!(listed.contains("night bot") && !listed.contains(&key) && !listed.contains("rival"));

    relay.run(&["keys", "revoke", &key]).await;
    relay.get_as(&key, "/v1/conversations").await.expect(401);
    assert_eq!(relay.key_column(&key, 3).await, "revoked");

    let mistakes = [
        (
            &["keys", "create"][..],
            "choose an account with --account: acme, rival",
        ),
        (
            &["keys", "create", "--account", "acne"],
            "no account `acne`",
        ),
        (
            &["keys", "create", "--account", "rival", "--inherit", KEY],
            "belongs to account `acme`",
        ),
        (&["keys", "revoke", "key_0000000000000001"], "no such key"),
    ];
    for (arguments, words) in mistakes {
        assert_mentions(&Process::fail(&mut relay.command(arguments)).await, words);
    }
}

#[tokio::test]
async fn keys_commands_in_the_wrong_folder_make_no_new_store() {
    let folder = TempDir::new().unwrap();
    let error = Process::fail(&mut replyline(folder.path(), &["keys", "create"])).await;
    assert_mentions(&error, "no relay data in data");
}

#[tokio::test]
async fn a_replacement_key_inherits_the_position() {
    let relay = Relay::start().await;
    relay.customer_says(CUSTOMER, "seen").await;
    relay.bot().await.answer_ping().await;
    relay.until_position(KEY, 1).await;
    relay.customer_says(CUSTOMER, "unseen").await;
    let heir = relay
        .run(&[
            "keys",
            "create",
            "--inherit",
            &relay.key_column(KEY, 0).await,
        ])
        .await;
    let replayed = relay.socket(&format!("apiKey={heir}")).await.replay().await;
    assert_eq!(each(&replayed, "text"), ["unseen"]);
}

#[tokio::test]
async fn logs_hold_no_secret_phone_or_message_text_even_at_trace_level() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let token = relay.token(&conversation, 60).await;
    let mut widget = relay.socket(&format!("token={token}")).await;
    relay
        .receive([
            payloads::text(CUSTOMER, "private words"),
            json!("private junk"),
        ])
        .await;
    widget.message().await;
    relay.meta.on(
        "private answer",
        [Act::Refuse(131_000, 500), Act::Refuse(131_026, 400)],
    );
    widget.ask_text(&conversation, "private answer").await;
    widget.close().await;
    Answer::to(relay.hook_request("acme", "wrong", "private body"))
        .await
        .expect(401);
    relay.stop().await;
    let output = relay.process.stdout() + &relay.process.stderr();
    assert_mentions(&output, "provider_code=131026");
    for secret in ["private", KEY, &token, APP_SECRET, ACCESS_TOKEN, CUSTOMER] {
        assert!(!output.contains(secret), "{secret} is in: {output}");
    }
}
