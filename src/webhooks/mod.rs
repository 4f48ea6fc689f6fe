//! The one engine that delivers an account's events to its webhooks, whatever their format.
//!
//! Each webhook has a worker on one node. The worker reads the account's log, keeps each
//! conversation's deliveries in order, retries those that fail, and saves its position. The engine
//! knows no wire shape: bodies, signatures and answers belong to the dialects, which it reaches
//! through [`RequestFormats`] and [`AnswerFormats`].

mod attempt;
mod definition;
mod delivery;
mod dependencies;
mod engine;
mod formats;
mod panics;
mod queue;
mod records;
mod rule_engine;
mod selection;
mod worker;

pub use self::attempt::{AttemptOutcome, DeliveryAttempt};
pub use self::definition::{AppFilter, Definition, Kind, Webhook, WebhookFormat, new_secret};
pub use self::dependencies::{ReplySubmitter, WebhookDependencies};
pub use self::engine::WebhookEngine;
pub use self::formats::{
    AnswerFormats, AssignedChat, ChatAssignment, RequestFormats, SigningInput, Subject,
};
pub(crate) use self::records::webhook_columns;
pub use self::records::{
    AttemptFilter, AttemptId, WebhookEdit, WebhookRecords, WebhookState, insert_webhook,
    read_webhook, redefine_webhook, remove_webhook, save_owned_webhook,
};
