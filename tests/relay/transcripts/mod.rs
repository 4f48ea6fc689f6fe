//! Voice notes' transcripts, against a fake transcription server.

mod delivery;
mod faults;
mod limits;
mod settings;
mod stored_data;

use crate::support::*;

/// No test waits this long, so a message that arrives under it was not released by its deadline.
const LONG_DEADLINE: &str = "deadline = '5m'";

const METRICS_TOKEN: &str = "metrics-token-0123456789";

/// Starts a relay whose `[transcription]` names a new fake, and ends with `more`.
async fn start(more: &str) -> (Relay, FakeTranscription) {
    let server = FakeTranscription::start().await;
    let relay = Relay::with_tables(server.settings(more)).await;
    (relay, server)
}

fn voice_note(relay: &Relay, from: &str, words: &str) -> Value {
    voice_note_with(relay, from, spoken(words))
}

fn voice_note_with(relay: &Relay, from: &str, file: File) -> Value {
    let mut message = relay.meta.message_with(from, "audio", file);
    message["audio"]["voice"] = true.into();
    message
}

async fn say(relay: &Relay, words: &str) {
    relay.receive([voice_note(relay, CUSTOMER, words)]).await;
}

#[track_caller]
fn assert_no_transcript(message: &Value) {
    assert!(message.get("transcript").is_none(), "{message}");
}

/// Waits until the history has a transcript for the message of this frame, and returns it.
async fn until_transcribed(relay: &Relay, frame: &Value) -> String {
    let conversation = string(&frame["conversationId"]);
    eventually("a transcript in the history", async || {
        let history = relay.history(&conversation).await;
        let stored = history
            .iter()
            .find(|stored| stored["seq"] == frame["seq"])?;
        stored.get("transcript").map(string)
    })
    .await
}

/// Waits until there is a row in `rows`, which is a table with an optional condition.
async fn until_some(relay: &Relay, rows: &str) {
    let sql = format!("SELECT 'row' FROM {rows} LIMIT 1");
    eventually(rows, async || relay.sql(&sql).await.pop()).await;
}

async fn until_none(relay: &Relay, rows: &str) {
    let sql = format!("SELECT 'row' FROM {rows} LIMIT 1");
    eventually(rows, async || {
        relay.sql(&sql).await.is_empty().then_some(())
    })
    .await;
}

/// Waits until acme's voice notes have had these outcomes so many times each.
async fn until_outcomes(relay: &Relay, counts: &[(&str, u32)]) {
    relay.add_settings(&format!("metrics_token = '{METRICS_TOKEN}'"));
    relay.reload().await;
    for (outcome, count) in counts {
        let line = format!(
            "replyline_transcripts_total{{account=\"acme\",outcome=\"{outcome}\"}} {count}\n"
        );
        eventually(&line, async || {
            let metrics = relay.get_as(METRICS_TOKEN, "/metrics").await.text;
            metrics.contains(&line).then_some(())
        })
        .await;
    }
}
