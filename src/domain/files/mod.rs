//! The rules for files: what WhatsApp takes, what a browser may show, and when to try a fetch again.

mod disposition;
mod names;
mod sniffing;

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub use self::disposition::name_in_disposition;
pub use self::names::clean_name;
pub use self::sniffing::type_of;
use super::failure::{Code, Failure};
use super::ids::MediaId;

const KB: u64 = 1024;
const MB: u64 = 1024 * KB;

/// The size of the largest file, in either direction.
pub const MAX_FILE_BYTES: u64 = 100 * MB;

pub const UNKNOWN_TYPE: &str = "application/octet-stream";

/// The message types that carry a file, each in a member of its own name.
pub const KINDS: [&str; 5] = ["image", "video", "audio", "document", "sticker"];

/// How long a message waits for its file. With a second for another node to step in, its event is out within five.
pub const HOLD: Duration = Duration::from_millis(3500);

/// Providers keep an inbound file this long.
const FETCHABLE_FOR: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// The wait after a fetch's first failure, after its second, and so on. The last one repeats.
const FETCH_WAITS_MS: [u64; 10] = [
    250, 500, 1000, 2000, 5000, 15_000, 60_000, 300_000, 900_000, 3_600_000,
];

/// A fetch is given up after this many failures in a row that look lasting.
const MAX_LASTING_FAILURES: u32 = 3;

/// A sticker is a square of this many pixels.
const STICKER_SIDE: usize = 512;

/// A type of file that WhatsApp sends.
struct SendableType {
    mime_type: &'static str,
    /// The kind of message that it is sent as, unless the caller asks for a document.
    kind: &'static str,
    extension: &'static str,
}

impl SendableType {
    const fn new(mime_type: &'static str, kind: &'static str, extension: &'static str) -> Self {
        Self {
            mime_type,
            kind,
            extension,
        }
    }

    fn find(mime_type: &str) -> Option<&'static Self> {
        let essence = essence(mime_type);
        SENDABLE.iter().find(|known| known.mime_type == essence)
    }
}

const SENDABLE: [SendableType; 18] = [
    SendableType::new("image/jpeg", "image", "jpg"),
    SendableType::new("image/png", "image", "png"),
    SendableType::new("image/webp", "sticker", "webp"),
    SendableType::new("audio/aac", "audio", "aac"),
    SendableType::new("audio/amr", "audio", "amr"),
    SendableType::new("audio/mpeg", "audio", "mp3"),
    SendableType::new("audio/mp4", "audio", "m4a"),
    SendableType::new("audio/ogg", "audio", "ogg"),
    SendableType::new("video/mp4", "video", "mp4"),
    SendableType::new("video/3gpp", "video", "3gp"),
    SendableType::new("text/plain", "document", "txt"),
    SendableType::new("application/pdf", "document", "pdf"),
    SendableType::new("application/msword", "document", "doc"),
    SendableType::new("application/vnd.ms-excel", "document", "xls"),
    SendableType::new("application/vnd.ms-powerpoint", "document", "ppt"),
    SendableType::new(
        "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
        "document",
        "docx",
    ),
    SendableType::new(
        "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
        "document",
        "xlsx",
    ),
    SendableType::new(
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
    /// The size is zero until the file is stored.
    pub byte_size: u64,
    pub state: FileState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum FileState {
    /// The file is still to be fetched from the provider.
    Pending,
    Stored,
    /// The file could not be fetched, or has been deleted.
    Unavailable,
}

impl Attachment {
    /// Returns the type to serve the file as, and whether a browser may show it.
    ///
    /// Only types that cannot hold a script are served under their own name.
    pub fn served_as(&self) -> (&'static str, bool) {
        match SendableType::find(&self.mime_type) {
            Some(known) => (known.mime_type, known.kind != "document"),
            None => (UNKNOWN_TYPE, false),
        }
    }

    /// Returns the `media` member of frames and webhooks.
    pub fn describe(&self) -> Value {
        let mut media = json!({ "mimeType": self.mime_type, "byteSize": self.byte_size });
        if let Some(name) = &self.file_name {
            media["fileName"] = json!(name);
        }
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
}

/// Returns a media type without its parameters, in lower case, and with common misnomers put right.
pub fn essence(mime_type: &str) -> String {
    let bare = mime_type.split(';').next().unwrap_or_default();
    let lower_case = bare.trim().to_ascii_lowercase();
    let standard = match lower_case.as_str() {
        "image/jpg" | "image/pjpeg" => "image/jpeg",
        "audio/mp3" => "audio/mpeg",
        "audio/m4a" | "audio/x-m4a" => "audio/mp4",
        "audio/opus" | "application/ogg" => "audio/ogg",
        "audio/x-aac" => "audio/aac",
        "application/x-pdf" | "application/acrobat" => "application/pdf",
        "video/3gp" => "video/3gpp",
        _ => return lower_case,
    };
    standard.to_owned()
}

/// Returns the kind of message that a file of this type is sent as.
pub fn kind_of(mime_type: &str) -> Option<&'static str> {
    SendableType::find(mime_type).map(|known| known.kind)
}

/// Returns the media type that a name's extension stands for, if WhatsApp takes that type.
pub fn type_by_name(file_name: &str) -> Option<&'static str> {
    let (_, extension) = file_name.rsplit_once('.')?;
    let lower_case = extension.to_ascii_lowercase();
    let extension = match lower_case.as_str() {
        "jpeg" | "jfif" => "jpg",
        "oga" | "opus" => "ogg",
        "3gpp" => "3gp",
        other => other,
    };
    let known = SENDABLE.iter().find(|known| known.extension == extension)?;
    Some(known.mime_type)
}

/// Checks that WhatsApp takes a file as a message of this kind, or with `None` of the file's own kind.
///
/// Any type that WhatsApp takes at all may go as a document. `field` names the request's member in a refusal, and
/// `head` is the file's first bytes, if they are at hand.
pub fn check_sendable(
    field: &str,
    kind: Option<&str>,
    mime_type: &str,
    size: u64,
    head: &[u8],
) -> Result<(), Failure> {
    let shown: String = essence(mime_type).chars().take(100).collect();
    let Some(own_kind) = kind_of(mime_type) else {
        return Err(Failure::invalid(format!(
            "`{field}` has the type `{shown}`, which WhatsApp does not take. It takes JPEG, PNG, \
             WebP, AAC, AMR, MP3, M4A, Ogg, MP4, 3GP, plain text, PDF, Word, Excel and PowerPoint."
        )));
    };
    // A WebP of another size can still be uploaded, and then sent as a document.
    let is_misshapen = own_kind == "sticker" && check_sticker_shape(field, head).is_err();
    let kind = kind.unwrap_or(if is_misshapen { "document" } else { own_kind });
    if is_misshapen && kind != "document" {
        return check_sticker_shape(field, head);
    }
    if kind != own_kind && kind != "document" {
        return Err(Failure::invalid(format!(
            "`{field}` has the type `{shown}`, which is sent as `{own_kind}`, not `{kind}`."
        )));
    }
    if size == 0 {
        return Err(Failure::invalid(format!("`{field}` is an empty file.")));
    }
    let (limit, shown_limit) = match kind {
        "document" => (MAX_FILE_BYTES, "100 MB for a document"),
        "image" => (5 * MB, "5 MB for an image"),
        "sticker" if is_still_webp(head) => (100 * KB, "100 KB for a still sticker"),
        "sticker" => (500 * KB, "500 KB for an animated sticker"),
        _ => (16 * MB, "16 MB for audio and video"),
    };
    if size > limit {
        return Err(Failure::invalid(format!(
            "`{field}` has {size} bytes; the limit is {shown_limit} ({limit} bytes)."
        )));
    }
    Ok(())
}

/// Refuses a WebP whose first bytes show that it has not the size of a sticker.
pub fn check_sticker_shape(field: &str, head: &[u8]) -> Result<(), Failure> {
    let Ok(imagesize::ImageSize { width, height }) = imagesize::blob_size(head) else {
        return Ok(());
    };
    if (width, height) == (STICKER_SIDE, STICKER_SIDE) {
        return Ok(());
    }
    Err(Failure::invalid(format!(
        "`{field}` is a WebP of {width} by {height} pixels. WhatsApp takes WebP only as a sticker of 512 by 512; \
         convert it to JPEG or PNG, or send it as a document."
    )))
}

/// The refusal for a file that is larger than `MAX_FILE_BYTES`.
pub fn too_large() -> Failure {
    let message = format!("The file is larger than the limit of 100 MB ({MAX_FILE_BYTES} bytes).");
    Failure::new(Code::PayloadTooLarge, message)
}

/// Reads a SHA-256 in hex or in base64, since providers use both.
pub fn parse_hash(text: &str) -> Option<[u8; 32]> {
    let bytes = match hex::decode(text) {
        Ok(bytes) => bytes,
        Err(_) => BASE64_STANDARD.decode(text).ok()?,
    };
    bytes.try_into().ok()
}

/// Returns the wait after this many failed fetches, or `None` to give up.
///
/// A fault that looks lasting gets its few tries within `HOLD`, so the message can say that its file is unavailable.
pub fn next_fetch(failures: u32, lasting_in_a_row: u32, age: Duration) -> Option<Duration> {
    if age >= FETCHABLE_FOR || lasting_in_a_row >= MAX_LASTING_FAILURES {
        return None;
    }
    let index = (failures as usize).clamp(1, FETCH_WAITS_MS.len()) - 1;
    Some(Duration::from_millis(FETCH_WAITS_MS[index]))
}

/// Whether a file's first bytes show it to be a WebP without animation.
fn is_still_webp(head: &[u8]) -> bool {
    if !head.starts_with(b"RIFF") || head.len() <= 20 {
        return false;
    }
    let has_extended_header = head[12..16] == *b"VP8X";
    let has_animation_flag = head[20] & 0b10 != 0;
    !(has_extended_header && has_animation_flag)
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
            assert!(check_sendable("f", None, mime_type, limit, &head).is_ok());
            assert!(check_sendable("f", None, mime_type, limit + 1, &head).is_err());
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
            let file = Attachment {
                id: MediaId::random(),
                mime_type,
                file_name,
                byte_size: 1,
                state: FileState::Stored,
            };
            prop_assert!([("image/png", true), (UNKNOWN_TYPE, false)].contains(&file.served_as()));
        }
    }
}
