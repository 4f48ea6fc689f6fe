//! Cutting vCards into their properties.
//!
//! This works on bytes, since in version 2.1 each property may have a character set of its own. That is also why no
//! general vCard library is used: those read text that has been decoded as a whole.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::encoding::lines_with_ends;

const BEGIN: &[u8] = b"BEGIN:VCARD";
const END: &[u8] = b"END:VCARD";

/// A file with vCards has the first one within this many lines.
const LINES_BEFORE_FIRST_CARD: usize = 5;

/// The properties that a contact is made from, or that mark where a card is.
const WANTED: [&str; 10] = [
    "begin", "end", "agent", "fn", "n", "org", "nickname", "tel", "email", "url",
];

const OTHER_PROPERTIES: [&str; 13] = [
    "version",
    "adr",
    "label",
    "note",
    "title",
    "role",
    "bday",
    "photo",
    "sound",
    "rev",
    "uid",
    "categories",
    "prodid",
];

/// A line that is no property, and may be a table's row, has an empty name.
#[derive(Default)]
pub(super) struct CardProperty {
    pub line: usize,
    /// The name and the parameters are in lower case.
    pub name: String,
    pub parameters: Vec<String>,
    pub value: Vec<u8>,
}

fn starts_with(line: &[u8], start: &[u8]) -> bool {
    line.get(..start.len())
        .is_some_and(|own| own.eq_ignore_ascii_case(start))
}

pub(super) fn has_vcards(file: &[u8]) -> bool {
    let lines = lines_with_ends(file)
        .map(<[u8]>::trim_ascii)
        .filter(|line| !line.is_empty());
    lines
        .take(LINES_BEFORE_FIRST_CARD)
        .any(|line| starts_with(line, BEGIN))
}

impl CardProperty {
    /// Reads `group.NAME;parameter;parameter:value`, where the group and the parameters are optional.
    fn parse(line: usize, bytes: &[u8]) -> Option<Self> {
        let mut is_quoted = false;
        let outside_quotes = bytes.iter().position(|byte| {
            is_quoted ^= *byte == b'"';
            *byte == b':' && !is_quoted
        });
        let colon = outside_quotes.or_else(|| bytes.iter().position(|byte| *byte == b':'))?;
        let head = String::from_utf8_lossy(&bytes[..colon])
            .to_ascii_lowercase()
            .replace('"', "");
        let mut parts = head.split(';').map(str::trim);
        Some(Self {
            line,
            name: parts.next()?.rsplit('.').next()?.to_owned(),
            parameters: parts.map(str::to_owned).collect(),
            value: bytes[colon + 1..].to_vec(),
        })
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        let mut pairs = self
            .parameters
            .iter()
            .filter_map(|parameter| parameter.split_once('='));
        pairs.find(|(own, _)| *own == name).map(|(_, value)| value)
    }

    /// Version 2.1 may give an encoding without the `ENCODING=`.
    fn has_encoding(&self, encoding: &str) -> bool {
        self.parameter("encoding") == Some(encoding)
            || self.parameters.iter().any(|own| own == encoding)
    }

    /// Whether the value is written in ASCII, and stands for other bytes.
    pub fn is_encoded(&self) -> bool {
        ["quoted-printable", "base64", "b"]
            .into_iter()
            .any(|encoding| self.has_encoding(encoding))
    }

    fn decode_value(&mut self) {
        if self.has_encoding("quoted-printable") {
            let mut decoded = Vec::new();
            let mut rest = self.value.as_slice();
            while let Some((first, after)) = rest.split_first() {
                match after {
                    [high, low, ..]
                        if *first == b'='
                            && high.is_ascii_hexdigit()
                            && low.is_ascii_hexdigit() =>
                    {
                        decoded.extend(hex::decode([*high, *low]).unwrap_or_default());
                        rest = &after[2..];
                    }
                    _ => {
                        decoded.push(*first);
                        rest = after;
                    }
                }
            }
            self.value = decoded;
        } else if self.is_encoded() {
            self.value.retain(|byte| !byte.is_ascii_whitespace());
            if let Ok(decoded) = BASE64_STANDARD.decode(&self.value) {
                self.value = decoded;
            }
        }
    }
}

/// A property's lines, joined as far as they have been read.
struct UnfoldedLine {
    number: usize,
    indent: usize,
    bytes: Vec<u8>,
    is_quoted_printable: bool,
    is_wanted: bool,
}

impl UnfoldedLine {
    fn new(number: usize, line: &[u8]) -> Self {
        let bytes = line.trim_ascii_start();
        let property = CardProperty::parse(number, bytes);
        Self {
            number,
            indent: line.len() - bytes.len(),
            bytes: bytes.to_vec(),
            is_quoted_printable: property
                .as_ref()
                .is_some_and(|own| own.has_encoding("quoted-printable")),
            is_wanted: property.is_some_and(|own| WANTED.contains(&&*own.name)),
        }
    }

    /// Takes the next line if it goes on with this property: after a soft break, or because it is indented.
    fn take(&mut self, line: &[u8], follows_blank_line: bool) -> bool {
        if self.is_quoted_printable && self.bytes.ends_with(b"=") {
            self.bytes.pop();
            // Phones end a value with a soft break that nothing follows. Only a note may well go on with "TEL:".
            let may_have_ended = follows_blank_line || self.is_wanted || starts_with(line, END);
            if may_have_ended && is_property(line) {
                return false;
            }
            self.bytes.extend(line);
            return true;
        }
        // A card that was pasted from a page may be indented as a whole.
        let is_indented = line.len() - line.trim_ascii_start().len() > self.indent;
        if is_indented && !starts_with(&self.bytes, BEGIN) && !starts_with(&self.bytes, END) {
            self.bytes.extend(&line[self.indent + 1..]);
            return true;
        }
        false
    }

    fn finish(mut self) -> Option<CardProperty> {
        if self.is_quoted_printable && self.bytes.ends_with(b"=") {
            self.bytes.pop();
        }
        let Some(mut property) = CardProperty::parse(self.number, &self.bytes) else {
            // A photo's base64 may fill many such lines, and has none of a table's separators.
            let may_be_row = self.bytes.iter().any(|byte| b",;\t".contains(byte));
            return may_be_row.then(|| CardProperty {
                line: self.number,
                ..CardProperty::default()
            });
        };
        if !WANTED.contains(&&*property.name) {
            return None;
        }
        property.decode_value();
        Some(property)
    }
}

fn is_property(line: &[u8]) -> bool {
    CardProperty::parse(0, line).is_some_and(|CardProperty { name, .. }| {
        WANTED.contains(&&*name) || OTHER_PROPERTIES.contains(&&*name) || name.starts_with("x-")
    })
}

/// Returns the properties that matter for a contact, with their values freed of their transfer encoding.
pub(super) fn properties(file: &[u8]) -> Vec<CardProperty> {
    let mut properties = Vec::new();
    let mut open: Option<UnfoldedLine> = None;
    let mut follows_blank_line = false;
    for (number, line) in (1..).zip(lines_with_ends(file)) {
        let length = line.len()
            - line
                .iter()
                .rev()
                .take_while(|byte| b"\r\n".contains(byte))
                .count();
        let mut line = &line[..length];
        if line.is_empty() {
            follows_blank_line = true;
            continue;
        }
        if !open
            .as_mut()
            .is_some_and(|open| open.take(line, follows_blank_line))
        {
            // A file that lacks its last line end has the next file's first line after its own last.
            if starts_with(line, END) && line.len() > END.len() {
                properties.extend(
                    open.replace(UnfoldedLine::new(number, END))
                        .and_then(UnfoldedLine::finish),
                );
                line = lines_with_ends(&line[END.len()..])
                    .next()
                    .unwrap_or_default();
            }
            properties.extend(
                open.replace(UnfoldedLine::new(number, line))
                    .and_then(UnfoldedLine::finish),
            );
        }
        follows_blank_line = false;
    }
    properties.extend(open.and_then(UnfoldedLine::finish));
    properties
}
