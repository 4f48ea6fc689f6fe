//! Recognises what CommonMark reads as emphasis although its author hardly meant that.

/// The special names that come up in talk about Python and JavaScript. Others are known by their surroundings.
const SPECIAL_NAMES: &str = "\
    add aenter aexit aiter all anext annotations await bases bool builtins bytes call class contains \
    copy del delattr delete delitem dict dir doc enter eq exit file float format future ge get getattr \
    getattribute getitem gt hash import init int iter le len lt main missing module mro mul name ne new next \
    package path proto pycache qualname repr reversed set setattr setitem slots str sub tests version";
const MAX_NAME_BYTES: usize = 40;

/// An emphasis as it was written, with the source on either side of it.
pub struct WrittenEmphasis<'a> {
    pub before: &'a str,
    pub mark: &'a str,
    pub content: &'a str,
    pub after: &'a str,
}

impl<'a> WrittenEmphasis<'a> {
    /// `start` and `end` enclose the emphasis with its marks, each of which has `mark_bytes` bytes.
    pub fn read(source: &'a str, start: usize, end: usize, mark_bytes: usize) -> Option<Self> {
        Some(Self {
            before: source.get(..start)?,
            mark: source.get(start..start + mark_bytes)?,
            content: source.get(start + mark_bytes..end.checked_sub(mark_bytes)?)?,
            after: source.get(end..)?,
        })
    }

    /// Says whether this is a name from a program, such as `__init__`.
    pub fn is_special_name(&self) -> bool {
        let name = self.content;
        if self.mark != "__" || name.len() > MAX_NAME_BYTES {
            return false;
        }
        let is_identifier = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if !is_identifier || name.starts_with('_') {
            return false;
        }
        let is_known = SPECIAL_NAMES.split(' ').any(|known| known == name);
        let is_used_in_code = self.before.ends_with('.') || self.after.starts_with('(');
        is_known || is_used_in_code || name.contains('_')
    }

    /// Says whether the marks are operators, as in `2*3*4`, which would read as 234 without them.
    pub fn is_arithmetic(&self) -> bool {
        let follows_operand = self
            .before
            .ends_with(|c: char| c.is_ascii_alphanumeric() || c == ')');
        let precedes_operand = self
            .after
            .starts_with(|c: char| c.is_ascii_alphanumeric() || c == '(');
        if !follows_operand || !precedes_operand {
            return false;
        }
        let is_inside_word = self.before.ends_with(char::is_alphabetic)
            && self.after.starts_with(char::is_alphabetic)
            && self.content.len() > 1
            && self.content.chars().all(char::is_alphabetic);
        !is_inside_word
    }
}
