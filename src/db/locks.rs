//! What a write transaction locks on PostgreSQL. SQLite has one lock for everything.
//!
//! Each account belongs to one of 64 shards, and each shard has an advisory lock. A write that stays within an
//! account takes its shard's lock, which keeps that account's `seq` gapless and in commit order. Any other write
//! takes the global lock. Writers of shards hold the global lock in shared mode, so the two kinds exclude each other.
//! A node of a release that knows only the global lock is therefore safe beside newer ones.

use crate::domain::ids::AccountId;

/// All nodes must agree on this number and on the hash below, so neither may change.
pub const SHARDS: u8 = 64;

/// What one write may read and change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WriteScope {
    Everything,
    Shard(u8),
}

impl WriteScope {
    /// The scope of the nodes' own bookkeeping, such as leases and keys' positions. No account is in this shard.
    pub const HOUSEKEEPING: Self = Self::Shard(0);

    /// Returns the shards to lock, or `None` for the global lock.
    pub(super) fn shards(self) -> Option<ShardSet> {
        match self {
            Self::Everything => None,
            Self::Shard(shard) => Some(ShardSet(1 << shard)),
        }
    }

    /// The scope of a write that touches no other account's rows.
    pub fn account(account: &AccountId) -> Self {
        // This is the 32-bit FNV-1a hash.
        let mut hash: u32 = 0x811c_9dc5;
        for byte in account.bytes() {
            hash = (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        }
        Self::Shard(1 + (hash % u32::from(SHARDS - 1)) as u8)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShardSet(u64);

impl ShardSet {
    pub fn contains(self, shard: u8) -> bool {
        self.0 & (1 << shard) != 0
    }

    pub fn insert(&mut self, shard: u8) {
        self.0 |= 1 << shard;
    }

    pub fn remove_all(&mut self, other: Self) {
        self.0 &= !other.0;
    }

    pub fn has_several(self) -> bool {
        self.0.count_ones() > 1
    }

    /// Returns the shards in rising order. Every writer locks them in this order, so no two can deadlock.
    pub fn iter(self) -> impl Iterator<Item = u8> {
        (0..SHARDS).filter(move |shard| self.contains(*shard))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_account_keeps_its_shard_from_release_to_release() {
        // The FNV-1a hashes of these names are 0xe40c292c and 0xbf9cf968.
        assert_eq!(
            WriteScope::account(&"a".into()),
            WriteScope::Shard(1 + (0xe40c_292c_u32 % 63) as u8)
        );
        assert_eq!(
            WriteScope::account(&"foobar".into()),
            WriteScope::Shard(1 + (0xbf9c_f968_u32 % 63) as u8)
        );
    }
}
