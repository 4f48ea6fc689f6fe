//! Receiving a provider's webhooks.

#[cfg(feature = "corpus-tests")]
mod corpus;
mod kinds;
mod meta_webhook;
