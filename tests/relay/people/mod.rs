//! Customers' identities, and the export and erasure of their data.

mod erasure;
mod identity;
mod recipients;
mod senders;
