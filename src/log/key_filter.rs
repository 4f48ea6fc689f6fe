//! A Bloom filter over `repeat_keys`. Nearly every message is new, and this says so without a
//! look-up on a random page. As it fills up, more look-ups are made; none is ever wrongly spared.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::db::{DbConnection, Result, params};
use crate::domain::inbound::RepeatKey;

/// The filter takes 4 MiB, which spares 99% of look-ups at a million keys and about half at sixteen million.
const WORDS: usize = 1 << 19;
const USEFUL_KEYS: usize = 16_000_000;
/// Keys read at a time, so that no snapshot is held for long.
const LOAD_STEP: u32 = 50_000;

pub struct KeyFilter {
    words: Box<[AtomicU64]>,
    is_loaded: AtomicBool,
}

/// A key is a hash already, so its own bytes choose a word and four bits in it.
fn word_and_bits(key: RepeatKey) -> (usize, u64) {
    let word = u128::from_le_bytes(key.0) as usize % WORDS;
    let mut bits = 0;
    for byte in &key.0[12..] {
        bits |= 1 << (byte % 64);
    }
    (word, bits)
}

impl KeyFilter {
    /// Reads the stored keys in the background. Until that is done, any key may be there.
    pub fn load(db: DbConnection) -> std::io::Result<Arc<Self>> {
        let filter = Arc::new(Self {
            words: (0..WORDS).map(|_| AtomicU64::new(0)).collect(),
            is_loaded: AtomicBool::new(false),
        });
        let loading = filter.clone();
        std::thread::Builder::new()
            .name("store-filter".into())
            .spawn(move || {
                let is_complete = loading.read_all(&db).unwrap_or(false);
                loading.is_loaded.store(is_complete, Ordering::Release);
            })?;
        Ok(filter)
    }

    /// Returns false when there are too many keys for the filter to be of use.
    fn read_all(&self, db: &DbConnection) -> Result<bool> {
        let mut last = Vec::new();
        let mut count = 0;
        while count < USEFUL_KEYS {
            let mut latest = None;
            let sql = "SELECT repeat_key FROM repeat_keys WHERE repeat_key > ?1 ORDER BY repeat_key LIMIT ?2";
            db.scan(sql, params![last, LOAD_STEP], |row| {
                let key: RepeatKey = row.get(0)?;
                self.add(key);
                latest = Some(key);
                count += 1;
                Ok(ControlFlow::Continue(()))
            })?;
            match latest {
                Some(key) => last = key.0.to_vec(),
                None => return Ok(true),
            }
        }
        Ok(false)
    }

    /// Every key that goes into the table after `load` was called must be added.
    pub fn add(&self, key: RepeatKey) {
        let (word, bits) = word_and_bits(key);
        self.words[word].fetch_or(bits, Ordering::Relaxed);
    }

    pub fn may_have(&self, key: RepeatKey) -> bool {
        let (word, bits) = word_and_bits(key);
        !self.is_loaded.load(Ordering::Acquire)
            || self.words[word].load(Ordering::Relaxed) & bits == bits
    }
}
