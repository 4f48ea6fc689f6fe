//! `replyline doctor`.

use crate::support::*;

/// Runs `replyline doctor`. Returns whether it found no fault, and its report.
async fn doctor(relay: &Relay) -> (bool, String) {
    let mut process = Process::start(&mut relay.command(&["doctor"]));
    let is_well = process.exit().await.success();
    let all = process.stdout() + &process.stderr();
    for secret in [
        ACCESS_TOKEN,
        APP_SECRET,
        DIALOG_KEY,
        DIALOG_SECRET,
        "mistyped",
        "key-secret",
        "test-password",
    ] {
        assert!(!all.contains(secret), "{all}");
    }
    assert_eq!(is_well, !all.contains("FAULT"), "{all}");
    (is_well, all)
}

fn section<'a>(report: &'a str, subject: &str) -> &'a str {
    let rest = report
        .split_once(&format!("{subject}\n"))
        .unwrap_or_else(|| panic!("{report}"))
        .1;
    let end = rest
        .match_indices('\n')
        .find(|(at, _)| !rest[at + 1..].starts_with(' '));
    &rest[..end.unwrap().0]
}

/// Prepares correct settings in which every number is acme's, since the fake Meta has only one app.
async fn set_up(relay: &Relay) -> String {
    let url = format!("http://{}", relay.address);
    relay.add_settings(&format!("public_url = '{url}/'"));
    relay.edit_settings("account = \"rival\"", "account = 'acme'");
    relay.meta.set_up(json!({
        "urls": { "application": format!("{url}/hooks/meta/acme") },
        "dialog": { "url": format!("{url}/hooks/360dialog/dialog"), "headers": { "x-Webhook-secret": DIALOG_SECRET } },
    }));
    url
}

#[tokio::test]
async fn each_fault_of_a_number_is_named_with_its_fix() {
    let relay = Relay::start().await;
    let (_, report) = doctor(&relay).await;
    assert_mentions(section(&report, "Settings"), "`public_url` is not set");
    assert_mentions(section(&report, "Number main"), "no webhook is set");
    assert_mentions(section(&report, "Number dialog"), "POST");

    let url = set_up(&relay).await;
    let (is_well, report) = doctor(&relay).await;
    assert!(is_well, "{report}");
    assert_mentions(section(&report, "Settings"), "leads to a relay");
    assert_mentions(
        section(&report, "Number main"),
        "sending is limited: Not verified\n           Fix: Verify",
    );

    relay.meta.set_up(json!({
        "urls": {
            "application": format!("{url}/hooks/meta/acme"),
            "phone_number": "https://old.example/in?key=mistyped",
        },
        "apps": ["1"],
        "fields": ["calls"],
        "expires_at": 1_900_000_000,
        "dialog": { "url": format!("{url}/hooks/360dialog/dialog"), "headers": { "X-Webhook-Secret": "mistyped" } },
    }));
    let (_, report) = doctor(&relay).await;
    for words in [
        "https://old.example/in, not to this relay",
        "override on the phone number",
        "900/subscribed_apps",
        "not subscribed to `messages`",
        "ends at 2030-",
    ] {
        assert_mentions(section(&report, "Number main"), words);
    }
    assert_mentions(section(&report, "Number dialog"), "is not `webhook_secret`");

    relay.edit_settings(APP_SECRET, "mistyped");
    assert_mentions(
        section(&doctor(&relay).await.1, "Number main"),
        "Copy `app_secret`",
    );
    relay.edit_settings(ACCESS_TOKEN, "mistyped");
    relay.edit_settings(DIALOG_KEY, "mistyped");
    let (_, report) = doctor(&relay).await;
    assert_mentions(section(&report, "Number main"), "permanent token");
    assert_mentions(section(&report, "Number dialog"), "360dialog Hub");
}

#[tokio::test]
async fn a_sinch_app_needs_its_webhook_and_triggers() {
    let FakeSinch { relay, record } = FakeSinch::start().await;
    let url = set_up(&relay).await;
    record.lock().webhooks =
        vec![json!({ "target": "https://other.example/", "triggers": ["MESSAGE_DELIVERY"] })];
    assert_mentions(
        section(&doctor(&relay).await.1, "Number nordic"),
        "Add a webhook",
    );
    record.lock().webhooks.push(
        json!({ "target": format!("{url}/hooks/sinch/nordic"), "triggers": ["MESSAGE_INBOUND"] }),
    );
    assert_mentions(
        &doctor(&relay).await.1,
        "FAULT    the webhook lacks the trigger MESSAGE_DELIVERY",
    );
    record.lock().webhooks[1]["triggers"] = json!(["MESSAGE_INBOUND", "MESSAGE_DELIVERY"]);
    assert!(doctor(&relay).await.0);
    relay.edit_settings("key-secret", "mistyped");
    assert_mentions(
        section(&doctor(&relay).await.1, "Number nordic"),
        "Check `key_id`",
    );
}

#[tokio::test]
async fn the_store_redis_and_the_bucket_are_tried() {
    let s3 = S3::start().await;
    let relay = Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        tables: s3.settings(),
        ..Setup::default()
    })
    .await;
    set_up(&relay).await;
    let (is_well, report) = doctor(&relay).await;
    assert!(is_well, "{report}");
    assert_eq!(files_under(&s3.object(&json!(""))).len(), 0);
    [&relay.shared().postgres, &relay.shared().redis, &s3.proxy]
        .iter()
        .for_each(|proxy| proxy.cut());
    let (_, report) = doctor(&relay).await;
    for (subject, setting) in [
        ("Store", "cluster.postgres_url"),
        ("Redis", "cluster.redis_url"),
        ("Bucket", "[s3]"),
    ] {
        assert_mentions(section(&report, subject), setting);
    }
}
