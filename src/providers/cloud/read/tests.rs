//! Properties of the reader: whatever a webhook holds, nothing is lost.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

fn read(body: &[u8]) -> Vec<Update> {
    read_webhook(
        body,
        &|_| Some(Some("n".into())),
        Timestamp::from_seconds(1),
    )
}

fn read_change(field: &str, value: Value) -> Vec<Update> {
    read(
        json!({"entry": [{"changes": [{"field": field, "value": value}]}]})
            .to_string()
            .as_bytes(),
    )
}

fn odd_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<i64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        "(text|image|system|voice|edit|interactive|user_changed_number|.{0,4})"
            .prop_map(Value::from),
    ];
    leaf.prop_recursive(3, 24, 6, |inner| {
        let name =
            "(id|from|to|timestamp|type|text|body|image|voice|edit|message|caption|system|wa_id)";
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::vec((name, inner), 0..6).prop_map(Value::from_iter),
        ]
    })
}

fn good(id: &str) -> Value {
    json!({"id": id, "from": "1", "type": "text", "text": {"body": "hi"}})
}

/// A message with whatever members, but for the two without which none can be read.
fn odd_message() -> impl Strategy<Value = Value> {
    odd_json().prop_map(|odd| {
        let mut message = Value::Object(odd.as_object().cloned().unwrap_or_default());
        message["id"] = "odd".into();
        message["from"] = 1.into();
        message
    })
}

proptest! {
    #![proptest_config(crate::domain::seeded())]
    #[test]
    fn an_odd_item_is_accounted_for_and_never_costs_its_neighbours(
        odd in prop_oneof![odd_json(), odd_message()], contacts in odd_json(),
    ) {
        let updates = read_change("messages", json!({"contacts": contacts, "messages": [good("a"), odd, good("b")]}));
        prop_assert_eq!(updates.len(), 3);
        for (index, id) in [(0, "a"), (2, "b")] {
            prop_assert!(matches!(&updates[index], Update::Message(arrival) if arrival.provider_id == id));
        }
    }

    #[test]
    fn a_message_that_is_written_out_reads_back_the_same(odd in odd_message()) {
        if let [Update::Message(first)] = &read_change("messages", json!({"messages": [odd]}))[..] {
            let mut written = first.content.to_cloud();
            written["id"] = "again".into();
            written["from"] = "1".into();
            let again = read_change("messages", json!({"messages": [written]}));
            prop_assert!(matches!(&again[..], [Update::Message(second)]
                if (&second.content.kind, &second.content.text) == (&first.content.kind, &first.content.text)));
        }
    }

    #[test]
    fn no_other_field_gives_a_live_message_and_none_is_dropped(
        field in "history|standby|smb_message_echoes|calls|[a-z]{1,4}", odd in odd_message(),
    ) {
        let lists = json!({"messages": [good("a"), odd], "message_echoes": [good("b")]});
        let updates = read_change(&field, lists);
        prop_assert!(!updates.is_empty());
        let is_live = |update: &Update| matches!(update, Update::Message(m) if m.origin == Origin::Live);
        prop_assert!(!updates.iter().any(is_live));
    }

    #[test]
    fn any_other_bytes_are_kept_whole(body: Vec<u8>) {
        let is_kept = matches!(&read(&body)[..], [Update::Kept { payload, .. }] if *payload == body);
        prop_assert!(is_kept);
    }
}
