//! Settings: what they are, their defaults, and loading them from a file.
//!
//! Each provider reads its own settings, through a [`ProviderReader`].

pub mod convert;
pub mod decode;
mod defaults;
mod load;
mod number;
mod parse;
mod settings;
mod table;
mod transcription;

pub use self::load::Secrets;
pub use self::number::{ProviderReader, ProviderSettings};
pub use self::settings::*;
pub use self::table::Table;
pub use self::transcription::TranscriptionSettings;

/// One thing that is wrong in a settings file.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SettingsFault {
    pub line: usize,
    pub text: String,
}

/// Returns the number of the line, counted from 1, that holds the byte at `offset`.
fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|b| **b == b'\n').count()
}
