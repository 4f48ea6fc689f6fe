//! Meta's kinds of price, as the sandbox gives them in its statuses.

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{Sandbox, templates};
use crate::db;
use crate::domain::calendar::Month;
use crate::domain::ids::ConversationId;
use crate::domain::message::Content;
use crate::domain::time::Timestamp;
use crate::domain::usage::{CHARGED, FREE_ALLOWANCE, WITHIN_ALLOWANCE};
use crate::json::text_of;

/// How much of a month's free allowance is used. Each node starts from the usage counts, and goes on by itself.
#[derive(Default)]
pub(super) struct UsedAllowance(Mutex<Option<(Month, i64)>>);

impl Sandbox {
    /// Returns a status's `pricing`, which is `null` for a reaction. Only a message that arrives uses the allowance.
    pub(super) async fn pricing_of(
        &self,
        conversation: ConversationId,
        content: &Content,
        arrives: bool,
    ) -> db::Result<Value> {
        if content.kind == "reaction" {
            return Ok(Value::Null);
        }
        let mut category = "service".to_owned();
        if content.kind == "template" {
            let stored = self.stored_templates().await?;
            let template = templates::find(content.part(), &stored);
            category = template
                .map_or("utility", |found| text_of(&found["category"]))
                .to_lowercase();
        }
        let r#type = if self.host()?.has_come_from_ad(conversation).await? {
            category = "referral_conversion".into();
            "free_entry_point"
        } else if category == "service" && self.use_allowance(arrives).await? {
            WITHIN_ALLOWANCE[0]
        } else {
            CHARGED
        };
        Ok(
            json!({ "billable": r#type == CHARGED, "pricing_model": "PMP", "category": category, "type": r#type }),
        )
    }

    /// Returns whether the allowance had room.
    async fn use_allowance(&self, arrives: bool) -> db::Result<bool> {
        let month = Month::of(Timestamp::now());
        let is_known = self
            .allowance
            .0
            .lock()
            .is_some_and(|(known, _)| known == month);
        let mut used = 0;
        if !is_known {
            used = self
                .host()?
                .free_messages(&self.account, &self.number, month)
                .await?;
        }
        let mut allowance = self.allowance.0.lock();
        if let Some((known, counted)) = *allowance
            && known == month
        {
            used = counted;
        }
        let has_room = used < FREE_ALLOWANCE;
        *allowance = Some((month, used + i64::from(has_room && arrives)));
        Ok(has_room)
    }
}
