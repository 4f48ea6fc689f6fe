//! The settings of a number at Meta.

use crate::config::convert::{secret_text, token};
use crate::config::{ProviderReader, ProviderSettings, Table};
use crate::domain::credential::Secret;

pub const READER: ProviderReader = ProviderReader {
    name: "meta",
    needs_phone_number_id: true,
    read,
};

#[derive(Clone)]
pub struct MetaSettings {
    pub access_token: Secret,
    pub app_secret: Secret,
    pub verify_token: Secret,
    /// It has no slash at the end.
    pub base_url: String,
    pub api_version: String,
}

fn read(table: &mut Table<'_>, base_url: Option<String>) -> Option<ProviderSettings> {
    let access_token = table.secret("access_token", &token);
    let app_secret = table.secret("app_secret", &token);
    let verify_token = table.secret("verify_token", &secret_text);
    let api_version = table.optional("api_version", &api_version);
    Some(Box::new(MetaSettings {
        access_token: access_token?,
        app_secret: app_secret?,
        verify_token: verify_token?,
        base_url: base_url.unwrap_or_else(|| "https://graph.facebook.com".into()),
        api_version: api_version.unwrap_or_else(|| "v26.0".into()),
    }))
}

fn api_version(typed: &str) -> Result<String, String> {
    let major = typed.trim_start_matches('v').trim_end_matches(".0");
    let major: u16 = major.parse().map_err(|_| "must look like \"v26.0\"")?;
    Ok(format!("v{major}.0"))
}
