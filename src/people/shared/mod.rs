//! Shared numbers, which serve several accounts.
//!
//! A person joins an account by sending its one-time code. A person who has joined no account
//! belongs to the number's owner.

mod activations;
mod codes;
mod memberships;

use std::sync::Arc;

pub use self::activations::Activation;
pub use self::codes::CODE_LASTS;
pub use self::memberships::{guest_for, may_write_to};
use crate::db::{Database, Result};
use crate::domain::failure::Failure;
use crate::domain::identity::Identity;
use crate::domain::ids::AccountId;
use crate::numbers::Number;

/// Says which account has whom on a shared number.
pub struct SharedNumbers {
    database: Arc<Database>,
}

impl SharedNumbers {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// On a shared number, an account writes only to the people that it has now.
    pub async fn check_joined(
        &self,
        account: &AccountId,
        number: &Number,
        who: &Identity,
    ) -> Result<(), Failure> {
        if number.is_shared && self.holder(number, who).await? != *account {
            return Err(Failure::not_joined());
        }
        Ok(())
    }

    /// On a shared sandbox, a guest may play its own people, and send its own code as someone whom no guest has.
    pub async fn guest_may_play(
        &self,
        guest: &AccountId,
        number: &Number,
        from: &Identity,
        text: &str,
    ) -> Result<bool, Failure> {
        let holder = self.holder(number, from).await?;
        Ok(match self.inviter(number, text).await? {
            Some(inviter) => inviter == *guest && (holder == *guest || holder == number.account),
            None => holder == *guest,
        })
    }

    /// Returns the account that has the person now.
    pub async fn holder(&self, number: &Number, who: &Identity) -> Result<AccountId> {
        let id = number.id.clone();
        let who = who.clone();
        let joined = self
            .database
            .read(move |db| memberships::joined_account(db, &id, &who, db.now()?));
        Ok(joined.await?.unwrap_or_else(|| number.account.clone()))
    }

    /// Returns the account that a person would join by sending this text.
    async fn inviter(&self, number: &Number, text: &str) -> Result<Option<AccountId>> {
        let Some(code) = codes::code_in(text) else {
            return Ok(None);
        };
        let id = number.id.clone();
        let unused = self
            .database
            .read(move |db| activations::find_unused(db, &id, &code, db.now()?));
        Ok(unused.await?.map(|(_, account)| account))
    }
}
