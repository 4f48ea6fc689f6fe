//! Which account has whom on a shared number. Whoever has joined none is its owner's.

use std::sync::Arc;

use super::activation_codes::{self, CODE_LASTS};
use crate::db::{self, Batch, Database, DbConnection, Result, Row, params};
use crate::domain::failure::Failure;
use crate::domain::identity::{Identity, alias_key};
use crate::domain::ids::{AccountId, ActivationId, NumberId};
use crate::domain::inbound::{Arrival, Update};
use crate::domain::message::Origin;
use crate::domain::page::{Page, PageRequest};
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::routing;

const MAX_UNUSED_CODES: i64 = 1000;

pub struct Activation {
    pub id: ActivationId,
    pub code: String,
    pub label: Option<String>,
    pub created_at: Timestamp,
    pub joined_at: Option<Timestamp>,
    pub released_at: Option<Timestamp>,
    /// Who joined.
    pub contact: Option<Identity>,
}

macro_rules! select_activations {
    ($rest:literal) => {
        concat!(
            "SELECT id, code, label, created_at, joined_at, released_at, contact FROM activations ",
            $rest
        )
    };
}

fn read(row: &Row<'_>) -> Result<Activation> {
    Ok(Activation {
        id: row.get(0)?,
        code: row.get(1)?,
        label: row.get(2)?,
        created_at: row.get(3)?,
        joined_at: row.get(4)?,
        released_at: row.get(5)?,
        contact: row.json(6)?,
    })
}

/// Providers' times are whole seconds, so these are too.
fn whole(time: Timestamp) -> Timestamp {
    Timestamp::from_seconds(time.seconds())
}

struct Stay {
    id: ActivationId,
    account: AccountId,
    joined_at: Timestamp,
    released_at: Option<Timestamp>,
    contact: Identity,
}

/// The person's stays on the number, under the aliases that they had at that time.
fn stays(db: &DbConnection, number: &NumberId, who: &Identity, at: Timestamp) -> Result<Vec<Stay>> {
    let sql = "SELECT a.id, a.account, a.joined_at, a.released_at, a.contact
               FROM activation_aliases x JOIN activations a ON a.id = x.activation_id
               WHERE x.number = ?1 AND x.alias = ?2 AND (x.retired_at IS NULL OR x.retired_at > ?3)";
    let read = |row: &Row<'_>| {
        let contact = row.json(4)?.unwrap_or_default();
        Ok(Stay {
            id: row.get(0)?,
            account: row.get(1)?,
            joined_at: row.get(2)?,
            released_at: row.get(3)?,
            contact,
        })
    };
    let mut all = Vec::new();
    for alias in who.aliases() {
        let found = db.all(sql, params![number, &*alias_key(alias), at], read)?;
        // The same phone number with another BSUID has passed to a stranger.
        let is_stranger = |stay: &Stay| {
            let user_ids = who.user_id.as_ref().zip(stay.contact.user_id.as_ref());
            who.phone.as_deref() == Some(alias)
                && user_ids.is_some_and(|(own, joined)| own != joined)
        };
        all.extend(found.into_iter().filter(|stay| !is_stranger(stay)));
    }
    Ok(all)
}

/// The stay that the person was in at that time. A message that comes late thus goes to the account
/// that it was written to.
fn joined(
    db: &DbConnection,
    number: &NumberId,
    who: &Identity,
    at: Timestamp,
) -> Result<Option<Stay>> {
    let begun = stays(db, number, who, at)?
        .into_iter()
        .filter(|stay| stay.joined_at <= at);
    let latest =
        begun.max_by_key(|stay| (stay.joined_at, stay.released_at.is_none(), stay.released_at));
    Ok(latest.filter(|stay| stay.released_at.is_none_or(|end| at < end)))
}

pub fn account_holding(
    db: &DbConnection,
    (number, owner): (&NumberId, &AccountId),
    who: &Identity,
    at: Timestamp,
) -> Result<AccountId> {
    Ok(joined(db, number, who, at)?.map_or_else(|| owner.clone(), |stay| stay.account))
}

/// Whether the account may write to the person now. Only on a shared number can it not.
pub fn may_write_to(
    batch: &Batch<'_>,
    account: &AccountId,
    number: &NumberId,
    who: &Identity,
) -> Result<bool> {
    match &routing::owner_of_shared(batch, number) {
        Some(owner) => Ok(account_holding(batch.db, (number, owner), who, batch.now)? == *account),
        None => Ok(true),
    }
}

/// The account that an update on a shared number is for, when that is not simply its owner.
pub fn guest_for(batch: &mut Batch<'_>, update: &Update) -> Result<Option<AccountId>> {
    let (number, who, at) = match update {
        Update::Message(arrival) if arrival.origin == Origin::Live => {
            (&arrival.number, &*arrival.customer, arrival.sent_at)
        }
        Update::Call {
            number, caller, at, ..
        } => (number, caller, *at),
        Update::Status {
            number, recipient, ..
        } => (number, recipient, batch.now),
        _ => return Ok(None),
    };
    if routing::owner_of_shared(batch, number).is_none() {
        return Ok(None);
    }
    let at = whole(at.min(batch.now));
    let Update::Message(arrival) = update else {
        return Ok(joined(batch.db, number, who, at)?.map(|stay| stay.account));
    };
    let found = match join(batch, arrival, at)? {
        None => joined(batch.db, number, who, at)?,
        new => new,
    };
    let changed = arrival.content.new_identity();
    let current = changed
        .as_ref()
        .map_or_else(|| who.clone(), |new| new.completed_from(who));
    // Whoever else joined with this phone number no longer has it.
    if let Some(phone) = current
        .phone
        .as_ref()
        .filter(|_| changed.is_some() || who.user_id.is_some())
    {
        let sql = "UPDATE activation_aliases SET retired_at = ?3
                   WHERE number = ?1 AND alias = ?2 AND retired_at IS NULL AND activation_id <> ?4
                     AND (SELECT joined_at FROM activations WHERE id = activation_id) <= ?3";
        let own = found.as_ref().map_or(ActivationId(0), |stay| stay.id);
        batch
            .db
            .execute(sql, params![number, &*alias_key(phone), at, own])?;
    }
    let Some(Stay {
        id,
        account,
        contact,
        ..
    }) = found
    else {
        return Ok(None);
    };
    for alias in who.aliases().chain(current.aliases()) {
        let sql = "INSERT INTO activation_aliases (number, alias, activation_id) VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING";
        batch
            .db
            .execute(sql, params![number, &*alias_key(alias), id])?;
    }
    if let Some(new) = &changed {
        let sql = "UPDATE activation_aliases SET retired_at = ?4 WHERE number = ?1 AND alias = ?2 AND activation_id = ?3";
        let given_up = who
            .phone
            .iter()
            .filter(|old| new.phone.is_some() && !new.answers_to(old));
        for (phone, until) in given_up
            .map(|old| (old, Some(at)))
            .chain(new.phone.iter().map(|new| (new, None)))
        {
            batch
                .db
                .execute(sql, params![number, &*alias_key(phone), id, until])?;
        }
    }
    if changed.is_some() || contact.user_id.is_none() && current.user_id.is_some() {
        let sql = "UPDATE activations SET contact = ?2 WHERE id = ?1";
        batch.db.execute(
            sql,
            params![id, db::json(&current.completed_from(&contact))?],
        )?;
    }
    Ok(Some(account))
}

/// Uses up the code that the message is, if it is a good one.
fn join(batch: &mut Batch<'_>, arrival: &Arrival, at: Timestamp) -> Result<Option<Stay>> {
    let code = activation_codes::code_in(&arrival.content.text).filter(|_| arrival.opens_window());
    let found = code
        .map(|code| waiting(batch.db, &arrival.number, &code, batch.now))
        .transpose()?;
    let Some((id, account)) = found.flatten() else {
        return Ok(None);
    };
    let (earlier, later): (Vec<_>, Vec<_>) =
        stays(batch.db, &arrival.number, &arrival.customer, at)?
            .into_iter()
            .partition(|stay| stay.joined_at <= at);
    for stay in earlier
        .iter()
        .filter(|stay| stay.released_at.is_none_or(|end| at < end))
    {
        batch.db.execute(
            "UPDATE activations SET released_at = ?2 WHERE id = ?1",
            params![stay.id, at],
        )?;
    }
    // A code that comes late may have been followed by another already.
    let released_at = later.iter().map(|stay| stay.joined_at).min();
    let contact = Identity::clone(&arrival.customer);
    let sql = "UPDATE activations SET joined_at = ?2, released_at = ?3, contact = ?4 WHERE id = ?1";
    batch
        .db
        .execute(sql, params![id, at, released_at, db::json(&contact)?])?;
    Ok(Some(Stay {
        id,
        account,
        joined_at: at,
        released_at,
        contact,
    }))
}

fn waiting(
    db: &DbConnection,
    number: &NumberId,
    code: &str,
    now: Timestamp,
) -> Result<Option<(ActivationId, AccountId)>> {
    let sql = "SELECT id, account FROM activations
               WHERE code = ?1 AND number = ?2 AND joined_at IS NULL AND released_at IS NULL AND created_at > ?3";
    db.first(sql, params![code, number, now - CODE_LASTS], |row| {
        Ok((row.get(0)?, row.get(1)?))
    })
}

/// Says which account has whom on a shared number.
pub struct SharedNumbers {
    pub(super) database: Arc<Database>,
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
        match !number.is_shared || self.holder(&number.id, &number.account, who).await? == *account
        {
            true => Ok(()),
            false => Err(Failure::not_joined()),
        }
    }

    /// On a shared sandbox, a guest may play its own people, and its own code from someone whom no guest has.
    pub async fn guest_may_play(
        &self,
        guest: &AccountId,
        number: &Number,
        from: &Identity,
        text: &str,
    ) -> Result<bool, Failure> {
        let holder = self.holder(&number.id, &number.account, from).await?;
        Ok(match self.inviter(&number.id, text).await? {
            Some(inviter) => inviter == *guest && (holder == *guest || holder == number.account),
            None => holder == *guest,
        })
    }

    /// The account that has the person now. `owner` is the number's.
    pub async fn holder(
        &self,
        number: &NumberId,
        owner: &AccountId,
        who: &Identity,
    ) -> Result<AccountId> {
        let number = number.clone();
        let owner = owner.clone();
        let who = who.clone();
        self.database
            .read(move |db| account_holding(db, (&number, &owner), &who, db.now()?))
            .await
    }

    /// The account that a person would join by sending this text.
    pub async fn inviter(&self, number: &NumberId, text: &str) -> Result<Option<AccountId>> {
        let number = number.clone();
        let code = activation_codes::code_in(text).unwrap_or_default();
        self.database
            .read(move |db| Ok(waiting(db, &number, &code, db.now()?)?.map(|(_, account)| account)))
            .await
    }

    /// `None` when the account has too many unused codes. Those that have expired are removed.
    pub async fn create_activation(
        &self,
        account: AccountId,
        number: NumberId,
        label: Option<String>,
    ) -> Result<Option<Activation>> {
        self.database.write(move |batch| {
            let sql = "DELETE FROM activations WHERE account = ?1 AND joined_at IS NULL AND (created_at <= ?2 OR released_at IS NOT NULL)";
            batch.db.execute(sql, params![account, batch.now - CODE_LASTS])?;
            let sql = "SELECT count(*) FROM activations WHERE account = ?1 AND joined_at IS NULL";
            if batch.db.value(sql, params![account])? >= Some(MAX_UNUSED_CODES) {
                return Ok(None);
            }
            let id = batch.next_id();
            let sql = "INSERT INTO activations (id, account, number, code, label, created_at) VALUES (?1, ?2, ?3, ?4, ?5, ?6)";
            batch.db.execute(sql, params![id, account, number, activation_codes::new_code(), label, batch.now])?;
            batch.db.first(select_activations!("WHERE id = ?1"), params![id], read)
        })
        .await
    }

    /// Newest first.
    pub async fn activations(
        &self,
        account: AccountId,
        number: NumberId,
        page: PageRequest,
    ) -> Result<Page<Activation>> {
        let sql = select_activations!(
            "WHERE account = ?1 AND number = ?2 AND id < ?3 ORDER BY id DESC LIMIT ?4"
        );
        let rows = self.database.read(move |db| {
            db.all(
                sql,
                params![account, number, page.before(), page.rows()],
                |row| Ok((row.get(0)?, read(row)?)),
            )
        });
        Ok(page.cut(rows.await?))
    }

    /// Ends the code, or lets go of who joined with it. False when it is not the account's.
    pub async fn release_activation(
        &self,
        account: AccountId,
        number: NumberId,
        id: ActivationId,
    ) -> Result<bool> {
        let sql = "UPDATE activations SET released_at = coalesce(released_at, ?4) WHERE id = ?1 AND account = ?2 AND number = ?3";
        self.database
            .write(move |batch| {
                batch
                    .db
                    .changes(sql, params![id, account, number, whole(batch.now)])
            })
            .await
    }
}
