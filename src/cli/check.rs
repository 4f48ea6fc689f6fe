//! `replyline check`: says what valid settings mean.

use tokio_postgres::config::SslMode;

use crate::config::{Provider, Settings};
use crate::numbers::Numbers;
use crate::providers::checkup::hook_path;

pub fn run(settings: &Settings) -> anyhow::Result<()> {
    Numbers::new(settings)?;
    say!("The settings are valid.");
    say!("Listen on {}", settings.listen);
    match &settings.cluster {
        Some(cluster) => say!(
            "Keep data in PostgreSQL ({}), and join the other nodes through Redis",
            match cluster.postgres.get_ssl_mode() {
                SslMode::Disable => "no TLS",
                _ => "TLS",
            }
        ),
        None => say!("Keep data in {}", settings.data_dir.display()),
    }
    if let Some(bucket) = &settings.bucket {
        say!(
            "Keep files in the bucket {} at {}",
            bucket.name,
            bucket.endpoint
        );
    }
    for account in &settings.accounts {
        say!(
            "Account {}: {} key(s) in the settings",
            account.id,
            account.api_keys.len()
        );
        for number in settings.numbers.iter().filter(|n| n.account == account.id) {
            let public_url = settings
                .public_url
                .as_deref()
                .unwrap_or("<your public URL>");
            let provider = match &number.provider {
                Provider::Sandbox => "sandbox".to_owned(),
                Provider::Meta(meta) => format!("meta, id {}", meta.phone_number_id),
                Provider::Sinch(sinch) => format!("sinch at {}", sinch.base_url),
                Provider::Dialog360(_) => "360dialog".to_owned(),
            };
            let hook = hook_path(number).map(|path| format!(", webhook at {public_url}{path}"));
            say!(
                "  Number {}: +{}, {provider}{}",
                number.id,
                number.phone,
                hook.unwrap_or_default()
            );
        }
    }
    Ok(())
}
