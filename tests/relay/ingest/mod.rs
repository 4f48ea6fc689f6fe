//! Receiving a provider's webhooks.

#[cfg(feature = "corpus-tests")]
mod corpus;
mod dense_json;
mod handovers;
mod kinds;
mod meta_webhook;
