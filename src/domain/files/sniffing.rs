//! Deciding what a file is, from its first bytes, the type that it was labelled with, and its name.

use super::{UNKNOWN_TYPE, essence, kind_of, type_by_name};

/// These media types say nothing about a file.
const VAGUE_TYPES: [&str; 12] = [
    "",
    "*/*",
    UNKNOWN_TYPE,
    "binary/octet-stream",
    "application/binary",
    "application/x-binary",
    "application/download",
    "application/x-download",
    "application/force-download",
    "application/x-msdownload",
    "application/unknown",
    "application/x-www-form-urlencoded",
];

const MAX_TYPE_CHARS: usize = 200;

/// Returns a file's media type. The bytes decide as far as they can, and then the label and the name.
pub fn type_of(label: Option<&str>, name: Option<&str>, head: &[u8]) -> String {
    let label = label.filter(|label| !VAGUE_TYPES.contains(&essence(label).as_str()));
    let by_name = name.and_then(type_by_name);
    let by_bytes = infer::get(head).map(|found| essence(found.mime_type()));
    let chosen = choose(label, by_name, by_bytes.as_deref(), head);
    let printable = chosen
        .unwrap_or(UNKNOWN_TYPE)
        .chars()
        .filter(|c| !c.is_control());
    printable.take(MAX_TYPE_CHARS).collect()
}

fn choose<'a>(
    label: Option<&'a str>,
    by_name: Option<&'a str>,
    by_bytes: Option<&'a str>,
    head: &[u8],
) -> Option<&'a str> {
    let is_text = |mime_type: &str| essence(mime_type) == "text/plain";
    let claims = [label, by_name].into_iter().flatten();
    let is_picture = by_bytes.is_some_and(|found| found.starts_with("image/"));

    // Several types share one kind of container, and its first bytes need not tell them apart.
    if !is_picture
        && let Some(claim) = claims
            .clone()
            .find(|claim| fits_container(&essence(claim), head))
    {
        return Some(claim);
    }
    // A text may happen to begin like a file of another type.
    if label.or(by_name).is_some_and(is_text) && looks_like_text(head) {
        return label.or(by_name);
    }
    match by_bytes {
        // The label may say more, such as the codec.
        Some(found) if label.is_some_and(|label| essence(label) == found) => label,
        Some(found) if is_picture || kind_of(found).is_some() => by_bytes,
        // A server that has failed sends its error page under the file's name.
        Some("text/html") => by_bytes,
        // Plain text has no signature, so there the name may outweigh a label that WhatsApp does not take.
        None if by_name.is_some_and(is_text) && label.and_then(kind_of).is_none() => by_name,
        _ => label.or(by_name).or(by_bytes),
    }
}

fn fits_container(mime_type: &str, head: &[u8]) -> bool {
    match mime_type {
        "video/mp4" | "audio/mp4" | "video/3gpp" => head.get(4..8) == Some(b"ftyp"),
        "application/msword" | "application/vnd.ms-excel" | "application/vnd.ms-powerpoint" => {
            head.starts_with(b"\xd0\xcf\x11\xe0")
        }
        _ => {
            mime_type.starts_with("application/vnd.openxmlformats")
                && head.starts_with(b"PK\x03\x04")
        }
    }
}

fn looks_like_text(head: &[u8]) -> bool {
    let is_binary = |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
    !head.starts_with(b"%PDF-") && !head.iter().any(is_binary)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bytes_and_the_name_outweigh_a_vague_or_wrong_label() {
        let docx = type_by_name("a.docx").unwrap();
        let cases: [(&str, &str, &[u8], &str); 12] = [
            (
                "application/force-download",
                "get.php",
                b"%PDF-1.4",
                "application/pdf",
            ),
            ("text/html", "", b"%PDF-1.4", "application/pdf"),
            ("text/plain", "a.txt", b"%PDF-1.4", "application/pdf"),
            ("image/jpeg", "a.jpg", b"%PDF-1.4", "application/pdf"),
            ("video/mp4", "voice-note.mp4", b"OggS\0\x02", "audio/ogg"),
            (
                "audio/ogg; codecs=opus",
                "",
                b"OggS\0\x02",
                "audio/ogg; codecs=opus",
            ),
            ("", "a.m4a", b"\0\0\0\x18ftypisom\0\0\0\0", "audio/mp4"),
            ("application/zip", "a.docx", b"PK\x03\x04", docx),
            ("application/x-foo", "a.txt", b"notes", "text/plain"),
            ("text/plain", "", b"ID3 tags explained", "text/plain"),
            ("", "a.pdf", b"<!DOCTYPE html><html>", "text/html"),
            ("application/json", "a.pdf", b"{}", "application/json"),
        ];
        for (label, name, head, expected) in cases {
            assert_eq!(
                type_of(Some(label), Some(name), head),
                expected,
                "{label} {name}"
            );
        }
    }
}
