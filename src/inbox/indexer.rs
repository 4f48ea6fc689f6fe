//! What the inbox's routes, socket and webhooks share.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::search_index::SearchIndex;
use crate::domain::ids::{AccountId, Seq};

const INDEX_EVERY: Duration = Duration::from_secs(1);

impl SearchIndex {
    /// Searches read what the index has not reached from the log, so it may trail.
    pub async fn keep_search_index(self: Arc<Self>) {
        let busy = self.database.profile().busy_events_per_second;
        let mut heads: HashMap<AccountId, (Seq, bool)> = HashMap::new();
        loop {
            tokio::time::sleep(INDEX_EVERY).await;
            let mut new = 0;
            for account in self.numbers.accounts() {
                let (seen, is_indexed) = heads.entry(account.clone()).or_default();
                // The store logs its own faults, and the next round tries again.
                let head = self.log.head(&account).await.unwrap_or(*seen);
                (new, *is_indexed, *seen) =
                    (new + head - *seen, *is_indexed && head == *seen, head);
            }
            let round = tokio::time::Instant::now() + 4 * INDEX_EVERY;
            for (account, (_, is_indexed)) in heads.iter_mut().filter(|_| new <= busy) {
                while !*is_indexed && let Ok(had_more) = self.extend_search_index(account).await {
                    *is_indexed = !had_more;
                    if round.elapsed() > Duration::ZERO {
                        break;
                    }
                }
            }
        }
    }
}
