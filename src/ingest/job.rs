//! Storing what providers tell us, each item once.

use std::sync::Arc;

use tokio::sync::Notify;

use super::history_files::{self, HistoryFile};
use super::messages::store_message;
use super::{handovers, kept};
use crate::conversations::{self, ConversationState};
use crate::db::{Batch, Result, Work};
use crate::domain::event::EventBody;
use crate::domain::failure::STOPPED_MARKETING;
use crate::domain::ids::AccountId;
use crate::domain::inbound::{RepeatKey, Update};
use crate::domain::message::Origin;
use crate::domain::time::Timestamp;
use crate::log::{self, NewEvent};
use crate::people::{self, AccountNumber, Encounter};
use crate::routing;
use crate::sending;

/// The writer's work for one webhook.
pub(super) struct IngestJob {
    pub account: AccountId,
    /// The node that is to fetch the files.
    pub node: i64,
    pub updates: Vec<(Update, RepeatKey)>,
    pub fetch_wanted: Arc<Notify>,
    pub engine_wanted: Arc<Notify>,
    /// Something is held or is to be fetched, so the fetcher and the rule engine have work.
    pub must_wake: bool,
}

/// The writer drops its work after the commit, also when the caller has gone away.
impl Drop for IngestJob {
    fn drop(&mut self) {
        if self.must_wake {
            self.fetch_wanted.notify_one();
            self.engine_wanted.notify_one();
        }
    }
}

impl Work<()> for IngestJob {
    fn announce(&self, batch: &mut Batch<'_>) {
        log::announce_append(batch, &self.account);
        for (update, key) in &self.updates {
            log::announce_key(batch, *key);
            if let Some(superseding) = update.superseding_key() {
                log::announce_key(batch, superseding);
            }
            match update {
                Update::Status {
                    send: Some(send), ..
                } => sending::announce_send(batch, *send),
                Update::Status { number, report, .. } => {
                    sending::announce_send_known_as(batch, number, &report.provider_id);
                }
                Update::Message(arrival) => {
                    people::announce_sender(
                        batch,
                        &self.account,
                        &arrival.number,
                        &arrival.customer,
                    );
                    if arrival.origin == Origin::History {
                        history_files::announce(batch, arrival);
                    }
                }
                _ => {}
            }
        }
    }

    fn run(&mut self, batch: &mut Batch<'_>) -> Result<()> {
        for (update, key) in &self.updates {
            if is_repeat(batch, update, *key)? {
                continue;
            }
            let guest = people::guest_for(batch, update)?;
            let account = guest.as_ref().unwrap_or(&self.account);
            store_update(batch, account, update, *key, self.node)?;
        }
        self.must_wake |= conversations::has_held_events(batch);
        Ok(())
    }
}

/// Whether the update is stored already, or one that makes it pointless.
fn is_repeat(batch: &mut Batch<'_>, update: &Update, key: RepeatKey) -> Result<bool> {
    if log::find_key(batch, key)?.is_some() {
        return Ok(true);
    }
    match update.superseding_key() {
        Some(superseding) => Ok(log::find_key(batch, superseding)?.is_some()),
        None => Ok(false),
    }
}

fn store_update(
    batch: &mut Batch<'_>,
    account: &AccountId,
    update: &Update,
    key: RepeatKey,
    node: i64,
) -> Result<()> {
    let mut account = account.clone();
    let (number, state, body) = match update {
        Update::Message(arrival) => return store_message(batch, &account, arrival, key, node),
        Update::Handover {
            number, customer, ..
        } => {
            // A shared number's standby copies are all in its owner's account, whoever their senders have joined.
            if routing::owner_of_shared(batch, number).is_some() {
                return Ok(());
            }
            let place = AccountNumber {
                account: &account,
                number,
            };
            return handovers::deliver_unanswered(batch, place, customer, node);
        }
        Update::Preferences {
            number, choices, ..
        } => {
            let place = AccountNumber {
                account: &account,
                number,
            };
            for choice in choices {
                let conversation =
                    people::meet(batch, place, &choice.customer, choice.at, Encounter::Named)?;
                people::set_opt_out(batch, conversation.id, choice.is_opted_out, choice.at)?;
            }
            return Ok(());
        }
        Update::IdChange { number, change, .. } => {
            let place = AccountNumber {
                account: &account,
                number,
            };
            let Some(known) = people::conversation_of(batch, place, &change.old)? else {
                return Ok(());
            };
            return people::follow_change(
                batch,
                place,
                known.id,
                &change.old,
                &change.new,
                change.at,
            );
        }
        Update::HistoryFile {
            number,
            provider_id,
            content,
        } => {
            let place = AccountNumber {
                account: &account,
                number,
            };
            let file = HistoryFile {
                place,
                provider_id,
                content,
            };
            return history_files::store_unaddressed(batch, file, node);
        }
        Update::Account { number, news, .. } => {
            (number.as_ref(), None, EventBody::Account(news.clone()))
        }
        Update::Call {
            number, caller, at, ..
        } => {
            let conversation = people::meet(
                batch,
                AccountNumber {
                    account: &account,
                    number,
                },
                caller,
                *at,
                Encounter::Opens,
            )?;
            (Some(number), Some(conversation), EventBody::Call)
        }
        Update::Status {
            number,
            send,
            recipient,
            report,
        } => {
            let place = AccountNumber {
                account: &account,
                number,
            };
            let mut report = report.clone();
            let (send, conversation) =
                match sending::apply_status(batch, place, *send, recipient, &mut report)? {
                    Some((sender, send, conversation)) => {
                        account = sender;
                        (Some(send), Some(conversation))
                    }
                    None => (None, sending::keep_early(batch, place, recipient, &report)?),
                };
            if report.has_failed_with(STOPPED_MARKETING)
                && let Some(conversation) = &conversation
            {
                let at = Timestamp::from_millis(report.at_millis);
                people::set_opt_out(batch, conversation.id, true, at)?;
            }
            let conversation = conversation.map(ConversationState::from);
            (
                Some(number),
                conversation,
                EventBody::Status { send, report },
            )
        }
        Update::Kept {
            reason,
            detail,
            payload,
        } => return kept::keep_item(batch, &account, *reason, detail, payload, key),
    };
    log::append(
        batch,
        NewEvent {
            account,
            number: number.cloned(),
            conversation: state.as_ref().map(|state| state.id),
            window: state.as_ref().map(|state| state.window).unwrap_or_default(),
            routing: state.and_then(|state| state.routing),
            repeat_key: Some(key),
            body,
        },
    )
}
