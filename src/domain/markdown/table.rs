//! Shows a table on a phone: as a monospace grid if a bubble holds it, or else as "header: value" lines.

use std::mem;

use pulldown_cmark::Alignment;

use super::styled::{StyledText, TextStyle};

/// A bubble holds about this many monospace characters on a line.
const MAX_GRID_CHARS: usize = 26;
const COLUMN_GAP: &str = "  ";

#[derive(Default)]
pub struct MarkdownTable {
    alignments: Vec<Alignment>,
    /// The header is the first row.
    rows: Vec<Vec<StyledText>>,
    current_row: Vec<StyledText>,
}

impl MarkdownTable {
    pub fn new(alignments: Vec<Alignment>) -> Self {
        Self {
            alignments,
            ..Self::default()
        }
    }

    /// A header is put on one line. Its blank lines would cost time for every row, and never fill the layout.
    pub fn push_cell(&mut self, cell: StyledText) {
        let is_header = self.rows.is_empty();
        self.current_row
            .push(if is_header { cell.on_one_line() } else { cell });
    }

    pub fn end_row(&mut self) {
        self.rows.push(mem::take(&mut self.current_row));
    }

    /// Returns the table as aligned columns without styles, unless they would wrap or be out of line.
    pub fn as_grid(&self) -> Option<String> {
        let widths = self.column_widths()?;
        let total =
            widths.iter().sum::<usize>() + COLUMN_GAP.len() * widths.len().saturating_sub(1);
        if total > MAX_GRID_CHARS {
            return None;
        }
        let mut lines = Vec::new();
        for row in &self.rows {
            let mut cells = Vec::new();
            for (column, cell) in row.iter().enumerate() {
                cells.push(pad(cell.as_str(), widths[column], self.alignments[column]));
            }
            lines.push(cells.join(COLUMN_GAP));
            if lines.len() == 1 {
                let underlines: Vec<String> =
                    widths.iter().map(|width| "-".repeat(*width)).collect();
                lines.push(underlines.join(COLUMN_GAP));
            }
        }
        Some(lines.join("\n"))
    }

    /// Returns nothing if a cell does not belong in a grid.
    fn column_widths(&self) -> Option<Vec<usize>> {
        let mut widths = vec![0; self.alignments.len()];
        for row in &self.rows {
            for (column, cell) in row.iter().enumerate() {
                if cell.has_address() || !cell.as_str().chars().all(is_one_column_wide) {
                    return None;
                }
                let width = widths.get_mut(column)?;
                *width = cell.as_str().chars().count().max(*width);
            }
        }
        Some(widths)
    }

    /// Returns one block of "header: value" lines for each row. A table without rows gives its headers.
    ///
    /// The blocks are made one at a time, since repeating the headers can make them far longer than the source.
    pub fn as_records(&self) -> impl Iterator<Item = StyledText> {
        let (header, rows) = match self.rows.as_slice() {
            [header, rows @ ..] if !rows.is_empty() => (header.as_slice(), rows),
            rows => ([].as_slice(), rows),
        };
        rows.iter().map(|row| record(header, row))
    }
}

fn record(header: &[StyledText], row: &[StyledText]) -> StyledText {
    let mut record = StyledText::default();
    for (column, value) in row.iter().enumerate() {
        let mut line = header.get(column).cloned().unwrap_or_default();
        if !line.is_empty() {
            let separator = if line.as_str().ends_with(':') {
                " "
            } else {
                ": "
            };
            line.push_str(separator, TextStyle::default());
        }
        line.append(value);
        if !line.is_empty() {
            record.append(&line);
            record.push('\n', TextStyle::default());
        }
    }
    record
}

fn pad(text: &str, width: usize, alignment: Alignment) -> String {
    match alignment {
        Alignment::None | Alignment::Left => format!("{text:<width$}"),
        Alignment::Center => format!("{text:^width$}"),
        Alignment::Right => format!("{text:>width$}"),
    }
}

/// A phone's monospace font has Latin, Greek and Cyrillic. Emoji and other scripts come from fonts of other widths.
fn is_one_column_wide(character: char) -> bool {
    matches!(character, ' '..='~' | '\u{a0}'..='\u{24f}' | '\u{370}'..='\u{482}' | '–' | '—' | '’' | '€')
}
