//! Chooses where to cut the converted text: into the fewest parts, and then at the best places.

use std::collections::VecDeque;

use crate::domain::outgoing::MAX_TEXT_CHARS;

/// The kinds of place where a message can end, from the best to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum CutKind {
    Paragraph,
    Line,
    Sentence,
    /// This parts a heading from what it announces.
    AfterHeading,
    CodeLine,
    MarkedSentence,
    Word,
    MarkedWord,
    /// This is between the words of a link, and is allowed only if no message can hold the link.
    InsideLink,
    /// This is between graphemes, and is allowed only if no message can hold the word.
    InsideWord,
}

const CUT_KINDS: usize = CutKind::InsideWord as usize + 1;

/// A place in the converted text. Slicing needs bytes, and WhatsApp's limit counts characters.
#[derive(Clone, Copy)]
pub struct TextOffset {
    pub byte: usize,
    pub chars: usize,
}

/// A place where one part can end and the next can start. Only spaces lie between `end` and `start`.
pub struct Cut {
    pub kind: CutKind,
    pub end: TextOffset,
    /// The marks that the earlier part must close.
    pub closing: String,
    /// The quote and the marks that the later part must open again.
    pub reopening: String,
    pub start: TextOffset,
}

impl Cut {
    pub fn between_lines(kind: CutKind, end: TextOffset, start: TextOffset) -> Self {
        Self {
            kind,
            end,
            closing: String::new(),
            reopening: String::new(),
            start,
        }
    }
}

/// What a way of cutting costs. The fewest parts win, then the fewest cuts of the worst kind, and so on.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct SplitCost {
    parts: u32,
    cuts_from_worst_to_best: [u32; CUT_KINDS],
}

impl SplitCost {
    fn with_cut(mut self, kind: CutKind) -> Self {
        self.parts += 1;
        self.cuts_from_worst_to_best[CUT_KINDS - 1 - kind as usize] += 1;
        self
    }
}

/// Returns the parts, however many it takes, or nothing if some stretch without a cut is too long for one.
///
/// `cuts` must be in order, with one at each end of the text.
pub fn into_parts(text: &str, cuts: &[Cut]) -> Option<Vec<String>> {
    let allowed = allowed_cuts(cuts);
    let chosen = cheapest_cuts(&allowed)?;
    let parts = chosen
        .windows(2)
        .map(|pair| part_between(text, pair[0], pair[1]));
    Some(parts.collect())
}

fn part_between(text: &str, from: &Cut, to: &Cut) -> String {
    let body = &text[from.start.byte..to.end.byte];
    format!("{}{body}{}", from.reopening, to.closing)
}

/// Marks are ASCII, so their bytes count their characters.
fn fits(from: &Cut, to: &Cut) -> bool {
    let body_chars = to.end.chars - from.start.chars;
    from.reopening.len() + body_chars + to.closing.len() <= MAX_TEXT_CHARS
}

/// Leaves out the cuts inside each word, and then inside each link, that fits in a message.
fn allowed_cuts(cuts: &[Cut]) -> Vec<&Cut> {
    let all: Vec<&Cut> = cuts.iter().collect();
    let with_whole_words = without_needless(&all, CutKind::InsideWord);
    without_needless(&with_whole_words, CutKind::InsideLink)
}

/// Keeps cuts of this kind, and worse ones, only where the stretch between two better cuts does not fit.
fn without_needless<'a>(cuts: &[&'a Cut], kind: CutKind) -> Vec<&'a Cut> {
    let mut kept = vec![cuts[0]];
    let mut previous = 0;
    for (index, cut) in cuts.iter().enumerate().skip(1) {
        if cut.kind >= kind {
            continue;
        }
        if !fits(cuts[previous], cut) {
            kept.extend(&cuts[previous + 1..index]);
        }
        kept.push(cut);
        previous = index;
    }
    kept
}

/// Finds the cheapest way from the first cut to the last, in steps that each fit in a message.
///
/// The cheapest way to a cut is one step from the cheapest of the cuts within reach of it. A part never gets
/// shorter by taking in more text, so a cut that falls out of reach stays out, and one pass is enough.
fn cheapest_cuts<'a>(cuts: &[&'a Cut]) -> Option<Vec<&'a Cut>> {
    // For each cut, this holds the index of the one before it on its cheapest way.
    let mut came_from = vec![0; cuts.len()];
    // These are the cuts within reach that may still be the cheapest. Both index and cost rise towards the back.
    let mut candidates = VecDeque::from([(0, SplitCost::default())]);
    for (index, cut) in cuts.iter().enumerate().skip(1) {
        while candidates
            .front()
            .is_some_and(|(from, _)| !fits(cuts[*from], cut))
        {
            candidates.pop_front();
        }
        let (from, cost_so_far) = *candidates.front()?;
        came_from[index] = from;

        // The later of two equal cuts wins, which fills the earlier parts.
        let cost = cost_so_far.with_cut(cut.kind);
        while candidates.back().is_some_and(|(_, other)| *other >= cost) {
            candidates.pop_back();
        }
        candidates.push_back((index, cost));
    }

    let mut index = cuts.len() - 1;
    let mut chosen = vec![cuts[index]];
    while index > 0 {
        index = came_from[index];
        chosen.push(cuts[index]);
    }
    chosen.reverse();
    Some(chosen)
}
