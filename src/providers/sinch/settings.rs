//! The settings of a number at Sinch.

use std::time::Duration;

use crate::config::convert::{name, positive_duration, secret_text, token, url};
use crate::config::{ProviderReader, ProviderSettings, Table};
use crate::domain::credential::Secret;

pub const READER: ProviderReader = ProviderReader {
    name: "sinch",
    needs_phone_number_id: false,
    read,
};

/// This is long because a retry may keep its first signature, and Sinch does not retry a 401.
const DEFAULT_MAX_CALLBACK_AGE: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Clone)]
pub struct SinchSettings {
    pub project_id: String,
    pub app_id: String,
    pub key_id: String,
    pub key_secret: Secret,
    pub webhook_secret: Secret,
    /// Neither URL has a slash at the end.
    pub base_url: String,
    pub auth_url: String,
    pub max_callback_age: Duration,
}

fn read(table: &mut Table<'_>, base_url: Option<String>) -> Option<ProviderSettings> {
    let project_id = table.required("project_id", &name);
    let app_id = table.required("app_id", &name);
    let key_id = table.required("key_id", &name);
    let key_secret = table.secret("key_secret", &token);
    let webhook_secret = table.secret("webhook_secret", &secret_text);
    let region = table.optional("region", &region).unwrap_or("us");
    // Credentials for another host than Sinch's must not go to Sinch.
    let other_host = base_url.clone().filter(|url| !url.ends_with(".sinch.com"));
    let auth_url = table.optional("auth_url", &url).or(other_host);
    let max_callback_age = table.optional("max_callback_age", &positive_duration);
    Some(Box::new(SinchSettings {
        project_id: project_id?,
        app_id: app_id?,
        key_id: key_id?,
        key_secret: key_secret?,
        webhook_secret: webhook_secret?,
        base_url: base_url
            .unwrap_or_else(|| format!("https://{region}.conversation.api.sinch.com")),
        auth_url: auth_url.unwrap_or_else(|| "https://auth.sinch.com".into()),
        max_callback_age: max_callback_age.unwrap_or(DEFAULT_MAX_CALLBACK_AGE),
    }))
}

fn region(typed: &str) -> Result<&'static str, String> {
    let known = ["us", "eu", "br"]
        .into_iter()
        .find(|known| known.eq_ignore_ascii_case(typed.trim()));
    known.ok_or("must be \"us\", \"eu\" or \"br\", as in the app's settings at Sinch".into())
}
