//! JSON bodies that hold a file in base64. The file goes to disk as it comes, so it costs no memory.

use std::ops::Range;

use axum::body::Body;
use base64::engine::general_purpose::{GeneralPurpose, GeneralPurposeConfig};
use base64::engine::{DecodePaddingMode, Engine};
use futures_util::StreamExt;

use super::error::ApiResult;
use super::extract::{self, MAX_JSON_BYTES};
use crate::domain::failure::{Code, Failure};
use crate::domain::files::MAX_FILE_BYTES;
use crate::media::{Files, Spool, SpoolError, Spooled};
use crate::outbound::STALL_TIMEOUT;

/// A shorter value stays in the JSON, since it may be an id or a URL.
pub const INLINE_BYTES: usize = 8 * 1024;
const FILE_MEMBERS: [&[u8]; 2] = [b"\"media\"", b"\"data\""];

const ENGINE: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// A body that has been received.
pub struct SplitBody {
    /// The body's JSON. If the file was taken out, its string is empty, or has only the start of a `data:` URL.
    pub json: Vec<u8>,
    /// The file, if it was long enough to be taken out of the JSON.
    pub file: Option<Spooled>,
}

pub async fn read(files: &Files, body: Body) -> ApiResult<SplitBody> {
    let cut_short = || Failure::invalid("The body was cut short.");
    let mut stream = body.into_data_stream();
    let mut receiver = BodyReceiver::default();
    loop {
        let next = tokio::time::timeout(STALL_TIMEOUT, stream.next()).await;
        let Some(chunk) = next.map_err(|_| cut_short())? else {
            return receiver.finish().await;
        };
        let chunk = chunk.map_err(|_| cut_short())?;
        if let Err(failure) = receiver.push(files, &chunk).await {
            extract::discard(stream).await;
            return Err(failure);
        }
    }
}

/// Decodes base64 in either alphabet, with or without padding and line breaks.
pub fn decode(text: &str) -> Option<Vec<u8>> {
    let mut decoder = Base64Decoder::default();
    decoder.push(text.as_bytes())?;
    decoder.take(true)
}

/// Keeps a body's JSON in memory and writes its file to disk, each within its limit.
#[derive(Default)]
struct BodyReceiver {
    splitter: FileSplitter,
    spool: Option<Spool>,
    received_bytes: u64,
}

impl BodyReceiver {
    async fn push(&mut self, files: &Files, chunk: &[u8]) -> ApiResult<()> {
        self.received_bytes += chunk.len() as u64;
        let Some(file_bytes) = self.splitter.feed(chunk) else {
            return Err(Failure::invalid(
                "The file in `media` or `data` is not valid base64.",
            ));
        };
        if self.received_bytes > 2 * MAX_FILE_BYTES {
            return Err(SpoolError::TooLarge.into());
        }
        if self.splitter.json.len() > MAX_JSON_BYTES {
            let message = "Apart from its file, the body is larger than 1 MiB.";
            return Err(Failure::new(Code::PayloadTooLarge, message));
        }
        if self.splitter.has_file && self.spool.is_none() {
            self.spool = Some(files.spool().await.map_err(SpoolError::from)?);
        }
        if let Some(spool) = &mut self.spool {
            spool.write(&file_bytes).await?;
        }
        Ok(())
    }

    async fn finish(self) -> ApiResult<SplitBody> {
        let file = match self.spool {
            Some(spool) => Some(spool.finish().await?),
            None => None,
        };
        Ok(SplitBody {
            json: self.splitter.json,
            file,
        })
    }
}

/// Separates a JSON text from the one long string in it that is a file. Of a `data:` URL, the start stays.
#[derive(Default)]
pub struct FileSplitter {
    pub json: Vec<u8>,
    depth: usize,
    /// Whether the last byte was a backslash that starts an escape.
    is_escaped: bool,
    /// Where in `json` the string that is being read has its opening quote.
    open_string: Option<usize>,
    /// The last string that ended, with its quotes. While a member's value is read, this is the member's name.
    last_string: Range<usize>,
    /// This is set while the file's string is being read.
    decoder: Option<Base64Decoder>,
    has_file: bool,
}

impl FileSplitter {
    /// Returns the file's next bytes, or `None` when it is not base64.
    pub fn feed(&mut self, mut chunk: &[u8]) -> Option<Vec<u8>> {
        let mut decoded = Vec::new();
        while let [byte, rest @ ..] = chunk {
            let Some(decoder) = &mut self.decoder else {
                self.push_json(*byte)?;
                chunk = rest;
                continue;
            };
            let closing_quote = chunk.iter().position(|byte| *byte == b'"');
            let (encoded, rest) = chunk.split_at(closing_quote.unwrap_or(chunk.len()));
            decoder.push(encoded)?;
            decoded.extend(decoder.take(closing_quote.is_some())?);
            if closing_quote.is_some() {
                self.decoder = None;
            }
            chunk = rest;
        }
        Some(decoded)
    }

    fn push_json(&mut self, byte: u8) -> Option<()> {
        self.json.push(byte);
        let Some(start) = self.open_string else {
            match byte {
                b'"' => self.open_string = Some(self.json.len() - 1),
                b'{' | b'[' => self.depth += 1,
                b'}' | b']' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
            return Some(());
        };
        if self.is_escaped {
            self.is_escaped = false;
        } else if byte == b'\\' {
            self.is_escaped = true;
        } else if byte == b'"' {
            self.last_string = start..self.json.len();
            self.open_string = None;
        } else if self.json.len() - start > INLINE_BYTES && self.is_in_file_member() {
            self.start_file(start + 1)?;
        }
        Some(())
    }

    fn is_in_file_member(&self) -> bool {
        let name = &self.json[self.last_string.clone()];
        self.depth == 1 && !self.has_file && FILE_MEMBERS.contains(&name)
    }

    /// Moves the open string's text, which starts at `start`, from the JSON to a new decoder.
    fn start_file(&mut self, mut start: usize) -> Option<()> {
        let text = &self.json[start..];
        if text.starts_with(b"data:")
            && let Some(comma) = text.iter().position(|byte| *byte == b',')
        {
            start += comma + 1;
        }
        let encoded = self.json.split_off(start);
        self.has_file = true;
        self.decoder.insert(Base64Decoder::default()).push(&encoded)
    }
}

/// Decodes the inside of a JSON string that comes in pieces of any size.
#[derive(Default)]
struct Base64Decoder {
    /// The symbols that are not decoded yet, in the standard alphabet.
    symbols: Vec<u8>,
    /// A JSON escape that is not complete yet.
    escape: Vec<u8>,
}

impl Base64Decoder {
    /// Returns `None` for an escape that cannot be part of base64.
    fn push(&mut self, text: &[u8]) -> Option<()> {
        for &byte in text {
            if byte != b'\\' && self.escape.is_empty() {
                self.push_symbol(byte);
                continue;
            }
            self.escape.push(byte);
            let unescaped = match &self.escape[..] {
                [_] => continue,
                [_, b'u', digits @ ..] if digits.len() < 4 => continue,
                [_, b'u', digits @ ..] => {
                    u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?
                }
                [_, b'n' | b'r'] => b' ',
                [_, b'/'] => b'/',
                _ => return None,
            };
            self.escape.clear();
            self.push_symbol(unescaped);
        }
        Some(())
    }

    fn push_symbol(&mut self, byte: u8) {
        match byte {
            b'-' => self.symbols.push(b'+'),
            b'_' => self.symbols.push(b'/'),
            b' ' | b'\n' | b'\r' => {}
            symbol => self.symbols.push(symbol),
        }
    }

    /// Decodes every whole group of four symbols, and at the end also the rest.
    fn take(&mut self, is_end: bool) -> Option<Vec<u8>> {
        let count = if is_end {
            self.symbols.len()
        } else {
            self.symbols.len() / 4 * 4
        };
        let bytes = ENGINE.decode(&self.symbols[..count]).ok()?;
        self.symbols.drain(..count);
        Some(bytes)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 64, ..crate::domain::seeded() })]
        #[test]
        fn any_spelling_in_any_pieces_gives_the_file_and_the_rest(
            file in prop::collection::vec(any::<u8>(), 6200..6400),
            text in r#"("|\\|media|:|\{|é){0,8}"#,
            start in "(data:image/png;base64,)?",
            slash in r"/|\\/|_|\\u002F|/\\r\\n",
            piece in 1..9000_usize,
        ) {
            let encoded = ENGINE.encode(&file).replace('/', &slash);
            let body = format!(r#"{{"a":{},"media" : "{start}{encoded}","b":[1]}}"#, json!(text));
            let mut splitter = FileSplitter::default();
            let chunks = body.as_bytes().chunks(piece);
            let decoded: Vec<u8> = chunks.flat_map(|chunk| splitter.feed(chunk).unwrap()).collect();
            prop_assert_eq!(decoded, file);
            let rest: Value = serde_json::from_slice(&splitter.json).unwrap();
            prop_assert_eq!(rest, json!({"a": text, "media": start, "b": [1]}));
        }
    }
}
