//! Lenient reading of other people's JSON, so that one odd member costs only itself.
//!
//! serde_json checks the syntax and decodes escapes. What is added here is an outline of where each
//! value lies, made in one pass. Nothing is converted until it is asked for, any depth is allowed,
//! and each value's own text is at hand, to be kept when it cannot be used.
//!
//! A `Value` can take a hundred times the memory of its text. So each document has a budget, which its outline and
//! all that is converted from it must fit.

use std::borrow::Cow;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde::de::{Error, IgnoredAny};
use serde_json::Value;

use crate::domain::event::OBJECT_NODE_BYTES;
use crate::memory;

/// A document's budget is the first number of bytes, and the second for each byte of its text. The first is enough for
/// the largest message that WhatsApp allows, and the second for a provider's densest batches.
const BASE_BUDGET: usize = 2 * 1024 * 1024;
const BUDGET_PER_BYTE: usize = 7;

/// A real account event, such as a list of contacts, takes about 16 times its text, and may have 3 MB. So a provider's
/// document may take the first number for each byte, up to the second in all.
const PROVIDER_BUDGET_PER_BYTE: usize = 20;
const PROVIDER_BUDGET: usize = 52 * 1024 * 1024;

/// What each item of a list is taken to cost when it is read into a request's struct.
const LIST_ITEM_BYTES: usize = 96;

/// The outline of a longer text is allocated at its exact size, which takes one more pass.
const SHORT_TEXT_BYTES: usize = 16 * 1024;

pub struct Document<'a> {
    text: &'a str,
    /// Every value and member name, in the order of the text.
    spans: Outline,
    /// The bytes that conversions may still take.
    budget: AtomicUsize,
}

/// The allocator would keep a large outline's memory for a while, on top of all that is needed to store its document.
/// So an outline of more than this is handed back to the system as soon as it is dropped.
const LARGE_OUTLINE_BYTES: usize = 4 * 1024 * 1024;

struct Outline(Vec<Span>);

impl Drop for Outline {
    fn drop(&mut self) {
        if size_of_val(&*self.0) > LARGE_OUTLINE_BYTES {
            self.0 = Vec::new();
            memory::release();
        }
    }
}

/// Its members are small, since a text may have a value in every two bytes.
#[derive(Clone, Copy)]
struct Span {
    start: u32,
    end: u32,
    /// The index of the first span that is not inside this one.
    next: u32,
}

impl<'a> Document<'a> {
    pub fn parse(text: &'a str) -> serde_json::Result<Self> {
        Self::with_budget(text, usual_budget(text))
    }

    /// Like `parse`, for a webhook whose signature has been checked.
    pub fn parse_from_provider(text: &'a str) -> serde_json::Result<Self> {
        let generous = PROVIDER_BUDGET.min(PROVIDER_BUDGET_PER_BYTE * text.len());
        Self::with_budget(text, generous.max(usual_budget(text)))
    }

    fn with_budget(text: &'a str, budget: usize) -> serde_json::Result<Self> {
        if u32::try_from(text.len()).is_err() {
            return Err(Error::custom("the text is too long"));
        }
        serde_json::from_str::<IgnoredAny>(text)?;
        let spans = outline(text.as_bytes());
        Ok(Self {
            text,
            budget: budget.saturating_sub(size_of_val(&*spans)).into(),
            spans: Outline(spans),
        })
    }

    /// Returns false, and takes nothing, if the budget does not have that much left.
    fn take_from_budget(&self, bytes: usize) -> bool {
        let take = |left: usize| left.checked_sub(bytes);
        self.budget
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, take)
            .is_ok()
    }

    pub fn root(&self) -> Json<'_> {
        Json {
            document: self,
            index: 0,
        }
    }
}

fn usual_budget(text: &str) -> usize {
    BASE_BUDGET + BUDGET_PER_BYTE * text.len()
}

/// Yields the start and the end of each bracket, string, number and word in valid JSON.
fn tokens(json: &[u8]) -> impl Iterator<Item = (usize, usize)> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let is_separator = |byte: &u8| matches!(byte, b',' | b':') || byte.is_ascii_whitespace();
        let start = end + json[end..].iter().position(|byte| !is_separator(byte))?;
        end = start + 1;
        match json[start] {
            b'{' | b'[' | b'}' | b']' => {}
            b'"' => {
                while json[end] != b'"' {
                    end += if json[end] == b'\\' { 2 } else { 1 };
                }
                end += 1;
            }
            _ => {
                let is_inside = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
                end += json[end..].iter().take_while(is_inside).count();
            }
        }
        Some((start, end))
    })
}

/// `json` must be valid.
fn outline(json: &[u8]) -> Vec<Span> {
    let is_closing = |start: usize| matches!(json[start], b'}' | b']');
    let mut capacity = json.len() / 8;
    if json.len() > SHORT_TEXT_BYTES {
        capacity = tokens(json)
            .filter(|(start, _)| !is_closing(*start))
            .count();
    }
    let mut spans: Vec<Span> = Vec::with_capacity(capacity);
    // The innermost open container. Until one closes, its `next` holds the one around it.
    let mut open = 0;
    for (start, end) in tokens(json) {
        let index = spans.len() as u32;
        if is_closing(start) {
            let container = &mut spans[open as usize];
            container.end = end as u32;
            open = std::mem::replace(&mut container.next, index);
            continue;
        }
        let mut next = index + 1;
        if matches!(json[start], b'{' | b'[') {
            next = std::mem::replace(&mut open, index);
        }
        spans.push(Span {
            start: start as u32,
            end: end as u32,
            next,
        });
    }
    spans
}

/// One value in a document. Asking it for what it is not gives nothing, rather than an error.
#[derive(Clone, Copy)]
pub struct Json<'a> {
    document: &'a Document<'a>,
    index: u32,
}

impl<'a> Json<'a> {
    fn span(self) -> Span {
        self.document.spans.0[self.index as usize]
    }

    /// As it was written.
    pub fn raw(self) -> &'a str {
        let Span { start, end, .. } = self.span();
        &self.document.text[start as usize..end as usize]
    }

    fn starts_with(self, byte: u8) -> bool {
        self.document.text.as_bytes()[self.span().start as usize] == byte
    }

    fn has_escapes(self) -> bool {
        self.is_string() && self.raw().as_bytes().contains(&b'\\')
    }

    pub fn is_object(self) -> bool {
        self.starts_with(b'{')
    }

    pub fn is_string(self) -> bool {
        self.starts_with(b'"')
    }

    /// An object's names and values alternate.
    fn children(self) -> impl Iterator<Item = Self> {
        let inside = move |index| (index < self.span().next).then_some(Self { index, ..self });
        std::iter::successors(inside(self.index + 1), move |child| {
            inside(child.span().next)
        })
    }

    /// `None` unless this is an array.
    pub fn items(self) -> Option<impl Iterator<Item = Self>> {
        self.starts_with(b'[').then(|| self.children())
    }

    fn pairs(self) -> impl Iterator<Item = (Self, Self)> {
        let mut children = self.children().take_while(move |_| self.is_object());
        let pairs = std::iter::from_fn(move || Some((children.next()?, children.next()?)));
        pairs.filter(|(_, value)| !value.starts_with(b'n'))
    }

    /// An object's members that are not `null`.
    pub fn members(self) -> impl Iterator<Item = (Cow<'a, str>, Self)> {
        self.pairs()
            .filter_map(|(name, value)| Some((name.as_string()?, value)))
    }

    /// The members that are there as `null`, which is not the same as missing in a request.
    pub fn nulls(self) -> impl Iterator<Item = Cow<'a, str>> {
        let mut children = self.children().take_while(move |_| self.is_object());
        let pairs = std::iter::from_fn(move || Some((children.next()?, children.next()?)));
        pairs
            .filter(|(_, value)| value.starts_with(b'n'))
            .filter_map(|(name, _)| name.as_string())
    }

    pub fn has_null(self, name: &str) -> bool {
        self.nulls().any(|known| known == name)
    }

    /// `None` when the member is missing or `null`.
    pub fn get(self, name: &str) -> Option<Self> {
        // An escape only ever makes a name longer.
        let is_named = |known: Self| {
            known.raw().len() >= name.len() + 2
                && known.as_string().is_some_and(|known| known == name)
        };
        self.pairs()
            .find_map(|(known, value)| is_named(known).then_some(value))
    }

    /// `None` also for a string with a lone surrogate escape.
    pub fn as_string(self) -> Option<Cow<'a, str>> {
        if self.has_escapes() {
            let unescaped: String = serde_json::from_str(self.raw()).ok()?;
            return Some(unescaped.into());
        }
        Some(self.raw().strip_prefix('"')?.strip_suffix('"')?.into())
    }

    pub fn string(self, name: &str) -> Option<Cow<'a, str>> {
        self.get(name)?.as_string()
    }

    /// A non-empty string, or a whole number as written. Providers send ids both ways.
    pub fn id(self, name: &str) -> Option<Cow<'a, str>> {
        let value = self.get(name)?;
        if value.raw().bytes().all(|b| b.is_ascii_digit()) {
            return Some(value.raw().into());
        }
        value
            .as_string()
            .filter(|id| !id.is_empty() && !id.contains('\0'))
    }

    pub fn integer(self, name: &str) -> Option<i64> {
        self.id(name)?.parse().ok()
    }

    /// Estimates the memory that this takes as a `Value`.
    fn converted_size(self) -> usize {
        let inside = (self.index..self.span().next).map(|index| Self { index, ..self });
        let mut size = self.raw().len();
        for value in inside {
            size += size_of::<Value>();
            if value.is_object() && value.span().next > value.index + 1 {
                size += OBJECT_NODE_BYTES;
            }
            // A list starts with room for four items, and doubles when it is full.
            let items = value.items().map_or(0, Iterator::count);
            if items > 0 {
                size += (items.next_power_of_two().max(4) - items) * size_of::<Value>();
            }
        }
        size
    }

    /// Takes the room for reading this list's items from the document's budget. Returns false if there is none.
    pub fn reserve_items(self) -> bool {
        self.document
            .take_from_budget(self.children().count() * LIST_ITEM_BYTES)
    }

    /// Like `storable`, but a value that has too many parts is kept as a string of its JSON.
    pub fn storable_or_text(self) -> Option<Value> {
        if !self.document.take_from_budget(self.converted_size()) {
            return Some(self.as_string().unwrap_or(self.raw().into()).into());
        }
        self.convert()
    }

    /// Converts a value that is to be stored. `None` unless it fits the document's budget and can also be read back,
    /// with room for the few levels of nesting that storing and showing it add.
    pub fn storable(self) -> Option<Value> {
        if !self.document.take_from_budget(self.converted_size()) {
            return None;
        }
        self.convert()
    }

    fn convert(self) -> Option<Value> {
        let value: Value = serde_json::from_str(self.raw()).ok()?;
        if self.certainly_reads_back() {
            return Some(value);
        }
        // Only one copy is in memory at a time, so the one that has been read back is the result.
        const LEVELS: usize = 8;
        let nested = format!("{}{value}{}", "[".repeat(LEVELS), "]".repeat(LEVELS));
        drop(value);
        let mut read_back: Value = serde_json::from_str(&nested).ok()?;
        for _ in 0..LEVELS {
            read_back = read_back.as_array_mut()?.pop()?;
        }
        Some(read_back)
    }

    /// A value can fail to read back by its depth, or by a member name that is special to serde_json. Those names
    /// start with `$`, which may be written as an escape.
    fn certainly_reads_back(self) -> bool {
        const TOO_FEW_TO_NEST_DEEPLY: u32 = 100;
        let values = self.span().next - self.index;
        values <= TOO_FEW_TO_NEST_DEEPLY && !self.raw().contains(['$', '\\'])
    }
}

/// Reads all of someone else's JSON, unless it has too many parts for its length.
pub fn read_bounded(json: &[u8]) -> serde_json::Result<Value> {
    read_whole(&Document::parse(
        str::from_utf8(json).map_err(Error::custom)?,
    )?)
}

/// Like `read_bounded`, for what has been stored from a provider's webhook.
pub fn read_from_provider(json: &[u8]) -> serde_json::Result<Value> {
    read_whole(&Document::parse_from_provider(
        str::from_utf8(json).map_err(Error::custom)?,
    )?)
}

fn read_whole(document: &Document<'_>) -> serde_json::Result<Value> {
    if !document.take_from_budget(document.root().converted_size()) {
        return Err(Error::custom("it has too many values for its length"));
    }
    serde_json::from_str(document.text)
}

/// Replaces each `\uD83D`-style escape that lacks its other half with U+FFFD. JavaScript makes
/// them when it cuts a string inside an emoji, and they are not valid Unicode.
pub fn mend_lone_surrogates(json: &str) -> Cow<'_, str> {
    let unit_at = |at: usize| {
        let digits = json.get(at..at + 6)?.strip_prefix("\\u")?;
        u16::from_str_radix(digits, 16).ok()
    };
    let mut mended = Cow::Borrowed(json);
    let mut resume_at = 0;
    for (at, _) in json.match_indices('\\') {
        if at < resume_at {
            continue;
        }
        resume_at = match (unit_at(at), unit_at(at + 6)) {
            (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => at + 12,
            (Some(0xD800..=0xDFFF), _) => {
                mended.to_mut().replace_range(at..at + 6, "\\ufffd");
                at + 6
            }
            _ => at + 2,
        };
    }
    mended
}

/// Writes one of our own wire types. They have only string keys, which is all that could fail.
pub fn encode(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("the keys of our wire types are strings")
}

/// Returns a string's text, and an empty one for any other value.
pub fn text_of(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Returns a list's items, and none for any other value.
pub fn items_of(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_escaped_backslash_starts_no_escape() {
        assert_eq!(mend_lone_surrogates(r#""\\ud83d""#), r#""\\ud83d""#);
    }

    #[test]
    fn ids_may_be_strings_or_numbers() {
        let document =
            Document::parse(r#"{"a":"1","b":12345678901234567890123,"c":"","d":1.5}"#).unwrap();
        let object = document.root();
        assert_eq!(object.id("a").unwrap(), "1");
        assert_eq!(object.id("b").unwrap(), "12345678901234567890123");
        assert_eq!((object.id("c"), object.id("d")), (None, None));
    }

    #[test]
    fn a_value_with_too_many_parts_is_kept_as_text_and_costs_its_neighbours_nothing() {
        let dense = format!("[{}]", [r#"{"":0}"#; 10_000].join(","));
        let text = format!(r#"{{"dense":{dense},"plain":{{"a":1}}}}"#);
        let document = Document::parse(&text).unwrap();
        let member = |name| document.root().get(name).unwrap();
        assert_eq!(member("dense").storable(), None);
        assert_eq!(member("dense").storable_or_text(), Some(dense.into()));
        assert_eq!(member("plain").storable().unwrap()["a"], 1);
        assert!(read_bounded(text.as_bytes()).is_err());
    }

    fn any_json() -> impl Strategy<Value = Value> {
        let text = r#"["\\/{}\[\],:an0é😀\n ]{0,5}"#;
        let leaf = prop_oneof![
            any::<Option<bool>>().prop_map(Value::from),
            any::<i64>().prop_map(Value::from),
            Just(Value::from(-1.5e300)),
            text.prop_map(Value::from),
        ];
        leaf.prop_recursive(4, 32, 5, move |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..5).prop_map(Value::from),
                prop::collection::vec((text, inner), 0..5).prop_map(Value::from_iter),
            ]
        })
    }

    fn assert_same(json: Json<'_>, value: &Value) {
        assert_eq!(json.storable().as_ref(), Some(value));
        assert_eq!(json.as_string().as_deref(), value.as_str());
        let items: Vec<_> = json.items().into_iter().flatten().collect();
        assert_eq!(items.len(), value.as_array().map_or(0, Vec::len));
        items
            .iter()
            .enumerate()
            .for_each(|(index, item)| assert_same(*item, &value[index]));
        let members = || {
            value
                .as_object()
                .into_iter()
                .flatten()
                .filter(|(_, v)| !v.is_null())
        };
        assert_eq!(json.members().count(), members().count());
        members().for_each(|(name, member)| assert_same(json.get(name).unwrap(), member));
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn the_outline_agrees_with_serde_json(value in any_json()) {
            for text in [format!("{value}"), format!(" {value:#}\n")] {
                assert_same(Document::parse(&text).unwrap().root(), &value);
            }
        }

        #[test]
        fn mending_agrees_with_lossy_utf16(
            units in prop::collection::vec(prop_oneof![0xD7F0..0xE010_u16, Just(0x5C)], 0..12),
        ) {
            let escapes: String = units.iter().map(|unit| format!("\\u{unit:04x}")).collect();
            let json = format!("\"{escapes}\"");
            let read: String = serde_json::from_str(&mend_lone_surrogates(&json)).unwrap();
            prop_assert_eq!(read, String::from_utf16_lossy(&units));
        }

        #[test]
        fn mending_any_text_keeps_its_length(text in r"(\\|u|d8|dc|3d|é|😀){0,24}") {
            prop_assert_eq!(mend_lone_surrogates(&text).len(), text.len());
        }
    }
}
