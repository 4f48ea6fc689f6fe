pub mod admission;
pub mod base64_body;
pub mod error;
pub mod extract;
pub mod forwarded;
pub mod input;
pub mod paging;
pub mod server;
