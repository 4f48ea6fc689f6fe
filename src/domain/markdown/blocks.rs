//! Reads the parser's events, and writes paragraphs, headings, lists, quotes, code blocks, tables and rules.

use std::mem;
use std::ops::Range;

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use super::inline::InlineReader;
use super::layout::{Layout, LinePrefix};
use super::styled::StyledText;
use super::table::MarkdownTable;

const RULE: &str = "──────────";
/// Deeper lists are indented no further, since a phone has no room for that.
const MAX_INDENT_CHARS: usize = 12;

/// Writes a text without reading its Markdown.
pub fn convert_as_plain_text(source: &str) -> Layout {
    let mut reader = BlockReader::new(source);
    reader.inline.push_text(source);
    reader.write_gathered_text();
    reader.layout
}

pub fn convert(source: &str) -> Layout {
    let options =
        Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH | Options::ENABLE_TASKLISTS;
    let mut reader = BlockReader::new(source);
    for (event, range) in Parser::new_ext(source, options).into_offset_iter() {
        reader.read(event, range);
        if reader.layout.is_full() {
            break;
        }
    }
    reader.layout
}

struct BlockReader<'a> {
    source: &'a str,
    layout: Layout,
    inline: InlineReader<'a>,
    /// WhatsApp has one level of quotes, so only whether this is zero shows.
    quote_depth: usize,
    /// The innermost is last.
    lists: Vec<OpenList>,
    /// The indentation and the bullet or number of an item whose first line is still to come.
    unwritten_marker: Option<String>,
    /// The text so far of the code block that is being read.
    code: Option<String>,
    table: MarkdownTable,
    /// Where the last table cell ended in the source.
    last_cell_end: usize,
}

struct OpenList {
    /// A list of bullets has none.
    first_number: Option<u64>,
    items: u64,
    marker_indent: usize,
    content_indent: usize,
}

impl<'a> BlockReader<'a> {
    fn new(source: &'a str) -> Self {
        Self {
            source,
            layout: Layout::default(),
            inline: InlineReader::new(source),
            quote_depth: 0,
            lists: Vec::new(),
            unwritten_marker: None,
            code: None,
            table: MarkdownTable::default(),
            last_cell_end: 0,
        }
    }

    fn read(&mut self, event: Event<'_>, range: Range<usize>) {
        match event {
            Event::Start(Tag::Paragraph) => {
                self.write_gathered_text();
                self.layout.start_paragraph();
            }
            Event::Start(Tag::HtmlBlock) => self.start_block(),
            Event::End(TagEnd::Paragraph | TagEnd::HtmlBlock) => self.write_gathered_text(),

            Event::Start(Tag::Heading { .. }) => {
                self.start_block();
                self.inline.read(event, range);
            }
            Event::End(TagEnd::Heading(_)) => {
                self.inline.read(event, range);
                self.write_gathered_text();
                self.layout.end_heading();
            }

            Event::Start(Tag::BlockQuote(_)) => {
                self.start_block();
                self.quote_depth += 1;
            }
            Event::End(TagEnd::BlockQuote(_)) => self.quote_depth -= 1,

            Event::Start(Tag::List(first_number)) => self.start_list(first_number),
            Event::Start(Tag::Item) => self.start_item(range),
            Event::TaskListMarker(is_done) => {
                if let Some(marker) = &mut self.unwritten_marker {
                    marker.push_str(if is_done { "☑ " } else { "☐ " });
                }
            }
            Event::End(TagEnd::Item) => {
                self.write_gathered_text();
                self.write_lone_marker();
            }
            Event::End(TagEnd::List(_)) => {
                self.lists.pop();
            }

            Event::Start(Tag::CodeBlock(_)) => {
                self.start_block();
                self.code = Some(String::new());
            }
            Event::Text(text) => match &mut self.code {
                Some(code) => code.push_str(&text),
                None => self.inline.push_text(&text),
            },
            Event::End(TagEnd::CodeBlock) => {
                let code = self.code.take().unwrap_or_default();
                self.write_code_block(&code);
            }

            Event::Start(Tag::Table(alignments)) => {
                self.start_block();
                self.table = MarkdownTable::new(alignments);
            }
            Event::End(TagEnd::TableCell) => {
                self.table.push_cell(self.inline.take());
                self.last_cell_end = range.end;
            }
            Event::End(TagEnd::TableHead) => self.table.end_row(),
            Event::End(TagEnd::TableRow) => self.end_table_row(range),
            Event::End(TagEnd::Table) => self.write_table(),

            Event::Rule => {
                self.start_block();
                self.inline.push_text(RULE);
                self.write_gathered_text();
            }
            _ => self.inline.read(event, range),
        }
    }

    /// Blocks are set apart by a blank line, but in a list only paragraphs are.
    fn start_block(&mut self) {
        // The text of an item in a tight list is in no paragraph, so the next block ends it.
        self.write_gathered_text();
        if self.lists.is_empty() {
            self.layout.start_paragraph();
        }
    }

    fn start_list(&mut self, first_number: Option<u64>) {
        self.start_block();
        self.write_lone_marker();
        let indent = self.content_indent();
        self.lists.push(OpenList {
            first_number,
            items: 0,
            marker_indent: indent,
            content_indent: indent,
        });
    }

    fn start_item(&mut self, range: Range<usize>) {
        let Some(list) = self.lists.last_mut() else {
            return;
        };
        let marker = match list.first_number {
            None => "- ".to_owned(),
            // An author's own numbers may skip or count down. Only repeats of the first ask us to count.
            Some(first) => match self.source.get(range).and_then(leading_number) {
                Some(written) if written != first => format!("{written}. "),
                _ => format!("{}. ", first + list.items),
            },
        };
        list.items += 1;
        list.content_indent = MAX_INDENT_CHARS.min(list.marker_indent + marker.len());
        self.unwritten_marker = Some(" ".repeat(list.marker_indent) + &marker);
    }

    /// The parser drops the cells that a row has beyond its header's. We keep their text as one more cell.
    fn end_table_row(&mut self, row: Range<usize>) {
        let excess = self
            .source
            .get(self.last_cell_end..row.end)
            .unwrap_or_default();
        let excess = excess.trim_matches(|c: char| c == '|' || c.is_whitespace());
        if !excess.is_empty() {
            self.inline.push_text(excess);
            self.table.push_cell(self.inline.take());
        }
        self.table.end_row();
    }

    fn write_table(&mut self) {
        let table = mem::take(&mut self.table);
        if let Some(grid) = table.as_grid() {
            self.write_code_block(&grid);
            return;
        }
        for record in table.as_records() {
            if self.layout.is_full() {
                return;
            }
            self.layout.start_paragraph();
            self.write_lines(&record);
        }
    }

    fn write_code_block(&mut self, code: &str) {
        self.write_lone_marker();
        self.layout.write_code_block(code);
    }

    fn write_gathered_text(&mut self) {
        let text = self.inline.take();
        self.write_lines(&text);
    }

    fn write_lines(&mut self, text: &StyledText) {
        for line in text.lines() {
            if self.layout.is_full() {
                return;
            }
            if line.is_empty() {
                self.layout.start_paragraph();
            } else {
                self.write_line(&line);
            }
        }
    }

    /// Gives a bullet or number a line of its own, if its item is empty or starts with a list or a code block.
    fn write_lone_marker(&mut self) {
        if self.unwritten_marker.is_some() {
            self.write_line(&StyledText::default());
        }
    }

    fn write_line(&mut self, line: &StyledText) {
        let list_part = match self.unwritten_marker.take() {
            Some(marker) => marker,
            None => " ".repeat(self.content_indent()),
        };
        let prefix = LinePrefix {
            is_quoted: self.quote_depth > 0,
            list_part,
        };
        self.layout.write_line(&prefix, line);
    }

    fn content_indent(&self) -> usize {
        self.lists.last().map_or(0, |list| list.content_indent)
    }
}

fn leading_number(item: &str) -> Option<u64> {
    let (digits, _) = item
        .trim_start()
        .split_once(|c: char| !c.is_ascii_digit())?;
    digits.parse().ok()
}
