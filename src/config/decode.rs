//! From a file's bytes to its text, however an editor saved it.

use super::{SettingsFault, line_at};

pub fn text(bytes: &[u8]) -> Result<String, SettingsFault> {
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec())
            .map_err(|error| unreadable(line_at(bytes, error.utf8_error().valid_up_to())))?,
    };
    let text = text.trim_start_matches('\u{feff}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, SettingsFault> {
    let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
    String::from_utf16(&units).map_err(|_| unreadable(1))
}

fn unreadable(line: usize) -> SettingsFault {
    SettingsFault {
        line,
        text: "this is not UTF-8 text; save the file as UTF-8".into(),
    }
}
