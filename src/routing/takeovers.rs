//! Takeovers that last for a set time: starting one for a reply from the Business app, and reporting each one's end.

use std::time::Duration;

use super::overrides::set_override;
use super::table::{RoutingTable, pause_after_echo};
use crate::conversations;
use crate::db::{Batch, DbConnection, Result, params};
use crate::domain::ids::{AccountId, ConversationId};
use crate::domain::inbound::Arrival;

/// A takeover ends on time, and its control event comes at most this much later.
const END_POLL: Duration = Duration::from_secs(1);

const ENDS_AT_A_TIME: u32 = 250;

/// How far the provider's clock may be behind ours before a prompt echo looks like an old one.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(60);

/// Takes the conversation over for a reply from the Business app, if its number has `pause_after_echo`. Returns
/// whether that has changed the conversation.
///
/// An app that is assigned to the conversation stays so, and goes on when the pause ends.
pub fn pause_for_echo(
    batch: &mut Batch<'_>,
    account: &AccountId,
    id: ConversationId,
    echo: &Arrival,
) -> Result<bool> {
    let Some(pause) = pause_after_echo(batch, account, &echo.number) else {
        return Ok(false);
    };
    // A provider delivers old echoes after an outage, and their pause would be over by now.
    let is_old = echo.sent_at + pause + CLOCK_TOLERANCE < batch.now;
    if is_old || echo.content.kind == "reaction" {
        return Ok(false);
    }
    let (_, conversation) = conversations::load(batch, id)?;
    let mut own = conversation.own_routing();
    own.taken_over_until = own.taken_over_until.max(Some(batch.now + pause));
    set_override(batch, account, &conversation, own, None)?;
    Ok(true)
}

/// Storing an override drops its takeover if the time is up, and reports that. If another node has done so already,
/// or the takeover has been renewed, this changes nothing.
fn end_takeover_if_due(batch: &mut Batch<'_>, id: ConversationId) -> Result<()> {
    let Some((account, conversation)) = conversations::find(batch, id)? else {
        return Ok(());
    };
    if conversation.id != id {
        let sql = "UPDATE conversations SET takeover_ends_at = NULL WHERE id = ?1";
        return batch.db.execute(sql, params![id]);
    }
    let own = conversation.own_routing();
    set_override(batch, &account, &conversation, own, None)
}

impl RoutingTable {
    /// Appends the control events of takeovers whose time is up. Every node runs this, and the database logs its own
    /// faults.
    pub async fn watch_takeovers(&self) {
        loop {
            if !self.end_due_takeovers().await.unwrap_or(false) {
                tokio::time::sleep(END_POLL).await;
            }
        }
    }

    /// Returns whether more may be due.
    async fn end_due_takeovers(&self) -> Result<bool> {
        let sql = "SELECT account, id FROM conversations
                   WHERE takeover_ends_at <= ?1 ORDER BY takeover_ends_at LIMIT ?2";
        let find = move |db: &DbConnection| {
            let now = db.now()?;
            let values = params![now, ENDS_AT_A_TIME];
            db.all(sql, values, conversations::read_place)
        };
        let due = self.database.read(find).await?;
        let is_full = due.len() == ENDS_AT_A_TIME as usize;
        conversations::write_to_each(&self.database, due, end_takeover_if_due).await?;
        Ok(is_full)
    }
}
