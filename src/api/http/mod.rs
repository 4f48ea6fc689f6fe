//! HTTP without any dialect: the server, the table of routes, the readers of requests, and the statuses of failures.

mod admission;
pub mod base64_body;
pub mod error;
pub mod extract;
pub mod forwarded;
pub mod input;
pub mod paging;
pub mod routes;
pub mod server;
