//! Reading the app, the channel and the recipient that a request names.

use std::sync::Arc;

use serde::Deserialize;

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::input::{
    AnyAsText, JsonObject, OptionalShortText, ShortText, Unchecked, invalid_member,
};
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::Identity;
use crate::domain::reply::Target;
use crate::numbers::Number;
use crate::providers::sinch::generic::CHANNEL;

/// The members that messages and events share, apart from `recipient`.
#[derive(Deserialize)]
struct SinchAddressing {
    channel_priority_order: Option<Vec<AnyAsText>>,
    callback_url: Option<String>,
    app_id: ShortText,
}

/// Without a `contact_id`, a recipient has to have `identified_by`.
#[derive(Deserialize)]
struct SinchRecipient {
    contact_id: OptionalShortText,
}

#[derive(Deserialize)]
struct SinchIdentifiedBy {
    /// Only the first item on our channel counts, so the others may be of any form.
    channel_identities: Option<Vec<Unchecked<RequestedChannelIdentity>>>,
}

#[derive(Deserialize)]
struct RequestedChannelIdentity {
    channel: String,
    identity: Unchecked<ShortText>,
}

impl SinchIdentifiedBy {
    fn whatsapp_identity(self) -> Option<Identity> {
        let items = self.channel_identities?.into_iter();
        let on_whatsapp = items
            .filter_map(|item| item.check().ok())
            .find(|item| item.channel == CHANNEL)?;
        let ShortText(identity) = on_whatsapp.identity.check().ok()?;
        Identity::typed(&identity)
    }
}

/// Reads whom a message or an event is for, and from which number.
pub async fn read_target(app: &App, scope: &Scope, body: JsonObject<'_>) -> ApiResult<Target> {
    let addressing: SinchAddressing = body.parse()?;
    check_channels("channel_priority_order", addressing.channel_priority_order)?;
    if addressing.callback_url.is_some_and(|url| !url.is_empty()) {
        return Err(Failure::invalid(
            "`callback_url` is not supported; receipts go to the app's webhooks for MESSAGE_DELIVERY.",
        ));
    }
    let number = number_of_app(app, scope, &addressing.app_id.0)?;

    let recipient = body.object("recipient")?;
    let SinchRecipient { contact_id } = recipient.parse()?;
    let person = match contact_id.0 {
        Some(id) => {
            let conversation = conversation_of_contact(app, scope, &id).await?;
            if conversation.number == number.id {
                return Ok(Target::Conversation(id));
            }
            // The contact is known from another of the account's numbers.
            conversation.contact
        }
        None => read_identity(recipient)?,
    };
    Ok(Target::Person {
        number: Some(number.id.to_string()),
        who: Some(person),
    })
}

/// The account's number that Sinch's `app_id` names.
pub fn number_of_app(app: &App, scope: &Scope, app_id: &str) -> ApiResult<Arc<Number>> {
    let number = app.relay.numbers.get(&scope.account, app_id);
    number.ok_or_else(|| {
        let message = "`app_id` must be the id of one of this account's numbers.";
        Failure::new(Code::NotFound, message)
    })
}

/// A list of channels has to be empty or to have ours. A refusal names the list as `member`.
pub fn check_channels(member: &str, channels: Option<Vec<AnyAsText>>) -> ApiResult<()> {
    let channels = channels.unwrap_or_default();
    if channels.is_empty() || channels.iter().any(|channel| channel.0 == CHANNEL) {
        return Ok(());
    }
    let complaint = format!("must have {CHANNEL}, the relay's only channel");
    Err(invalid_member(member, complaint))
}

async fn conversation_of_contact(
    app: &App,
    scope: &Scope,
    contact_id: &str,
) -> ApiResult<Conversation> {
    match app.relay.access.conversation(scope, contact_id).await {
        Err(failure) if failure.code == Code::NotFound => {
            let message = "`recipient.contact_id` is no contact of this account.";
            Err(Failure::new(Code::NotFound, message))
        }
        result => result,
    }
}

fn read_identity(recipient: JsonObject<'_>) -> ApiResult<Identity> {
    let identified_by: SinchIdentifiedBy = recipient.object("identified_by")?.parse()?;
    identified_by.whatsapp_identity().ok_or_else(|| {
        Failure::invalid(format!(
            "`recipient.identified_by.channel_identities` needs one on {CHANNEL} whose `identity` is \
             a phone number with its country code, or a BSUID."
        ))
    })
}
