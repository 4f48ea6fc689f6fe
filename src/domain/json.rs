//! Lenient reading of other people's JSON, so that one odd member costs only itself.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

/// A JSON object whose members stay unparsed until they are asked for.
#[derive(Debug, Default)]
pub struct Object<'a> {
    members: Vec<(Text<'a>, &'a RawValue)>,
}

/// A JSON string, borrowed when it has no escapes.
#[derive(Debug, serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Object<'a> {
    pub fn parse(json: &'a str) -> serde_json::Result<Self> {
        serde_json::from_str(json)
    }

    /// The members that are not `null`.
    pub fn members(&self) -> impl Iterator<Item = (&str, &'a RawValue)> {
        self.members.iter().map(|(name, raw)| (&*name.0, *raw))
    }

    /// `None` when the member is missing or `null`.
    pub fn raw(&self, name: &str) -> Option<&'a RawValue> {
        let mut latest_first = self.members.iter().rev();
        latest_first.find_map(|(known, raw)| (known.0 == name).then_some(*raw))
    }

    pub fn object(&self, name: &str) -> Option<Self> {
        Self::parse(self.raw(name)?.get()).ok()
    }

    pub fn string(&self, name: &str) -> Option<Cow<'a, str>> {
        string(self.raw(name)?)
    }

    /// A non-empty string, or a whole number as written. Providers send ids both ways.
    pub fn id(&self, name: &str) -> Option<Cow<'a, str>> {
        let raw = self.raw(name)?;
        if raw.get().bytes().all(|b| b.is_ascii_digit()) {
            return Some(raw.get().into());
        }
        string(raw).filter(|id| !id.is_empty() && !id.contains('\0'))
    }

    pub fn integer(&self, name: &str) -> Option<i64> {
        self.id(name)?.parse().ok()
    }
}

pub fn string(raw: &RawValue) -> Option<Cow<'_, str>> {
    let text: Text = serde_json::from_str(raw.get()).ok()?;
    Some(text.0)
}

pub fn array(raw: &RawValue) -> Option<Vec<&RawValue>> {
    serde_json::from_str(raw.get()).ok()
}

/// Parses a value that is to be stored. `None` unless it can also be read back, with room for the
/// few levels of nesting that storing and showing it add.
pub fn storable(raw: &RawValue) -> Option<Value> {
    let value: Value = serde_json::from_str(raw.get()).ok()?;
    let reads_back = serde_json::from_str::<Value>(&format!("[[[[[[[[{value}]]]]]]]]")).is_ok();
    reads_back.then_some(value)
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Members;

        impl<'de> Visitor<'de> for Members {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a JSON object")
            }

            fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Self::Value, M::Error> {
                let mut members = Vec::with_capacity(8);
                while let Some((name, raw)) = map.next_entry::<Text, &RawValue>()? {
                    if raw.get() != "null" {
                        members.push((name, raw));
                    }
                }
                Ok(Object { members })
            }
        }

        deserializer.deserialize_map(Members)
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
        let object = Object::parse(r#"{"a":"1","b":12345678901234567890123,"c":"","d":1.5}"#);
        let object = object.unwrap();
        assert_eq!(object.id("a").unwrap(), "1");
        assert_eq!(object.id("b").unwrap(), "12345678901234567890123");
        assert_eq!((object.id("c"), object.id("d")), (None, None));
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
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
