//! Keeps WhatsApp from taking the author's own `*`, `_`, `~` and backticks for marks.
//!
//! WhatsApp has no escapes, so such a character is replaced by one that looks like it. That changes what the
//! reader copies, so it is done only where the character would otherwise vanish, and never in an address.

use std::ops::Range;

use super::marks::{Glyph, GlyphRole, Mark, Neighbours};

/// This many backticks open or close a code block, even on another line.
const FENCE_LENGTH: usize = 3;

/// Replaces the characters in a marked line that WhatsApp would act on.
pub fn protect_line(glyphs: &mut [Glyph<'_>]) {
    protect_fences(glyphs);
    for mark in Mark::INLINE {
        for run in runs_taken_for_marks(glyphs, mark) {
            replace(&mut glyphs[run], mark);
        }
    }
    // An asterisk and a space at the start of a line would become a bullet.
    if let [first, second, ..] = glyphs
        && first.looks_like(Mark::Bold)
        && second.is_space()
    {
        first.text = lookalike(Mark::Bold);
    }
}

/// Replaces the backticks that WhatsApp would take for a fence. Nothing else has a meaning inside a code block.
pub fn protect_fences(glyphs: &mut [Glyph<'_>]) {
    for run in glyphs
        .chunk_by_mut(|left, right| left.looks_like(Mark::Code) && right.looks_like(Mark::Code))
    {
        if run.len() >= FENCE_LENGTH {
            replace(run, Mark::Code);
        }
    }
}

/// Finds the runs of the mark's character that would pair with each other, or with one of our marks.
fn runs_taken_for_marks(glyphs: &[Glyph<'_>], mark: Mark) -> Vec<Range<usize>> {
    let mut taken = Vec::new();
    let mut unpaired_openers = Vec::new();
    let mut is_in_code = false;
    let mut end = 0;
    for run in glyphs.chunk_by(|left, right| left.looks_like(mark) && right.looks_like(mark)) {
        let start = end;
        end += run.len();
        let first = run[0];
        match first.role {
            GlyphRole::Opens(Mark::Code) => is_in_code = true,
            GlyphRole::Closes(Mark::Code) => is_in_code = false,
            _ => {}
        }
        if first.role == GlyphRole::Opens(mark) {
            taken.append(&mut unpaired_openers);
        }
        if is_in_code || !first.looks_like(mark) {
            continue;
        }
        let neighbours = Neighbours::of(glyphs, start, end);
        if neighbours.allow_closing() && !unpaired_openers.is_empty() {
            taken.append(&mut unpaired_openers);
            taken.push(start..end);
        } else if neighbours.allow_opening() {
            unpaired_openers.push(start..end);
        }
    }
    taken
}

fn replace(run: &mut [Glyph<'_>], mark: Mark) {
    for glyph in run {
        if !glyph.style.is_address {
            glyph.text = lookalike(mark);
        }
    }
}

/// None of these counts as a letter, which would stop a mark beside it from working.
fn lookalike(mark: Mark) -> &'static str {
    match mark {
        Mark::Bold => "\u{2217}",                   // Asterisk operator
        Mark::Italic => "\u{ff3f}",                 // Fullwidth low line
        Mark::Struck => "\u{223c}",                 // Tilde operator
        Mark::Code | Mark::CodeBlock => "\u{2035}", // Reversed prime
    }
}
