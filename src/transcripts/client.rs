//! Calling a server that has OpenAI's route `POST /audio/transcriptions`.
//!
//! No fault quotes the server's answer, which may hold the customer's words or a part of the key.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Context;
use arc_swap::ArcSwapOption;
use reqwest::header::RETRY_AFTER;
use reqwest::multipart::{Form, Part};
use reqwest::{Body, Client, Response};
use serde::Deserialize;

use super::rules::upload_name_and_type;
use crate::config::{Settings, TranscriptionSettings};
use crate::db::WriterState;
use crate::json::mend_lone_surrogates;
use crate::outbound;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Idle connections are dropped before common servers would drop them.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// This holds hours of speech, and keeps a frame well below the 1 MiB that WebSocket clients commonly take.
const MAX_ANSWER_BYTES: usize = 256 * 1024;

/// One second of silence, in the format of a voice note.
const SILENCE: &[u8] = include_bytes!("silence.ogg");

/// Why a call gave no transcript.
#[derive(Debug)]
pub enum TranscriptionFault {
    /// Another try may succeed. `retry_after` is zero unless the server has asked for a wait.
    Passing {
        cause: String,
        retry_after: Duration,
    },
    /// Another try would end the same way.
    Lasting { cause: String },
}

impl TranscriptionFault {
    pub(super) fn passing(cause: impl Into<String>) -> Self {
        Self::Passing {
            cause: cause.into(),
            retry_after: Duration::ZERO,
        }
    }

    pub(super) fn lasting(cause: impl Into<String>) -> Self {
        Self::Lasting {
            cause: cause.into(),
        }
    }

    pub fn cause(&self) -> &str {
        match self {
            Self::Passing { cause, .. } | Self::Lasting { cause } => cause,
        }
    }
}

#[derive(Deserialize)]
struct TranscriptionAnswer {
    text: String,
}

/// The client for one reading of `[transcription]`.
pub struct TranscriptionClient {
    pub(super) settings: TranscriptionSettings,
    http: Client,
}

impl TranscriptionClient {
    /// Returns `None` for settings without `[transcription]`.
    pub fn from_settings(settings: &Settings) -> anyhow::Result<Option<Self>> {
        let Some(settings) = settings.transcription.clone() else {
            return Ok(None);
        };
        // The operator has chosen this URL, so the guard on private addresses does not apply.
        let http = outbound::client_builder()
            .timeout(settings.timeout)
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .build()
            .context("cannot set up HTTPS; are the system's CA certificates installed?")?;
        Ok(Some(Self { settings, http }))
    }

    /// Has the server transcribe a second of silence, which tries the URL, the key, the model and the format.
    pub async fn check(&self) -> Result<(), TranscriptionFault> {
        let size = SILENCE.len() as u64;
        self.transcribe(SILENCE.into(), size, "audio/ogg").await?;
        Ok(())
    }

    /// Returns the words in the audio, without blanks around them. They are empty if the server has heard none.
    pub(super) async fn transcribe(
        &self,
        audio: Body,
        size: u64,
        mime_type: &str,
    ) -> Result<String, TranscriptionFault> {
        let url = format!("{}/audio/transcriptions", self.settings.base_url);
        let form = self.form(audio, size, mime_type);
        let mut request = self.http.post(url).multipart(form);
        if let Some(key) = &self.settings.api_key {
            request = request.bearer_auth(key.expose());
        }
        let response = request.send().await.map_err(transport_fault)?;
        if !response.status().is_success() {
            return Err(refusal(&response));
        }
        let answer = outbound::read_up_to(response, MAX_ANSWER_BYTES + 1).await;
        read_text(&answer.map_err(transport_fault)?)
    }

    fn form(&self, audio: Body, size: u64, mime_type: &str) -> Form {
        let (name, mime_type) = upload_name_and_type(mime_type);
        let file = Part::stream_with_length(audio, size)
            .file_name(name)
            .mime_str(mime_type)
            .expect("the types of uploads are constants");
        let mut form = Form::new()
            .text("model", self.settings.model.clone())
            .text("response_format", "json");
        if let Some(language) = &self.settings.language {
            form = form.text("language", language.clone());
        }
        form.part("file", file)
    }
}

/// The client that is in force, which a reload replaces. All clones share it, so the writer's thread sees it too.
#[derive(Clone, Default)]
pub struct CurrentTranscriptionClient(Arc<ArcSwapOption<TranscriptionClient>>);

impl WriterState for CurrentTranscriptionClient {}

impl CurrentTranscriptionClient {
    /// Returns `None` while transcription is off.
    pub(super) fn get(&self) -> Option<Arc<TranscriptionClient>> {
        self.0.load_full()
    }

    pub(super) fn replace(&self, client: Option<TranscriptionClient>) {
        self.0.store(client.map(Arc::new));
    }
}

fn transport_fault(error: reqwest::Error) -> TranscriptionFault {
    if error.is_timeout() {
        return TranscriptionFault::passing("the server did not answer in time");
    }
    TranscriptionFault::passing(format!("the call failed: {}", outbound::cause(error)))
}

fn refusal(response: &Response) -> TranscriptionFault {
    let status = response.status().as_u16();
    let cause = format!("the server answered HTTP {status}");
    let hint = match status {
        408 | 409 | 429 | 500.. => {
            let retry_after = retry_after(response).unwrap_or_default();
            return TranscriptionFault::Passing { cause, retry_after };
        }
        300..=399 => "the relay follows no redirect, so check `transcription.base_url`",
        401 | 403 => "check `transcription.api_key`",
        404 | 405 => "check `transcription.base_url` and `transcription.model`",
        413 => "the file is too large for it",
        _ => "it does not take this audio, model or language",
    };
    TranscriptionFault::lasting(format!("{cause}; {hint}"))
}

/// The header holds a number of seconds, or a date.
fn retry_after(response: &Response) -> Option<Duration> {
    let header = response.headers().get(RETRY_AFTER)?.to_str().ok()?;
    if let Ok(seconds) = header.parse() {
        return Some(Duration::from_secs(seconds));
    }
    let date = httpdate::parse_http_date(header).ok()?;
    date.duration_since(SystemTime::now()).ok()
}

fn read_text(answer: &[u8]) -> Result<String, TranscriptionFault> {
    if answer.len() > MAX_ANSWER_BYTES {
        let cause = format!("the server's answer is longer than {MAX_ANSWER_BYTES} bytes");
        return Err(TranscriptionFault::lasting(cause));
    }
    // A model can stop in the middle of a character, which must not cost the other words.
    let answer = String::from_utf8_lossy(answer);
    let answer = mend_lone_surrogates(&answer);
    match serde_json::from_str::<TranscriptionAnswer>(&answer) {
        Ok(answer) => Ok(answer.text.trim().to_owned()),
        Err(_) => Err(TranscriptionFault::lasting(
            "the server's answer is not JSON with a `text`",
        )),
    }
}
