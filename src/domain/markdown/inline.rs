//! Gathers the text of one paragraph, heading or table cell: its emphasis, code, links and raw HTML.

use std::mem;
use std::ops::Range;

use pulldown_cmark::{Event, Tag, TagEnd};

use super::literal::WrittenEmphasis;
use super::marks::Mark;
use super::styled::{StyledText, TextStyle};

pub struct InlineReader<'a> {
    source: &'a str,
    text: StyledText,
    /// The innermost is last.
    emphases: Vec<OpenEmphasis<'a>>,
    /// Images may be inside links and inside each other. The innermost is last.
    links: Vec<OpenLink>,
    /// The last character belongs to an address that was written without link syntax.
    is_in_bare_address: bool,
}

struct OpenEmphasis<'a> {
    /// The style of its content, which includes the styles of the emphases around it.
    style: TextStyle,
    /// Its mark, if that is kept as text.
    kept_mark: Option<&'a str>,
}

struct OpenLink {
    /// Where its label starts in the gathered text.
    label_start: usize,
    destination: String,
}

impl<'a> InlineReader<'a> {
    pub fn new(source: &'a str) -> Self {
        Self {
            source,
            text: StyledText::default(),
            emphases: Vec::new(),
            links: Vec::new(),
            is_in_bare_address: false,
        }
    }

    /// Returns the text that has been gathered since the last call.
    pub fn take(&mut self) -> StyledText {
        self.is_in_bare_address = false;
        mem::take(&mut self.text).trimmed()
    }

    /// Reads an event that came from `range` of the source.
    pub fn read(&mut self, event: Event<'_>, range: Range<usize>) {
        match event {
            Event::Text(text) => self.push_text(&text),
            Event::Code(code) => self.push_code(&code),
            Event::Html(html) | Event::InlineHtml(html) => self.push_html(&html),
            Event::SoftBreak | Event::HardBreak => self.end_source_line(),
            Event::Start(Tag::Heading { .. }) => self.start_style(Mark::Bold),
            Event::Start(Tag::Strong) => self.start_emphasis(Mark::Bold, range),
            Event::Start(Tag::Emphasis) => self.start_emphasis(Mark::Italic, range),
            Event::Start(Tag::Strikethrough) => self.start_emphasis(Mark::Struck, range),
            Event::End(
                TagEnd::Heading(_) | TagEnd::Strong | TagEnd::Emphasis | TagEnd::Strikethrough,
            ) => {
                self.end_emphasis();
            }
            Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                self.links.push(OpenLink {
                    label_start: self.text.as_str().len(),
                    destination: dest_url.into_string(),
                });
            }
            Event::End(TagEnd::Link | TagEnd::Image) => self.end_link(),
            _ => {}
        }
    }

    pub fn push_text(&mut self, text: &str) {
        let mut style = self.style();
        for (index, character) in text.char_indices() {
            if ends_address(character) {
                self.is_in_bare_address = false;
            } else if starts_address(self.text.as_str(), &text[index..]) {
                self.is_in_bare_address = true;
            }
            style.is_address = self.is_in_bare_address;
            self.text.push(character, style);
        }
    }

    fn style(&self) -> TextStyle {
        let mut style = match self.emphases.last() {
            Some(emphasis) => emphasis.style,
            None => TextStyle::default(),
        };
        style.is_link = !self.links.is_empty();
        style
    }

    fn push_code(&mut self, code: &str) {
        self.start_style(Mark::Code);
        self.push_text(code);
        self.end_emphasis();
    }

    /// Keeps HTML as text, except that `<br>` is a line break.
    fn push_html(&mut self, html: &str) {
        for piece in html.split_inclusive(['>', '\n']) {
            if let Some(text) = before_break_tag(piece) {
                self.push_text(text);
                self.break_line();
            } else if let Some(text) = piece.strip_suffix('\n') {
                self.push_text(text);
                self.end_source_line();
            } else {
                self.push_text(piece);
            }
        }
    }

    /// A line of the source that ends with `<br>` breaks only once.
    fn end_source_line(&mut self) {
        if !self.text.as_str().ends_with('\n') {
            self.break_line();
        }
    }

    /// A link stays on one line, so that it is not cut there.
    fn break_line(&mut self) {
        if self.links.is_empty() {
            self.push_text("\n");
        } else {
            self.push_text(" ");
        }
    }

    fn start_emphasis(&mut self, mark: Mark, range: Range<usize>) {
        let is_double_tilde = self
            .source
            .get(range.clone())
            .is_some_and(|text| text.starts_with("~~"));
        let mark_bytes = if mark == Mark::Bold || is_double_tilde {
            2
        } else {
            1
        };
        match WrittenEmphasis::read(self.source, range.start, range.end, mark_bytes) {
            Some(written) if self.is_in_bare_address || written.is_arithmetic() => {
                self.keep_mark(written.mark, self.style());
            }
            // Outside code, WhatsApp would take the underscores of `__init__` for italics.
            Some(written) if written.is_special_name() => {
                self.keep_mark(written.mark, Mark::Code.added_to(self.style()));
            }
            _ => self.start_style(mark),
        }
    }

    fn start_style(&mut self, mark: Mark) {
        let style = mark.added_to(self.style());
        self.emphases.push(OpenEmphasis {
            style,
            kept_mark: None,
        });
    }

    fn keep_mark(&mut self, mark: &'a str, style: TextStyle) {
        self.emphases.push(OpenEmphasis {
            style,
            kept_mark: Some(mark),
        });
        self.push_text(mark);
    }

    fn end_emphasis(&mut self) {
        match self.emphases.last().and_then(|emphasis| emphasis.kept_mark) {
            Some(mark) => self.push_text(mark),
            None => self.is_in_bare_address = false,
        }
        self.emphases.pop();
    }

    /// Writes the address after its label, or in place of a label that adds nothing to it.
    fn end_link(&mut self) {
        let style = self.style();
        let Some(link) = self.links.pop() else {
            return;
        };
        self.is_in_bare_address = false;
        let Some(address) = shown_address(&link.destination) else {
            return;
        };
        let address_style = TextStyle {
            is_address: true,
            ..style
        };
        let label = &self.text.as_str()[link.label_start..];
        if label.is_empty()
            || label == link.destination
            || short_form(label) == short_form(&address)
        {
            self.text.truncate(link.label_start);
            self.text.push_str(&address, address_style);
        } else {
            self.text.push_str(" (", style);
            self.text.push_str(&address, address_style);
            self.text.push_str(")", style);
        }
    }
}

/// Returns the address as it is shown, or nothing if the reader could not open it.
fn shown_address(destination: &str) -> Option<String> {
    let destination = destination.trim();
    if destination.is_empty() || destination.starts_with('#') || has_prefix(destination, "data:") {
        return None;
    }
    // WhatsApp links e-mail addresses and phone numbers by itself.
    let destination = destination.strip_prefix("mailto:").unwrap_or(destination);
    let destination = destination.strip_prefix("tel:").unwrap_or(destination);

    let mut address = String::new();
    for character in destination.chars() {
        // A space would end the address, and a backtick could start code.
        if character.is_whitespace() || character == '`' {
            for byte in character.to_string().bytes() {
                address.push_str(&format!("%{byte:02X}"));
            }
        } else {
            address.push(character);
        }
    }
    Some(address)
}

/// Returns an address without the scheme and the last slash, which labels often leave out.
fn short_form(address: &str) -> &str {
    let address = address.strip_prefix("https://").unwrap_or(address);
    let address = address.strip_prefix("http://").unwrap_or(address);
    address.strip_suffix('/').unwrap_or(address)
}

fn starts_address(before: &str, text: &str) -> bool {
    if has_prefix(text, "www.") {
        return !before.ends_with(char::is_alphanumeric);
    }
    has_prefix(text, "https://") || has_prefix(text, "http://")
}

/// Punctuation outside ASCII ends an address too, since Chinese and Japanese put no space after one.
fn ends_address(character: char) -> bool {
    if character.is_ascii() {
        return character.is_whitespace() || matches!(character, '<' | '>' | '"' | '`');
    }
    !character.is_alphanumeric()
}

fn has_prefix(text: &str, prefix: &str) -> bool {
    text.get(..prefix.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

/// Returns what precedes the tag, if the HTML ends with `<br>`, `<br/>` or `<br />`.
fn before_break_tag(html: &str) -> Option<&str> {
    let (before, tag) = html.strip_suffix('>')?.rsplit_once('<')?;
    let name = tag.trim_end_matches([' ', '/']);
    if !name.eq_ignore_ascii_case("br") {
        return None;
    }
    Some(before)
}
