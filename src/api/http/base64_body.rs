//! JSON bodies that hold a file in base64. The file goes to disk as it comes, so it costs no memory.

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

/// A shorter value stays in the JSON: it may be an id or a URL.
const INLINE_BYTES: usize = 8 * 1024;
const FILE_MEMBERS: [&[u8]; 2] = [b"\"media\"", b"\"data\""];

const ENGINE: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// Takes either alphabet, with or without padding and line breaks, in pieces of any size.
#[derive(Default)]
struct Decoder {
    symbols: Vec<u8>,
    /// A JSON escape that is not complete yet.
    escape: Vec<u8>,
}

impl Decoder {
    fn push(&mut self, text: &[u8]) -> Option<()> {
        for &byte in text {
            let mut byte = byte;
            if byte == b'\\' || !self.escape.is_empty() {
                self.escape.push(byte);
                byte = match &self.escape[..] {
                    [_] | [_, b'u', ..] if self.escape.len() < 6 => continue,
                    [_, b'u', digits @ ..] => {
                        u8::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?
                    }
                    [_, b'n' | b'r'] => b' ',
                    _ => (byte == b'/').then_some(byte)?,
                };
                self.escape.clear();
            }
            match byte {
                b'-' => self.symbols.push(b'+'),
                b'_' => self.symbols.push(b'/'),
                b' ' | b'\n' | b'\r' => {}
                symbol => self.symbols.push(symbol),
            }
        }
        Some(())
    }

    /// What can be decoded so far; at the end, the rest.
    fn take(&mut self, is_end: bool) -> Option<Vec<u8>> {
        let whole = if is_end {
            self.symbols.len()
        } else {
            self.symbols.len() / 4 * 4
        };
        let bytes = ENGINE.decode(&self.symbols[..whole]).ok()?;
        self.symbols.drain(..whole);
        Some(bytes)
    }
}

pub fn decode(text: &str) -> Option<Vec<u8>> {
    let mut decoder = Decoder::default();
    decoder.push(text.as_bytes())?;
    decoder.take(true)
}

/// Parts a JSON text from the one long string in it that is a file. Of a `data:` URL, the start stays.
#[derive(Default)]
struct Splitter {
    json: Vec<u8>,
    depth: usize,
    is_escaped: bool,
    /// Where the open string starts, and the last one that ended.
    open_string: Option<usize>,
    last_string: std::ops::Range<usize>,
    file: Option<Decoder>,
    has_file: bool,
}

impl Splitter {
    /// Returns the file's next bytes; `None` when it is not base64.
    fn feed(&mut self, mut chunk: &[u8]) -> Option<Vec<u8>> {
        let mut decoded = Vec::new();
        while let [byte, rest @ ..] = chunk {
            if let Some(decoder) = &mut self.file {
                let end = chunk.iter().position(|byte| *byte == b'"');
                let text;
                (text, chunk) = chunk.split_at(end.unwrap_or(chunk.len()));
                decoder.push(text)?;
                decoded.extend(decoder.take(end.is_some())?);
                self.file.take_if(|_| end.is_some());
                continue;
            }
            chunk = rest;
            self.json.push(*byte);
            match (self.open_string, byte) {
                (None, b'"') => self.open_string = Some(self.json.len() - 1),
                (None, b'{' | b'[') => self.depth += 1,
                (None, b'}' | b']') => self.depth = self.depth.saturating_sub(1),
                (None, _) => {}
                (Some(_), _) if std::mem::take(&mut self.is_escaped) => {}
                (Some(_), b'\\') => self.is_escaped = true,
                (Some(start), b'"') => {
                    (self.last_string, self.open_string) = (start..self.json.len(), None)
                }
                (Some(start), _) if self.json.len() - start > INLINE_BYTES => {
                    self.divert(start + 1)?
                }
                (Some(_), _) => {}
            }
        }
        Some(decoded)
    }

    fn divert(&mut self, start: usize) -> Option<()> {
        if self.depth == 1
            && !self.has_file
            && FILE_MEMBERS.contains(&&self.json[self.last_string.clone()])
        {
            let text = &self.json[start..];
            let comma = text
                .iter()
                .position(|byte| *byte == b',')
                .filter(|_| text.starts_with(b"data:"));
            let text = self
                .json
                .split_off(start + comma.map_or(0, |comma| comma + 1));
            self.has_file = true;
            self.file.insert(Decoder::default()).push(&text)?;
        }
        Some(())
    }
}

/// The JSON, and the file if it was long enough to be taken out of it.
pub async fn read(files: &Files, body: Body) -> ApiResult<(Vec<u8>, Option<Spooled>)> {
    let mut stream = body.into_data_stream();
    let mut splitter = Splitter::default();
    let mut spool = None::<Spool>;
    let cut_short = || Failure::invalid("The body was cut short.");
    let mut length = 0;
    while let Some(chunk) = tokio::time::timeout(STALL_TIMEOUT, stream.next())
        .await
        .map_err(|_| cut_short())?
    {
        let chunk = chunk.map_err(|_| cut_short())?;
        length += chunk.len() as u64;
        let taken = async {
            let bytes = splitter.feed(&chunk).ok_or_else(|| {
                Failure::invalid("The file in `media` or `data` is not valid base64.")
            })?;
            if length > 2 * MAX_FILE_BYTES {
                return Err(SpoolError::TooLarge.into());
            }
            if splitter.json.len() > MAX_JSON_BYTES {
                return Err(Failure::new(
                    Code::PayloadTooLarge,
                    "Apart from its file, the body is larger than 1 MiB.",
                ));
            }
            match &mut spool {
                Some(spool) => spool.write(&bytes).await?,
                None if splitter.has_file => {
                    spool
                        .insert(files.spool().await.map_err(SpoolError::from)?)
                        .write(&bytes)
                        .await?
                }
                None => {}
            }
            Ok(())
        };
        if let Err(failure) = taken.await {
            extract::discard(stream).await;
            return Err(failure);
        }
    }
    match spool {
        Some(spool) => Ok((splitter.json, Some(spool.finish().await?))),
        None => Ok((splitter.json, None)),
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
            file in prop::collection::vec(any::<u8>(), 6200..6400), text in r#"("|\\|media|:|\{|é){0,8}"#,
            start in "(data:image/png;base64,)?", slash in r"/|\\/|_|\\u002F|/\\r\\n", piece in 1..9000_usize,
        ) {
            let encoded = ENGINE.encode(&file).replace('/', &slash);
            let body = format!(r#"{{"a":{},"media" : "{start}{encoded}","b":[1]}}"#, json!(text));
            let mut splitter = Splitter::default();
            let decoded: Vec<u8> = body.as_bytes().chunks(piece).flat_map(|chunk| splitter.feed(chunk).unwrap()).collect();
            prop_assert_eq!(decoded, file);
            let rest: Value = serde_json::from_slice(&splitter.json).unwrap();
            prop_assert_eq!(rest, json!({"a": text, "media": start, "b": [1]}));
        }
    }
}
