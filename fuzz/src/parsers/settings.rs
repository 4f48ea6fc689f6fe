//! The settings file's decoder: every encoding of a text gives that text, with plain line ends.

use replyline::internals::decode_settings;

pub fn check(bytes: &[u8]) {
    match decode_settings(bytes) {
        Ok(text) => assert!(!text.contains('\r') && !text.starts_with('\u{feff}')),
        Err(fault) => {
            assert!((1..=bytes.split(|byte| *byte == b'\n').count()).contains(&fault.line))
        }
    }
    let text = format!("# {}", String::from_utf8_lossy(bytes).replace('\r', ""));
    for (mark, line_end) in [("", "\n"), ("\u{feff}", "\r\n"), ("", "\r")] {
        let saved = format!("{mark}{}", text.replace('\n', line_end));
        let wide = |unit: fn(u16) -> [u8; 2]| saved.encode_utf16().flat_map(unit).collect();
        for file in [
            saved.clone().into_bytes(),
            wide(u16::to_le_bytes),
            wide(u16::to_be_bytes),
        ] {
            assert_eq!(decode_settings(&file).ok().as_ref(), Some(&text));
        }
    }
}
