//! Files: their ids, what WhatsApp takes, what a browser may show, and when to fetch again.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::failure::{Code, Failure};
use super::ids::MediaId;

const KB: u64 = 1024;
const MB: u64 = 1024 * KB;

/// The largest file in either direction.
pub const MAX_FILE_BYTES: u64 = 100 * MB;
pub const UNKNOWN_TYPE: &str = "application/octet-stream";

/// The message types that carry a file, each in a member of its own name.
pub const KINDS: [&str; 5] = ["image", "video", "audio", "document", "sticker"];

/// What WhatsApp sends: the media type, the kind of message, and a file name's extension.
const SENDABLE: [(&str, &str, &str); 18] = [
    ("image/jpeg", "image", "jpg"),
    ("image/png", "image", "png"),
    ("image/webp", "sticker", "webp"),
    ("audio/aac", "audio", "aac"),
    ("audio/amr", "audio", "amr"),
    ("audio/mpeg", "audio", "mp3"),
    ("audio/mp4", "audio", "m4a"),
    ("audio/ogg", "audio", "ogg"),
    ("video/mp4", "video", "mp4"),
    ("video/3gpp", "video", "3gp"),
    ("text/plain", "document", "txt"),
    ("application/pdf", "document", "pdf"),
    ("application/msword", "document", "doc"),
    ("application/vnd.ms-excel", "document", "xls"),
    ("application/vnd.ms-powerpoint", "document", "ppt"),
    (
        "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
        "document",
        "docx",
    ),
    (
        "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
        "document",
        "xlsx",
    ),
    (
        "application/vnd.openxmlformats-officedocument.presentationml.presentation",
        "document",
        "pptx",
    ),
];

/// A file as a message or an upload shows it. The serialised form is stored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Attachment {
    pub id: MediaId,
    pub mime_type: String,
    pub file_name: Option<String>,
    /// Zero until it is stored.
    pub byte_size: u64,
    pub state: FileState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum FileState {
    /// Still to be fetched from the provider.
    Pending,
    Stored,
    Unavailable,
}

/// Without parameters, in lower case, and with common misnomers put right.
pub fn essence(mime_type: &str) -> String {
    let bare = mime_type.split(';').next().unwrap_or_default().trim();
    match bare.to_ascii_lowercase().as_str() {
        "image/jpg" | "image/pjpeg" => "image/jpeg",
        "audio/mp3" => "audio/mpeg",
        "audio/m4a" | "audio/x-m4a" => "audio/mp4",
        "audio/opus" | "application/ogg" => "audio/ogg",
        "video/3gp" => "video/3gpp",
        other => other,
    }
    .to_owned()
}

fn sendable(mime_type: &str) -> Option<&'static (&'static str, &'static str, &'static str)> {
    let essence = essence(mime_type);
    SENDABLE.iter().find(|(known, ..)| *known == essence)
}

/// The kind of message that a file of this type is sent as.
pub fn kind_of(mime_type: &str) -> Option<&'static str> {
    sendable(mime_type).map(|(_, kind, _)| *kind)
}

pub fn type_by_name(file_name: &str) -> Option<&'static str> {
    let extension = file_name.rsplit_once('.')?.1.to_ascii_lowercase();
    let extension = if extension == "jpeg" {
        "jpg"
    } else {
        &extension
    };
    let found = SENDABLE.iter().find(|(.., known)| *known == extension);
    found.map(|(mime_type, ..)| *mime_type)
}

/// Whether WhatsApp takes this file as a message of this kind, or with `None` of its own kind.
/// Any type that it takes at all may go as a document. `head` is the file's start, if at hand.
pub fn check_sendable(
    field: &str,
    kind: Option<&str>,
    (mime_type, size): (&str, u64),
    head: &[u8],
) -> Result<(), Failure> {
    let shown: String = essence(mime_type).chars().take(100).collect();
    let Some(own_kind) = kind_of(mime_type) else {
        return Err(Failure::invalid(format!(
            "`{field}` has the type `{shown}`, which WhatsApp does not take. It takes JPEG, PNG, \
             WebP, AAC, AMR, MP3, M4A, Ogg, MP4, 3GP, plain text, PDF, Word, Excel and PowerPoint."
        )));
    };
    let is_still_webp = head.starts_with(b"RIFF")
        && head.len() > 20
        && !(head[12..16] == *b"VP8X" && head[20] & 0b10 != 0);
    let (limit, shown_limit) = match kind.unwrap_or(own_kind) {
        "document" => (MAX_FILE_BYTES, "100 MB for a document"),
        other if other != own_kind => {
            return Err(Failure::invalid(format!(
                "`{field}` has the type `{shown}`, which is sent as `{own_kind}`, not `{other}`."
            )));
        }
        "image" => (5 * MB, "5 MB for an image"),
        "sticker" if is_still_webp => (100 * KB, "100 KB for a still sticker"),
        "sticker" => (500 * KB, "500 KB for an animated sticker"),
        _ => (16 * MB, "16 MB for audio and video"),
    };
    match size {
        0 => Err(Failure::invalid(format!("`{field}` is an empty file."))),
        _ if size <= limit => Ok(()),
        _ => Err(Failure::invalid(format!(
            "`{field}` has {size} bytes; the limit is {shown_limit} ({limit} bytes)."
        ))),
    }
}

pub fn too_large() -> Failure {
    let message = format!("The file is larger than the limit of 100 MB ({MAX_FILE_BYTES} bytes).");
    Failure::new(Code::PayloadTooLarge, message)
}

/// The last part of a path, without what could mislead in a header or on a screen.
pub fn clean_name(name: &str) -> Option<String> {
    let is_plain = |c: &char| {
        !c.is_control() && !matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let last = name.rsplit(['/', '\\']).next()?;
    let clean: String = last.chars().filter(is_plain).take(240).collect();
    Some(clean.trim().to_owned()).filter(|name| !name.trim_matches('.').is_empty())
}

impl Attachment {
    /// The type to serve it as, and whether a browser may show it. Only types that cannot hold a
    /// script keep their name.
    pub fn served_as(&self) -> (&'static str, bool) {
        match sendable(&self.mime_type) {
            Some((mime_type, kind, _)) => (mime_type, *kind != "document"),
            None => (UNKNOWN_TYPE, false),
        }
    }

    /// The `media` of frames and webhooks.
    pub fn describe(&self) -> Value {
        let mut media = json!({ "mimeType": self.mime_type, "byteSize": self.byte_size });
        self.file_name
            .as_ref()
            .inspect(|name| media["fileName"] = json!(name));
        if self.state == FileState::Unavailable {
            media["unavailable"] = true.into();
            return media;
        }
        media["mediaId"] = json!(self.id);
        media["downloadUrl"] = format!("/v1/media/download/{}", self.id).into();
        if self.state == FileState::Pending {
            media["pending"] = true.into();
        }
        media
    }

    pub fn name_or_default(&self) -> String {
        let extension = sendable(&self.mime_type).map_or("bin", |(.., extension)| extension);
        (self.file_name.clone()).unwrap_or_else(|| format!("{}.{extension}", self.id))
    }
}

/// A SHA-256 in hex or base64; providers use both.
pub fn parse_hash(text: &str) -> Option<[u8; 32]> {
    let from_base64 = || BASE64_STANDARD.decode(text).ok();
    hex::decode(text).ok().or_else(from_base64)?.try_into().ok()
}

/// How long a message waits for its file. With a second for another node to step in, its event
/// is out within five.
pub const HOLD: Duration = Duration::from_millis(3500);

/// Providers keep an inbound file this long.
const FETCHABLE_FOR: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// The wait after this many failed fetches, or `None` to give up. A fault that looks lasting gets
/// its few tries within `HOLD`, so that the message can say that its file is unavailable.
pub fn next_fetch(failures: u32, lasting_in_a_row: u32, age: Duration) -> Option<Duration> {
    const WAITS_MS: [u64; 10] = [
        250, 500, 1000, 2000, 5000, 15_000, 60_000, 300_000, 900_000, 3_600_000,
    ];
    let wait = WAITS_MS[(failures.max(1) as usize).min(WAITS_MS.len()) - 1];
    let is_over = age >= FETCHABLE_FOR || lasting_in_a_row >= 3;
    (!is_over).then(|| Duration::from_millis(wait))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn each_size_limit_holds_on_both_sides() {
        let webp = |flags: u8| [b"RIFF\0\0\0\0WEBPVP8X\0\0\0\0".as_slice(), &[flags]].concat();
        let cases = [
            ("image/PNG", vec![], 5 * MB),
            ("audio/ogg; codecs=opus", vec![], 16 * MB),
            ("video/mp4", vec![], 16 * MB),
            ("application/pdf", vec![], 100 * MB),
            ("image/webp", webp(0), 100 * KB),
            ("image/webp", webp(2), 500 * KB),
        ];
        for (mime_type, head, limit) in cases {
            assert!(check_sendable("f", None, (mime_type, limit), &head).is_ok());
            assert!(check_sendable("f", None, (mime_type, limit + 1), &head).is_err());
        }
    }

    #[test]
    fn fetching_goes_on_for_a_week_unless_the_fault_is_lasting() {
        let day = Duration::from_secs(24 * 60 * 60);
        assert!(next_fetch(200, 0, 6 * day).is_some());
        assert_eq!(next_fetch(200, 0, 7 * day), None);
        let lasting = (1..).map_while(|failures| next_fetch(failures, failures, Duration::ZERO));
        assert!(lasting.sum::<Duration>() < HOLD);
    }

    proptest! {
            #![proptest_config(crate::domain::seeded())]
            #[test]
            fn nothing_that_can_hold_a_script_is_served_by_its_name(
                mime_type in "(text/html|image/svg\\+xml|image/png|application/xml|TEXT/HTML|[;, ]){1,4}",
                name in "[a./\\\\\r\n\u{202e}é]{0,8}",
            ) {
                let file_name = clean_name(&name);
                let misleads = |name: &String| name.contains(['/', '\\', '\r', '\n', '\u{202e}']);
    prop_assert!(!file_name.iter().any(misleads));
                let file = Attachment { id: MediaId::random(), mime_type, file_name, byte_size: 1, state: FileState::Stored };
                prop_assert!([("image/png", true), (UNKNOWN_TYPE, false)].contains(&file.served_as()));
            }
        }
}
