//! Each key's position in the log: moved in memory by pongs, and saved in the background.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::domain::access::Caller;
use crate::domain::ids::{KeyId, Seq};
use crate::domain::time::Timestamp;
use crate::store::{self, Store};

/// How far back a key's or a group's first connection replays.
pub const FIRST_REPLAY: Duration = Duration::from_secs(24 * 60 * 60);

pub struct Positions {
    store: Arc<Store>,
    known: Mutex<HashMap<KeyId, Position>>,
}

#[derive(Default)]
struct Position {
    confirmed: Seq,
    saved: Seq,
}

impl Positions {
    pub fn new(store: Arc<Store>) -> Self {
        Self {
            store,
            known: Mutex::default(),
        }
    }

    /// The last `seq` that this key is known to have received.
    pub async fn of(&self, caller: &Caller) -> store::Result<Seq> {
        let (key, account) = (caller.key, caller.scope.account.clone());
        let since = Timestamp::now() - FIRST_REPLAY;
        let saved = self.store.key_position(key, account, since).await?;
        Ok(saved.max(
            self.known
                .lock()
                .get(&key)
                .map_or(0, |known| known.confirmed),
        ))
    }

    pub fn confirm(&self, key: KeyId, seq: Seq) {
        let mut known = self.known.lock();
        let position = known.entry(key).or_default();
        position.confirmed = position.confirmed.max(seq);
    }

    pub async fn save(&self) -> store::Result<()> {
        let moved: Vec<_> = (self.known.lock().iter())
            .filter(|(_, position)| position.confirmed > position.saved)
            .map(|(key, position)| (*key, position.confirmed))
            .collect();
        if moved.is_empty() {
            return Ok(());
        }
        self.store.save_positions(moved.clone()).await?;
        let mut known = self.known.lock();
        for (key, seq) in moved {
            known.entry(key).or_default().saved = seq;
        }
        Ok(())
    }
}
