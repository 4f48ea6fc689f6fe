//! Sinch's Conversation API as a provider.

mod client;
pub mod generic;
mod hook;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::hmac;

pub use self::client::{Client, not_supported};
pub use self::hook::Hook;

/// The same name with `-nonce`, `-timestamp` and `-algorithm` has the rest.
pub const SIGNATURE_HEADER: &str = "x-sinch-webhook-signature";

pub fn signature(key: &hmac::Key, body: &[u8], nonce: &str, timestamp: &str) -> String {
    let mut signing = hmac::Context::with_key(key);
    signing.update(body);
    signing.update(format!(".{nonce}.{timestamp}").as_bytes());
    BASE64_STANDARD.encode(signing.sign())
}
