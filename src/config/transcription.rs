//! The settings in `[transcription]`, with their defaults and what makes each valid.

use std::num::NonZeroU32;
use std::time::Duration;

use super::convert::{duration, positive, positive_duration, text, token, url};
use super::table::Table;
use crate::domain::credential::Secret;

const DEFAULT_DEADLINE: Duration = Duration::from_secs(15);
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(2 * 60);
const DEFAULT_CONCURRENCY: NonZeroU32 = NonZeroU32::new(8).unwrap();

/// A voice note holds back its whole conversation, so a mistyped unit must not silence a chat for hours.
const MAX_DEADLINE: Duration = Duration::from_secs(5 * 60);
const MAX_CONCURRENCY: u32 = 256;

/// The server that turns voice notes into text, and how it is used.
#[derive(Clone, Debug)]
pub struct TranscriptionSettings {
    /// It has no slash at the end, and holds no secret.
    pub base_url: String,
    pub model: String,
    pub api_key: Option<Secret>,
    /// `None` leaves it to the server to tell the language.
    pub language: Option<String>,
    /// How long after its arrival a voice note may wait for its transcript.
    pub deadline: Duration,
    /// How long one call may take.
    pub timeout: Duration,
    /// The most calls that a node has open at once.
    pub concurrency: NonZeroU32,
    /// The most of those calls that are for one account.
    pub concurrency_per_account: NonZeroU32,
}

pub(super) fn transcription(table: &mut Table<'_>) -> Option<TranscriptionSettings> {
    let base_url = table.required("base_url", &base_url);
    let model = table.required("model", &text);
    let api_key = table.optional_secret("api_key", &token);
    let language = table.optional("language", &language);
    let deadline = table.optional("deadline", &deadline);
    let timeout = table.optional("timeout", &positive_duration);
    let concurrency = table.optional("concurrency", &call_count);
    let concurrency_per_account = table.optional("concurrency_per_account", &call_count);

    let concurrency = concurrency.unwrap_or(DEFAULT_CONCURRENCY);
    let half = NonZeroU32::new(concurrency.get() / 2).unwrap_or(NonZeroU32::MIN);
    Some(TranscriptionSettings {
        base_url: base_url?,
        model: model?,
        api_key,
        language,
        deadline: deadline.unwrap_or(DEFAULT_DEADLINE),
        timeout: timeout.unwrap_or(DEFAULT_TIMEOUT),
        concurrency,
        concurrency_per_account: concurrency_per_account.unwrap_or(half),
    })
}

/// The URL is printed by `check` and `doctor`, so it may not hold a password.
fn base_url(typed: &str) -> Result<String, String> {
    let base_url = url(typed)?;
    let has_credentials = reqwest::Url::parse(&base_url)
        .is_ok_and(|url| !url.username().is_empty() || url.password().is_some());
    if has_credentials {
        return Err("may not hold a user or a password; give the key in `api_key`".into());
    }
    if base_url.ends_with("/audio/transcriptions") {
        return Err("must end before `/audio/transcriptions`, which the relay adds".into());
    }
    Ok(base_url)
}

/// whisper.cpp's server assumes English unless it is told `auto`, so that word is passed on too.
fn language(typed: &str) -> Result<String, String> {
    let code = typed.to_ascii_lowercase();
    let is_code = matches!(code.len(), 2 | 3) && code.bytes().all(|b| b.is_ascii_lowercase());
    if is_code || code == "auto" {
        return Ok(code);
    }
    Err("must be a language's code with no region, such as \"en\" or \"pt\"; leave it out for any language".into())
}

fn deadline(typed: &str) -> Result<Duration, String> {
    match duration(typed) {
        Ok(deadline) if deadline <= MAX_DEADLINE => Ok(deadline),
        _ => Err("must be a time with its unit, such as \"15s\", at most \"5m\"".into()),
    }
}

fn call_count(typed: &str) -> Result<NonZeroU32, String> {
    match positive(typed) {
        Ok(count) if count.get() <= MAX_CONCURRENCY => Ok(count),
        _ => Err(format!(
            "must be a whole number from 1 to {MAX_CONCURRENCY}"
        )),
    }
}
