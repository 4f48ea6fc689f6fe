//! For a shared store, where each query is a round trip under the write lock: looking up all of a
//! batch's repeat keys and senders at once.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::Result;
use super::batch::Batch;
use super::conversations::{self, conversation_columns};
use super::sql::{ToValue, Value};
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, NumberId};
use crate::domain::inbound::{RepeatKey, Update};

/// What a batch's writes are going to ask for.
#[derive(Default)]
pub struct Wanted {
    keys: Vec<RepeatKey>,
    senders: Vec<(AccountId, NumberId, Arc<Identity>)>,
}

impl Wanted {
    pub fn add(&mut self, account: &AccountId, update: &Update, key: RepeatKey) {
        self.keys.push(key);
        if let Update::Message { number, sender, .. } = update {
            self.senders
                .push((account.clone(), number.clone(), sender.clone()));
        }
    }
}

impl Batch<'_> {
    pub fn prefetch(&mut self, Wanted { keys, senders }: &Wanted) -> Result<()> {
        let db = self.db;
        if !keys.is_empty() {
            self.prefetched_keys
                .extend(keys.iter().map(|key| (*key, None)));
            let keys: Vec<_> = keys.iter().map(ToValue::to_value).collect();
            let sql = "SELECT repeat_key, send_id FROM repeat_keys WHERE repeat_key = ANY(?1)";
            db.scan(sql, &[Value::List(&keys)], |row| {
                self.prefetched_keys.insert(row.get(0)?, Some(row.get(1)?));
                Ok(ControlFlow::Continue(()))
            })?;
        }
        if senders.is_empty() {
            return Ok(());
        }
        let mut lists = [Vec::new(), Vec::new(), Vec::new()];
        for (account, number, who) in senders {
            lists[0].push(account.to_value());
            lists[1].push(number.to_value());
            lists[2].push(who.aliases().next().map_or(Value::Null, Value::Text));
        }
        let sql = concat!(
            "SELECT w.place, ",
            conversation_columns!(),
            " FROM unnest(?1::text[], ?2::text[], ?3::text[])
                   WITH ORDINALITY AS w (account, number, alias, place)
              JOIN person_aliases a ON a.account = w.account AND a.alias = w.alias
              JOIN conversations c ON c.person_id = a.person_id AND c.number = w.number"
        );
        db.scan(
            sql,
            &lists.each_ref().map(|list| Value::List(list)),
            |row| {
                let (account, number, who) = &senders[row.get::<u32>(0)? as usize - 1];
                let found = conversations::read(row, 1)?;
                if found.contact.already_has(who) {
                    (self.senders).remember(
                        RepeatKey::of_sender(account, number, who),
                        found.id,
                        found.window,
                    );
                }
                Ok(ControlFlow::Continue(()))
            },
        )
    }
}
