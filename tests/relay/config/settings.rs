//! Settings files, through `replyline check`.

use tempfile::TempDir;
use tokio::process::Command;

use crate::support::*;

const EXAMPLE: &str = include_str!("../../../config/replyline.example.toml");

fn check(folder: &TempDir, file: impl AsRef<[u8]>) -> Command {
    std::fs::write(folder.path().join("relay.toml"), file).unwrap();
    let mut command = replyline(folder.path(), &["check", "--config", "relay.toml"]);
    command
        .env("REPLYLINE_KEY", KEY)
        .env("ADMIN_PASSWORD", "a long password");
    command.envs(["META_TOKEN", "META_APP_SECRET", "META_VERIFY_TOKEN"].map(|name| (name, "hush")));
    command
}

fn edited(from: &str, to: &str) -> String {
    assert_mentions(EXAMPLE, from);
    EXAMPLE.replacen(from, to, 1)
}

#[tokio::test]
async fn the_example_is_valid_however_it_is_saved() {
    let folder = TempDir::new().unwrap();
    let expected = Process::succeed(&mut check(&folder, EXAMPLE)).await;
    assert_mentions(&expected, "+15550100000, meta, id 106540352242922");
    assert_mentions(&expected, "https://relay.example.com/hooks/meta/acme");

    let uncommented = EXAMPLE.lines().map(|line| {
        line.strip_prefix("# ")
            .filter(|l| l.contains(" = "))
            .unwrap_or(line)
    });
    let saved_otherwise = [
        uncommented.collect::<Vec<_>>().join("\n").into_bytes(),
        format!("\u{feff}{}", EXAMPLE.replace('\n', "\r\n")).into_bytes(),
        format!("\u{feff}{EXAMPLE}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        edited(r#""106540352242922""#, "106540352242922").into_bytes(),
        edited(r#""+1 555 010 0000""#, "15550100000").into_bytes(),
        edited("relay.example.com", "relay.example.com/").into_bytes(),
    ];
    for file in saved_otherwise {
        assert_eq!(Process::succeed(&mut check(&folder, file)).await, expected);
    }
    assert!(!folder.path().join("data").exists(), "check starts nothing");
}

#[tokio::test]
async fn a_fault_is_named_with_its_line_and_a_fix() {
    let folder = TempDir::new().unwrap();
    let cases = [
        (
            "listen =",
            "lisen =",
            "`lisen` is not a setting here; did you mean `listen`?",
        ),
        (
            r#""127.0.0.1:8080""#,
            "8080",
            "`listen` must be an address and a port",
        ),
        (
            r#"account = "acme""#,
            r#"account = "acne""#,
            "did you mean `acme`?",
        ),
        (
            r#"provider = "meta""#,
            r#"provider = "metta""#,
            "did you mean `meta`?",
        ),
        (
            "${META_TOKEN}",
            "${UNSET_VARIABLE}",
            "UNSET_VARIABLE, which is not set",
        ),
        ("${META_APP_SECRET}", "", "`numbers.app_secret` is empty"),
        (
            "${REPLYLINE_KEY}",
            "hush",
            "`accounts.api_keys` must each be `pk_`",
        ),
        (r#""${META_TOKEN}""#, "“hush”", "straight quotes"),
        (
            r#"id = "sandbox""#,
            r#"id = "support""#,
            "repeats an earlier number's",
        ),
        (
            r#"# drain = "5s""#,
            "drain = 5",
            "`timeouts.drain` must be a time with its unit",
        ),
        (
            r#"# drain = "5s""#,
            r#"data_dir = "x""#,
            "move it above the first `[section]`",
        ),
        ("[[accounts]]", "[accounts]", "write `[[accounts]]`"),
        (
            "data_dir =",
            "cluster = { postgres_url = 'hush', redis_url = 'hush' } #",
            "`cluster.redis_url` must look like",
        ),
    ];
    for (from, to, words) in cases {
        let error = Process::fail(&mut check(&folder, edited(from, to))).await;
        let line = EXAMPLE[..EXAMPLE.find(from).unwrap()].split('\n').count();
        let fault = error.lines().find(|fault| fault.contains(words));
        assert_mentions(
            fault.unwrap_or(&error),
            &format!("relay.toml, line {line}: "),
        );
        assert_mentions(&error, words);
        assert!(!error.contains("hush"), "{error}");
    }
    let error = Process::fail(&mut check(&folder, edited("app_secret =", "# ="))).await;
    assert_mentions(&error, "`numbers.app_secret` is missing");
    assert_mentions(&Process::fail(&mut check(&folder, "")).await, "no settings");
}

#[tokio::test]
async fn keys_commands_need_no_provider_secrets_and_find_the_data_beside_the_file() {
    let folder = TempDir::new().unwrap();
    let elsewhere = TempDir::new().unwrap();
    let file = folder.path().join("relay.toml");
    std::fs::write(&file, EXAMPLE).unwrap();
    let arguments = ["keys", "create", "--config", file.to_str().unwrap()];
    assert!(
        Process::succeed(&mut replyline(elsewhere.path(), &arguments))
            .await
            .starts_with("pk_")
    );
    assert!(folder.path().join("data/replyline.db").exists());
}

#[tokio::test]
async fn an_admin_in_the_settings_is_made_once_with_a_hashed_password() {
    let mut relay = Relay::start().await;
    let admin = "id = \"acme\"\nadmin = { username = 'boss', password = 'a long password' }";
    relay.edit_settings(r#"id = "acme""#, admin);
    relay.restart().await;
    relay.restart().await;
    let sql = "SELECT username FROM users WHERE password_hash LIKE '$argon2id$%'";
    assert_eq!(relay.sql(sql).await, ["boss"]);
}
