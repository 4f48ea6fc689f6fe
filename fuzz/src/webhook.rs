//! Any bytes, read as a webhook and as a generic message: nothing panics, and all that comes out can be stored and
//! read back.

#![no_main]

use replyline::internals::{
    Document, Renderer, Timestamp, Update, app_message, contact_message, read_outgoing,
    read_webhook,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

fn assert_reads_back<T: Serialize + DeserializeOwned>(value: &T) {
    let stored = serde_json::to_string(value).expect("it can be written");
    serde_json::from_str::<T>(&stored).expect("it can be read back");
}

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let generic = str::from_utf8(body)
        .ok()
        .and_then(|text| Document::parse(text).ok()?.root().storable());
    if let Some(Ok(content)) =
        generic.map(|message| Renderer::new(true).render("message", &message))
    {
        assert_reads_back(&content);
        app_message(&content);
    }
    let now = Timestamp::from_seconds(1);
    for update in read_webhook(body, &|_| Some(Some("n".into())), now) {
        update.repeat_key(&"a".into());
        match update {
            Update::Message(arrival) => {
                assert!(arrival.customer.address().is_some());
                assert_reads_back(&arrival.content);
                arrival.content.new_identity();
                arrival.content.answer();
                contact_message(&arrival.content, None, None);
                // A bot may send back what it got.
                if let serde_json::Value::Object(message) = arrival.content.to_cloud() {
                    let _ = read_outgoing(message).map(|content| content.named_files());
                }
            }
            Update::Status { report, .. } => assert_reads_back(&report),
            Update::Account { news, .. } => assert_reads_back(&news),
            Update::HistoryFile { content, .. } => assert_reads_back(&content),
            Update::Call { .. }
            | Update::Handover { .. }
            | Update::IdChange { .. }
            | Update::Kept { .. }
            | Update::Preferences { .. } => {}
        }
    }
});
