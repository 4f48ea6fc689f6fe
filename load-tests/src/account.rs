//! The accounts that the benchmark gives the relay. Each has one key and one number.

pub const API_KEY: &str = "pk_benchmark0123456789abcdefghijklm";
pub const APP_SECRET: &str = "benchmark-app-secret";

/// An account, by its index. Most scenarios use only the first.
#[derive(Clone, Copy)]
pub struct Account(pub usize);

impl Account {
    pub const FIRST: Self = Self(0);

    /// The first account's names have no suffix.
    fn name(self, base: &str) -> String {
        match self.0 {
            0 => base.into(),
            index => format!("{base}{index}"),
        }
    }

    pub fn id(self) -> String {
        self.name("bench")
    }

    pub fn key(self) -> String {
        self.name(API_KEY)
    }

    pub fn phone_number_id(self) -> usize {
        1001 + self.0
    }

    /// Returns the account's settings, in which replies are not paced. `more` is TOML for the account's own table.
    pub fn settings(self, provider_port: u16, more: &str) -> String {
        format!(
            r#"[[accounts]]
id = "{id}"
api_keys = ["{key}"]
{more}

[[numbers]]
id = "{number}"
account = "{id}"
phone = "+{phone}"
provider = "meta"
phone_number_id = "{phone_number_id}"
access_token = "token"
app_secret = "{APP_SECRET}"
verify_token = "unused"
base_url = "http://127.0.0.1:{provider_port}"
sends_per_second = 0
recipient_interval = "0s"
"#,
            id = self.id(),
            key = self.key(),
            number = self.name("main"),
            phone = 15_550_100_000 + self.0,
            phone_number_id = self.phone_number_id(),
        )
    }
}
