//! Finding everything that an account has of one person.

use std::collections::BTreeSet;

use super::mentions::Aliases;
use crate::conversations::{self, conversation_columns};
use crate::db::{DbConnection, Result, Row, params};
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Checked, Failure};
use crate::domain::identity::{Identity, alias_key};
use crate::domain::ids::{AccountId, Seq};
use crate::domain::time::Timestamp;
use crate::people::FORWARDING;
use crate::retention::removal::ROWS_PER_STEP;

/// Where an account has data of one person.
pub struct PersonRecords {
    pub aliases: Aliases,
    pub conversations: Vec<Conversation>,
    /// The events of no conversation that name the person, such as a call or an opt-out.
    pub mentions: Vec<Seq>,
    /// The ids of the providers' items that were kept aside, and that name the person.
    pub kept_items: Vec<i64>,
    /// `None` for someone who is only mentioned, and has no person id.
    pub(super) person: Option<i64>,
}

impl PersonRecords {
    pub(super) fn is_empty(&self) -> bool {
        self.person.is_none() && self.mentions.is_empty() && self.kept_items.is_empty()
    }
}

/// Finds the records of whoever has this phone number or BSUID.
pub(super) fn find(
    db: &DbConnection,
    account: &AccountId,
    who: &Identity,
) -> Result<Checked<PersonRecords>> {
    let person = match find_person(db, account, who)? {
        Ok(person) => person,
        Err(refusal) => return Ok(Err(refusal)),
    };
    let sql = concat!(
        "SELECT ",
        conversation_columns!(),
        " FROM conversations c WHERE c.person_id = ?1 ORDER BY c.id"
    );
    let conversations = db.all(sql, params![person], |row| {
        conversations::read_conversation(row, 0)
    })?;

    let sql = "SELECT alias FROM person_aliases WHERE person_id = ?1";
    let mut aliases = BTreeSet::from_iter(db.all(sql, params![person], |row| row.get(0))?);
    for conversation in &conversations {
        aliases.extend(conversation.contact.aliases().map(str::to_owned));
    }
    aliases.extend(who.aliases().map(str::to_owned));
    let aliases = Aliases(aliases);

    let sql = "SELECT seq, detail FROM events
               WHERE account = ?1 AND conversation_id IS NULL AND detail IS NOT NULL AND seq > ?2
               ORDER BY seq LIMIT ?3";
    let mentions = rows_naming(db, sql, account, &aliases)?;

    // `|| ''` makes the planner walk the primary key, which is in the order that is wanted.
    let sql = "SELECT id, payload FROM kept_items WHERE account || '' = ?1 AND id > ?2 ORDER BY id LIMIT ?3";
    let kept_items = rows_naming(db, sql, account, &aliases)?;

    Ok(Ok(PersonRecords {
        aliases,
        conversations,
        mentions,
        kept_items,
        person,
    }))
}

/// Returns the bytes of a kept item, which are empty if the item is gone.
pub(super) fn kept_payload(db: &DbConnection, id: i64) -> Result<Vec<u8>> {
    let payload = db.value("SELECT payload FROM kept_items WHERE id = ?1", params![id])?;
    Ok(payload.unwrap_or_default())
}

/// Returns the person's id. A phone number that was given up long enough ago to be someone else's is refused.
fn find_person(
    db: &DbConnection,
    account: &AccountId,
    who: &Identity,
) -> Result<Checked<Option<i64>>> {
    let key = alias_key(who.aliases().next().unwrap_or_default());
    let sql = "SELECT person_id, retired_at FROM person_aliases WHERE account = ?1 AND alias = ?2";
    let found = db.first(sql, params![account, &*key], |row| {
        Ok((row.get::<i64>(0)?, row.get::<Option<Timestamp>>(1)?))
    })?;
    let Some((person, retired_at)) = found else {
        return Ok(Ok(None));
    };
    if who.phone.is_some()
        && let Some(retired_at) = retired_at
        && retired_at + FORWARDING < db.now()?
    {
        let message = "Whoever had this number has given it up, and it may be someone else's now. \
                       Name them by their present number, or their BSUID.";
        return Ok(Err(Failure::invalid(message)));
    }
    Ok(Ok(Some(person)))
}

/// Returns the ids of the rows whose content names one of the aliases.
///
/// `sql` selects an id and the content, for the account `?1`, from at most `?3` rows after the id `?2`.
fn rows_naming(
    db: &DbConnection,
    sql: &str,
    account: &AccountId,
    aliases: &Aliases,
) -> Result<Vec<i64>> {
    let mut found = Vec::new();
    let mut after = 0_i64;
    loop {
        let rows = db.all(sql, params![account, after, ROWS_PER_STEP], |row| {
            let is_named = names_any(row, aliases)?;
            Ok((row.get(0)?, is_named))
        })?;
        if rows.is_empty() {
            return Ok(found);
        }
        for (id, is_named) in rows {
            after = id;
            if is_named {
                found.push(id);
            }
        }
    }
}

/// Whether the second column names one of the aliases. It is bytes in a kept item, and text in an event.
fn names_any(row: &Row<'_>, aliases: &Aliases) -> Result<bool> {
    match row.get::<Vec<u8>>(1) {
        Ok(bytes) => Ok(aliases.are_in(&String::from_utf8_lossy(&bytes))),
        Err(_) => Ok(aliases.are_in(row.text(1)?)),
    }
}
