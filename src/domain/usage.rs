//! What a message counts as, by its statuses: whether it was delivered, on which day, and at which kind of price.

use serde::Serialize;
use serde_json::Value;

use super::calendar::Day;
use super::event::StatusReport;
use super::message::Status;
use super::time::Timestamp;

/// How many service messages Meta delivers free on each number in a month.
pub const FREE_ALLOWANCE: i64 = 1000;

/// The pricing type of a message that is charged.
pub const CHARGED: &str = "regular";

/// The pricing types of the messages that use up the free allowance.
pub const WITHIN_ALLOWANCE: [&str; 2] = ["free_customer_service", "free_group_customer_service"];

/// Stands for a category or a type that no status has given.
const UNKNOWN: &str = "unknown";

const MAX_NAME_CHARS: usize = 64;

/// A message's category and pricing type, in the provider's words. Values that we do not know are kept.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct PriceKind {
    pub category: String,
    pub r#type: String,
}

/// All that a message's statuses have said so far. Taking them in any order, and any of them again, gives the same.
#[derive(Clone, Debug, PartialEq)]
pub struct MessageUsage {
    /// The earliest day on which it is known to have been delivered, read or played.
    pub delivered_on: Option<Day>,
    pub price: PriceKind,
    /// How much the status that gave `price` counts for. This is stored.
    pub price_rank: i64,
}

impl Default for MessageUsage {
    fn default() -> Self {
        Self {
            delivered_on: None,
            price: PriceKind {
                category: UNKNOWN.into(),
                r#type: UNKNOWN.into(),
            },
            price_rank: 0,
        }
    }
}

fn name_in(pricing: &Value, member: &str) -> Option<String> {
    let printable = pricing[member]
        .as_str()?
        .chars()
        .filter(|c| !c.is_control());
    let name: String = printable.take(MAX_NAME_CHARS).collect();
    Some(name).filter(|name| !name.is_empty())
}

fn price_in(pricing: &Value) -> Option<PriceKind> {
    let category = name_in(pricing, "category");
    let mut r#type = name_in(pricing, "type");
    // Statuses from before Meta's pricing by message have only `billable`.
    if r#type.is_none() && pricing["billable"] == true {
        r#type = Some(CHARGED.into());
    }
    if category.is_none() && r#type.is_none() {
        return None;
    }
    Some(PriceKind {
        category: category.unwrap_or(UNKNOWN.into()),
        r#type: r#type.unwrap_or(UNKNOWN.into()),
    })
}

impl MessageUsage {
    pub fn take_in(&mut self, report: &StatusReport) {
        let status = Status::parse(&report.status);
        if status >= Some(Status::Delivered) {
            let day = Day::of(Timestamp::from_millis(report.at_millis));
            self.delivered_on = Some(self.delivered_on.map_or(day, |known| known.min(day)));
        }
        // The charge is made on delivery, so that status knows best.
        let rank = match status {
            Some(Status::Delivered) => 3,
            Some(Status::Read | Status::Played) => 2,
            _ => 1,
        };
        if let Some(price) = report.pricing.as_ref().and_then(price_in)
            && (rank, &price) > (self.price_rank, &self.price)
        {
            self.price = price;
            self.price_rank = rank;
        }
    }

    pub fn is_charged(&self) -> bool {
        self.delivered_on.is_some() && self.price.r#type == CHARGED
    }

    /// Returns the row of usage that the message counts in, or `None` while it is not delivered.
    pub fn counted_as(&self) -> Option<(Day, PriceKind)> {
        Some((self.delivered_on?, self.price.clone()))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn any_report() -> impl Strategy<Value = StatusReport> {
        let statuses = vec!["sent", "delivered", "read", "played", "failed", "deleted"];
        let prices = vec![
            Value::Null,
            json!("free"),
            json!({ "category": "service", "type": "regular" }),
            json!({ "category": "general_purpose_ai" }),
            json!({ "billable": true }),
        ];
        let parts = (
            prop::sample::select(statuses),
            prop::sample::select(prices),
            0..3_i64,
        );
        parts.prop_map(|(status, pricing, day)| StatusReport {
            status: status.into(),
            at_millis: Day(day).start().millis(),
            pricing: Some(pricing),
            ..StatusReport::default()
        })
    }

    fn usage_of<'a>(reports: impl Iterator<Item = &'a StatusReport>) -> MessageUsage {
        let mut usage = MessageUsage::default();
        for report in reports {
            usage.take_in(report);
        }
        usage
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn order_and_repeats_change_nothing(reports in prop::collection::vec(any_report(), 0..6)) {
            let usage = usage_of(reports.iter());
            prop_assert_eq!(&usage, &usage_of(reports.iter().rev()));
            prop_assert_eq!(&usage, &usage_of(reports.iter().chain(&reports)));
            let has_arrived = |report: &StatusReport| ["delivered", "read", "played"].contains(&&*report.status);
            prop_assert_eq!(usage.counted_as().is_some(), reports.iter().any(has_arrived));
        }
    }
}
