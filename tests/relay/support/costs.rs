//! Priced statuses, usage and caps.

use super::payloads::*;
use super::*;

const METRICS_TOKEN: &str = "metrics-token-0123456789";

/// Settings in which every Meta number has these caps and no pacing.
pub fn capped(caps: &str) -> Setup {
    let lines = format!("sends_per_second = 0\nrecipient_interval = '0s'\n{caps}");
    Setup {
        pace: Some(lines.leak()),
        ..Setup::default()
    }
}

/// One status. `price` is a category and a type with a space between them, or empty for a status without `pricing`.
pub fn priced(id: &str, status: &str, price: &str) -> Value {
    let mut item = json!({ "id": id, "status": status, "timestamp": now().to_string(), "recipient_id": CUSTOMER });
    if let Some((category, kind)) = price.split_once(' ') {
        item["pricing"] = json!({
            "billable": kind == "regular",
            "pricing_model": "PMP",
            "category": category,
            "type": kind,
        });
    }
    item
}

/// A webhook with these statuses on the number `main`.
pub fn statuses(items: impl IntoIterator<Item = Value>) -> Value {
    let items: Vec<_> = items.into_iter().collect();
    envelope([change(MAIN, "messages", json!({ "statuses": items }))])
}

impl Relay {
    /// Returns this month's counts, each as its number, category, type and messages.
    pub async fn usage(&self) -> Vec<String> {
        let answer = eventually("complete counts", async || {
            Some(self.get("/v1/usage").await).filter(|answer| answer["isComplete"] == true)
        })
        .await;
        let line = |row: &Value| {
            let names = ["poolNumberId", "category", "type"].map(|member| string(&row[member]));
            format!("{} {}", names.join(" "), row["messages"])
        };
        list(&answer["usage"]).iter().map(line).collect()
    }

    /// Returns the number's entry in this month's usage.
    pub async fn budget_of(&self, number: &str) -> Value {
        let answer = self.get("/v1/usage").await;
        let entry = list(&answer["numbers"])
            .iter()
            .find(|entry| entry["poolNumberId"] == number);
        entry.unwrap().clone()
    }

    /// Opens `/metrics`, and returns what it says.
    pub async fn metrics(&self) -> String {
        let answer = self.get_as(METRICS_TOKEN, "/metrics").await;
        if answer.status == 200 {
            return answer.text;
        }
        self.add_settings(&format!("metrics_token = '{METRICS_TOKEN}'"));
        self.reload().await;
        self.get_as(METRICS_TOKEN, "/metrics").await.text
    }
}
