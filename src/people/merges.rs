//! Making one person of two, once a message has shown that their aliases belong together.

use super::directory::conversations_of;
use super::resolution::{PersonId, merged_contact};
use crate::conversations;
use crate::db::{Batch, Result, WriterState, params};
use crate::domain::conversation::Conversation;
use crate::domain::event::EventBody;
use crate::domain::ids::{AccountId, ConversationId};
use crate::log::{self, NewEvent};
use crate::routing;

/// Moves a feature's rows from the conversation that ends to the one that lasts.
pub type MergeHook = fn(&mut Batch<'_>, ConversationId, ConversationId) -> Result<()>;

/// The hooks of the features above this one that keep rows for each conversation.
pub struct MergeHooks(pub &'static [MergeHook]);

impl WriterState for MergeHooks {}

/// Afterwards all that was `other`'s is `person`'s. Where both have a conversation on a number,
/// the older goes on, since that is the id that callers are likelier to have kept.
pub fn merge_people(
    batch: &mut Batch<'_>,
    account: &AccountId,
    person: PersonId,
    other: PersonId,
) -> Result<()> {
    if person == other {
        return Ok(());
    }
    let own_conversations = conversations_of(batch, person)?;
    for theirs in conversations_of(batch, other)? {
        let theirs = &theirs.conversation;
        let mut own = own_conversations.iter().map(|own| &own.conversation);
        match own.find(|own| own.number == theirs.number) {
            Some(own) if own.id < theirs.id => merge(batch, account, theirs, own)?,
            Some(own) => merge(batch, account, own, theirs)?,
            None => {}
        }
    }
    let sql = "UPDATE conversations SET person_id = ?1 WHERE person_id = ?2";
    batch.db.execute(sql, params![person, other])?;
    let sql = "UPDATE person_aliases SET person_id = ?1 WHERE person_id = ?2";
    batch.db.execute(sql, params![person, other])
}

/// Merges two conversations. Their timelines trail the log, so those merge when this event is indexed.
fn merge(
    batch: &mut Batch<'_>,
    account: &AccountId,
    ending: &Conversation,
    lasting: &Conversation,
) -> Result<()> {
    let window = ending.window.max(lasting.window);
    let contact = merged_contact(ending, lasting);
    conversations::set_contact(batch, ending.id, &contact)?;
    conversations::set_contact(batch, lasting.id, &contact)?;
    let statements = [
        // The ending one gets a person id that nobody has, since each person has one conversation on a number.
        "UPDATE conversations SET merged_into = ?2, person_id = -id WHERE id = ?1",
        "UPDATE conversations SET merged_into = ?2 WHERE merged_into = ?1",
        "UPDATE conversations SET latest_id = (SELECT max(latest_id) FROM conversations WHERE id IN (?1, ?2)),
             changed_at = (SELECT max(changed_at) FROM conversations WHERE id IN (?1, ?2))
         WHERE id = ?2",
        "UPDATE widget_tokens SET conversation_id = ?2 WHERE conversation_id = ?1",
        "UPDATE held_events SET conversation_id = ?2 WHERE conversation_id = ?1",
    ];
    for sql in statements {
        batch.db.execute(sql, params![ending.id, lasting.id])?;
    }
    conversations::save_window(batch, lasting.id, window)?;
    if ending.window > lasting.window {
        conversations::pass_on_deadline(batch, ending.id, lasting.id)?;
    }
    routing::merge_overrides(
        batch,
        account,
        ending,
        &Conversation {
            window,
            ..lasting.clone()
        },
    )?;
    super::opt_outs::follow_merge(batch, ending.id, lasting.id)?;
    for follow_merge in batch.state::<MergeHooks>().0 {
        follow_merge(batch, ending.id, lasting.id)?;
    }
    log::append(
        batch,
        NewEvent::within(account, ending, EventBody::Merged(lasting.id)),
    )
}
