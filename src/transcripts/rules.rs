//! Which messages are transcribed, and what follows a failed call.

use std::time::Duration;

use crate::domain::files::{self, Attachment};
use crate::domain::message::Content;

/// WhatsApp's limit for audio. A larger file is no voice note, and is not sent.
pub const MAX_AUDIO_BYTES: u64 = 16 * 1024 * 1024;

/// A voice note that is this far past its deadline is not sent any more.
pub const GIVE_UP_AFTER: Duration = Duration::from_secs(24 * 60 * 60);

/// The wait after the first passing fault, after the second, and so on. The fault after the last one is final.
const RETRY_WAITS_MS: [u64; 7] = [250, 1000, 5000, 30_000, 120_000, 600_000, 1_800_000];

/// A server's `Retry-After` is followed up to this.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(60 * 60);

/// A server that has failed this often is probably down, so the message does not wait out its deadline.
const MAX_FAILURES_WHILE_HELD: u32 = 3;

/// Whether the message is something that the customer has spoken, rather than a song or another file of audio.
///
/// Some providers have no `voice` member. There the type decides, since WhatsApp records every voice note as Ogg.
pub fn is_voice_note(content: &Content, file: &Attachment) -> bool {
    if content.kind != "audio" {
        return false;
    }
    match content.part()["voice"].as_bool() {
        Some(is_voice) => is_voice,
        None => files::essence(&file.mime_type) == "audio/ogg",
    }
}

/// Returns the file name and the media type that a voice note is uploaded under.
///
/// Servers tell the format by the name, and some refuse the same bytes as `.oga` or `.opus`.
pub fn upload_name_and_type(mime_type: &str) -> (&'static str, &'static str) {
    match files::essence(mime_type).as_str() {
        "audio/mpeg" => ("voice.mp3", "audio/mpeg"),
        "audio/mp4" => ("voice.m4a", "audio/mp4"),
        "audio/wav" | "audio/x-wav" => ("voice.wav", "audio/wav"),
        "audio/webm" => ("voice.webm", "audio/webm"),
        _ => ("voice.ogg", "audio/ogg"),
    }
}

/// The next try after a passing fault.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NextTry {
    pub after: Duration,
    /// Whether the message goes on waiting for it.
    pub keeps_holding: bool,
}

/// Returns what follows this many passing faults, counted from 1, or `None` to give up.
///
/// `retry_after` is the wait that the server has asked for, and `time_left` is the time until the deadline.
pub fn next_try(failures: u32, retry_after: Duration, time_left: Duration) -> Option<NextTry> {
    let own_wait_ms = RETRY_WAITS_MS.get(failures.saturating_sub(1) as usize)?;
    let own_wait = Duration::from_millis(*own_wait_ms);
    let after = retry_after.clamp(own_wait, MAX_RETRY_AFTER);
    Some(NextTry {
        after,
        keeps_holding: failures < MAX_FAILURES_WHILE_HELD && after < time_left,
    })
}
