//! Secrets: making them, hashing them and keeping them out of logs.

use std::fmt;

use rand::distr::{Alphanumeric, SampleString};
use ring::digest;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

/// Pipes.bot clients choose their protocol by the start of the key.
pub const KEY_PREFIX: &str = "pk_";
pub const APP_KEY_PREFIX: &str = "ak_";
pub const TOKEN_PREFIX: &str = "wt_";
/// A secret that starts with this is good only in a cookie.
pub const SESSION_PREFIX: &str = "ses_";
pub const ACCESS_TOKEN_PREFIX: &str = "at_";

const MAX_KEY_NAME_CHARS: usize = 64;

/// Text that must not reach a log: it has no `Display`, and `Debug` hides it.
/// It is serialised only for the database, and only where signing needs it whole.
#[derive(Clone, Serialize, Deserialize)]
pub struct Secret(String);

impl Secret {
    /// Makes 32 random letters and digits (190 bits) after the prefix.
    pub fn generate(prefix: &str) -> Self {
        let random = Alphanumeric.sample_string(&mut rand::rng(), 32);
        Self(format!("{prefix}{random}"))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Compares in constant time.
    pub fn matches(&self, presented: &str) -> bool {
        self.0.as_bytes().ct_eq(presented.as_bytes()).into()
    }

    /// Returns what is stored in place of a key or a token. Those are long and random, so a fast hash is enough.
    pub fn hash(&self) -> Vec<u8> {
        let hash = digest::digest(&digest::SHA256, self.0.as_bytes());
        hash.as_ref().to_vec()
    }

    /// Returns enough of a key to recognise it in a list.
    pub fn hint(&self) -> String {
        self.0.chars().take(KEY_PREFIX.len() + 4).collect()
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

/// Whether this may be a key's name, which is one short line.
pub fn is_key_name(name: &str) -> bool {
    name.chars().count() <= MAX_KEY_NAME_CHARS && !name.contains(char::is_control)
}
