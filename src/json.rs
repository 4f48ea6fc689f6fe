//! Lenient reading of other people's JSON, so that one odd member costs only itself.
//!
//! serde_json checks the syntax and decodes escapes. What is added here is an outline of where each
//! value lies, made in one pass. Nothing is converted until it is asked for, any depth is allowed,
//! and each value's own text is at hand, to be kept when it cannot be used.

use std::borrow::Cow;

use serde::de::IgnoredAny;
use serde_json::Value;

pub struct Document<'a> {
    text: &'a str,
    /// Every value and member name, in the order of the text.
    spans: Vec<Span>,
}

#[derive(Clone, Copy)]
struct Span {
    start: usize,
    end: usize,
    /// The index of the first span that is not inside this one.
    next: usize,
    has_escapes: bool,
}

impl<'a> Document<'a> {
    pub fn parse(text: &'a str) -> serde_json::Result<Self> {
        serde_json::from_str::<IgnoredAny>(text)?;
        Ok(Self {
            text,
            spans: outline(text.as_bytes()),
        })
    }

    pub fn root(&self) -> Json<'_> {
        Json {
            document: self,
            index: 0,
        }
    }
}

/// `json` must be valid.
fn outline(json: &[u8]) -> Vec<Span> {
    let mut spans: Vec<Span> = Vec::with_capacity((json.len() / 10).min(256));
    // The innermost open container. Until one closes, its `next` holds the one around it.
    let mut open = 0;
    let mut at = 0;
    while let Some(&byte) = json.get(at) {
        let mut span = Span {
            start: at,
            end: at + 1,
            next: spans.len() + 1,
            has_escapes: false,
        };
        match byte {
            b'{' | b'[' => span.next = std::mem::replace(&mut open, spans.len()),
            b'"' => {
                while json[span.end] != b'"' {
                    let is_escape = json[span.end] == b'\\';
                    span.has_escapes |= is_escape;
                    span.end += if is_escape { 2 } else { 1 };
                }
                span.end += 1;
            }
            b'-' | b'0'..=b'9' | b't' | b'f' | b'n' => {
                let rest = json[span.end..].iter();
                span.end += rest
                    .take_while(|b| b.is_ascii_alphanumeric() || b"+-.".contains(b))
                    .count();
            }
            other => {
                at += 1;
                if matches!(other, b'}' | b']') {
                    let after = spans.len();
                    spans[open].end = at;
                    open = std::mem::replace(&mut spans[open].next, after);
                }
                continue;
            }
        }
        at = span.end;
        spans.push(span);
    }
    spans
}

/// One value in a document. Asking it for what it is not gives nothing, rather than an error.
#[derive(Clone, Copy)]
pub struct Json<'a> {
    document: &'a Document<'a>,
    index: usize,
}

impl<'a> Json<'a> {
    fn span(self) -> Span {
        self.document.spans[self.index]
    }

    /// As it was written.
    pub fn raw(self) -> &'a str {
        &self.document.text[self.span().start..self.span().end]
    }

    fn starts_with(self, byte: u8) -> bool {
        self.document.text.as_bytes()[self.span().start] == byte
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
        let may_match = |span: Span| span.has_escapes || span.end - span.start == name.len() + 2;
        let is_named = |known: Self| {
            may_match(known.span()) && known.as_string().is_some_and(|known| known == name)
        };
        self.pairs()
            .find_map(|(known, value)| is_named(known).then_some(value))
    }

    /// `None` also for a string with a lone surrogate escape.
    pub fn as_string(self) -> Option<Cow<'a, str>> {
        if self.span().has_escapes {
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
        let has_nul = |id: &str| value.span().has_escapes && id.contains('\0');
        value
            .as_string()
            .filter(|id| !id.is_empty() && !has_nul(id))
    }

    pub fn integer(self, name: &str) -> Option<i64> {
        self.id(name)?.parse().ok()
    }

    /// Converts a value that is to be stored. `None` unless it can also be read back, with room for
    /// the few levels of nesting that storing and showing it add.
    pub fn storable(self) -> Option<Value> {
        let value: Value = serde_json::from_str(self.raw()).ok()?;
        if self.certainly_reads_back() {
            return Some(value);
        }
        let reads_back = serde_json::from_str::<Value>(&format!("[[[[[[[[{value}]]]]]]]]")).is_ok();
        reads_back.then_some(value)
    }

    /// A value can fail to read back by its depth, or by a member name that is special to serde_json. Those names
    /// start with `$`, which may be written as an escape.
    fn certainly_reads_back(self) -> bool {
        const TOO_FEW_TO_NEST_DEEPLY: usize = 100;
        let values = self.span().next - self.index;
        values <= TOO_FEW_TO_NEST_DEEPLY && !self.raw().contains(['$', '\\'])
    }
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
