//! Finding out whether a server that has been promoted, restored or restarted has lost events.
//!
//! Only the nodes know how far the logs had come. So no node uses such a server until each node with a lease has
//! confirmed that its events are there. If one finds some missing, the logs go on after a gap. They do so too when a
//! server with a new history gets no confirmation from every node, or has no node to ask.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::db::{DbConnection, Result, ServerGuard, ServerRun, TransactionKind, params};
use crate::log::{self, Bus};
use crate::sending;

/// A node that joined just before a failover may be missing from `nodes`. It has this long to speak up.
const SHORTEST_WAIT: Duration = Duration::from_millis(500);

/// This is short enough for a provider's webhook to wait for.
const LONGEST_WAIT: Duration = Duration::from_secs(3);
const POLL: Duration = Duration::from_millis(100);

pub struct FailoverGuard {
    node: i64,
    /// The bus knows the last `seq` of each account that this node has written or read.
    bus: Arc<Bus>,
    /// The history of the server that this node has last admitted or confirmed.
    last_history: Mutex<Option<String>>,
}

#[derive(Clone, Copy, PartialEq)]
enum ServerVerdict {
    Undecided,
    AlreadyKnown,
    NothingLost,
    Rewound,
    MayBeRewound,
}

impl ServerGuard for FailoverGuard {
    fn admit(&self, db: &DbConnection, server: &ServerRun) -> Result<()> {
        let start = Instant::now();
        loop {
            match db.transaction(TransactionKind::Write, || {
                self.settle(db, server, start.elapsed())
            })? {
                ServerVerdict::Undecided => {
                    std::thread::sleep(POLL);
                    continue;
                }
                ServerVerdict::AlreadyKnown => {}
                ServerVerdict::NothingLost => {
                    tracing::info!("PostgreSQL has started anew, and no event is missing")
                }
                ServerVerdict::Rewound => {
                    tracing::error!(
                        "the log was rewound: PostgreSQL has lost events; consumers are told of a gap"
                    );
                }
                ServerVerdict::MayBeRewound => tracing::error!(
                    "the log may have been rewound: PostgreSQL was promoted or restored, and not every node could \
                     confirm its events; consumers are told of a gap"
                ),
            }
            *self.last_history.lock() = Some(server.history.clone());
            return Ok(());
        }
    }
}

impl FailoverGuard {
    pub fn new(node: i64, bus: &Arc<Bus>) -> Self {
        Self {
            node,
            bus: bus.clone(),
            last_history: Mutex::default(),
        }
    }

    /// Judges the server, and carries the verdict out in the same transaction.
    fn settle(
        &self,
        db: &DbConnection,
        server: &ServerRun,
        waited: Duration,
    ) -> Result<ServerVerdict> {
        let verdict = self.judge(db, server, waited)?;
        match verdict {
            ServerVerdict::Undecided | ServerVerdict::AlreadyKnown => return Ok(verdict),
            ServerVerdict::NothingLost => {}
            ServerVerdict::Rewound => {
                self.make_gap(db, server)?;
                sending::mark_all_as_cut_short(db)?;
            }
            ServerVerdict::MayBeRewound => {
                self.make_gap(db, server)?;
                // A node that has confirmed has all its outcomes on this server, so its other sends have not gone out.
                sending::mark_as_cut_short_except(db, &confirmed_nodes(db, server)?)?;
            }
        }
        remember(db, server)?;
        Ok(verdict)
    }

    fn make_gap(&self, db: &DbConnection, server: &ServerRun) -> Result<()> {
        log::skip_lost_events(db, &self.bus.known_heads())?;
        let sql = "INSERT INTO counters (name, value) VALUES (?1, 1) ON CONFLICT DO NOTHING";
        let mark = gap_mark(server);
        db.execute(sql, params![mark])
    }

    fn judge(
        &self,
        db: &DbConnection,
        server: &ServerRun,
        waited: Duration,
    ) -> Result<ServerVerdict> {
        let seen = self.bus.known_heads();
        let stored = log::all_heads(db)?;
        if stored
            .iter()
            .any(|(account, head)| seen.get(account) > Some(head))
        {
            return Ok(ServerVerdict::Rewound);
        }

        let Some(known) = known_server(db)? else {
            remember(db, server)?;
            return Ok(ServerVerdict::AlreadyKnown);
        };
        if known == *server {
            if self.was_not_asked(db, server)? {
                return Ok(ServerVerdict::MayBeRewound);
            }
            return Ok(ServerVerdict::AlreadyKnown);
        }

        let (with_lease, confirmed) = self.confirm(db, server)?;
        if confirmed < with_lease && waited < LONGEST_WAIT {
            return Ok(ServerVerdict::Undecided);
        }
        // A server that has only restarted has all that it had flushed.
        if known.history == server.history {
            return Ok(ServerVerdict::NothingLost);
        }
        if with_lease == 0 || confirmed < with_lease {
            return Ok(ServerVerdict::MayBeRewound);
        }
        if waited < SHORTEST_WAIT {
            return Ok(ServerVerdict::Undecided);
        }
        Ok(ServerVerdict::NothingLost)
    }

    /// Whether the others have gone on with a new history, with no gap and without this node's word.
    ///
    /// That befalls a node whose lease was among the lost commits. The others may have used its `seq`s again by now.
    fn was_not_asked(&self, db: &DbConnection, server: &ServerRun) -> Result<bool> {
        let last_history = self.last_history.lock().clone();
        if last_history.is_none_or(|last| last == server.history) {
            return Ok(false);
        }
        // The heads that this node knows cannot tell, since Redis may have brought it events from after the gap.
        let sql = "SELECT value FROM counters WHERE name = ?1";
        let mark = gap_mark(server);
        let has_gap = db.value::<i64>(sql, params![mark])?.is_some();
        Ok(!has_gap && !self.bus.known_heads().is_empty())
    }

    /// Returns how many nodes have a lease, and how many of those have confirmed the server.
    fn confirm(&self, db: &DbConnection, server: &ServerRun) -> Result<(i64, i64)> {
        let sql = "INSERT INTO server_confirmations (node_id, started_at) VALUES (?1, ?2)
                   ON CONFLICT (node_id) DO UPDATE SET started_at = ?2";
        db.execute(sql, params![self.node, server.started_at])?;
        *self.last_history.lock() = Some(server.history.clone());
        let sql = "SELECT count(*), count(c.node_id)
                   FROM nodes n LEFT JOIN server_confirmations c ON c.node_id = n.id AND c.started_at = ?1
                   WHERE n.expires_at > 0";
        let counts = db.first(sql, params![server.started_at], |row| {
            Ok((row.get(0)?, row.get(1)?))
        })?;
        Ok(counts.unwrap_or_default())
    }
}

/// Names the row of `counters` which says that the logs have gone on after a gap in this server's history.
fn gap_mark(server: &ServerRun) -> String {
    format!("gap in {}", server.history)
}

fn confirmed_nodes(db: &DbConnection, server: &ServerRun) -> Result<Vec<i64>> {
    let sql = "SELECT node_id FROM server_confirmations WHERE started_at = ?1";
    db.all(sql, params![server.started_at], |row| row.get(0))
}

fn known_server(db: &DbConnection) -> Result<Option<ServerRun>> {
    db.first("SELECT history, started_at FROM known_server", &[], |row| {
        Ok(ServerRun {
            history: row.get(0)?,
            started_at: row.get(1)?,
        })
    })
}

fn remember(db: &DbConnection, server: &ServerRun) -> Result<()> {
    db.execute("DELETE FROM server_confirmations", &[])?;
    db.execute("DELETE FROM known_server", &[])?;
    let sql = "INSERT INTO known_server (history, started_at) VALUES (?1, ?2)";
    db.execute(sql, params![server.history, server.started_at])
}
