//! Hashing and checking passwords, off the async threads and within limits.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use argon2::Argon2;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::users::Users;
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::domain::team::User;

const MAX_FAILURES: u32 = 10;
const FAILURES_COUNT_FOR: Duration = Duration::from_secs(60);

/// A hash takes 19 MiB and a core, so one is made at a time, and only so many wait.
static HASHING: Semaphore = Semaphore::const_new(1);
static WAITING: Semaphore = Semaphore::const_new(64);

fn take_place() -> Result<SemaphorePermit<'static>, Failure> {
    WAITING.try_acquire().map_err(|_| {
        Failure::new(
            Code::RateLimited,
            "Too many passwords are being checked. Try again shortly.",
        )
    })
}

async fn off_thread<T: Send + 'static>(
    _place: SemaphorePermit<'static>,
    work: impl FnOnce() -> Option<T> + Send + 'static,
) -> Result<T, Failure> {
    // It goes with the work, which carries on if the request is dropped.
    let turn = HASHING.acquire().await;
    let done = tokio::task::spawn_blocking(move || (work(), drop(turn)).0).await;
    done.ok()
        .flatten()
        .ok_or_else(|| Failure::new(Code::InternalError, "A password could not be hashed."))
}

fn hash(password: &Secret) -> Option<String> {
    Some(
        Argon2::default()
            .hash_password(password.expose().as_bytes())
            .ok()?
            .to_string(),
    )
}

pub async fn hash_password(password: Secret) -> Result<String, Failure> {
    off_thread(take_place()?, move || hash(&password)).await
}

/// Recent failures by username, on this node.
pub struct Passwords {
    users: Arc<Users>,
    failures: Mutex<HashMap<String, (u32, Instant)>>,
}

impl Passwords {
    pub fn new(users: &Arc<Users>) -> Self {
        Self {
            users: users.clone(),
            failures: Mutex::default(),
        }
    }

    /// The user, with the hash that matched. An unknown name takes as long as a wrong password.
    pub async fn check(
        &self,

        username: &str,
        password: Secret,
    ) -> Result<Option<(User, String)>, Failure> {
        // First, so that the names are remembered no faster than hashes are made.
        let place = take_place()?;
        self.count_attempt(username)?;
        let found = match self.users.password_of(username.into()).await? {
            Some((user, hash)) => {
                let matches = move |hash: &str| {
                    Argon2::default()
                        .verify_password(password.expose().as_bytes(), hash)
                        .is_ok()
                };
                off_thread(place, move || Some(matches(&hash).then_some((user, hash)))).await?
            }
            None => off_thread(place, move || hash(&password))
                .await
                .map(|_| None)?,
        };
        if found.is_some() {
            self.failures.lock().remove(username);
        }
        Ok(found)
    }

    /// Before the check, so that attempts made side by side count too.
    fn count_attempt(&self, username: &str) -> Result<(), Failure> {
        let mut failures = self.failures.lock();
        let (count, since) = failures
            .entry(username.into())
            .or_insert((0, Instant::now()));
        if since.elapsed() > FAILURES_COUNT_FOR {
            (*count, *since) = (0, Instant::now());
        }
        *count = count.saturating_add(1);
        (*count <= MAX_FAILURES).then_some(()).ok_or_else(|| {
            Failure::new(
                Code::RateLimited,
                "Too many wrong passwords for this username. Try again in a minute.",
            )
        })
    }

    pub fn tidy(&self) {
        self.failures
            .lock()
            .retain(|_, (_, since)| since.elapsed() <= FAILURES_COUNT_FOR);
    }
}
