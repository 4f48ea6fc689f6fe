//! What a read or a write can fail with.

use crate::domain::failure::{Code, Failure};

/// The database could not do what was asked. The text holds no user data.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{text}")]
pub struct DbError {
    text: String,
    kind: DbErrorKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DbErrorKind {
    /// A statement failed, and nothing was changed. Other statements may work.
    Refused,
    /// Another transaction held a lock for too long, and nothing was changed.
    Contended,
    /// No transaction could be begun or carried on, and nothing was changed.
    Unreachable,
    /// The server is read-only or has lost commits, and nothing was changed. A new connection may mend that.
    WrongServer,
    /// The connection broke during the commit, so the change may have been made.
    Uncertain,
}

impl DbError {
    pub fn new(text: impl ToString) -> Self {
        Self {
            text: text.to_string(),
            kind: DbErrorKind::Refused,
        }
    }

    /// Reports that the database lacks something that was committed. The server is then checked as after a failover.
    pub fn rewound() -> Self {
        Self::new("the database has lost commits").with_kind(DbErrorKind::WrongServer)
    }

    pub(super) fn kind(&self) -> DbErrorKind {
        self.kind
    }

    pub(super) fn with_kind(self, kind: DbErrorKind) -> Self {
        Self { kind, ..self }
    }

    pub fn may_have_committed(&self) -> bool {
        self.kind == DbErrorKind::Uncertain
    }
}

pub type Result<T, E = DbError> = std::result::Result<T, E>;

impl From<DbError> for Failure {
    fn from(error: DbError) -> Self {
        let message = format!("The store is not available ({error}). Try again.");
        Self::new(Code::Unavailable, message)
    }
}
