//! Taking a request's caller, path, headers and bytes, with refusals in our own shape.
//!
//! The members of a body or a query are read by `http::input`.

mod body;
mod caller;
mod head;

pub use self::body::{MAX_JSON_BYTES, discard, json_body, json_object, read_body};
pub use self::caller::{
    AnyCaller, AsError, KeyCaller, SenderCaller, basic_credentials, credential_in_headers, identify,
};
pub use self::head::{PathPart, PathParts, idempotency_key, own_url};
