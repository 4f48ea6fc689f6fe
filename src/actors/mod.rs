//! One supervised actor for each connection and each active conversation.
//!
//! Actors are disposable, because all that matters is in the database. ractor's mailboxes have no bound, so work
//! waits in bounded queues beside each actor, and its mailbox holds at most one wake-up.

mod close;
mod connection;
mod conversation;
mod dialect;
mod sockets;
mod supervisor;
mod waker;

use std::sync::Arc;

pub use self::close::Close;
pub use self::connection::session::Session;
pub use self::conversation::active::ActiveConversations;
pub use self::conversation::dispatch::Submission;
pub use self::dialect::{Dialect, Incoming, Notice, PendingFrame};
pub use self::sockets::registry::{Interest, Sockets, StartAfter};
pub use self::sockets::tap::{FrameDirection, Tap};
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
