//! What the fuzzers and the protocol test import. Nothing here is a public interface.
//!
//! The crate's modules stay private, so that the compiler still finds their unused code.

pub use crate::actors::Close;
pub use crate::api::{base64_body, contact_message, route_paths};
pub use crate::config::decode::text as decode_settings;
pub use crate::contacts::{ContactQuery, read_book, search_book};
pub use crate::domain::failure::Code;
pub use crate::domain::identity::{Identity, alias_key, is_alias, phone_digits, stand_in_user_id};
pub use crate::domain::inbound::Update;
pub use crate::domain::message::Content;
pub use crate::domain::outgoing::{MAX_TEXT_CHARS, read as read_outgoing};
pub use crate::domain::time::Timestamp;
pub use crate::json::{Document, Json, mend_lone_surrogates};
pub use crate::providers::cloud::read_webhook;
pub use crate::providers::sinch::generic::{Renderer, app_message};
pub use crate::text_search::{Needle, fold, index_entry};
