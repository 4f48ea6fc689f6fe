//! Putting a person's name together from a row's columns.

use std::collections::HashSet;

use crate::contacts::contact::join_name;
use crate::text_search::fold;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum NamePart {
    Whole,
    /// A plain "Name" is the whole name, the given one beside a surname, or the surname beside a given name.
    WholeOrPart,
    First,
    Middle,
    Last,
    SecondLast,
    Company,
    Other,
}

/// The names in one row. Each is from the first column of its kind that is not blank.
#[derive(Default)]
pub(super) struct RowNames<'a> {
    whole: &'a str,
    whole_or_part: &'a str,
    first: &'a str,
    middle: &'a str,
    last: &'a str,
    second_last: &'a str,
    company: &'a str,
    other: &'a str,
}

/// Whether `name` has the words of `part`, and more.
fn includes(name: &str, part: &str) -> bool {
    let (name, part) = (fold(name).replace(',', " "), fold(part));
    let words: HashSet<_> = name.split_whitespace().collect();
    let mut wanted = part.split_whitespace();
    // Chinese and Japanese names have no spaces.
    let is_unspaced = !part.is_ascii() && part.chars().all(|c| c >= '\u{3040}');
    name != part
        && (wanted.all(|word| words.contains(word)) || (is_unspaced && name.contains(&part)))
}

impl<'a> RowNames<'a> {
    pub fn fill(&mut self, part: NamePart, value: &'a str) {
        let name = match part {
            NamePart::Whole => &mut self.whole,
            NamePart::WholeOrPart => &mut self.whole_or_part,
            NamePart::First => &mut self.first,
            NamePart::Middle => &mut self.middle,
            NamePart::Last => &mut self.last,
            NamePart::SecondLast => &mut self.second_last,
            NamePart::Company => &mut self.company,
            NamePart::Other => &mut self.other,
        };
        if name.is_empty() {
            *name = value;
        }
    }

    /// Returns the person's name. Any other name, or else the company's, stands in for a missing one.
    pub fn into_name(mut self) -> String {
        let mut plain = self.whole_or_part;
        let is_only_first = plain == self.first && self.last.is_empty();
        let is_only_last = plain == self.last;
        if self.first.is_empty()
            && !self.last.is_empty()
            && !is_only_last
            && !includes(plain, self.last)
        {
            self.first = std::mem::take(&mut plain);
        } else if self.last.is_empty()
            && !self.first.is_empty()
            && !is_only_first
            && !includes(plain, self.first)
        {
            self.last = std::mem::take(&mut plain);
        }
        let joined = join_name([self.first, self.middle, self.last, self.second_last]);
        let choices = [self.whole, plain, &joined, self.other, self.company];
        let name = choices.into_iter().find(|name| !name.is_empty());
        let plain = name.unwrap_or_default().replace(char::is_control, " ");
        plain.trim().to_owned()
    }
}
