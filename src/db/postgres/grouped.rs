//! Writes of one row each that wait to be sent as one statement of each kind.
//!
//! A statement costs PostgreSQL several times what one more row in it does.

use foldhash::HashSet;

use crate::db::connection::Duplicates;
use crate::db::values::{FromValue, OwnedValue, Value};

#[derive(Default)]
pub struct GroupedWrites {
    pub inserts: Vec<GroupedInserts>,
    pub keyed: Vec<GroupedKeyedWrites>,
}

pub struct GroupedInserts {
    pub into: String,
    pub duplicates: Duplicates,
    pub rows: OwnedRows,
}

pub struct GroupedKeyedWrites {
    pub sql: &'static str,
    keys: HashSet<Option<i64>>,
    pub rows: OwnedRows,
}

/// Rows of one width, one after another.
pub struct OwnedRows {
    pub columns: usize,
    values: Vec<OwnedValue>,
}

impl OwnedRows {
    fn new(columns: usize) -> Self {
        Self {
            columns,
            values: Vec::new(),
        }
    }

    fn push(&mut self, row: &[Value<'_>]) {
        self.values.extend(row.iter().copied().map(OwnedValue::new));
    }

    pub fn values(&self) -> Vec<Value<'_>> {
        self.values.iter().map(OwnedValue::borrowed).collect()
    }
}

impl GroupedWrites {
    pub fn add_insert(&mut self, into: &str, duplicates: Duplicates, row: &[Value<'_>]) {
        let is_same = |group: &GroupedInserts| group.into == into && group.duplicates == duplicates;
        let index = self.inserts.iter().position(is_same).unwrap_or_else(|| {
            let rows = OwnedRows::new(row.len());
            self.inserts.push(GroupedInserts {
                into: into.into(),
                duplicates,
                rows,
            });
            self.inserts.len() - 1
        });
        self.inserts[index].rows.push(row);
    }

    /// Returns false, and adds nothing, if the group has the key already. One statement changes a row only once.
    pub fn try_add_keyed(&mut self, sql: &'static str, row: &[Value<'_>]) -> bool {
        let index = self
            .keyed
            .iter()
            .position(|group| group.sql == sql)
            .unwrap_or_else(|| {
                let rows = OwnedRows::new(row.len());
                self.keyed.push(GroupedKeyedWrites {
                    sql,
                    keys: HashSet::default(),
                    rows,
                });
                self.keyed.len() - 1
            });
        let group = &mut self.keyed[index];
        let key = row.first().copied().and_then(i64::from_value);
        if !group.keys.insert(key) {
            return false;
        }
        group.rows.push(row);
        true
    }
}
