//! The stored outages. A row is what makes each one reported once, across nodes and restarts.

use serde_json::{Value, json};

use crate::db::{self, Batch, DbConnection, Result, params};
use crate::domain::event::account::SENDING_FIELD;
use crate::domain::failure::Failure;
use crate::domain::ids::NumberId;
use crate::domain::time::Timestamp;
use crate::log;
use crate::numbers::Number;

pub fn all_outages(db: &DbConnection) -> Result<Vec<(NumberId, Failure)>> {
    db.all("SELECT number, failure FROM number_outages", &[], |row| {
        Ok((row.get(0)?, row.json(1)?.ok_or_else(|| db::damaged(1))?))
    })
}

/// Returns the numbers whose outage has this code of Meta's, each with its start.
pub fn outages_with_code(db: &DbConnection, code: i64) -> Result<Vec<(NumberId, Timestamp)>> {
    let sql = "SELECT number, since, failure FROM number_outages";
    let outages = db.all(sql, &[], |row| {
        let failure: Option<Failure> = row.json(2)?;
        let has_code = failure.is_some_and(|failure| failure.provider_code == Some(code));
        Ok(has_code.then_some((row.get(0)?, row.get(1)?)))
    })?;
    Ok(outages.into_iter().flatten().collect())
}

/// Returns false if the outage has been reported already.
pub fn begin(batch: &mut Batch<'_>, number: &Number, failure: &Failure) -> Result<bool> {
    let sql = "INSERT INTO number_outages (number, since, failure) VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING";
    if !batch
        .db
        .changes(sql, params![number.id, batch.now, db::json(failure)?])?
    {
        return Ok(false);
    }
    let news = json!({
        "event": "SENDING_FAILING",
        "since": batch.now,
        "code": failure.code,
        "error": failure.message,
        "providerCode": failure.provider_code,
    });
    append_news(batch, number, news)?;
    Ok(true)
}

/// Returns false if the end has been reported already.
pub fn end(batch: &mut Batch<'_>, number: &Number) -> Result<bool> {
    let sql = "SELECT since FROM number_outages WHERE number = ?1";
    let Some(since) = batch.db.value::<Timestamp>(sql, params![number.id])? else {
        return Ok(false);
    };
    batch.db.execute(
        "DELETE FROM number_outages WHERE number = ?1",
        params![number.id],
    )?;
    append_news(
        batch,
        number,
        json!({ "event": "SENDING_RESUMED", "since": since }),
    )?;
    Ok(true)
}

fn append_news(batch: &mut Batch<'_>, number: &Number, value: Value) -> Result<()> {
    log::append_news(batch, &number.account, &number.id, SENDING_FIELD, value)
}
