//! The splitter of bodies that hold a file: it gives the file and the JSON back, however the body is cut.

use base64::engine::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use replyline::internals::base64_body::{FileSplitter, INLINE_BYTES, decode};
use serde_json::Value;

/// The JSON and the file.
fn split(body: &[u8], chunk_length: usize) -> Option<(Vec<u8>, Vec<u8>)> {
    let mut splitter = FileSplitter::default();
    let mut file = Vec::new();
    for chunk in body.chunks(chunk_length) {
        file.extend(splitter.feed(chunk)?);
    }
    Some((splitter.json, file))
}

pub fn check(input: &[u8]) {
    let [style, chunk_length, bytes @ ..] = input else {
        return;
    };
    let chunk_length = usize::from(*chunk_length) + 1;
    if bytes.len() < INLINE_BYTES {
        assert_eq!(
            split(bytes, chunk_length),
            Some((bytes.to_vec(), Vec::new()))
        );
    }
    let spell = |file: &[u8]| match style % 4 {
        0 => STANDARD.encode(file),
        1 => URL_SAFE_NO_PAD.encode(file),
        2 => STANDARD
            .encode(file)
            .replace('/', r"\/")
            .replace('+', r"\u002B")
            .replace('=', r"\u003d"),
        _ => STANDARD.encode(file).replace('A', r"A\r\n"),
    };
    assert_eq!(decode(&spell(bytes)).as_deref(), Some(bytes));

    // Long bodies are slow, and would take the other parsers' time.
    if !style.is_ascii_digit() {
        return;
    }
    // The fuzzed bytes are the file's two ends, and the members on both sides of it.
    let file = [bytes, &[0x69; INLINE_BYTES], bytes].concat();
    let other = Value::from(String::from_utf8_lossy(bytes));
    let start = if style & 4 == 0 {
        ""
    } else {
        "data:image/png;base64,"
    };
    let body = |media: &str| {
        format!(r#"{{"text":{other},"media":"{start}{media}","more":[{{"data":{other}}}]}}"#)
            .into_bytes()
    };
    assert!(
        split(&body(&spell(&file)), chunk_length) == Some((body(""), file)),
        "the file and the JSON come back"
    );

    // Whatever ends a long value, what is taken from it in pieces is what is taken from it whole.
    let odd = [br#"{"data":""#, &[b'A'; INLINE_BYTES][..], bytes, br#""}"#].concat();
    if let Some(whole) = split(&odd, odd.len()) {
        assert!(
            split(&odd, chunk_length) == Some(whole),
            "chunks change nothing"
        );
    }
}
