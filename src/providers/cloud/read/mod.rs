//! Walking a webhook's entries, changes and items. Whatever is not used is kept.

mod content;
mod items;
mod people;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::items::ItemReader;
use self::people::ChangeContacts;
use crate::domain::event::account::AccountEvent;
use crate::domain::identity::phone_digits;
use crate::domain::ids::NumberId;
use crate::domain::inbound::{KeptReason, Update};
use crate::domain::message::Origin;
use crate::domain::time::Timestamp;
use crate::json::{self, Document, Json};

/// Twice Meta's largest batch. Past it, the body is kept once instead of in countless scraps.
const MAX_KEPT_ITEMS: usize = 2000;

/// Meta sends one in a change. Each costs a hash of the whole change, and the account event has them all.
const MAX_ID_CHANGES: usize = 100;

/// What a change says it is for.
#[derive(Clone, Copy)]
pub enum Destination<'a> {
    Number(&'a str),
    /// With the digits of the phone number that it is about, if it says.
    BusinessAccount {
        id: &'a str,
        phone: Option<&'a str>,
    },
    /// The On-Premises shape has no envelope.
    Unnamed,
}

/// Returns `None` for a change that is not this endpoint's, and `Some(None)` for an account's event with no number.
type ChangeRouter<'a> = &'a dyn Fn(Destination<'_>) -> Option<Option<NumberId>>;

/// Why a whole change must be kept for the operator. Its readable items are delivered all the same.
type UnusedChange = (KeptReason, String);

/// Reads a webhook's body. This never fails: what cannot be read comes back as `Update::Kept`.
pub fn read_webhook(body: &[u8], route: ChangeRouter<'_>, now: Timestamp) -> Vec<Update> {
    // Half an emoji in one name must not cost the message.
    let text = str::from_utf8(body).map_or_else(|_| String::from_utf8_lossy(body), Into::into);
    let text = json::mend_lone_surrogates(text.trim_start_matches('\u{feff}'));
    let mut reader = WebhookReader {
        route,
        now,
        updates: Vec::new(),
        kept: 0,
    };
    let document = Document::parse_from_provider(&text).ok();
    let root = document.as_ref().map(Document::root);
    let is_bare = |root: &Json<'_>| {
        ["messages", "statuses", "errors"]
            .iter()
            .any(|list| root.get(list).is_some())
    };
    if let Some(entries) = root.and_then(|root| root.get("entry")?.items()) {
        for entry in entries {
            reader.entry(entry);
        }
    } else if let Some(value) = root.filter(is_bare) {
        let number = route(Destination::Unnamed)
            .ok_or((KeptReason::Unrouted, "the body names no number".into()));
        if let Err((reason, detail)) =
            number.and_then(|number| reader.value(value, number, "messages", value))
        {
            reader.keep(reason, &detail, body);
        }
    } else {
        reader.keep(
            KeptReason::Unreadable,
            "the body is not a JSON object with an `entry` list",
            body,
        );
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

fn each<'a>(holder: Json<'a>, list: &str) -> impl Iterator<Item = Json<'a>> + use<'a> {
    holder.get(list).and_then(Json::items).into_iter().flatten()
}

struct WebhookReader<'a> {
    route: ChangeRouter<'a>,
    now: Timestamp,
    updates: Vec<Update>,
    kept: usize,
}

impl WebhookReader<'_> {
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
                let id = member("id").unwrap_or("null");
                let time = member("time").unwrap_or("null");
                let payload = format!(r#"{{"id":{id},"time":{time},"changes":[{change}]}}"#);
                self.keep(reason, &detail, payload);
            }
        }
    }

    fn change(&mut self, entry: Json<'_>, change: Json<'_>) -> Result<(), UnusedChange> {
        let value = (change.get("value").filter(|value| value.is_object())).ok_or_else(|| {
            (
                KeptReason::Unreadable,
                "a change has no `value` object".into(),
            )
        })?;
        let number = self.number(entry, value)?;
        self.value(
            entry,
            number,
            &change.id("field").unwrap_or("messages".into()),
            value,
        )
    }

    fn value(
        &mut self,
        entry: Json<'_>,
        number: Option<NumberId>,
        field: &str,
        value: Json<'_>,
    ) -> Result<(), UnusedChange> {
        let found = number
            .as_ref()
            .map_or(0, |number| self.conversations(number, field, value));
        match (field, found, value.get("errors")) {
            ("messages", 0, None) => Err((
                KeptReason::Unhandled,
                "a `messages` change has no messages or statuses".into(),
            )),
            (_, 1.., None) => Ok(()),
            ("messages", 1.., Some(errors)) => {
                // Without the messages beside them, which are for other listeners.
                let only_errors = serde_json::json!({ "errors": errors.storable_or_text() });
                self.news(entry, number, field, value, Some(only_errors))
            }
            _ => self.news(entry, number, field, value, value.storable_or_text()),
        }
    }

    /// Reads the items that belong in conversations, and returns how many there were.
    ///
    /// Calls and hand-overs are not counted, so that their change is passed on as an account event too.
    fn conversations(&mut self, number: &NumberId, field: &str, value: Json<'_>) -> usize {
        if field == "messaging_handovers" {
            self.updates.extend(items::handover(value, number));
            return 0;
        }
        let (origin, value) = match field {
            "messages" | "calls" => (Origin::Live, value),
            "smb_message_echoes" | "message_echoes" => (Origin::Echo, value),
            "history" => (Origin::History, value),
            "standby" => (Origin::Standby, value.get("standby").unwrap_or(value)),
            _ => return 0,
        };
        let mut business_phone = None;
        if origin == Origin::History {
            let shown = value
                .get("metadata")
                .and_then(|metadata| metadata.id("display_phone_number"));
            business_phone = shown.and_then(|phone| phone_digits(&phone));
        }
        let source = ItemReader {
            number,
            contacts: ChangeContacts::of(value),
            business_phone,
            origin,
            now: self.now,
        };
        if field == "calls" {
            self.items(value, "calls", |item| items::call(item, &source));
            return 0;
        }
        let mut found = self.items(value, "messages", |item| match origin {
            Origin::History => source.history_file(item).map(Some),
            Origin::Echo => source.echo(item).map(Some),
            _ => source.message(item).map(Some),
        });
        found += self.items(value, "statuses", |item| {
            items::status(item, &source).map(Some)
        });
        if origin != Origin::Live {
            found += self.items(value, "message_echoes", |item| source.echo(item).map(Some));
            for thread in each(value, "history").flat_map(|chunk| each(chunk, "threads")) {
                found += self.items(thread, "messages", |item| {
                    source.in_thread(thread, item).map(Some)
                });
            }
        }
        found
    }

    fn news(
        &mut self,
        entry: Json<'_>,
        number: Option<NumberId>,
        field: &str,
        whole: Json<'_>,
        value: Option<serde_json::Value>,
    ) -> Result<(), UnusedChange> {
        let value = value.ok_or_else(|| {
            (
                KeptReason::Unreadable,
                "a change is nested too deeply".into(),
            )
        })?;
        let id = entry.id("id").filter(|id| id.len() <= 64);
        let time = entry.integer("time");
        let text = format!("{id:?} {time:?} {field} {}", whole.raw());
        if let Some(number) = &number {
            self.people_in_news(number, field, whole, &text);
        }
        self.updates.push(Update::Account {
            text,
            number,
            news: Arc::new(AccountEvent {
                is_from_partner: false,
                field: field.into(),
                at_millis: time.map_or(self.now, Timestamp::from_seconds).millis(),
                value,
            }),
        });
        Ok(())
    }

    /// Reads what an account event changes about people. `text` tells the event from others.
    fn people_in_news(&mut self, number: &NumberId, field: &str, value: Json<'_>, text: &str) {
        let now = self.now;
        match field {
            "user_preferences" => {
                let contacts = ChangeContacts::of(value);
                let choices = each(value, field)
                    .filter_map(|item| items::marketing_choice(item, &contacts, now));
                self.updates.push(Update::Preferences {
                    number: number.clone(),
                    choices: choices.collect(),
                    text: text.to_owned(),
                });
            }
            "user_id_update" => {
                let text = Arc::<str>::from(text);
                let changes = each(value, field).filter_map(|item| items::id_change(item, now));
                for change in changes.take(MAX_ID_CHANGES) {
                    self.updates.push(Update::IdChange {
                        number: number.clone(),
                        change: Box::new(change),
                        text: text.clone(),
                    });
                }
            }
            _ => {}
        }
    }

    fn number(&self, entry: Json<'_>, value: Json<'_>) -> Result<Option<NumberId>, UnusedChange> {
        let unrouted = |setting: &str, id: &str| {
            (
                KeptReason::Unrouted,
                format!("no number with this secret has the {setting} `{id}`"),
            )
        };
        // A hand-over has no `metadata`, and names the number as its `recipient`.
        let id_in = |member| value.get(member)?.id("phone_number_id");
        if let Some(id) = id_in("metadata").or_else(|| id_in("recipient")) {
            return (self.route)(Destination::Number(&id))
                .ok_or_else(|| unrouted("phone_number_id", &id));
        }
        let id = entry.id("id").unwrap_or_default();
        let phone = value
            .id("display_phone_number")
            .or(value.id("phone_number"));
        let phone = phone.and_then(|phone| phone_digits(&phone));
        (self.route)(Destination::BusinessAccount {
            id: id.trim(),
            phone: phone.as_deref(),
        })
        .ok_or_else(|| unrouted("waba_id", &id))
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
            let update = if item.is_object() {
                read(item)
            } else {
                Err("is not an object")
            };
            match update {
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
