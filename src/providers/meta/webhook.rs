//! Walking a webhook's entries, changes and items. Whatever is not used is kept.

use super::items::{self, Contacts};
use crate::domain::ids::NumberId;
use crate::domain::inbound::{KeptReason, Update};
use crate::domain::json::{self, Document, Json};
use crate::domain::time::Timestamp;

/// Twice Meta's largest batch. Past it, the body is kept once instead of in countless scraps.
const MAX_KEPT_ITEMS: usize = 2000;

/// What a change says it is for.
#[derive(Clone, Copy)]
pub enum Destination<'a> {
    Number(&'a str),
    BusinessAccount(&'a str),
}

type Router<'a> = &'a dyn Fn(Destination<'_>) -> Option<NumberId>;

/// Never fails: what cannot be read comes back as `Update::Kept`.
pub fn read_webhook(body: &[u8], route: Router<'_>, now: Timestamp) -> Vec<Update> {
    // Half an emoji in one name must not cost the message.
    let text = str::from_utf8(body).map_or_else(|_| String::from_utf8_lossy(body), Into::into);
    let text = json::mend_lone_surrogates(text.trim_start_matches('\u{feff}'));
    let mut reader = Reader {
        route,
        now,
        updates: Vec::new(),
        kept: 0,
    };
    let document = Document::parse(&text).ok();
    match document
        .as_ref()
        .and_then(|document| document.root().get("entry")?.items())
    {
        Some(entries) => entries.for_each(|entry| reader.entry(entry)),
        None => reader.keep(
            KeptReason::Unreadable,
            "the body is not a JSON object with an `entry` list",
            body,
        ),
    }
    if reader.kept > MAX_KEPT_ITEMS {
        reader.kept = 0;
        reader.keep(
            KeptReason::Unreadable,
            "too many odd items to list; this is the whole body",
            body,
        );
    }
    reader.updates
}

struct Reader<'a> {
    route: Router<'a>,
    now: Timestamp,
    updates: Vec<Update>,
    kept: usize,
}

impl Reader<'_> {
    fn keep(&mut self, reason: KeptReason, detail: &str, payload: impl AsRef<[u8]>) {
        self.kept += 1;
        if self.kept > MAX_KEPT_ITEMS {
            return;
        }
        self.updates.push(Update::Kept {
            reason,
            detail: detail
                .chars()
                .take(200)
                .filter(|c| !c.is_control())
                .collect(),
            payload: payload.as_ref().to_vec(),
        });
    }

    fn entry(&mut self, entry: Json<'_>) {
        let Some(changes) = entry.get("changes").and_then(Json::items) else {
            return self.keep(
                KeptReason::Unreadable,
                "an entry has no `changes` list",
                entry.raw(),
            );
        };
        for change in changes {
            if let Err((reason, detail)) = self.change(entry, change) {
                // With its entry's id and time, so that it can be told from a later one like it.
                let member = |name| entry.get(name).map(Json::raw).filter(|raw| raw.len() <= 64);
                let change = change.raw();
                let (id, time) = (
                    member("id").unwrap_or("null"),
                    member("time").unwrap_or("null"),
                );
                let payload = format!(r#"{{"id":{id},"time":{time},"changes":[{change}]}}"#);
                self.keep(reason, &detail, payload);
            }
        }
    }

    /// An error asks for the whole change to be kept; its readable items are delivered anyway.
    fn change(&mut self, entry: Json<'_>, change: Json<'_>) -> Result<(), (KeptReason, String)> {
        let value = (change.get("value").filter(|value| value.is_object())).ok_or_else(|| {
            (
                KeptReason::Unreadable,
                "a change has no `value` object".into(),
            )
        })?;
        let number = self.number(entry, value)?;
        let field = change.string("field").unwrap_or("messages".into());
        let unhandled = |what: &str| Err((KeptReason::Unhandled, what.to_owned()));
        let contacts = Contacts::of(value);
        let now = self.now;
        match &*field {
            "messages" => {
                let messages = self.items(value, "messages", |item| {
                    items::message(item, &contacts, &number, now).map(Some)
                });
                let statuses = self.items(value, "statuses", |item| {
                    items::status(item, &number, now).map(Some)
                });
                match (value.get("errors"), messages + statuses) {
                    (Some(_), _) => unhandled("a `messages` change reports errors"),
                    (None, 0) => unhandled("a `messages` change has no messages or statuses"),
                    (None, _) => Ok(()),
                }
            }
            "calls" => {
                self.items(value, "calls", |item| {
                    items::call(item, &contacts, &number, now)
                });
                unhandled("the field `calls`")
            }
            other => unhandled(&format!("the field `{other}`")),
        }
    }

    fn number(&self, entry: Json<'_>, value: Json<'_>) -> Result<NumberId, (KeptReason, String)> {
        let named = (value.get("metadata")).and_then(|metadata| metadata.id("phone_number_id"));
        let unrouted = |setting: &str, id: &str| {
            let detail = format!("no number with this app secret has the {setting} `{id}`");
            (KeptReason::Unrouted, detail)
        };
        match named {
            Some(id) => (self.route)(Destination::Number(&id))
                .ok_or_else(|| unrouted("phone_number_id", &id)),
            None => {
                let id = entry.id("id").unwrap_or_default();
                (self.route)(Destination::BusinessAccount(&id))
                    .ok_or_else(|| unrouted("waba_id", &id))
            }
        }
    }

    /// Reads each item of one list, and returns how many it had.
    fn items(
        &mut self,
        value: Json<'_>,
        list: &str,
        read: impl Fn(Json<'_>) -> Result<Option<Update>, &'static str>,
    ) -> usize {
        let Some(items) = value.get(list) else {
            return 0;
        };
        let lone_item = items.items().is_none().then_some(items);
        let mut count = 0;
        for item in items.items().into_iter().flatten().chain(lone_item) {
            count += 1;
            match if item.is_object() {
                read(item)
            } else {
                Err("is not an object")
            } {
                Ok(update) => self.updates.extend(update),
                Err(fault) => {
                    let detail = format!("an item of `{list}` {fault}");
                    self.keep(KeptReason::Unreadable, &detail, item.raw());
                }
            }
        }
        count
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    fn read(body: &[u8]) -> Vec<Update> {
        read_webhook(body, &|_| Some("n".into()), Timestamp::from_seconds(1))
    }

    fn odd_json() -> impl Strategy<Value = Value> {
        let leaf = prop_oneof![
            Just(Value::Null),
            any::<i64>().prop_map(Value::from),
            any::<f64>().prop_map(Value::from),
            "(text|image|system|.{0,4})".prop_map(Value::from),
        ];
        leaf.prop_recursive(3, 24, 6, |inner| {
            let name = "(id|from|from_user_id|timestamp|type|text|body|image|caption|system)";
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
                prop::collection::vec((name, inner), 0..6).prop_map(Value::from_iter),
            ]
        })
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn an_odd_item_is_accounted_for_and_never_costs_its_neighbours(
            odd in odd_json(), contacts in odd_json(),
        ) {
            let good = |id| json!({"id": id, "from": "1", "type": "text", "text": {"body": "hi"}});
            let value = json!({"contacts": contacts, "messages": [good("a"), odd, good("b")]});
            let body = json!({"entry": [{"changes": [{"field": "messages", "value": value}]}]});
            let updates = read(body.to_string().as_bytes());
            prop_assert_eq!(updates.len(), 3);
            for (index, id) in [(0, "a"), (2, "b")] {
                let update = &updates[index];
                let is_good = matches!(update, Update::Message { provider_id, .. } if provider_id == id);
                prop_assert!(is_good);
            }
        }

        #[test]
        fn any_other_bytes_are_kept_whole(body: Vec<u8>) {
            let is_kept = matches!(&read(&body)[..], [Update::Kept { payload, .. }] if *payload == body);
            prop_assert!(is_kept);
        }
    }
}
