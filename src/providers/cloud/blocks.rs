//! The Cloud API's list of blocked users.

use reqwest::Method;
use serde_json::{Value, json};

use super::client::CloudClient;
use crate::domain::failure::Refusal;
use crate::domain::identity::{Address, with_plus};
use crate::json::{Document, Json};
use crate::providers::retry::SendFault;

impl CloudClient {
    /// The lists in the answer decide, and not its status, since a partial success comes as HTTP 400.
    pub async fn set_blocked(
        &self,
        person: Address<'_>,
        is_blocked: bool,
    ) -> Result<(), SendFault> {
        let (method, done_list) = if is_blocked {
            (Method::POST, "added_users")
        } else {
            (Method::DELETE, "removed_users")
        };
        let user = match person {
            Address::Phone(phone) => json!({ "user": with_plus(phone) }),
            Address::UserId(id) => json!({ "user_id": id }),
        };
        let body = json!({ "messaging_product": "whatsapp", "block_users": [user] });
        let url = format!("{}/block_users", self.endpoints.number);
        let (status, answer) = self.exchange(self.request(method, url).json(&body)).await?;

        if let Ok(document) = Document::parse(&answer)
            && let Some(lists) = document.root().get("block_users")
        {
            if first_in(lists, done_list).is_some() {
                return Ok(());
            }
            if let Some(error) = own_error(lists) {
                return Err(SendFault::Refused(Refusal {
                    http_status: status,
                    error,
                }));
            }
        }
        self.read_answer((status, answer), |_| None)
    }
}

fn first_in<'a>(holder: Json<'a>, list: &str) -> Option<Json<'a>> {
    holder.get(list)?.items()?.next()
}

/// Returns why the person is among the failed, which says more than the answer's own error.
fn own_error(lists: Json<'_>) -> Option<Value> {
    let failed = first_in(lists, "failed_users")?;
    first_in(failed, "errors")?
        .storable()
        .filter(Value::is_object)
}
