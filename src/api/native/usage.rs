//! `/v1/usage`: the messages that were delivered in a month, and what the provider says they cost.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart};
use crate::api::http::input::QueryString;
use crate::domain::calendar::{Day, Month};
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, NumberId};
use crate::domain::time::Timestamp;
use crate::domain::usage::{FREE_ALLOWANCE, PriceKind};
use crate::usage::UsageRow;

/// How long a request waits for the counter. Only a long log that has just been upgraded takes longer.
const MAX_WAIT_FOR_COUNTS: Duration = Duration::from_secs(3);

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct UsageAnswer<'a> {
    month: Month,
    is_complete: bool,
    usage: Vec<UsageView<'a>>,
    days: Vec<UsageView<'a>>,
    numbers: Vec<NumberBudgetView>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct UsageView<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    day: Option<Day>,
    pool_number_id: &'a NumberId,
    #[serde(flatten)]
    price: &'a PriceKind,
    messages: i64,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct NumberBudgetView {
    pool_number_id: NumberId,
    free_allowance: i64,
    free_messages: i64,
    bot_replies_per_hour: Option<NonZeroU32>,
    monthly_message_limit: Option<NonZeroU32>,
    /// What counts against the limit, which is known only for this month.
    messages_against_limit: Option<i64>,
    payment_fault_at: Option<Timestamp>,
}

#[derive(Serialize)]
struct ChargesAnswer<'a> {
    month: Month,
    currency: Option<&'a str>,
    charges: Vec<ChargeView<'a>>,
}

#[derive(Serialize)]
struct ChargeView<'a> {
    start: Timestamp,
    #[serde(flatten)]
    price: &'a PriceKind,
    messages: i64,
    cost: Option<f64>,
}

fn month_in(query: &QueryString) -> ApiResult<Month> {
    let Some(text) = query.get("month") else {
        return Ok(Month::of(Timestamp::now()));
    };
    Month::parse(text)
        .ok_or_else(|| Failure::invalid("`month` must be a year and a month, such as 2026-10."))
}

fn sums_of(rows: &[UsageRow]) -> Vec<UsageView<'_>> {
    let mut sums = BTreeMap::<_, i64>::new();
    for row in rows {
        *sums.entry((&row.number, &row.price)).or_default() += row.messages;
    }
    let views = sums
        .into_iter()
        .map(|((number, price), messages)| UsageView {
            day: None,
            pool_number_id: number,
            price,
            messages,
        });
    views.collect()
}

/// A number's budget is its owner's business, so a number that the account only shares is left out.
async fn budgets_of(
    app: &App,
    account: &AccountId,
    month: Month,
) -> ApiResult<Vec<NumberBudgetView>> {
    let relay = &app.relay;
    let payment_faults = relay.usage.payment_faults().await?;
    let free_messages = relay.usage.free_messages(month).await?;
    let sends = relay.sends.monthly_sends().await?;
    let is_this_month = month == Month::of(Timestamp::now());
    let mut views = Vec::new();
    for number in relay
        .numbers
        .of(account)
        .filter(|number| number.account == *account)
    {
        let limit = number.caps.monthly_message_limit;
        let sent = sends.get(&number.id).copied().unwrap_or(0);
        views.push(NumberBudgetView {
            pool_number_id: number.id.clone(),
            free_allowance: FREE_ALLOWANCE,
            free_messages: free_messages.get(&number.id).copied().unwrap_or(0),
            bot_replies_per_hour: number.caps.bot_replies_per_hour,
            monthly_message_limit: limit,
            messages_against_limit: (is_this_month && limit.is_some()).then_some(sent),
            payment_fault_at: payment_faults.get(&number.id).copied(),
        });
    }
    Ok(views)
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: QueryString,
) -> ApiResult<Response> {
    let account = &caller.scope.account;
    let month = month_in(&query)?;
    let is_complete = app
        .relay
        .usage
        .catch_up(account, MAX_WAIT_FOR_COUNTS)
        .await?;
    let rows = app.relay.usage.by_day(account, month).await?;
    let days = rows.iter().map(|row| UsageView {
        day: Some(row.day),
        pool_number_id: &row.number,
        price: &row.price,
        messages: row.messages,
    });
    let answer = UsageAnswer {
        month,
        is_complete,
        usage: sums_of(&rows),
        days: days.collect(),
        numbers: budgets_of(&app, account, month).await?,
    };
    Ok(Json(answer).into_response())
}

pub async fn charges(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    query: QueryString,
) -> ApiResult<Response> {
    let month = month_in(&query)?;
    let number = app.relay.numbers.in_scope(&caller.scope, Some(&id))?;
    number.check_owner(&caller.scope.account)?;
    let Some(charges) = number.provider.charges(month).await? else {
        let title = number.kind.title;
        return Err(Failure::invalid(format!(
            "Charges are not told by this provider, {title}."
        )));
    };
    let rows = charges.rows.iter().map(|row| ChargeView {
        start: row.start,
        price: &row.price,
        messages: row.messages,
        cost: row.cost,
    });
    let answer = ChargesAnswer {
        month,
        currency: charges.currency.as_deref(),
        charges: rows.collect(),
    };
    Ok(Json(answer).into_response())
}
