//! The gauges of usage and budgets. They are read from the database, so every node gives the same.

use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use crate::api::http::error::ApiResult;
use crate::domain::calendar::Month;
use crate::domain::time::Timestamp;
use crate::metrics::{Label, Labels, METRICS, of_number};
use crate::sending::BudgetNews;
use crate::wiring::Relay;

#[derive(Default)]
pub(super) struct UsageLevels {
    delivered: Family<Labels<4>, Gauge>,
    limit: Family<Labels<1>, Gauge>,
    against_limit: Family<Labels<1>, Gauge>,
    payment_fault: Family<Labels<1>, Gauge>,
}

impl UsageLevels {
    pub async fn read(&self, relay: &Relay) -> ApiResult<()> {
        for row in relay.usage.sums_of_all(Month::of(Timestamp::now())).await? {
            let labels = [
                ("account", Label::Account(row.account)),
                ("number", Label::Number(row.number)),
                ("category", Label::of_name(&row.price.category)),
                ("type", Label::of_name(&row.price.r#type)),
            ];
            self.delivered.get_or_create(&labels).inc_by(row.messages);
        }
        let sends = relay.sends.monthly_sends().await?;
        let payment_faults = relay.usage.payment_faults().await?;
        for number in relay.numbers.all() {
            for event in BudgetNews::names() {
                METRICS.declare_budget_news(&number.id, event);
            }
            let labels = of_number(&number.id);
            let has_fault = payment_faults.contains_key(&number.id);
            self.payment_fault
                .get_or_create(&labels)
                .set(has_fault.into());
            if let Some(limit) = number.caps.monthly_message_limit {
                self.limit.get_or_create(&labels).set(limit.get().into());
                let sent = sends.get(&number.id).copied().unwrap_or(0);
                self.against_limit.get_or_create(&labels).set(sent);
            }
        }
        Ok(())
    }

    pub fn register(self, all: &mut Registry) {
        all.register(
            "usage_messages",
            "Messages delivered in this month",
            self.delivered,
        );
        all.register("monthly_message_limit", "The number's setting", self.limit);
        all.register(
            "monthly_messages",
            "What counts against that limit",
            self.against_limit,
        );
        all.register(
            "payment_fault",
            "Whether Meta fails the number's messages for payment",
            self.payment_fault,
        );
    }
}
