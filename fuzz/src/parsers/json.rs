//! The JSON outline, against serde_json's own reading of the same text.

use std::fmt;

use serde::de::{Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

use replyline::internals::{Document, Json, mend_lone_surrogates};

/// Each level is parsed again for the comparison, which takes quadratic time.
const COMPARED_LEVELS: usize = 16;

/// Reads an object's members in order, with repeated names kept.
struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(String, &'a RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Self::Value, M::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

fn compare(ours: Json<'_>, theirs: &RawValue, levels: usize) {
    let text = theirs.get();
    assert_eq!(ours.raw(), text);
    assert_eq!(
        ours.as_string().map(String::from),
        serde_json::from_str(text).ok()
    );
    let Some(levels) = levels.checked_sub(1) else {
        return;
    };
    let items = serde_json::from_str::<Vec<&RawValue>>(text).ok();
    assert_eq!(
        ours.items().map(Iterator::count),
        items.as_ref().map(Vec::len)
    );
    for (ours, theirs) in ours
        .items()
        .into_iter()
        .flatten()
        .zip(items.unwrap_or_default())
    {
        compare(ours, theirs, levels);
    }
    let Ok(members) = serde_json::Deserializer::from_str(text).deserialize_map(Members) else {
        assert!(ours.is_object() || ours.members().next().is_none());
        return;
    };
    let (nulls, members): (Vec<_>, Vec<_>) = members
        .into_iter()
        .partition(|(_, value)| value.get() == "null");
    assert!(ours.nulls().eq(nulls.iter().map(|(name, _)| name.as_str())));
    assert_eq!(ours.members().count(), members.len());
    for ((own_name, own), (name, value)) in ours.members().zip(&members) {
        assert_eq!(own_name, *name);
        let first = members.iter().find(|(known, _)| known == name);
        assert_eq!(
            ours.get(name).map(Json::raw),
            first.map(|(_, value)| value.get())
        );
        compare(own, value, levels);
    }
}

pub fn check(text: &str) {
    let ours = Document::parse(text);
    let theirs = serde_json::from_str::<&RawValue>(text);
    assert_eq!(ours.is_ok(), theirs.is_ok());
    let mended = mend_lone_surrogates(text);
    assert_eq!(
        serde_json::from_str::<IgnoredAny>(&mended).is_ok(),
        theirs.is_ok()
    );
    let (Ok(ours), Ok(theirs)) = (ours, theirs) else {
        return;
    };
    compare(ours.root(), theirs, COMPARED_LEVELS);
    if serde_json::from_str::<Value>(text).is_ok() {
        assert_eq!(mended, text, "sound text is left alone");
    }
    if ours.root().is_string() {
        serde_json::from_str::<String>(&mended).expect("no lone surrogate is left");
    }
}
