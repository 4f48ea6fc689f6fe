//! Signed webhooks of the size and shape that Meta sends.

use std::fmt::Write;
use std::sync::LazyLock;
use std::time::UNIX_EPOCH;

use anyhow::Context;
use base64::prelude::{BASE64_STANDARD, Engine};
use ring::hmac;
use serde_json::{Value, json};

use crate::account::{APP_SECRET, Account};

static KEY: LazyLock<hmac::Key> =
    LazyLock::new(|| hmac::Key::new(hmac::HMAC_SHA256, APP_SECRET.as_bytes()));

/// A message's number in the ledger travels in its text, between two of these.
const MARK: u8 = b'#';

pub fn number_in(bytes: &[u8]) -> Option<usize> {
    let rest = &bytes[memchr::memchr(MARK, bytes)? + 1..];
    str::from_utf8(&rest[..memchr::memchr(MARK, rest)?])
        .ok()?
        .parse()
        .ok()
}

pub fn number_of(text: &Value) -> anyhow::Result<usize> {
    text.as_str()
        .and_then(|text| number_in(text.as_bytes()))
        .context("no number in the text")
}

fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

/// Returns a conversation's phone number. The numbers are scattered, as real ones are, so that no
/// index gains from their order.
pub fn phone(conversation: usize) -> u64 {
    15_550_000_000 + (conversation as u64 * 7_368_787) % 10_000_000
}

/// A whole HTTP request for these `(number, conversation)` messages.
pub fn request(messages: impl IntoIterator<Item = (usize, usize)>) -> Vec<u8> {
    with_padding(messages, "")
}

/// Builds the same request as `request`, for any account.
pub fn request_to(account: Account, messages: impl IntoIterator<Item = (usize, usize)>) -> Vec<u8> {
    text_messages(account, messages, "")
}

/// Builds the same request as `request`, with `padding` at the end of each text.
pub fn with_padding(messages: impl IntoIterator<Item = (usize, usize)>, padding: &str) -> Vec<u8> {
    text_messages(Account::FIRST, messages, padding)
}

fn text_messages(
    account: Account,
    messages: impl IntoIterator<Item = (usize, usize)>,
    padding: &str,
) -> Vec<u8> {
    let now = now();
    let mut body = String::with_capacity(640);
    body.push_str(
        r#"{"object":"whatsapp_business_account","entry":[{"id":"102290129340398","changes":["#,
    );
    for (number, conversation) in messages {
        let phone = phone(conversation).to_string();
        let id = BASE64_STANDARD.encode(rand::random::<[u8; 32]>());
        let _ = write!(
            body,
            concat!(
                r#"{{"value":{{"messaging_product":"whatsapp","#,
                r#""metadata":{{"display_phone_number":"15550100000","phone_number_id":"{business}"}},"#,
                r#""contacts":[{{"profile":{{"name":"Customer {phone}"}},"wa_id":"{phone}","#,
                r#""user_id":"US.{phone}741918"}}],"#,
                r#""messages":[{{"from":"{phone}","from_user_id":"US.{phone}741918","#,
                r#""id":"wamid.HBgLMTU1NTA{id}","timestamp":"{now}","#,
                r##""text":{{"body":"#{number}# Hello, does the blue one come in a larger size?{padding}"}},"##,
                r#""type":"text"}}]}},"field":"messages"}},"#,
            ),
            phone = phone,
            id = id,
            now = now,
            number = number,
            padding = padding,
            business = account.phone_number_id(),
        );
    }
    body.pop();
    body.push_str("]}]}");
    signed(account, &body)
}

/// A send as the provider knows it.
pub struct ProviderSend {
    pub id: String,
    pub conversation: usize,
    /// What the relay asked to have back in the send's statuses.
    pub callback_data: String,
}

/// A request with one status of a send, with the members that Meta's has.
pub fn status(account: Account, send: &ProviderSend, status: &str) -> Vec<u8> {
    let body = format!(
        concat!(
            r#"{{"object":"whatsapp_business_account","entry":[{{"id":"102290129340398","changes":["#,
            r#"{{"value":{{"messaging_product":"whatsapp","#,
            r#""metadata":{{"display_phone_number":"15550100000","phone_number_id":"{business}"}},"#,
            r#""statuses":[{{"id":"{id}","status":"{status}","timestamp":"{now}","recipient_id":"{phone}","#,
            r#""biz_opaque_callback_data":"{callback_data}","#,
            r#""pricing":{{"billable":true,"pricing_model":"PMP","type":"regular","category":"service"}}}}]}},"#,
            r#""field":"messages"}}]}}]}}"#,
        ),
        business = account.phone_number_id(),
        id = send.id,
        status = status,
        now = now(),
        phone = phone(send.conversation),
        callback_data = send.callback_data,
    );
    signed(account, &body)
}

/// A request for one message with this file.
pub fn document(media_id: &str) -> Vec<u8> {
    let document = json!({ "id": media_id, "mime_type": "application/pdf" });
    let message = json!({
        "from": phone(0),
        "id": "wamid.document",
        "type": "document",
        "document": document,
    });
    change(json!({ "messages": [message] }))
}

/// A request for a numbered message whose text is the caption of its file in `files`.
pub fn with_file(number: usize, conversation: usize) -> Vec<u8> {
    let phone = phone(conversation).to_string();
    let user_id = format!("US.{phone}741918");
    change(json!({
        "contacts": [{ "profile": { "name": format!("Customer {phone}") }, "wa_id": phone, "user_id": user_id }],
        "messages": [{
            "from": phone,
            "from_user_id": user_id,
            "id": format!("wamid.HBgLMTU1NTA{:032x}", rand::random::<u128>()),
            "timestamp": now().to_string(),
            "type": "document",
            "document": {
                "id": number.to_string(),
                "mime_type": "application/pdf",
                "filename": "order.pdf",
                "caption": format!("#{number}# Does this one come in a larger size?"),
            },
        }],
    }))
}

/// A request that reports these `(provider's id, conversation)` sends as delivered.
pub fn delivered(sends: impl Iterator<Item = (String, usize)>) -> Vec<u8> {
    let status = |(id, conversation)| {
        let at = now().to_string();
        let to = phone(conversation).to_string();
        json!({ "id": id, "status": "delivered", "timestamp": at, "recipient_id": to })
    };
    change(json!({ "statuses": sends.map(status).collect::<Vec<_>>() }))
}

fn change(mut value: Value) -> Vec<u8> {
    value["metadata"] = json!({ "phone_number_id": "1001" });
    signed(
        Account::FIRST,
        &json!({ "entry": [{ "changes": [{ "field": "messages", "value": value }] }] }).to_string(),
    )
}

fn signed(account: Account, body: &str) -> Vec<u8> {
    let mut signature = [0; 64];
    hex::encode_to_slice(hmac::sign(&KEY, body.as_bytes()), &mut signature).expect("32 bytes");
    format!(
        "POST /hooks/meta/{} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n\
         X-Hub-Signature-256: sha256={}\r\nContent-Length: {}\r\n\r\n{body}",
        account.id(),
        String::from_utf8_lossy(&signature),
        body.len(),
    )
    .into_bytes()
}
