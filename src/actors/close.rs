//! Why we close a socket. After a code below 4500 a client should reconnect. From 4500 on, it should not come back
//! in the same way.

use axum::extract::ws::CloseFrame;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::VariantArray)]
pub enum Close {
    BadFrame,
    NotUtf8,
    FrameTooLarge,
    Restarting,
    TooManySockets,
    Silent,
    NotReading,
    Merged,
    KeyRevoked,
    TokenExpired,
    GroupDeleted,
    Erased,
}

impl Close {
    pub fn frame(self) -> CloseFrame {
        let (code, reason) = match self {
            Self::BadFrame => (1002, "not a valid WebSocket frame"),
            Self::NotUtf8 => (1007, "a text frame was not UTF-8"),
            Self::FrameTooLarge => (1009, "frame too large"),
            Self::Restarting => (1012, "the relay is stopping; reconnect"),
            Self::TooManySockets => (1013, "too many sockets; try again later"),
            Self::Silent => (4001, "no answer to pings; reconnect"),
            Self::NotReading => (4002, "too many unread answers; reconnect"),
            Self::Merged => (4003, "the conversation has a new id; reconnect"),
            Self::KeyRevoked => (4501, "key revoked"),
            Self::TokenExpired => (4502, "token expired; get a new one"),
            Self::GroupDeleted => (4503, "the group was deleted"),
            Self::Erased => (4504, "the conversation was erased"),
        };
        CloseFrame {
            code,
            reason: reason.into(),
        }
    }

    /// Whether frames that the peer still sends before it closes must be ignored.
    pub fn ends_access(self) -> bool {
        matches!(
            self,
            Self::KeyRevoked | Self::TokenExpired | Self::TooManySockets
        )
    }
}
