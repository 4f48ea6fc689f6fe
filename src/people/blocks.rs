//! Blocking a person on a number: in the relay, and at the provider where it allows that.

use std::sync::Arc;

use crate::conversations;
use crate::db::{Batch, Database, WriteScope};
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::AccountId;
use crate::numbers::Numbers;
use crate::routing;

/// What became of a block, or of its end, at the provider.
pub enum ProviderBlock {
    Done,
    /// The provider has no such call, or the number is shared.
    Unsupported,
    Failed(Failure),
}

pub struct Blocks {
    database: Arc<Database>,
    numbers: Arc<Numbers>,
}

impl Blocks {
    pub fn new(database: &Arc<Database>, numbers: &Arc<Numbers>) -> Self {
        Self {
            database: database.clone(),
            numbers: numbers.clone(),
        }
    }

    /// Blocks or unblocks a conversation's person. The relay's own part holds whatever the provider says, and a repeat
    /// asks the provider again. The caller has checked that it may change this conversation.
    pub async fn set(
        &self,
        account: &AccountId,
        conversation: &Conversation,
        is_blocked: bool,
    ) -> Checked<ProviderBlock> {
        let id = conversation.id;
        let store = move |batch: &mut Batch<'_>| {
            let Some((account, current)) = conversations::find(batch, id)? else {
                return Ok(Err(Failure::no_such_conversation()));
            };
            let mut own = current.own_routing();
            own.is_blocked = is_blocked;
            routing::set_override(batch, &account, &current, own, None).map(Ok)
        };
        self.database
            .write_in(WriteScope::account(account), store)
            .await??;

        // At the provider, a block on a shared number would cut the person off from the other accounts too.
        let number = self.numbers.get(account, &conversation.number);
        let Some(number) = number.filter(|number| !number.is_shared) else {
            return Ok(ProviderBlock::Unsupported);
        };
        let Some(person) = conversation.contact.address() else {
            return Ok(ProviderBlock::Unsupported);
        };
        Ok(
            match number.provider.set_blocked(person, is_blocked).await {
                Ok(true) => ProviderBlock::Done,
                Ok(false) => ProviderBlock::Unsupported,
                Err(fault) => ProviderBlock::Failed(fault.of_other_request()),
            },
        )
    }
}
