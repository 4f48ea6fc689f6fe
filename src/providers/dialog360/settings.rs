//! The settings of a number at 360dialog.

use crate::config::convert::token;
use crate::config::{ProviderReader, ProviderSettings, Table};
use crate::domain::credential::Secret;

pub const READER: ProviderReader = ProviderReader {
    name: "360dialog",
    needs_phone_number_id: false,
    read,
};

#[derive(Clone)]
pub struct Dialog360Settings {
    pub api_key: Secret,
    pub webhook_secret: Secret,
    /// It has no slash at the end.
    pub base_url: String,
}

fn read(table: &mut Table<'_>, base_url: Option<String>) -> Option<ProviderSettings> {
    let api_key = table.secret("api_key", &token);
    let webhook_secret = table.secret("webhook_secret", &token);
    Some(Box::new(Dialog360Settings {
        api_key: api_key?,
        webhook_secret: webhook_secret?,
        base_url: base_url.unwrap_or_else(|| "https://waba-v2.360dialog.io".into()),
    }))
}
