//! Reading the counts.

use std::collections::HashMap;

use super::counter::Usage;
use super::payment_faults::payment_faults;
use crate::db::{Result, Row, params};
use crate::domain::calendar::{Day, Month};
use crate::domain::ids::{AccountId, NumberId};
use crate::domain::time::Timestamp;
use crate::domain::usage::{PriceKind, WITHIN_ALLOWANCE};

/// How many messages were delivered on one number and day, at one kind of price.
pub struct UsageRow {
    pub account: AccountId,
    pub day: Day,
    pub number: NumberId,
    pub price: PriceKind,
    pub messages: i64,
}

fn read_row(row: &Row<'_>) -> Result<UsageRow> {
    Ok(UsageRow {
        account: row.get(0)?,
        day: row.get(1)?,
        number: row.get(2)?,
        price: PriceKind {
            category: row.get(3)?,
            r#type: row.get(4)?,
        },
        messages: row.get(5)?,
    })
}

impl Usage {
    /// Returns an account's counts as they stand, in the order of day, number, category and type.
    pub async fn by_day(&self, account: &AccountId, month: Month) -> Result<Vec<UsageRow>> {
        let sql = "SELECT account, day, number, category, type, messages FROM usage
                   WHERE account = ?1 AND day >= ?2 AND day < ?3 AND messages > 0
                   ORDER BY day, number, category, type";
        let account = account.clone();
        let from = month.first_day();
        let until = month.next().first_day();
        self.database
            .read(move |db| db.all(sql, params![account, from, until], read_row))
            .await
    }

    /// Returns all accounts' sums for a month. Each row has the month's first day.
    pub async fn sums_of_all(&self, month: Month) -> Result<Vec<UsageRow>> {
        let sql = "SELECT u.account, CAST(?1 AS BIGINT), u.number, u.category, u.type, CAST(sum(u.messages) AS BIGINT)
                   FROM accounts a CROSS JOIN usage u WHERE u.account = a.id AND u.day >= ?1 AND u.day < ?2
                   GROUP BY u.account, u.number, u.category, u.type";
        let from = month.first_day();
        let until = month.next().first_day();
        self.database
            .read(move |db| db.all(sql, params![from, until], read_row))
            .await
    }

    /// Returns how much of its free allowance each number has used. All accounts on a shared number use one allowance.
    pub async fn free_messages(&self, month: Month) -> Result<HashMap<NumberId, i64>> {
        let mut used = HashMap::new();
        for row in self.sums_of_all(month).await? {
            if WITHIN_ALLOWANCE.contains(&row.price.r#type.as_str()) {
                *used.entry(row.number).or_default() += row.messages;
            }
        }
        Ok(used)
    }

    pub async fn payment_faults(&self) -> Result<HashMap<NumberId, Timestamp>> {
        payment_faults(&self.database).await
    }
}
