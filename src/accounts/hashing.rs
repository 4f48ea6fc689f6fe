//! Hashing and verifying passwords, off the async threads and within limits.

use argon2::Argon2;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::domain::credential::Secret;
use crate::domain::failure::{Checked, Code, Failure};

/// A hash takes 19 MiB and a core, so one is made at a time.
static HASHING: Semaphore = Semaphore::const_new(1);
static WAITING: Semaphore = Semaphore::const_new(64);

/// A place among the limited number of callers who may wait for a hash.
pub(super) struct HashPermit {
    _waiting: SemaphorePermit<'static>,
}

impl HashPermit {
    pub fn acquire() -> Checked<Self> {
        let Ok(permit) = WAITING.try_acquire() else {
            let message = "Too many passwords are being checked. Try again shortly.";
            return Err(Failure::new(Code::RateLimited, message));
        };
        Ok(Self { _waiting: permit })
    }

    pub async fn hash(self, password: Secret) -> Checked<String> {
        let hash = self.run(move || {
            let hash = Argon2::default().hash_password(password.expose().as_bytes());
            hash.map(|hash| hash.to_string())
        });
        hash.await?.map_err(|_| hashing_failed())
    }

    pub async fn verify(self, password: Secret, hash: String) -> Checked<bool> {
        self.run(move || {
            let verified =
                Argon2::default().verify_password(password.expose().as_bytes(), hash.as_str());
            verified.is_ok()
        })
        .await
    }

    async fn run<T: Send + 'static>(self, work: impl FnOnce() -> T + Send + 'static) -> Checked<T> {
        let turn = HASHING.acquire().await;
        let task = tokio::task::spawn_blocking(move || {
            // The turn goes with the work, which carries on if the request is dropped.
            let _turn = turn;
            work()
        });
        task.await.map_err(|_| hashing_failed())
    }
}

pub async fn hash_password(password: Secret) -> Checked<String> {
    HashPermit::acquire()?.hash(password).await
}

fn hashing_failed() -> Failure {
    Failure::new(Code::InternalError, "A password could not be hashed.")
}
