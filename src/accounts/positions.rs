//! Each key's position in the log: moved in memory by pongs, and saved in the background.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::keys::Keys;
use crate::db;
use crate::domain::access::Caller;
use crate::domain::ids::{KeyId, Seq};
use crate::domain::time::Timestamp;

/// How far back a key's or a group's first connection replays.
pub const FIRST_REPLAY: Duration = Duration::from_secs(24 * 60 * 60);

pub struct Positions {
    keys: Arc<Keys>,
    known: Mutex<HashMap<KeyId, Position>>,
}

#[derive(Default)]
struct Position {
    confirmed: Seq,
    saved: Seq,
}

impl Positions {
    pub fn new(keys: Arc<Keys>) -> Self {
        Self {
            keys,
            known: Mutex::default(),
        }
    }

    /// Returns the last `seq` that this key is known to have received.
    pub async fn of(&self, caller: &Caller) -> db::Result<Seq> {
        let key = caller.key;
        let account = caller.scope.account.clone();
        let since = Timestamp::now() - FIRST_REPLAY;
        let saved = self.keys.key_position(key, account, since).await?;
        let confirmed = self
            .known
            .lock()
            .get(&key)
            .map_or(0, |known| known.confirmed);
        Ok(saved.max(confirmed))
    }

    pub fn confirm(&self, key: KeyId, seq: Seq) {
        let mut known = self.known.lock();
        let position = known.entry(key).or_default();
        position.confirmed = position.confirmed.max(seq);
    }

    pub async fn save(&self) -> db::Result<()> {
        let moved: Vec<_> = self
            .known
            .lock()
            .iter()
            .filter(|(_, position)| position.confirmed > position.saved)
            .map(|(key, position)| (*key, position.confirmed))
            .collect();
        if moved.is_empty() {
            return Ok(());
        }
        self.keys.save_positions(moved.clone()).await?;
        let mut known = self.known.lock();
        for (key, seq) in moved {
            known.entry(key).or_default().saved = seq;
        }
        Ok(())
    }
}
