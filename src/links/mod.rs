mod signer;
mod urls;

pub use self::urls::{ACCESS_TOKEN_LASTS, Links};
