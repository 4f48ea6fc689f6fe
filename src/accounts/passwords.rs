//! The rules for passwords: signing in with one, what a new one must be, and how often one may be guessed.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::hashing::{HashPermit, hash_password};
use super::sign_ins::{SignInKind, UserPassword};
use super::users::{Users, no_such_user};
use crate::domain::access::Caller;
use crate::domain::credential::Secret;
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::UserId;
use crate::domain::outgoing::check_words;
use crate::numbers::Numbers;

const MIN_PASSWORD_CHARS: usize = 8;
pub const MAX_PASSWORD_CHARS: usize = 1024;

const MAX_ATTEMPTS: u32 = 10;
const ATTEMPTS_COUNT_FOR: Duration = Duration::from_secs(60);

/// A password that someone wants to set. It has not been checked yet.
pub struct NewPassword {
    /// The member of the request that it was in, which a refusal names.
    pub member: &'static str,
    pub password: Secret,
}

impl NewPassword {
    fn check(&self) -> Checked<()> {
        let member = self.member;
        let password = self.password.expose();
        check_words(member, password, MAX_PASSWORD_CHARS)?;
        let length = password.chars().count();
        if length < MIN_PASSWORD_CHARS {
            let message = format!(
                "`{member}` has {length} characters; it needs at least {MIN_PASSWORD_CHARS}."
            );
            return Err(Failure::invalid(message));
        }
        Ok(())
    }
}

/// The checks of one username's password since its last right one.
struct PasswordAttempts {
    count: u32,
    since: Instant,
}

impl PasswordAttempts {
    fn new() -> Self {
        Self {
            count: 0,
            since: Instant::now(),
        }
    }

    fn are_recent(&self) -> bool {
        self.since.elapsed() <= ATTEMPTS_COUNT_FOR
    }
}

pub struct Passwords {
    users: Arc<Users>,
    numbers: Arc<Numbers>,
    /// Each node counts for itself, by username.
    attempts: Mutex<HashMap<String, PasswordAttempts>>,
}

impl Passwords {
    pub fn new(users: &Arc<Users>, numbers: &Arc<Numbers>) -> Self {
        Self {
            users: users.clone(),
            numbers: numbers.clone(),
            attempts: Mutex::default(),
        }
    }

    /// Returns a new token or session. A refusal does not tell which of the name and the password was wrong.
    pub async fn sign_in(
        &self,
        username: &str,
        password: Secret,
        kind: SignInKind,
    ) -> Checked<Secret> {
        if let Some(verified) = self.verify(username, password).await?
            && self.numbers.has_account(&verified.user.account)
            && let Some(secret) = self.users.sign_in(verified, kind).await?
        {
            return Ok(secret);
        }
        Err(Failure::invalid(
            "The username or the password is wrong, or the user is not active.",
        ))
    }

    /// Changes the caller's own password, which takes the current one.
    pub async fn change_own(
        &self,
        caller: &Caller,
        current: Secret,
        new: NewPassword,
    ) -> Checked<()> {
        let id = caller.require_user()?;
        let user = self.users.get(id).await?.ok_or_else(no_such_user)?;
        if self.verify(&user.username, current).await?.is_none() {
            return Err(Failure::invalid("`current_password` is wrong."));
        }
        self.set(caller, id, new).await
    }

    /// Sets the password of a user in the caller's account, and ends that user's sign-ins except the caller's own.
    /// Only an admin may do this without the current password.
    pub async fn set(&self, caller: &Caller, user: UserId, new: NewPassword) -> Checked<()> {
        new.check()?;
        let hash = hash_password(new.password).await?;
        let account = caller.scope.account.clone();
        self.users
            .set_password(account, user, hash, caller.key)
            .await
    }

    /// Forgets the attempts that no longer count.
    pub fn tidy(&self) {
        self.attempts
            .lock()
            .retain(|_, attempts| attempts.are_recent());
    }

    /// Returns `None` for a wrong password, and for a name that no active user has.
    async fn verify(&self, username: &str, password: Secret) -> Checked<Option<UserPassword>> {
        // The permit comes first, so that names are remembered no faster than hashes are made.
        let permit = HashPermit::acquire()?;
        self.count_attempt(username)?;
        let Some(stored) = self.users.password_of(username.into()).await? else {
            // An unknown name must take as long as a wrong password.
            permit.hash(password).await?;
            return Ok(None);
        };
        if !permit.verify(password, stored.hash.clone()).await? {
            return Ok(None);
        }
        self.attempts.lock().remove(username);
        Ok(Some(stored))
    }

    /// An attempt is counted before its check, so that attempts made side by side count too.
    fn count_attempt(&self, username: &str) -> Checked<()> {
        let mut by_username = self.attempts.lock();
        let attempts = by_username
            .entry(username.into())
            .or_insert_with(PasswordAttempts::new);
        if !attempts.are_recent() {
            *attempts = PasswordAttempts::new();
        }
        attempts.count = attempts.count.saturating_add(1);
        if attempts.count > MAX_ATTEMPTS {
            let message = "Too many wrong passwords for this username. Try again in a minute.";
            return Err(Failure::new(Code::RateLimited, message));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal_of(password: &str) -> Option<String> {
        let new = NewPassword {
            member: "password",
            password: password.to_owned().into(),
        };
        Some(new.check().err()?.message)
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
