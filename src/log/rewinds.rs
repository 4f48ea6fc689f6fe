//! Going on after the log was rewound, by a failover or a restore, without using any `seq` twice.
//!
//! Nothing says how far the lost part reached. So the log jumps to the number of microseconds since 1970, which no
//! log has passed unless it took a million events a second. JavaScript holds such a number exactly until 2255.

use std::collections::HashMap;

use super::read::{read_head, select_heads};
use crate::db::{DbConnection, Result, params};
use crate::domain::ids::{AccountId, Seq};
use crate::domain::retention::Gap;

/// A jump is at least this long, in case the clock is behind that of an earlier jump.
const SHORTEST_JUMP: Seq = 1_000_000;

/// Ends every account's log with a gap. `seen` has the last `seq` that is known to have been used, where there is one.
pub fn skip_lost_events(db: &DbConnection, seen: &HashMap<AccountId, Seq>) -> Result<()> {
    for (account, head) in db.all(select_heads!(""), &[], read_head)? {
        let used = head.max(seen.get(&account).copied().unwrap_or(0));
        skip(db, &account, head, used)?;
    }
    // The lost part may have made accounts too.
    let sql = "INSERT INTO counters (name, value) VALUES ('was_rewound', 1) ON CONFLICT DO NOTHING";
    db.execute(sql, &[])
}

/// Starts the logs of new accounts after a gap, if these are the first that the settings make since a rewind.
pub fn skip_lost_accounts(db: &DbConnection, new_accounts: &[AccountId]) -> Result<()> {
    if db.changes("DELETE FROM counters WHERE name = 'was_rewound'", &[])? {
        for account in new_accounts {
            skip(db, account, 0, 0)?;
        }
    }
    Ok(())
}

fn skip(db: &DbConnection, account: &AccountId, head: Seq, used: Seq) -> Result<()> {
    let now = db.now()?;
    let last = (now.millis() * 1000).max(used + SHORTEST_JUMP);
    let sql = "INSERT INTO log_gaps (account, first_seq, last_seq) VALUES (?1, ?2, ?3)";
    db.execute(sql, params![account, head + 1, last])?;
    let sql = "INSERT INTO events (account, seq, kind, created_at) VALUES (?1, ?2, 'erased', ?3)";
    db.execute(sql, params![account, last, now])?;
    // Indexes that trail the log pass the empty event when they catch up.
    let sql = "UPDATE accounts SET indexed_seq = ?3 WHERE id = ?1 AND indexed_seq = ?2";
    db.execute(sql, params![account, head, last])
}

/// The gaps that rewinds have left in all accounts' logs.
pub struct RewindGaps(HashMap<AccountId, Vec<Gap>>);

impl RewindGaps {
    pub fn load(db: &DbConnection) -> Result<Self> {
        let rows = db.all(
            "SELECT account, first_seq, last_seq FROM log_gaps",
            &[],
            |row| {
                let gap = Gap {
                    from: row.get(1)?,
                    to: row.get(2)?,
                };
                Ok((row.get::<AccountId>(0)?, gap))
            },
        )?;
        let mut by_account = HashMap::<_, Vec<_>>::new();
        for (account, gap) in rows {
            by_account.entry(account).or_default().push(gap);
        }
        Ok(Self(by_account))
    }

    /// Returns how many events a consumer at `position` is behind `head`.
    pub fn lag(&self, account: &AccountId, position: Seq, head: Seq) -> i64 {
        let mut lag = head - position;
        for gap in self.0.get(account).into_iter().flatten() {
            let skipped = gap.to.min(head) - position.max(gap.from - 1);
            lag -= skipped.max(0);
        }
        lag.max(0)
    }
}
