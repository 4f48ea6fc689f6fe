//! One TCP connection to PostgreSQL: its prepared statements, and one round trip on it.

use std::sync::Arc;
use std::task::{Context, Waker};

use foldhash::HashMap;
use futures_util::future::{LocalBoxFuture, MaybeDone, maybe_done};
use futures_util::{FutureExt, TryStreamExt};
use tokio_postgres::{Row, Statement};

use super::hosts::{PostgresHosts, PrimaryConnection};
use super::server::ServerRun;
use super::values::EncodedParameter;
use crate::db::error::{DbErrorKind, Result};

/// The first setting frees the write lock from a node that is frozen or cut off, and the timeout
/// for statements ends one that we have given up on. The planner's
/// settings keep a plan that was made for an empty table from staying on as a scan.
const SESSION_SETTINGS: &str = "
    SET idle_in_transaction_session_timeout = '3s';
    SET lock_timeout = '5s'; SET statement_timeout = '14s';
    SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
    SET enable_bitmapscan = off; SET jit = off; SET plan_cache_mode = force_generic_plan;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

pub struct PostgresSession {
    connection: PrimaryConnection,
    /// See `PostgresTarget::generation`.
    pub generation: u64,
    statements: HashMap<Arc<str>, Statement>,
}

/// A statement that waits for the next round trip. It names its SQL, so it can be sent on a new connection too.
pub struct QueuedStatement {
    pub sql: Arc<str>,
    pub params: Vec<EncodedParameter>,
}

#[derive(Default)]
pub struct StatementAnswer {
    pub rows: Vec<Row>,
    pub changed_rows: u64,
}

/// All that is sent in one round trip, in this order.
#[derive(Clone, Copy)]
pub struct RoundTrip<'a> {
    pub begin: Option<&'a str>,
    pub statements: &'a [QueuedStatement],
    pub commits: bool,
}

type PendingRequest<'a> = MaybeDone<LocalBoxFuture<'a, Result<StatementAnswer>>>;

impl PostgresSession {
    pub async fn connect(hosts: &PostgresHosts) -> Result<Self> {
        let connection = hosts.connect().await?;
        connection.client.batch_execute(SESSION_SETTINGS).await?;
        Ok(Self {
            connection,
            generation: 0,
            statements: HashMap::default(),
        })
    }

    pub fn server(&self) -> &ServerRun {
        &self.connection.server
    }

    pub fn prepared(&self, sql: &str) -> Option<(Arc<str>, Statement)> {
        let (sql, statement) = self.statements.get_key_value(sql)?;
        Some((sql.clone(), statement.clone()))
    }

    /// Takes a round trip, unless the statement has been prepared on this connection before.
    pub async fn prepare(&mut self, sql: &str) -> Result<(Arc<str>, Statement)> {
        if let Some(prepared) = self.prepared(sql) {
            return Ok(prepared);
        }
        // No query has a `?` other than in its parameters.
        let statement = self
            .connection
            .client
            .prepare(&sql.replace('?', "$"))
            .await?;
        let sql = Arc::<str>::from(sql);
        self.statements.insert(sql.clone(), statement.clone());
        Ok((sql, statement))
    }

    pub async fn run_simple(&self, sql: &str) -> Result<()> {
        Ok(self.connection.client.batch_execute(sql).await?)
    }

    /// Sends statements whose answer nobody needs. They leave once the connection's task has run.
    pub fn send_and_forget(&self, sql: &str) {
        let _ = self.connection.client.batch_execute(sql).now_or_never();
    }

    /// Returns an answer for each statement, or the first failure. After a failure PostgreSQL refuses the rest, and
    /// takes a `COMMIT` for a `ROLLBACK`.
    pub async fn exchange(&mut self, trip: RoundTrip<'_>) -> Result<Vec<StatementAnswer>> {
        let mut prepared = Vec::with_capacity(trip.statements.len());
        for queued in trip.statements {
            prepared.push(self.prepare(&queued.sql).await?.1);
        }

        let begin = trip.begin.map(|sql| send(self.answer_simple(sql)));
        let statements = prepared.iter().zip(trip.statements);
        let requests: Vec<_> = statements
            .map(|(statement, queued)| send(self.answer(statement, queued)))
            .collect();
        let commit = trip.commits.then(|| send(self.answer_simple("COMMIT")));

        if let Some(begin) = begin {
            // A transaction that cannot begin is no fault of any of its statements.
            receive(begin).await.map_err(|error| match error.kind() {
                DbErrorKind::Refused => error.with_kind(DbErrorKind::Unreachable),
                _ => error,
            })?;
        }
        let mut answers = Vec::with_capacity(requests.len());
        for request in requests {
            answers.push(receive(request).await?);
        }
        if let Some(commit) = commit {
            receive(commit).await?;
        }
        Ok(answers)
    }

    async fn answer_simple(&self, sql: &str) -> Result<StatementAnswer> {
        self.run_simple(sql).await?;
        Ok(StatementAnswer::default())
    }

    async fn answer(
        &self,
        statement: &Statement,
        queued: &QueuedStatement,
    ) -> Result<StatementAnswer> {
        let mut stream = std::pin::pin!(
            self.connection
                .client
                .query_raw(statement, &queued.params)
                .await?
        );
        let mut rows = Vec::new();
        while let Some(row) = stream.try_next().await? {
            rows.push(row);
        }
        Ok(StatementAnswer {
            rows,
            changed_rows: stream.rows_affected().unwrap_or(0),
        })
    }
}

/// Polls a request once, which gives it its place in the connection's queue.
fn send<'a>(request: impl Future<Output = Result<StatementAnswer>> + 'a) -> PendingRequest<'a> {
    let mut request = maybe_done(request.boxed_local());
    let _ = request.poll_unpin(&mut Context::from_waker(Waker::noop()));
    request
}

async fn receive(request: PendingRequest<'_>) -> Result<StatementAnswer> {
    match request {
        MaybeDone::Future(pending) => pending.await,
        MaybeDone::Done(answer) => answer,
        MaybeDone::Gone => unreachable!("nothing takes a request's answer before this"),
    }
}
