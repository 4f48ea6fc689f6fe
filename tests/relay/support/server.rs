//! A relay in a folder of its own, with a fake Meta behind it.

use std::net::SocketAddr;
use std::sync::Arc;

use tempfile::TempDir;
use tokio::process::Command;

use super::*;

/// Additions to the usual settings.
#[derive(Clone, Default)]
pub struct Setup {
    /// TOML for each Meta number. Pacing is lifted unless this is given.
    pub pace: Option<&'static str>,
    /// TOML tables for the end of the file.
    pub tables: &'static str,
    pub base_url: Option<String>,
    /// Only a test of one backend sets this. Otherwise `REPLYLINE_TEST_BACKEND` chooses.
    pub backend: Option<Backend>,
    /// TOML for `[cluster]`. By default a dead node is soon replaced, and a stop gives no notice.
    pub cluster: Option<&'static str>,
    /// A server of the test's own, in place of the shared one.
    pub postgres_url: Option<String>,
    /// Makes an actor panic: `<place>:<message text>`.
    pub crash: Option<&'static str>,
    /// Gives each account an admin. Hashing their passwords slows the start.
    pub has_admins: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Backend {
    Sqlite,
    Postgres,
}

pub struct Relay {
    pub process: Process,
    pub address: SocketAddr,
    pub meta: FakeMeta,
    pub http: reqwest::Client,
    pub folder: Arc<TempDir>,
    pub shared: Option<Arc<SharedServices>>,
}

fn settings(setup: &Setup, fake_url: &str) -> String {
    let pace = setup
        .pace
        .unwrap_or("sends_per_second = 0\nrecipient_interval = '0s'");
    let base_url = setup.base_url.as_deref().unwrap_or(fake_url);
    let [boss, foe] = ["boss", "foe"].map(|name| {
        if setup.has_admins {
            format!("admin = {{ username = '{name}', password = '{PASSWORD}' }}")
        } else {
            String::new()
        }
    });
    let number = |id: &str, account: &str, phone_number_id: &str, secret: &str| {
        format!(
            r#"
[[numbers]]
id = "{id}"
account = "{account}"
phone = "+1555010{phone_number_id}"
provider = "meta"
phone_number_id = "{phone_number_id}"
waba_id = "900"
access_token = "{ACCESS_TOKEN}"
app_secret = "{secret}"
verify_token = "{account}-verify"
base_url = "{base_url}"
{pace}
"#
        )
    };
    format!(
        r#"listen = "127.0.0.1:0"

[[accounts]]
id = "acme"
api_keys = ["{APP_KEY}", "{KEY}", "{SECOND_KEY}"]
{boss}

[[accounts]]
id = "rival"
api_keys = ["{RIVAL_KEY}"]
{foe}

[[numbers]]
id = "box"
account = "acme"
phone = "+15550109999"
provider = "sandbox"

[[numbers]]
id = "dialog"
account = "acme"
phone = "+15550103600"
provider = "360dialog"
api_key = "{DIALOG_KEY}"
webhook_secret = "{DIALOG_SECRET}"
base_url = "{fake_url}/360dialog"
{}{}{}
{}
# end
"#,
        number("main", "acme", payloads::MAIN, APP_SECRET),
        number("second", "acme", payloads::SECOND, APP_SECRET),
        number("rivals", "rival", payloads::RIVALS, RIVAL_SECRET),
        setup.tables,
    )
}

impl Process {
    pub async fn listening_address(&self) -> SocketAddr {
        self.printed("listening on http://").await.parse().unwrap()
    }
}

impl Relay {
    pub async fn start() -> Self {
        Self::start_with(Setup::default()).await
    }

    pub async fn with_tables(tables: &'static str) -> Self {
        Self::start_with(Setup {
            tables,
            ..Setup::default()
        })
        .await
    }

    pub async fn start_with(setup: Setup) -> Self {
        let folder = TempDir::new().unwrap();
        let meta = FakeMeta::start().await;
        let mut text = settings(&setup, &meta.url);
        let mut shared = None;
        let is_chosen =
            std::env::var("REPLYLINE_TEST_BACKEND").is_ok_and(|name| name == "postgres");
        if setup
            .backend
            .map_or(is_chosen, |backend| backend == Backend::Postgres)
        {
            let cluster = setup.cluster.unwrap_or("lease = '1s'\nstop_notice = '0s'");
            text += &shared
                .insert(Arc::new(SharedServices::create().await))
                .settings(cluster);
        }
        if let (Some(shared), Some(url)) = (&shared, &setup.postgres_url) {
            text = text.replace(&shared.proxied_url(), url);
        }
        std::fs::write(folder.path().join("relay.toml"), text).unwrap();
        let mut serve = replyline(folder.path(), &["serve", "--config", "relay.toml"]);
        serve.env("REPLYLINE_TEST_CRASH", setup.crash.unwrap_or_default());
        let process = Process::start(&mut serve);
        Self {
            address: process.listening_address().await,
            process,
            meta,
            http: super::http::client(),
            folder: Arc::new(folder),
            shared,
        }
    }

    /// Starts one more process on the same settings.
    pub async fn another_node(&self) -> Self {
        let process = Process::start(&mut self.command(&["serve"]));
        Self {
            address: process.listening_address().await,
            process,
            meta: self.meta.clone(),
            http: self.http.clone(),
            folder: self.folder.clone(),
            shared: self.shared.clone(),
        }
    }

    pub fn shared(&self) -> &SharedServices {
        self.shared.as_ref().unwrap()
    }

    /// A command on this relay's settings.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = replyline(self.folder.path(), arguments);
        command.args(["--config", "relay.toml"]);
        command
    }

    pub async fn run(&self, arguments: &[&str]) -> String {
        Process::succeed(&mut self.command(arguments))
            .await
            .trim()
            .to_owned()
    }

    pub async fn stop(&mut self) {
        self.process.signal("TERM").await;
        assert!(self.process.exit().await.success());
    }

    pub async fn start_again(&mut self) {
        self.start_as(self.command(&["serve"])).await;
    }

    pub async fn start_as(&mut self, mut serve: Command) {
        self.process = Process::start(&mut serve);
        self.address = self.process.listening_address().await;
    }

    /// Adds top-level settings at the start of the file.
    pub fn add_settings(&self, lines: &str) {
        self.edit_settings("listen = ", &format!("{lines}\nlisten = "));
    }

    /// Sends SIGHUP, and returns once the relay has reloaded its settings file.
    pub async fn reload(&self) {
        let count = || {
            self.process
                .stderr()
                .matches("the settings were reloaded")
                .count()
        };
        let before = count();
        self.process.signal("HUP").await;
        eventually("a reload", async || (count() > before).then_some(())).await;
    }

    /// Stops the relay, and empties its store as if it had never started.
    pub async fn wipe(&mut self) {
        self.stop().await;
        match &self.shared {
            Some(shared) => shared.wipe().await,
            None => std::fs::remove_dir_all(self.folder.path().join("data")).unwrap(),
        }
    }

    pub async fn restart(&mut self) {
        self.stop().await;
        self.start_again().await;
    }

    pub async fn kill_and_restart(&mut self) {
        self.process.kill().await;
        self.start_again().await;
    }

    pub fn edit_settings(&self, from: &str, to: &str) {
        let path = self.folder.path().join("relay.toml");
        let text = std::fs::read_to_string(&path).unwrap();
        assert_mentions(&text, from);
        std::fs::write(path, text.replace(from, to)).unwrap();
    }

    /// Runs a statement on the store, to bring about a state that otherwise takes time or a fault.
    /// Returns the first column of each row.
    pub async fn sql(&self, statement: &str) -> Vec<String> {
        if let Some(shared) = &self.shared {
            return shared.sql(statement).await;
        }
        let file =
            rusqlite::Connection::open(self.folder.path().join("data/replyline.db")).unwrap();
        let mut statement = file.prepare(statement).unwrap();
        statement
            .query_map([], |row| row.get(0))
            .unwrap()
            .map(Result::unwrap)
            .collect()
    }

    /// One column of the row that `keys list` has for this key.
    pub async fn key_column(&self, key: &str, column: usize) -> String {
        let listed = self.run(&["keys", "list"]).await;
        let row = listed.lines().find(|row| row.contains(&key[..7])).unwrap();
        row.split_whitespace().nth(column).unwrap().to_owned()
    }

    pub async fn until_position(&self, key: &str, seq: u64) {
        let is_saved = async || (self.key_column(key, 5).await == seq.to_string()).then_some(());
        eventually("a key's position to be saved", is_saved).await;
    }
}
