//! Parting one person's share of a provider's JSON from the rest, since its lists may speak of several people.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::Value;

/// No shorter string is looked at as JSON, so that a person's own words are left alone.
const SHORTEST_DENSE_TEXT: usize = 64;

/// A person's phone numbers and BSUIDs, in each spelling that we know.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Aliases(pub(super) BTreeSet<String>);

impl Aliases {
    /// Cuts the JSON down for an export. Of each list that names the person, only the items that do so are left.
    pub fn keep_theirs(&self, value: &mut Value) {
        match value {
            Value::Array(items) if items.iter().any(|item| self.are_named(item)) => {
                items.retain(|item| self.are_named(item));
                for item in items {
                    self.keep_theirs(item);
                }
            }
            Value::Object(members) => {
                for member in members.values_mut() {
                    self.keep_theirs(member);
                }
            }
            // JSON that was kept as text cannot be parted, and may speak of anyone.
            Value::String(text)
                if text.len() > SHORTEST_DENSE_TEXT && text.starts_with(['{', '[']) =>
            {
                *value = Value::Null;
            }
            _ => {}
        }
    }

    /// Returns the JSON without the person, for an erasure. It is `None` unless the JSON speaks of other people too.
    pub(super) fn others_part(&self, json: &[u8]) -> Option<String> {
        let mut value = crate::json::read_from_provider(json).ok()?;
        if !self.leave_others(&mut value) {
            return None;
        }
        Some(value.to_string())
    }

    /// Whether the text has an alias as a whole word. A longer number that contains one is somebody else's.
    pub(super) fn are_in(&self, text: &str) -> bool {
        let mut words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '.');
        words.any(|word| self.0.contains(word))
    }

    fn are_named(&self, value: &Value) -> bool {
        self.are_in(&value.to_string())
    }

    /// Removes the person's items from the lists within `value`. Returns whether what is left is worth keeping:
    /// it has other people's items, and no longer names the person.
    fn leave_others(&self, value: &mut Value) -> bool {
        let mut has_others = false;
        match value {
            Value::Array(items) => {
                items.retain_mut(|item| !self.are_named(item) || self.leave_others(item));
                has_others = !items.is_empty();
            }
            Value::Object(members) => {
                for member in members.values_mut() {
                    if self.are_named(member) {
                        has_others |= self.leave_others(member);
                    }
                }
            }
            _ => {}
        }
        has_others && !self.are_named(value)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    /// The first is the person in question. The others' ids contain the first's.
    const PEOPLE: [&str; 3] = ["1555", "15550", "US.1555"];

    /// Makes a webhook with one entry for each list, and one item for each index into `PEOPLE`.
    fn webhook(lists: &[Vec<usize>]) -> Value {
        let mut entries = Vec::new();
        for list in lists {
            let items = list.iter().map(|who| json!({ "wa_id": PEOPLE[*who] }));
            entries.push(json!({ "items": Vec::from_iter(items), "kind": "x" }));
        }
        json!({ "entry": entries })
    }

    fn count(text: &str) -> [usize; 3] {
        PEOPLE.map(|who| text.matches(&format!("\"{who}\"")).count())
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn each_item_goes_to_its_own_side(lists in vec(vec(0..3_usize, 1..4), 1..4)) {
            let aliases = Aliases([PEOPLE[0].into()].into());
            let whole = webhook(&lists);
            let [own, second, third] = count(&whole.to_string());
            prop_assume!(own > 0);

            let mut theirs = whole.clone();
            aliases.keep_theirs(&mut theirs);
            prop_assert_eq!(count(&theirs.to_string()), [own, 0, 0]);

            let others = aliases.others_part(whole.to_string().as_bytes());
            prop_assert_eq!(others.map(|text| count(&text)), (second + third > 0).then_some([0, second, third]));
        }
    }
}
