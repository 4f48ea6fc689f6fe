//! Checking what a reply says about its own conversation. A bot may repeat the number and the recipient, and a
//! reply that has them wrong is refused, since its bot has mixed up two customers.

use crate::domain::conversation::Conversation;
use crate::domain::failure::{Checked, Failure};
use crate::domain::identity::Identity;
use crate::domain::ids::AccountId;
use crate::domain::reply::Reply;
use crate::wiring::Relay;

pub async fn check(
    relay: &Relay,
    account: &AccountId,
    conversation: &Conversation,
    reply: &Reply,
) -> Checked<()> {
    let number = &conversation.number;
    if let Some(claimed) = &reply.claimed_number
        && *claimed != **number
    {
        let message = format!("`poolNumberId` is not this conversation's number, `{number}`.");
        return Err(Failure::invalid(message));
    }
    if let Some(claimed) = &reply.claimed_recipient
        && !is_customer_of(relay, account, conversation, claimed).await?
    {
        return Err(Failure::invalid(
            "`toNumber` or `to` is not this conversation's customer. `conversationId` alone picks the recipient.",
        ));
    }
    Ok(())
}

async fn is_customer_of(
    relay: &Relay,
    account: &AccountId,
    conversation: &Conversation,
    typed: &str,
) -> Checked<bool> {
    let as_phone = || Identity {
        phone: Some(typed.trim().into()),
        ..Identity::default()
    };
    let person = Identity::typed(typed).unwrap_or_else(as_phone);
    if person
        .aliases()
        .any(|alias| conversation.contact.answers_to(alias))
    {
        return Ok(true);
    }
    let Some(named) = relay
        .people
        .conversation_with(account, &conversation.number, &person)
        .await?
    else {
        return Ok(false);
    };
    // The conversation that is in memory may be from before a merge.
    let current = relay.conversations.get(account, conversation.id).await?;
    Ok(current.is_some_and(|current| current.id == named))
}
