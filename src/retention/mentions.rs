//! One person's part of a provider's JSON, whose lists may speak of several people.

use std::collections::BTreeSet;

use serde_json::Value;

/// Their phone numbers and BSUIDs, in each spelling that we know.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct Aliases(pub BTreeSet<String>);

impl Aliases {
    /// As a whole word, so that a longer number is nobody's but its own.
    pub fn are_in(&self, text: &str) -> bool {
        let mut words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '.');
        words.any(|word| self.0.contains(word))
    }

    fn are_named(&self, value: &Value) -> bool {
        self.are_in(&value.to_string())
    }

    /// Of each list that names them, only the items that do are left.
    pub fn keep_theirs(&self, value: &mut Value) {
        match value {
            Value::Array(items) if items.iter().any(|item| self.are_named(item)) => {
                items.retain(|item| self.are_named(item));
                items.iter_mut().for_each(|item| self.keep_theirs(item));
            }
            Value::Object(members) => members
                .values_mut()
                .for_each(|member| self.keep_theirs(member)),
            _ => {}
        }
    }

    /// The JSON without them. `None` unless it speaks of others beside them.
    pub fn others_part(&self, json: &[u8]) -> Option<String> {
        let mut value = serde_json::from_slice(json).ok()?;
        self.leave_others(&mut value).then(|| value.to_string())
    }

    fn leave_others(&self, value: &mut Value) -> bool {
        let has_others = match value {
            Value::Array(items) => {
                items.retain_mut(|item| !self.are_named(item) || self.leave_others(item));
                !items.is_empty()
            }
            Value::Object(members) => {
                let naming = members.values_mut().filter(|member| self.are_named(member));
                naming
                    .map(|member| self.leave_others(member))
                    .filter(|left| *left)
                    .count()
                    > 0
            }
            _ => false,
        };
        has_others && !self.are_named(value)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn each_item_goes_to_its_own_side(lists in prop::collection::vec(prop::collection::vec(0..3_usize, 1..4), 1..4)) {
            let (people, aliases) = (["1555", "15550", "US.1555"], Aliases(["1555".into()].into()));
            let items = |list: &Vec<usize>| Vec::from_iter(list.iter().map(|who| json!({ "wa_id": people[*who] })));
            let whole = json!({ "entry": Vec::from_iter(lists.iter().map(|list| json!({ "items": items(list), "kind": "x" }))) });
            let count = |text: &str| people.map(|who| text.matches(&format!("\"{who}\"")).count());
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
