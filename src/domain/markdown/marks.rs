//! Puts WhatsApp's marks into a line, where WhatsApp will act on them.
//!
//! WhatsApp acts on a pair of marks that is on one line, has no space just inside it, and has no letter or digit
//! just outside it. It shows any other pair as text, so a style that cannot meet those rules is left out.

use std::cmp::Reverse;

use unicode_segmentation::UnicodeSegmentation;

use super::MAX_CONVERTED_CHARS;
use super::styled::{StyledText, TextStyle};

/// Marks around the same text nest in this order, from the outside in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mark {
    Bold,
    Italic,
    Struck,
    Code,
    CodeBlock,
}

impl Mark {
    pub const INLINE: [Self; 4] = [Self::Bold, Self::Italic, Self::Struck, Self::Code];

    pub fn opening(self) -> &'static str {
        match self {
            Self::Bold => "*",
            Self::Italic => "_",
            Self::Struck => "~",
            Self::Code => "`",
            Self::CodeBlock => "```\n",
        }
    }

    pub fn closing(self) -> &'static str {
        match self {
            Self::CodeBlock => "\n```",
            _ => self.opening(),
        }
    }

    pub fn added_to(self, mut style: TextStyle) -> TextStyle {
        match self {
            Self::Bold => style.is_bold = true,
            Self::Italic => style.is_italic = true,
            Self::Struck => style.is_struck = true,
            Self::Code | Self::CodeBlock => style.is_code = true,
        }
        style
    }

    fn is_in(self, style: TextStyle) -> bool {
        match self {
            Self::Bold => style.is_bold,
            Self::Italic => style.is_italic,
            Self::Struck => style.is_struck,
            Self::Code | Self::CodeBlock => style.is_code,
        }
    }
}

/// The smallest piece of a message: one grapheme of text, or one mark.
#[derive(Clone, Copy)]
pub struct Glyph<'a> {
    pub text: &'a str,
    pub role: GlyphRole,
    pub style: TextStyle,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum GlyphRole {
    Text,
    Opens(Mark),
    Closes(Mark),
}

impl Glyph<'_> {
    fn opening(mark: Mark) -> Self {
        Self {
            text: mark.opening(),
            role: GlyphRole::Opens(mark),
            style: TextStyle::default(),
        }
    }

    fn closing(mark: Mark) -> Self {
        Self {
            text: mark.closing(),
            role: GlyphRole::Closes(mark),
            style: TextStyle::default(),
        }
    }

    pub fn is_space(&self) -> bool {
        self.text.chars().all(char::is_whitespace)
    }

    fn is_alphanumeric(&self) -> bool {
        self.text.starts_with(char::is_alphanumeric)
    }

    /// Says whether this is the author's own text, and the same character as the mark.
    pub fn looks_like(&self, mark: Mark) -> bool {
        self.role == GlyphRole::Text && self.text == mark.opening()
    }
}

/// The glyphs on either side of a stretch of a line. There are none beyond the line's ends.
pub struct Neighbours<'a> {
    pub before: Option<&'a Glyph<'a>>,
    pub after: Option<&'a Glyph<'a>>,
}

impl<'a> Neighbours<'a> {
    pub fn of(glyphs: &'a [Glyph<'a>], start: usize, end: usize) -> Self {
        Self {
            before: glyphs[..start].last(),
            after: glyphs.get(end),
        }
    }

    /// Says whether WhatsApp could take a mark between these neighbours for the first of a pair.
    pub fn allow_opening(&self) -> bool {
        !self.before.is_some_and(Glyph::is_alphanumeric) && !self.after.is_none_or(Glyph::is_space)
    }

    /// Says whether WhatsApp could take a mark between these neighbours for the second of a pair.
    pub fn allow_closing(&self) -> bool {
        !self.before.is_none_or(Glyph::is_space) && !self.after.is_some_and(Glyph::is_alphanumeric)
    }

    pub fn include(&self, test: impl Fn(&Glyph<'_>) -> bool) -> bool {
        self.before.is_some_and(&test) || self.after.is_some_and(&test)
    }
}

/// The glyphs from `start` up to `end`, which one pair of marks encloses.
#[derive(Clone, Copy)]
struct MarkedSpan {
    mark: Mark,
    start: usize,
    end: usize,
}

/// Returns the glyphs of one line, with marks that are balanced and properly nested.
pub fn mark_line(line: &StyledText) -> Vec<Glyph<'_>> {
    let glyphs = graphemes_of(line);
    let mut spans = Vec::new();
    for mark in Mark::INLINE {
        spans.extend(find_spans(&glyphs, mark));
    }
    spans.retain(|span| can_be_shown(&glyphs, span));
    spans.sort_by_key(|span| (span.start, Reverse(span.end), span.mark));
    insert_marks(&glyphs, &spans)
}

/// Returns the glyphs of a code block between its fences.
pub fn mark_code_block(code: &StyledText) -> Vec<Glyph<'_>> {
    let mut glyphs = vec![Glyph::opening(Mark::CodeBlock)];
    glyphs.extend(graphemes_of(code));
    glyphs.push(Glyph::closing(Mark::CodeBlock));
    glyphs
}

/// Leaves out what lies beyond the length at which conversion stops.
fn graphemes_of(text: &StyledText) -> Vec<Glyph<'_>> {
    let graphemes = text
        .as_str()
        .grapheme_indices(true)
        .take(MAX_CONVERTED_CHARS);
    graphemes
        .map(|(byte, grapheme)| Glyph {
            text: grapheme,
            role: GlyphRole::Text,
            style: text.style_at(byte),
        })
        .collect()
}

/// Finds each stretch that has the mark's style, without the spaces at its ends.
fn find_spans(glyphs: &[Glyph<'_>], mark: Mark) -> Vec<MarkedSpan> {
    let mut spans = Vec::new();
    let mut current: Option<MarkedSpan> = None;
    for (index, glyph) in glyphs.iter().enumerate() {
        if !mark.is_in(glyph.style) {
            spans.extend(current.take());
        } else if !glyph.is_space() {
            let start = current.map_or(index, |span| span.start);
            current = Some(MarkedSpan {
                mark,
                start,
                end: index + 1,
            });
        }
    }
    spans.extend(current);
    spans
}

/// A span cannot be shown inside a word, or where the author's own characters would be confused with its marks.
/// In the second case we give up the style, since changing the characters of `*123#` would do more harm.
fn can_be_shown(glyphs: &[Glyph<'_>], span: &MarkedSpan) -> bool {
    let outside = Neighbours::of(glyphs, span.start, span.end);
    if outside.include(|glyph| glyph.is_alphanumeric() || glyph.looks_like(span.mark)) {
        return false;
    }
    for index in span.start..span.end {
        if !glyphs[index].looks_like(span.mark) {
            continue;
        }
        let neighbours = Neighbours::of(glyphs, index, index + 1);
        let is_at_edge = index == span.start || index + 1 == span.end;
        if span.mark == Mark::Code
            || is_at_edge
            || neighbours.allow_opening()
            || neighbours.allow_closing()
        {
            return false;
        }
    }
    true
}

/// `spans` must be sorted by their starts, outer ones first. One that cannot nest in those before it is left out.
fn insert_marks<'a>(glyphs: &[Glyph<'a>], spans: &[MarkedSpan]) -> Vec<Glyph<'a>> {
    let mut marked = Vec::with_capacity(glyphs.len() + 2 * spans.len());
    let mut waiting = spans.iter().peekable();
    let mut open: Vec<&MarkedSpan> = Vec::new();
    for (index, glyph) in glyphs.iter().enumerate() {
        while let Some(span) = waiting.next_if(|span| span.start == index) {
            let can_nest = open
                .last()
                .is_none_or(|outer| outer.mark != Mark::Code && span.end <= outer.end);
            if can_nest {
                marked.push(Glyph::opening(span.mark));
                open.push(span);
            }
        }
        marked.push(*glyph);
        while let Some(span) = open.pop_if(|span| span.end == index + 1) {
            marked.push(Glyph::closing(span.mark));
        }
    }
    marked
}
