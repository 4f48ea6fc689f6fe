//! All that the engine is built from: the features below it, and traits for what lies above it.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;

use super::formats::{AnswerFormats, RequestFormats};
use super::records::WebhookRecords;
use crate::accounts::Users;
use crate::config;
use crate::conversations::{HeldEvents, Messages};
use crate::domain::access::Scope;
use crate::domain::failure::Failure;
use crate::domain::ids::ConversationId;
use crate::domain::message::Accepted;
use crate::domain::reply::Reply;
use crate::inbox::{Assignments, Chats};
use crate::log::{Bus, EventLog};
use crate::numbers::Numbers;
use crate::outbound::Guard;
use crate::routing::{Access, RoutingTable};

pub struct WebhookDependencies {
    pub settings: config::WebhookSettings,
    /// How long open requests may still take when the node stops.
    pub drain_timeout: Duration,

    pub records: Arc<WebhookRecords>,
    pub guard: Arc<Guard>,
    pub log: Arc<EventLog>,
    pub bus: Arc<Bus>,
    pub numbers: Arc<Numbers>,
    pub users: Arc<Users>,
    pub messages: Arc<Messages>,
    pub held_events: Arc<HeldEvents>,
    pub routing: Arc<RoutingTable>,
    pub access: Arc<Access>,
    pub chats: Arc<Chats>,
    pub assignments: Arc<Assignments>,

    pub requests: Arc<dyn RequestFormats>,
    pub answers: Arc<dyn AnswerFormats>,
    pub replies: Arc<dyn ReplySubmitter>,
}

/// Takes an agent's reply into the one send path, where it is checked like any other reply.
pub trait ReplySubmitter: Send + Sync {
    /// Resolves when the reply has its outcome.
    fn submit(
        self: Arc<Self>,
        scope: Scope,
        conversation: ConversationId,
        reply: Reply,
    ) -> BoxFuture<'static, Result<Accepted, Failure>>;
}
