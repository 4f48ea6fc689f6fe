//! One supervised actor for each connection and each active conversation.
//!
//! Actors are disposable: the store is the truth. ractor's mailboxes have no bound, so work waits
//! in bounded queues beside each actor, and its mailbox holds at most one wake-up.

mod alarm;
mod bot;
mod close;
mod connection;
mod conversation;
mod conversations;
mod deadlines;
mod dialect;
mod dispatch;
mod link;
mod member;
mod quota;
pub mod receipt;
mod session;
mod sockets;
mod supervisor;
mod tap;

use std::sync::Arc;

pub use self::bot::Bot;
pub use self::conversations::ActiveConversations;
pub use self::dialect::{Dialect, Incoming, Making, Notice};
pub use self::dispatch::Order;
pub use self::session::Session;
pub use self::sockets::{Interest, Sockets};
pub use self::tap::{TappedFrame, Way};
use crate::wiring::Relay;

pub struct Actors {
    pub conversations: Arc<ActiveConversations>,
    pub sockets: Arc<Sockets>,
}

impl Actors {
    pub async fn start(relay: &Arc<Relay>) -> anyhow::Result<Self> {
        let conversations = ActiveConversations::start(relay.clone()).await?;
        let sockets = Sockets::start(relay.clone(), conversations.clone()).await?;
        Ok(Self {
            conversations,
            sockets,
        })
    }
}
