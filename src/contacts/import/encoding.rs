//! Turning an address book's bytes into text.
//!
//! Files are often joined or added to by another program, so the encoding is settled for each line or value.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252, WINDOWS_1254};

use super::report::ImportReport;
use crate::domain::failure::Failure;

/// A file in which line ends and other ASCII characters are single bytes.
pub(super) struct BookFile<'a> {
    pub bytes: Cow<'a, [u8]>,
    /// The caller's encoding, unless the file's byte-order mark says better.
    named: Option<&'static Encoding>,
    /// The file had this encoding, and `bytes` has it in UTF-8.
    converted_from: Option<&'static Encoding>,
}

pub(super) struct TextDecoder {
    named: Option<&'static Encoding>,
    converted_from: Option<&'static Encoding>,
    /// The best guess for what is not UTF-8.
    guessed: &'static Encoding,
    /// Most of the file is not UTF-8, so a piece that is valid UTF-8 is probably so by chance.
    is_mostly_legacy: bool,
    used: Vec<&'static Encoding>,
    has_guessed: bool,
}

/// Returns the encoding that a label such as `windows-1251` or `cp1251` stands for.
pub(super) fn encoding_called(label: &str) -> Option<&'static Encoding> {
    let label = label.trim().to_ascii_lowercase().replace('_', "-");
    let standard = match label.as_str() {
        "utf-8-sig" => "utf-8",
        "latin-1" => "latin1",
        "mac-roman" | "macroman" => "macintosh",
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" | "ks-c-5601-1987" => "euc-kr",
        "cp950" => "big5",
        "cp874" => "windows-874",
        other => other,
    };
    Encoding::for_label_no_replacement(standard.as_bytes())
}

impl<'a> BookFile<'a> {
    pub fn new(file: &'a [u8], label: Option<&str>) -> Result<Self, Failure> {
        let mut named = None;
        if let Some(label) = label {
            let unknown = "The address book's `encoding` is not one that is known, such as utf-8 or windows-1251.";
            named = Some(encoding_called(label).ok_or_else(|| Failure::invalid(unknown))?);
        }
        let mut file = file;
        if let Some((marked, length)) = Encoding::for_bom(file) {
            named = Some(marked).filter(|marked| *marked != UTF_8);
            file = &file[length..];
        } else if let [0, _, ..] = file {
            named = Some(UTF_16BE);
        } else if let [_, 0, ..] = file {
            named = Some(UTF_16LE);
        }

        let mut book = Self {
            bytes: file.into(),
            named,
            converted_from: None,
        };
        if let Some(wide) = book.named.take_if(|named| !named.is_ascii_compatible()) {
            let (text, _) = wide.decode_without_bom_handling(file);
            book.bytes = text.into_owned().into_bytes().into();
            book.converted_from = Some(wide);
        }
        book.without_padding()
    }

    /// Old programs end a file with NULs or with Ctrl-Z. A NUL anywhere else is not text.
    fn without_padding(mut self) -> Result<Self, Failure> {
        let padding = self
            .bytes
            .iter()
            .rev()
            .take_while(|byte| matches!(byte, 0 | 0x1a))
            .count();
        if padding > 0 {
            let length = self.bytes.len() - padding;
            self.bytes.to_mut().truncate(length);
        }
        if self.bytes.contains(&0) {
            let message = "The address book is not text, or mixes UTF-16 with another encoding. Save it as UTF-8.";
            return Err(Failure::invalid(message));
        }
        Ok(self)
    }

    /// Makes a decoder for these pieces, which are all those of the file that declare no encoding.
    pub fn decoder<'p>(&self, pieces: impl Iterator<Item = &'p [u8]>) -> TextDecoder {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        let mut in_utf8 = 0;
        let mut others = 0;
        let mut seen = [false; 256];
        for piece in pieces.filter(|piece| !piece.is_ascii()) {
            if is_mostly_utf8(piece) {
                in_utf8 += 1;
            } else {
                others += 1;
                for byte in piece {
                    seen[usize::from(*byte)] = true;
                }
                detector.feed(piece, false);
                detector.feed(b"\n", false);
            }
        }
        detector.feed(b"", true);
        let mut guessed = detector.guess(None, Utf8Detection::Deny);
        if guessed == WINDOWS_1252 && looks_turkish(&seen) {
            guessed = WINDOWS_1254;
        }
        TextDecoder {
            named: self.named,
            converted_from: self.converted_from,
            guessed,
            // Only the encodings of East Asia often make valid UTF-8 by chance.
            is_mostly_legacy: !guessed.is_single_byte() && others > in_utf8,
            used: Vec::new(),
            has_guessed: false,
        }
    }
}

/// The detector takes a short Turkish text for Icelandic, whose own letters have the same bytes. Icelandic also has
/// vowels with an acute accent, which Turkish lacks.
fn looks_turkish(seen: &[bool; 256]) -> bool {
    let has_any = |bytes: &[u8]| bytes.iter().any(|byte| seen[usize::from(*byte)]);
    has_any(b"\xd0\xdd\xde\xf0\xfd\xfe") && !has_any(b"\xe1\xed\xf3\xfa")
}

/// Whether valid characters beyond ASCII outnumber invalid bytes. A stray byte does not decide the encoding.
fn is_mostly_utf8(piece: &[u8]) -> bool {
    let mut valid = 0;
    let mut invalid = 0;
    for chunk in piece.utf8_chunks() {
        valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        invalid += chunk.invalid().len();
    }
    invalid == 0 || valid > 2 * invalid
}

impl TextDecoder {
    /// Decodes a line or a value, in the encoding that is `declared` for it if there is one.
    pub fn decode(&mut self, piece: &[u8], declared: Option<&'static Encoding>) -> String {
        if piece.is_ascii() {
            return String::from_utf8_lossy(piece).into_owned();
        }
        let encoding = match declared.or(self.named) {
            Some(known) => known,
            None if is_mostly_utf8(piece) && !self.is_mostly_legacy => UTF_8,
            None => {
                self.has_guessed = true;
                self.guessed
            }
        };
        if !self.used.contains(&encoding) {
            self.used.push(encoding);
        }
        encoding.decode_without_bom_handling(piece).0.into_owned()
    }

    pub fn report_to(self, report: &mut ImportReport) {
        let mut used = self.used;
        if let Some(wide) = self.converted_from {
            used.retain(|encoding| *encoding != UTF_8);
            used.insert(0, wide);
        }
        if used.is_empty() {
            used.push(self.named.unwrap_or(UTF_8));
        }
        let names: Vec<_> = used.iter().map(|encoding| encoding.name()).collect();
        report.encoding = names.join(", ");
        report.is_encoding_guessed = self.has_guessed;
    }
}

/// Splits bytes into lines, each with its ending, which is CRLF, LF or a lone CR.
pub(super) fn lines_with_ends(bytes: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    let mut rest = bytes;
    std::iter::from_fn(move || {
        let mut length = rest.len();
        if let Some(at) = rest.iter().position(|byte| matches!(byte, b'\r' | b'\n')) {
            let is_pair = rest[at..].starts_with(b"\r\n");
            length = at + 1 + usize::from(is_pair);
        }
        let line;
        (line, rest) = rest.split_at(length);
        // Each file of several that were joined may have brought its byte-order mark.
        let unmarked = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        (!line.is_empty()).then_some(unmarked)
    })
}
