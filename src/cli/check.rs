//! `replyline check`: says what valid settings mean.

use tokio_postgres::config::SslMode;

use crate::config::Settings;
use crate::numbers::Numbers;
use crate::providers::checkup::ExpectedHook;

pub fn run(settings: &Settings) -> anyhow::Result<()> {
    let numbers = Numbers::for_checking(settings)?;
    say!("The settings are valid.");
    say!("Listen on {}", settings.listen);
    match &settings.cluster {
        Some(cluster) => say!(
            "Keep data in PostgreSQL ({}), and join the other nodes through Redis",
            match cluster.postgres.config.get_ssl_mode() {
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
    if let Some(transcription) = &settings.transcription {
        let key = if transcription.api_key.is_some() {
            "a key"
        } else {
            "no key"
        };
        say!(
            "Send voice notes to {} (model {}, {}, {key}), and wait up to {} for each transcript",
            transcription.base_url,
            transcription.model,
            match &transcription.language {
                Some(code) => format!("language {code}"),
                None => "any language".into(),
            },
            humantime::format_duration(transcription.deadline)
        );
    }
    for account in &settings.accounts {
        say!(
            "Account {}: {} key(s) in the settings",
            account.id,
            account.api_keys.len()
        );
        let own = settings
            .numbers
            .iter()
            .filter(|number| number.account == account.id);
        for number in own.filter_map(|number| numbers.get(&account.id, &number.id)) {
            let mut line = format!(
                "  Number {}: {}, {}",
                number.id,
                number.phone,
                number.provider.describe()
            );
            if let Some(path) = number.provider.hook_path() {
                let hook = ExpectedHook {
                    public_url: settings.public_url.as_deref(),
                    path,
                };
                line += &format!(", webhook at {}", hook.url());
            }
            say!("{line}");
        }
    }
    Ok(())
}
