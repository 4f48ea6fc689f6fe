//! Tidies a text before it is parsed, and finds out whether it is safe to parse.

/// The parser takes some tens of milliseconds for this many steps. Ordinary texts need a small fraction of them.
const MAX_NESTING_STEPS: usize = 4_000_000;

/// Gives every line the same ending, replaces NUL as CommonMark asks, and removes a `markdown` fence around it all.
pub fn prepare(markdown: &str) -> String {
    let text = markdown.trim_start_matches('\u{feff}');
    let text = text.replace("\r\n", "\n");
    let text = text.replace('\r', "\n");
    let text = text.replace('\0', "\u{fffd}");
    match inside_markdown_fence(&text) {
        Some(inside) => inside.to_owned(),
        None => text,
    }
}

/// Says whether the parser could take too long over the text's lists and quotes.
///
/// The parser visits every open list and quote on every line, so a text with many of both would take seconds.
pub fn is_too_deep(text: &str) -> bool {
    let depth = text.lines().map(greatest_possible_depth).max().unwrap_or(0);
    depth.saturating_mul(text.lines().count()) > MAX_NESTING_STEPS
}

/// Each level of nesting takes a `>` or a space among the marks that start a line. A tab is up to four spaces.
fn greatest_possible_depth(line: &str) -> usize {
    let mut depth = 0;
    for character in line.chars() {
        match character {
            '>' | ' ' | '\u{b}' | '\u{c}' => depth += 1,
            '\t' => depth += 4,
            '-' | '+' | '*' | '.' | ')' | '0'..='9' => {}
            _ => break,
        }
    }
    depth
}

/// Returns the content of a `markdown` fence that wraps the whole text.
///
/// The parser cannot tell us this. Models put code blocks inside such a fence without making it longer, and by
/// CommonMark's rules the first of those blocks would end it.
fn inside_markdown_fence(text: &str) -> Option<&str> {
    let (first_line, rest) = text.trim().split_once('\n')?;
    let wrapper = CodeFence::read(first_line)?;
    if !matches!(&*wrapper.language.to_ascii_lowercase(), "markdown" | "md") {
        return None;
    }

    // An answer that was cut short has no closing fence.
    let mut inside = rest;
    let (before_last_line, last_line) = rest.rsplit_once('\n').unwrap_or(("", rest));
    if CodeFence::read(last_line).is_some_and(|fence| fence.closes(&wrapper)) {
        inside = before_last_line;
    }
    if !has_paired_fences(inside, &wrapper) {
        return None;
    }
    Some(inside)
}

/// Says whether the fences that could be taken for the wrapper's all belong to code blocks inside it.
fn has_paired_fences(inside: &str, wrapper: &CodeFence<'_>) -> bool {
    let mut is_in_code = false;
    for fence in inside.lines().filter_map(CodeFence::read) {
        if !fence.marks.starts_with(wrapper.marks) {
            continue;
        }
        if is_in_code && !fence.closes(wrapper) {
            return false;
        }
        is_in_code = !is_in_code;
    }
    !is_in_code
}

/// A line that opens or closes a code block.
struct CodeFence<'a> {
    marks: &'a str,
    language: &'a str,
}

impl<'a> CodeFence<'a> {
    fn read(line: &'a str) -> Option<Self> {
        let line = line.trim();
        let mark = line.chars().next()?;
        let language = line.trim_start_matches(mark);
        let marks = line.strip_suffix(language)?;
        if !matches!(mark, '`' | '~') || marks.len() < 3 {
            return None;
        }
        Some(Self {
            marks,
            language: language.trim(),
        })
    }

    fn closes(&self, opening: &Self) -> bool {
        self.language.is_empty() && self.marks.starts_with(opening.marks)
    }
}
