//! News about a number, its templates or its business account.

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The `field` of the relay's own news that a number's sends are failing, or work again.
pub const SENDING_FIELD: &str = "relay_sending";

/// The `field` of the relay's own news about caps, loops and payment.
pub const BUDGET_FIELD: &str = "relay_budget";

/// The serialised form is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AccountEvent {
    /// Whether it came from 360dialog's partner webhook, rather than in the Cloud API's shape.
    pub is_from_partner: bool,
    /// The Cloud API's `field`, or the partner webhook's `event`.
    pub field: String,
    pub at_millis: i64,
    /// The `value` or `data`, unchanged.
    pub value: Value,
}

/// Each type, with the fields, partner events and `account_update` events that are of it.
const TYPES: [(&str, &str); 22] = [
    ("budget", BUDGET_FIELD),
    ("sending", SENDING_FIELD),
    (
        "template_status",
        "message_template_status_update waba_template_status_changed",
    ),
    (
        "template_quality",
        "message_template_quality_update waba_template_quality_score_changed",
    ),
    (
        "template_category",
        "template_category_update template_correct_category_detection waba_template_category_changed",
    ),
    ("template_components", "message_template_components_update"),
    (
        "number_quality",
        "phone_number_quality_update phone_number_quality_changed",
    ),
    (
        "number_name",
        "phone_number_name_update business_username_updates",
    ),
    ("limits", "business_capability_update"),
    ("review", "account_review_update account_review"),
    ("violation", "ACCOUNT_VIOLATION account_violation"),
    (
        "restriction",
        "ACCOUNT_RESTRICTION DISABLED_UPDATE account_restriction",
    ),
    (
        "flow",
        "flows ENDPOINT_AVAILABILITY CLIENT_ERROR_RATE ENDPOINT_ERROR_RATE ENDPOINT_LATENCY \
         FLOW_STATUS_CHANGE",
    ),
    ("alert", "account_alerts security"),
    (
        "account",
        "account_update account_settings_update partner_solutions payment_configuration_update",
    ),
    (
        "channel",
        "client_created channel_created channel_ready channel_running channel_live \
         channel_permission_granted channel_permission_revoked channel_subscription_set \
         template_messaging_enabled migrated_to_cloud_api migrated_to_on_premise",
    ),
    (
        "cancellation",
        "cancellation_request cancellation_revoke cancellation_processed",
    ),
    (
        "group",
        "group_lifecycle_update group_participants_update group_settings_update group_status_update",
    ),
    ("preferences", "user_preferences"),
    ("call", "calls"),
    ("sync", "history smb_app_state_sync messaging_handovers"),
    ("error", "messages"),
];

impl AccountEvent {
    /// Whether the news came as a change in a webhook of the Cloud API, and can be passed on as one.
    pub fn is_cloud_change(&self) -> bool {
        !self.is_from_partner && ![SENDING_FIELD, BUDGET_FIELD].contains(&self.field.as_str())
    }

    /// The provider's own name for what happened, where it gives one.
    pub fn event(&self) -> Option<&str> {
        if self.is_from_partner {
            return Some(&self.field);
        }
        self.value["event"].as_str()
    }

    /// One name for the same news from any provider.
    pub fn kind(&self) -> &'static str {
        let of = |name: &str| {
            let has_name = |(_, names): &&(_, &str)| names.split(' ').any(|known| known == name);
            TYPES.iter().find(has_name).map(|(kind, _)| *kind)
        };
        // This one field carries many kinds of news, which its `event` tells apart.
        if self.field == "account_update"
            && let Some(kind) = self.event().and_then(of)
        {
            return kind;
        }
        of(&self.field).unwrap_or("other")
    }
}
