//! Signed links and tokens, which work without a key for a limited time.

mod signer;
mod urls;

pub use self::urls::{ACCESS_TOKEN_LASTS, Links};
