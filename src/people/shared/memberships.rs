//! Which account a person belonged to at a given time, and following them as they join and change.
//!
//! Providers' times are whole seconds, so the times here are too.

use super::{activations, codes};
use crate::db::{self, Batch, DbConnection, Result, Row, params};
use crate::domain::identity::{Identity, alias_key};
use crate::domain::ids::{AccountId, ActivationId, NumberId};
use crate::domain::inbound::{Arrival, Update};
use crate::domain::message::Origin;
use crate::domain::time::Timestamp;
use crate::people::resolution::are_different_people;
use crate::routing;

/// The time that a person has spent with one account.
struct GuestMembership {
    id: ActivationId,
    account: AccountId,
    joined_at: Timestamp,
    released_at: Option<Timestamp>,
    contact: Identity,
}

impl GuestMembership {
    fn has_ended_by(&self, at: Timestamp) -> bool {
        self.released_at.is_some_and(|end| end <= at)
    }
}

fn read(row: &Row<'_>) -> Result<GuestMembership> {
    Ok(GuestMembership {
        id: row.get(0)?,
        account: row.get(1)?,
        joined_at: row.get(2)?,
        released_at: row.get(3)?,
        contact: row.json(4)?.unwrap_or_default(),
    })
}

/// Lists the person's memberships on the number, under the aliases that they had at that time.
fn memberships_of(
    db: &DbConnection,
    number: &NumberId,
    who: &Identity,
    at: Timestamp,
) -> Result<Vec<GuestMembership>> {
    let sql = "SELECT a.id, a.account, a.joined_at, a.released_at, a.contact
               FROM activation_aliases x JOIN activations a ON a.id = x.activation_id
               WHERE x.number = ?1 AND x.alias = ?2 AND (x.retired_at IS NULL OR x.retired_at > ?3)";
    let mut all = Vec::new();
    for alias in who.aliases() {
        let mut found = db.all(sql, params![number, &*alias_key(alias), at], read)?;
        // The same phone number with another BSUID has passed to a stranger.
        if who.phone.as_deref() == Some(alias) {
            found.retain(|membership| !are_different_people(who, &membership.contact));
        }
        all.extend(found);
    }
    Ok(all)
}

/// Finds the membership that held at that time. A message that comes late thus goes to the account
/// that it was written to.
fn membership_at(
    db: &DbConnection,
    number: &NumberId,
    who: &Identity,
    at: Timestamp,
) -> Result<Option<GuestMembership>> {
    let latest = memberships_of(db, number, who, at)?
        .into_iter()
        .filter(|membership| membership.joined_at <= at)
        .max_by_key(|membership| {
            (
                membership.joined_at,
                membership.released_at.is_none(),
                membership.released_at,
            )
        });
    Ok(latest.filter(|membership| !membership.has_ended_by(at)))
}

/// Returns the account that the person had joined at that time, if any.
pub(super) fn joined_account(
    db: &DbConnection,
    number: &NumberId,
    who: &Identity,
    at: Timestamp,
) -> Result<Option<AccountId>> {
    Ok(membership_at(db, number, who, at)?.map(|membership| membership.account))
}

/// Whether the account may write to the person now. Only on a shared number can it not.
pub fn may_write_to(
    batch: &Batch<'_>,
    account: &AccountId,
    number: &NumberId,
    who: &Identity,
) -> Result<bool> {
    let Some(owner) = routing::owner_of_shared(batch, number) else {
        return Ok(true);
    };
    let holder = joined_account(batch.db, number, who, batch.now)?.unwrap_or(owner);
    Ok(holder == *account)
}

/// Returns the account that an update on a shared number is for, when that is not simply its owner.
///
/// A message may also make its sender join an account, or change the aliases that they joined under.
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
        Update::IdChange { number, change, .. } => (number, &change.old, change.at),
        _ => return Ok(None),
    };
    if routing::owner_of_shared(batch, number).is_none() {
        return Ok(None);
    }
    let at = at.min(batch.now).whole_seconds();
    let (joined, changed) = match update {
        Update::Message(arrival) => (join(batch, arrival, at)?, arrival.content.new_identity()),
        Update::IdChange { change, .. } => (None, Some(change.new.clone())),
        _ => return joined_account(batch.db, number, who, at),
    };
    let membership = match joined {
        Some(new) => Some(new),
        None => membership_at(batch.db, number, who, at)?,
    };
    follow_aliases(batch, number, (who, changed), membership.as_ref(), at)?;
    Ok(membership.map(|membership| membership.account))
}

/// Brings the memberships' aliases in line with the identity that an update shows, and the new one that it may tell of.
fn follow_aliases(
    batch: &Batch<'_>,
    number: &NumberId,
    (sender, changed): (&Identity, Option<Identity>),
    membership: Option<&GuestMembership>,
    at: Timestamp,
) -> Result<()> {
    let current = match &changed {
        Some(new) => new.completed_from(sender),
        None => sender.clone(),
    };

    // Whoever else joined with this phone number no longer has it.
    if let Some(phone) = &current.phone
        && (changed.is_some() || sender.user_id.is_some())
    {
        let sql = "UPDATE activation_aliases SET retired_at = ?3
                   WHERE number = ?1 AND alias = ?2 AND retired_at IS NULL AND activation_id <> ?4
                     AND (SELECT joined_at FROM activations WHERE id = activation_id) <= ?3";
        let own = membership.map_or(ActivationId(0), |membership| membership.id);
        batch
            .db
            .execute(sql, params![number, &*alias_key(phone), at, own])?;
    }

    let Some(GuestMembership { id, contact, .. }) = membership else {
        return Ok(());
    };
    for alias in sender.aliases().chain(current.aliases()) {
        let sql =
            "INSERT INTO activation_aliases (number, alias, activation_id) VALUES (?1, ?2, ?3)
                   ON CONFLICT DO NOTHING";
        batch
            .db
            .execute(sql, params![number, &*alias_key(alias), id])?;
    }
    if let Some(new) = &changed
        && let Some(new_phone) = &new.phone
    {
        let set_retired_at = |phone: &str, retired_at: Option<Timestamp>| {
            let sql = "UPDATE activation_aliases SET retired_at = ?4
                       WHERE number = ?1 AND alias = ?2 AND activation_id = ?3";
            batch
                .db
                .execute(sql, params![number, &*alias_key(phone), id, retired_at])
        };
        if let Some(old_phone) = &sender.phone
            && !new.answers_to(old_phone)
        {
            set_retired_at(old_phone, Some(at))?;
        }
        set_retired_at(new_phone, None)?;
    }
    let has_learnt_user_id = contact.user_id.is_none() && current.user_id.is_some();
    if changed.is_some() || has_learnt_user_id {
        let sql = "UPDATE activations SET contact = ?2 WHERE id = ?1";
        batch.db.execute(
            sql,
            params![id, db::json(&current.completed_from(contact))?],
        )?;
    }
    Ok(())
}

/// Begins a membership, if the message is a code that can still be used.
fn join(batch: &Batch<'_>, arrival: &Arrival, at: Timestamp) -> Result<Option<GuestMembership>> {
    if !arrival.opens_window() {
        return Ok(None);
    }
    let Some(code) = codes::code_in(&arrival.content.text) else {
        return Ok(None);
    };
    let Some((id, account)) =
        activations::find_unused(batch.db, &arrival.number, &code, batch.now)?
    else {
        return Ok(None);
    };
    let (earlier, later): (Vec<_>, Vec<_>) =
        memberships_of(batch.db, &arrival.number, &arrival.customer, at)?
            .into_iter()
            .partition(|membership| membership.joined_at <= at);
    for membership in earlier
        .iter()
        .filter(|membership| !membership.has_ended_by(at))
    {
        let sql = "UPDATE activations SET released_at = ?2 WHERE id = ?1";
        batch.db.execute(sql, params![membership.id, at])?;
    }
    // A code that comes late may have been followed by another already.
    let released_at = later.iter().map(|membership| membership.joined_at).min();
    let contact = Identity::clone(&arrival.customer);
    let sql = "UPDATE activations SET joined_at = ?2, released_at = ?3, contact = ?4 WHERE id = ?1";
    batch
        .db
        .execute(sql, params![id, at, released_at, db::json(&contact)?])?;
    Ok(Some(GuestMembership {
        id,
        account,
        joined_at: at,
        released_at,
        contact,
    }))
}
