//! Turning customers' voice notes into text, through the server in `[transcription]`.
//!
//! The transaction that stores a voice note also queues it (`queue.rs`), and holds its event back until a deadline.
//! Once `media/` has fetched the file, the loop in `transcriber.rs` posts it to the server (`client.rs`). The commit
//! that records the outcome releases the event, unless the deadline has done so already. `rules.rs` says what a voice
//! note is and when a call is tried again, and `turns.rs` shares the calls among the accounts.

mod client;
mod queue;
mod rules;
mod transcriber;
mod turns;

pub use self::client::{CurrentTranscriptionClient, TranscriptionClient};
pub use self::queue::{expect_transcript, forget_pending_transcript};
pub use self::transcriber::Transcriber;
