//! Joins lines into the converted text, and notes every place where that text can be cut.

use super::marks::{self, Glyph, GlyphRole, Mark};
use super::split::{Cut, CutKind, TextOffset};
use super::styled::{StyledText, TextStyle};
use super::{MAX_CONVERTED_CHARS, lookalikes};

const QUOTE: &str = "> ";
/// A line of code keeps its indentation after a cut, so that must leave room for the code.
const MAX_CODE_INDENT_CHARS: usize = 200;

/// These end a sentence when a space follows.
const SENTENCE_ENDS: [char; 7] = ['.', '!', '?', '…', '؟', '۔', '।'];
/// These end a sentence in scripts that use no spaces.
const WIDE_SENTENCE_ENDS: [char; 3] = ['。', '！', '？'];
/// These may follow the end of a sentence, and still belong to it.
const CLOSING_PUNCTUATION: [char; 10] = [')', ']', '"', '\'', '”', '’', '»', '」', '』', '）'];
const NO_BREAK_SPACES: [char; 3] = ['\u{a0}', '\u{2007}', '\u{202f}'];

/// What comes before the text of a line. No cut separates the two.
#[derive(Default)]
pub struct LinePrefix {
    pub is_quoted: bool,
    /// The indentation, and the bullet or number if the line starts a list item.
    pub list_part: String,
}

#[derive(Default)]
pub struct Layout {
    text: String,
    chars: usize,
    cuts: Vec<Cut>,
    wants_blank_line: bool,
    follows_heading: bool,
}

/// The last grapheme on a line that is not a space.
struct LastVisible {
    /// This is past the marks that close right after the grapheme.
    end: TextOffset,
    /// This counts as a link only while the spaces after the grapheme belong to the link too.
    style: TextStyle,
    /// The grapheme's first character. Closing punctuation is passed over, to find the end of a sentence.
    character: char,
}

impl Layout {
    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    /// A full layout is far too long to send, and takes no more lines.
    pub fn is_full(&self) -> bool {
        self.chars >= MAX_CONVERTED_CHARS
    }

    pub fn into_text(self) -> String {
        self.text
    }

    /// The cuts are in order. The first is at the start of the text, and the last is at its end.
    pub fn into_text_and_cuts(mut self) -> (String, Vec<Cut>) {
        let end = self.offset();
        self.cuts
            .push(Cut::between_lines(CutKind::Paragraph, end, end));
        (self.text, self.cuts)
    }

    /// Puts a blank line before the next line, if there is one.
    pub fn start_paragraph(&mut self) {
        self.wants_blank_line = true;
    }

    pub fn end_heading(&mut self) {
        self.follows_heading = true;
    }

    /// `line` must have no line break and no spaces around it. It may be empty only after a bullet or number.
    pub fn write_line(&mut self, prefix: &LinePrefix, line: &StyledText) {
        if self.is_full() {
            return;
        }
        let quote = if prefix.is_quoted { QUOTE } else { "" };
        self.start_line();
        self.push(quote);
        if line.is_empty() {
            self.push(prefix.list_part.trim_end());
            return;
        }
        self.push(&prefix.list_part);
        let mut glyphs = marks::mark_line(line);
        lookalikes::protect_line(&mut glyphs);
        self.push_glyphs(&glyphs, quote);
    }

    /// A code block has no prefix, since WhatsApp would show it as part of the code.
    pub fn write_code_block(&mut self, code: &str) {
        let code = tidy_code(code);
        if self.is_full() || code.is_empty() {
            return;
        }
        self.start_line();
        let mut glyphs = marks::mark_code_block(&code);
        lookalikes::protect_fences(&mut glyphs);
        self.push_glyphs(&glyphs, "");
    }

    fn start_line(&mut self) {
        let end = self.offset();
        if !self.is_empty() {
            self.push(if self.wants_blank_line { "\n\n" } else { "\n" });
        }
        let kind = if self.follows_heading {
            CutKind::AfterHeading
        } else if self.wants_blank_line {
            CutKind::Paragraph
        } else {
            CutKind::Line
        };
        self.cuts.push(Cut::between_lines(kind, end, self.offset()));
        self.wants_blank_line = false;
        self.follows_heading = false;
    }

    /// Writes the glyphs, and notes a cut between each visible grapheme and the next.
    ///
    /// A cut comes after the marks that close there and before those that open, so no part has an empty pair.
    fn push_glyphs(&mut self, glyphs: &[Glyph<'_>], quote: &str) {
        let mut open_marks = Vec::new();
        let mut last: Option<LastVisible> = None;
        let mut last_character = ' ';
        for (index, glyph) in glyphs.iter().enumerate() {
            let starts_visible_text =
                !glyph.is_space() && !matches!(glyph.role, GlyphRole::Closes(_));
            if starts_visible_text && let Some(last) = last.take() {
                self.note_cut(&last, &glyphs[index..], &open_marks, quote);
            }
            self.push(glyph.text);
            match glyph.role {
                GlyphRole::Opens(mark) => open_marks.push(mark),
                GlyphRole::Closes(_) => {
                    open_marks.pop();
                    if let Some(last) = &mut last {
                        last.end = self.offset();
                    }
                }
                GlyphRole::Text if glyph.is_space() => {
                    if let Some(last) = &mut last {
                        last.style.is_link &= glyph.style.is_link;
                    }
                }
                GlyphRole::Text => {
                    if !glyph.text.starts_with(CLOSING_PUNCTUATION) {
                        last_character = glyph.text.chars().next().unwrap_or(' ');
                    }
                    last = Some(LastVisible {
                        end: self.offset(),
                        style: glyph.style,
                        character: last_character,
                    });
                }
            }
        }
    }

    /// Notes the cut between `last` and the glyphs that are still to be written.
    fn note_cut(
        &mut self,
        last: &LastVisible,
        rest: &[Glyph<'_>],
        open_marks: &[Mark],
        quote: &str,
    ) {
        let Some(next) = rest.iter().find(|glyph| glyph.role == GlyphRole::Text) else {
            return;
        };
        let spaces = &self.text[last.end.byte..];
        let Some(kind) = kind_of_cut(last, spaces, next, open_marks) else {
            return;
        };

        // The spaces at a cut are not sent, except for the indentation of a line of code.
        let mut start = self.offset();
        if let Some((_, indentation)) = spaces.rsplit_once('\n') {
            start.byte -= indentation.len();
            start.chars -= indentation.chars().count();
        }
        let mut reopening = quote.to_owned();
        reopening.extend(open_marks.iter().map(|mark| mark.opening()));
        let closing = open_marks.iter().rev().map(|mark| mark.closing()).collect();
        self.cuts.push(Cut {
            kind,
            end: last.end,
            closing,
            reopening,
            start,
        });
    }

    fn push(&mut self, text: &str) {
        self.text.push_str(text);
        self.chars += text.chars().count();
    }

    fn offset(&self) -> TextOffset {
        TextOffset {
            byte: self.text.len(),
            chars: self.chars,
        }
    }
}

/// Rates the cut between two visible graphemes that have `spaces` between them. There is none inside an address.
fn kind_of_cut(
    last: &LastVisible,
    spaces: &str,
    next: &Glyph<'_>,
    open_marks: &[Mark],
) -> Option<CutKind> {
    if spaces.is_empty() && last.style.is_address && next.style.is_address {
        return None;
    }
    if spaces.contains('\n') {
        return Some(CutKind::CodeLine);
    }
    let is_between_words = spaces.contains(|space| !NO_BREAK_SPACES.contains(&space));
    let is_between_sentences = is_sentence_end(last.character, is_between_words, next.text);
    if !is_between_words && !is_between_sentences {
        return Some(CutKind::InsideWord);
    }
    if last.style.is_link && next.style.is_link {
        return Some(CutKind::InsideLink);
    }
    let is_marked = !open_marks.is_empty();
    Some(match (is_between_sentences, is_marked) {
        (true, false) => CutKind::Sentence,
        (true, true) => CutKind::MarkedSentence,
        (false, false) => CutKind::Word,
        (false, true) => CutKind::MarkedWord,
    })
}

fn is_sentence_end(last: char, is_between_words: bool, next: &str) -> bool {
    if WIDE_SENTENCE_ENDS.contains(&last) {
        return !next.starts_with(CLOSING_PUNCTUATION) && !next.starts_with(WIDE_SENTENCE_ENDS);
    }
    // A small letter after a full stop shows an abbreviation, as in "e.g. this".
    is_between_words && SENTENCE_ENDS.contains(&last) && !next.starts_with(char::is_lowercase)
}

/// Removes the blank lines around code and the spaces at the ends of its lines.
fn tidy_code(code: &str) -> StyledText {
    let mut tidy = StyledText::default();
    for line in code.trim_end().lines() {
        if !tidy.is_empty() {
            tidy.push('\n', TextStyle::default());
        }
        let line = line.trim_end();
        let indentation = line.chars().take_while(|c| c.is_whitespace());
        for space in indentation.take(MAX_CODE_INDENT_CHARS) {
            tidy.push(space, TextStyle::default());
        }
        tidy.push_str(line.trim_start(), TextStyle::default());
    }
    tidy
}
