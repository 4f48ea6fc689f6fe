//! Turns CommonMark into WhatsApp's marks, and splits the result into as few messages as fit.
//!
//! The text passes through these steps:
//!
//! 1. `source` tidies it for the parser.
//! 2. `blocks` reads the parser's events, with `inline` and `table`, into lines of styled text.
//! 3. `marks` puts WhatsApp's marks into each line, and `lookalikes` keeps other characters from acting as marks.
//! 4. `layout` joins the lines, and notes every place where the result can be cut.
//! 5. `split` chooses among those places.
//!
//! The text is untrusted. No step is recursive, and conversion stops once the result is far too long to send.

mod blocks;
mod inline;
mod layout;
mod literal;
mod lookalikes;
mod marks;
mod source;
mod split;
mod styled;
mod table;
#[cfg(test)]
mod tests;

use self::layout::Layout;
use super::failure::{Checked, Failure};
use super::outgoing::MAX_TEXT_CHARS;

/// The most messages that one text may become.
pub const MAX_PARTS: usize = 10;

/// A longer text is not parsed, which bounds the parser's time and memory. It is nearly four times what the parts
/// hold, to leave room for syntax and for the padding in tables.
const MAX_SOURCE_CHARS: usize = 150_000;

/// Conversion stops at this length. It is more than the parts hold, since the spaces at a cut are not sent.
const MAX_CONVERTED_CHARS: usize = 2 * MAX_PARTS * MAX_TEXT_CHARS;

/// Converts a text without splitting it, for captions and interactive bodies.
///
/// The caller must check the result, which may be empty or too long. A result is incomplete or unconverted only
/// if it is longer than `MAX_PARTS` messages together, so every such check refuses one that is.
pub fn to_whatsapp(markdown: &str) -> String {
    if markdown.chars().count() > MAX_SOURCE_CHARS {
        return markdown.to_owned();
    }
    convert(markdown).into_text()
}

/// Converts a text into 1 to `MAX_PARTS` messages, each of which passes `check_text`.
///
/// A word that is longer than a message is cut between graphemes. The text is refused if it converts to nothing,
/// needs more parts, is too long to parse, or holds an address or a grapheme that is longer than a message.
pub fn to_messages(markdown: &str) -> Checked<Vec<String>> {
    let length = markdown.chars().count();
    if length > MAX_SOURCE_CHARS {
        return Err(Failure::invalid(format!(
            "`text` has {length} characters; the limit for Markdown is {MAX_SOURCE_CHARS}."
        )));
    }
    let layout = convert(markdown);
    if layout.is_empty() {
        return Err(Failure::invalid(
            "`text` is empty once its Markdown is converted.",
        ));
    }
    if layout.is_full() {
        return Err(too_many_parts());
    }
    let (text, cuts) = layout.into_text_and_cuts();
    let Some(parts) = split::into_parts(&text, &cuts) else {
        return Err(Failure::invalid(format!(
            "`text` holds an address or a grapheme that does not fit in a message of {MAX_TEXT_CHARS} characters."
        )));
    };
    if parts.len() > MAX_PARTS {
        return Err(too_many_parts());
    }
    Ok(parts)
}

fn convert(markdown: &str) -> Layout {
    let text = source::prepare(markdown);
    if source::is_too_deep(&text) {
        return blocks::convert_as_plain_text(&text);
    }
    blocks::convert(&text)
}

fn too_many_parts() -> Failure {
    Failure::invalid(format!(
        "`text` needs more than {MAX_PARTS} messages of {MAX_TEXT_CHARS} characters once its Markdown is converted."
    ))
}
