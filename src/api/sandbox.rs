//! `/v1/sandbox/messages`: the customer's phone, for numbers on the sandbox provider.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use serde_json::{Value, json};

use super::conversations::Thread;
use super::error::ApiResult;
use super::extract::{Fields, KeyCaller, MAX_JSON_BYTES, Query, json_body, read_body};
use super::{App, views};
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::{Identity, is_user_id, phone_digits};
use crate::domain::ids::{AccountId, ConversationId};
use crate::domain::reply::check_text;
use crate::domain::time::Timestamp;
use crate::providers::sandbox::{self, CustomerText};
use crate::relay::Number;
use crate::store::Listing;

/// The named sandbox number, or the account's only one.
fn sandbox_number<'a>(
    app: &'a App,
    account: &AccountId,
    named: Option<&str>,
) -> ApiResult<&'a Number> {
    let mut candidates = (app.relay.numbers.sandboxes())
        .filter(|number| number.account == *account && named.is_none_or(|id| *number.id == *id));
    match (candidates.next(), candidates.next()) {
        (Some(only), None) => Ok(only),
        (Some(_), Some(_)) => Err(Failure::invalid(
            "This account has several sandbox numbers; name one in `poolNumberId`.",
        )),
        (None, _) => Err(Failure::new(
            Code::NotFound,
            "This account has no such number with `provider = \"sandbox\"`.",
        )),
    }
}

fn customer(typed: &str) -> ApiResult<Identity> {
    let who = Identity {
        phone: phone_digits(typed),
        user_id: is_user_id(typed).then(|| typed.to_owned()),
        ..Identity::default()
    };
    if who.address().is_none() {
        let message = "`from` must be a phone number such as +15550123, or a BSUID such as US.123.";
        return Err(Failure::invalid(message));
    }
    Ok(who)
}

async fn conversation_of(
    app: &App,
    number: &Number,
    who: &Identity,
) -> ApiResult<Option<ConversationId>> {
    let alias = who.aliases().next().unwrap_or_default().to_owned();
    Ok(app
        .relay
        .store
        .conversation_with(&number.account, &number.id, alias)
        .await?)
}

pub async fn send(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: Body,
) -> ApiResult<Json<Value>> {
    let body = read_body(body, MAX_JSON_BYTES).await?;
    let document = json_body(&body)?;
    let fields = Fields(document.root());
    let account = caller.scope.account;
    let number = sandbox_number(&app, &account, fields.label("poolNumberId")?.as_deref())?;
    let now = Timestamp::now();
    let at = fields.number("timestamp", 0..=now.seconds() + 60)?;
    let message = CustomerText {
        id: sandbox::new_message_id(),
        from: Identity {
            name: fields.label("name")?,
            ..customer(&fields.required_label("from")?)?
        },
        text: fields.required_string("text")?.into_owned(),
        at: at.map_or(now, Timestamp::from_seconds),
    };
    check_text(&message.text)?;
    app.relay
        .ingest(account, sandbox::receive(&number.id, &message, now))
        .await?;
    Ok(Json(json!({
        "success": true,
        "messageId": message.id,
        "conversationId": conversation_of(&app, number, &message.from).await?,
        "poolNumberId": number.id,
    })))
}

/// The latest messages that the phone has received, oldest first, as on its screen.
pub async fn received(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: Query,
) -> ApiResult<Json<Value>> {
    let number = sandbox_number(&app, &caller.scope.account, query.get("poolNumberId"))?;
    let who = customer(query.get("from").unwrap_or_default())?;
    let page = query.page()?;
    let Some(conversation) = conversation_of(&app, number, &who).await? else {
        return Ok(Json(json!({ "messages": [], "nextCursor": null })));
    };
    let page = app
        .relay
        .store
        .history(conversation, Listing::AcceptedSends, page)
        .await?
        .page;
    let thread = Thread::new(&app, &number.account, &number.id, conversation);
    let oldest_first = page.items.iter().rev();
    let messages: Vec<_> = oldest_first
        .map(|(seq, sent)| thread.view(Some(*seq), sent))
        .collect();
    Ok(Json(
        json!({ "messages": messages, "nextCursor": views::cursor(page.next) }),
    ))
}
