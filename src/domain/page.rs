//! The two ways in which lists are paged: by a cursor, and by a limit and an offset.

#[derive(Clone, Copy, Debug)]
pub struct PageRequest {
    /// The `next` of the page before.
    pub cursor: Option<i64>,
    pub limit: u32,
}

pub struct Page<T> {
    pub items: Vec<T>,
    /// `None` on the last page.
    pub next: Option<i64>,
}

impl PageRequest {
    pub fn before(self) -> i64 {
        self.cursor.unwrap_or(i64::MAX)
    }

    /// One more than the page holds, to learn whether another page follows.
    pub fn rows(self) -> u32 {
        self.limit + 1
    }

    /// Makes the page from rows that each come with their cursor.
    pub fn cut<T>(self, mut rows: Vec<(i64, T)>) -> Page<T> {
        let has_more = rows.len() > self.limit as usize;
        rows.truncate(self.limit as usize);
        let mut next = None;
        if has_more {
            next = rows.last().map(|(cursor, _)| *cursor);
        }
        Page {
            next,
            items: rows.into_iter().map(|(_, item)| item).collect(),
        }
    }
}

/// A page's limit, and then its offset.
pub type Slice = (i64, i64);
