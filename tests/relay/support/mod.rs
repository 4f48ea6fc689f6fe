//! What the tests share. Every frame and HTTP answer that passes through here is checked against
//! the documents in `protocol/`.

pub mod contract;
mod costs;
mod database;
pub mod fakes;
mod files;
mod http;
mod members;
mod panics;
pub mod payloads;
mod postgres;
mod process;
mod proxy;
mod round_trips;
pub mod samples;
mod server;
mod socket;
mod team;
mod turns;
mod waiting;

use std::time::Duration;

pub use costs::{capped, priced, statuses};
pub use database::{SharedServices, service};
pub use fakes::{
    Act, Delivery, FakeContacts, FakeMeta, FakeSinch, File, NO_RETRIES, PNG, QUICK_RETRIES,
    Reaction, Receiver, S3, base64,
};
pub use fakes::{FakeTranscription, TRANSCRIPTION_KEY, spoken};
pub use files::files_under;
pub use http::Answer;
pub use members::{next_of_any, until_rebalanced};
pub use postgres::{OwnPostgres, ServerFolder, free_address};
pub use process::{Process, in_repository, node, python, replyline};
pub use proxy::Proxy;
pub use round_trips::RoundTripRecorder;
pub use serde_json::{Value, json};
pub use server::{Backend, Relay, Setup};
pub use socket::Socket;
pub use team::{PASSWORD, User, words_of};

/// Account `acme` has the Meta numbers `main` and `second` on one app, the 360dialog number
/// `dialog`, and the sandbox number `box`.
pub const KEY: &str = "pk_acme0123456789abcdefghijklmnopqr";
pub const SECOND_KEY: &str = "pk_2nd0123456789aabcdefghijklmnopqr";
pub const APP_KEY: &str = "ak_app0123456789aabcdefghijklmnopqr";
pub const DIALOG_KEY: &str = "d360-key";
pub const DIALOG_SECRET: &str = "d360-webhook-secret";
pub const APP_SECRET: &str = "acme-app-secret";
pub const ACCESS_TOKEN: &str = "EAAG-access-token";
/// Account `rival` has the Meta number `rivals`.
pub const RIVAL_KEY: &str = "pk_rival123456789abcdefghijklmnopqr";
pub const RIVAL_SECRET: &str = "rival-app-secret";

pub const CUSTOMER: &str = "15559876543";
pub const OTHER_CUSTOMER: &str = "15559870000";

/// This limit only ends a test that has already failed. Nothing waits so long on purpose.
const WAIT_LIMIT: Duration = Duration::from_secs(60);

pub async fn in_time<T>(what: &str, work: impl Future<Output = T>) -> T {
    let result = tokio::time::timeout(WAIT_LIMIT, work).await;
    result.unwrap_or_else(|_| panic!("gave up waiting for {what}"))
}

pub async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    in_time(what, async {
        loop {
            if let Some(found) = probe().await {
                return found;
            }
            tokio::time::sleep(Duration::from_millis(15)).await;
        }
    })
    .await
}

pub fn string(value: &Value) -> String {
    value
        .as_str()
        .unwrap_or_else(|| panic!("not a string: {value}"))
        .to_owned()
}

/// Returns one string member of each item in a list.
pub fn each<'a>(items: impl IntoIterator<Item = &'a Value>, member: &str) -> Vec<String> {
    items
        .into_iter()
        .map(|item| string(&item[member]))
        .collect()
}

pub fn list(value: &Value) -> &Vec<Value> {
    value
        .as_array()
        .unwrap_or_else(|| panic!("not a list: {value}"))
}

/// Returns the first object with the members of the second added to it.
pub fn with(mut object: Value, more: Value) -> Value {
    object
        .as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    object
}

pub fn numbered(count: usize) -> Vec<String> {
    (0..count).map(|n| n.to_string()).collect()
}

#[track_caller]
pub fn assert_mentions(text: &str, words: &str) {
    assert!(text.contains(words), "{words:?} is not in: {text}");
}

#[track_caller]
pub fn assert_failure(answer: &Value, code: &str, words: &str) {
    assert_eq!(answer["code"], code, "{answer}");
    assert_mentions(&string(&answer["error"]), words);
}
