//! Secrets: making them, hashing them and keeping them out of logs. Also what a password must be.

use std::fmt;

use rand::distr::{Alphanumeric, SampleString};
use ring::digest;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::failure::{Checked, Failure};
use super::outgoing::check_words;

/// Pipes.bot clients choose their protocol by the start of the key.
pub const KEY_PREFIX: &str = "pk_";
pub const APP_KEY_PREFIX: &str = "ak_";
pub const TOKEN_PREFIX: &str = "wt_";
/// A secret that starts with this is good only in a cookie.
pub const SESSION_PREFIX: &str = "ses_";
pub const ACCESS_TOKEN_PREFIX: &str = "at_";

pub const MAX_PASSWORD_CHARS: usize = 1024;
const MIN_PASSWORD_CHARS: usize = 8;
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

/// A password that a user may be given: 8 to 1,024 characters, not blank, and with no NUL character.
#[derive(Debug)]
pub struct NewPassword(Secret);

impl NewPassword {
    /// A refusal calls the password by `path`, the name that it has in the caller's request.
    pub fn parse(path: &str, text: String) -> Checked<Self> {
        check_words(path, &text, MAX_PASSWORD_CHARS)?;
        let length = text.chars().count();
        if length < MIN_PASSWORD_CHARS {
            return Err(Failure::invalid(format!(
                "`{path}` has {length} characters; it needs at least {MIN_PASSWORD_CHARS}."
            )));
        }
        Ok(Self(text.into()))
    }

    pub fn into_secret(self) -> Secret {
        self.0
    }
}

/// Whether this may be a key's name, which is one short line.
pub fn is_key_name(name: &str) -> bool {
    name.chars().count() <= MAX_KEY_NAME_CHARS && !name.contains(char::is_control)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal_of(password: &str) -> Option<String> {
        let refusal = NewPassword::parse("password", password.into()).err()?;
        Some(refusal.message)
    }

    #[test]
    fn a_password_is_measured_in_characters() {
        assert_eq!(refusal_of("12345678"), None);
        assert_eq!(refusal_of(&"é".repeat(1024)), None);
        assert_eq!(
            refusal_of(&"é".repeat(7)).unwrap(),
            "`password` has 7 characters; it needs at least 8."
        );
        assert_eq!(
            refusal_of(&"a".repeat(1025)).unwrap(),
            "`password` has 1025 characters; the limit is 1024."
        );
    }

    #[test]
    fn a_password_is_not_blank_and_has_no_nul() {
        assert_eq!(refusal_of("         ").unwrap(), "`password` is empty.");
        assert_eq!(
            refusal_of("12345678\0").unwrap(),
            "`password` holds a NUL character."
        );
    }
}
