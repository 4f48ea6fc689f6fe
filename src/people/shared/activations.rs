//! Making, listing and ending activations. An activation is a code, and then the membership that it began.

use super::SharedNumbers;
use super::codes::{self, CODE_LASTS};
use crate::db::{DbConnection, Result, Row, params};
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ActivationId, NumberId};
use crate::domain::page::{Page, PageRequest};
use crate::domain::time::Timestamp;

const MAX_UNUSED_CODES: i64 = 1000;

pub struct Activation {
    pub id: ActivationId,
    pub code: String,
    pub label: Option<String>,
    pub created_at: Timestamp,
    pub joined_at: Option<Timestamp>,
    pub released_at: Option<Timestamp>,
    /// The person who joined.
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

/// Finds the activation with this code, if someone can still join with it.
pub(super) fn find_unused(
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

impl SharedNumbers {
    /// Returns `None` when the account has too many unused codes. Those that have expired are removed.
    pub async fn create_activation(
        &self,
        account: AccountId,
        number: NumberId,
        label: Option<String>,
    ) -> Result<Option<Activation>> {
        self.database
            .write(move |batch| {
                let sql = "DELETE FROM activations
                           WHERE account = ?1 AND joined_at IS NULL AND (created_at <= ?2 OR released_at IS NOT NULL)";
                batch
                    .db
                    .execute(sql, params![account, batch.now - CODE_LASTS])?;
                let sql = "SELECT count(*) FROM activations WHERE account = ?1 AND joined_at IS NULL";
                if batch.db.value(sql, params![account])? >= Some(MAX_UNUSED_CODES) {
                    return Ok(None);
                }
                let id = batch.next_id();
                let sql = "INSERT INTO activations (id, account, number, code, label, created_at)
                           VALUES (?1, ?2, ?3, ?4, ?5, ?6)";
                batch.db.execute(
                    sql,
                    params![id, account, number, codes::new_code(), label, batch.now],
                )?;
                batch
                    .db
                    .first(select_activations!("WHERE id = ?1"), params![id], read)
            })
            .await
    }

    /// Lists an account's activations on a number, newest first.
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

    /// Ends the code, or lets go of the person who joined with it. Returns false when it is not the account's.
    pub async fn release_activation(
        &self,
        account: AccountId,
        number: NumberId,
        id: ActivationId,
    ) -> Result<bool> {
        let sql = "UPDATE activations SET released_at = coalesce(released_at, ?4)
                   WHERE id = ?1 AND account = ?2 AND number = ?3";
        self.database
            .write(move |batch| {
                batch
                    .db
                    .changes(sql, params![id, account, number, batch.now.whole_seconds()])
            })
            .await
    }
}
