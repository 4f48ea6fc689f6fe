//! Sharing a node's calls among the accounts.
//!
//! A free call goes to the account with the fewest open, and among those to the one whose last turn is longest ago.
//! So a long queue in one account delays another by one call at most, also when only one call may be open.

use std::collections::HashMap;

use super::queue::PendingTranscript;
use crate::config::TranscriptionSettings;
use crate::domain::ids::{AccountId, MessageId};

#[derive(Default)]
pub struct AccountTurns {
    /// The voice notes whose calls are open, each with its account.
    open: HashMap<MessageId, AccountId>,
    /// The number of each account's latest turn. Turns count from 1.
    last_turns: HashMap<AccountId, u64>,
    turns_given: u64,
}

impl AccountTurns {
    /// Picks the next voice note to send, and counts its call as open. Returns `None` when no call may start.
    ///
    /// Each account's voice notes are taken in the order that they have in `due`.
    pub fn start_next<'a>(
        &mut self,
        due: &'a [PendingTranscript],
        settings: &TranscriptionSettings,
    ) -> Option<&'a PendingTranscript> {
        if self.open.len() >= settings.concurrency.get() as usize {
            return None;
        }
        let share = settings.concurrency_per_account.get() as usize;
        let next = due
            .iter()
            .filter(|pending| !self.open.contains_key(&pending.message))
            .filter(|pending| self.open_calls(&pending.account) < share)
            .min_by_key(|pending| self.place_in_line(&pending.account))?;

        self.turns_given += 1;
        self.last_turns
            .insert(next.account.clone(), self.turns_given);
        self.open.insert(next.message, next.account.clone());
        Some(next)
    }

    pub fn finish(&mut self, message: MessageId) {
        self.open.remove(&message);
    }

    fn open_calls(&self, account: &AccountId) -> usize {
        self.open.values().filter(|own| *own == account).count()
    }

    fn place_in_line(&self, account: &AccountId) -> (usize, u64) {
        let last_turn = self.last_turns.get(account).copied().unwrap_or(0);
        (self.open_calls(account), last_turn)
    }
}
