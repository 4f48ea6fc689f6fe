//! PostgreSQL behind blocking calls. A connection is made when needed, and again after it breaks.

mod target;
mod values;

use std::cell::RefCell;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use foldhash::HashMap;
use futures_util::future::{BoxFuture, try_join, try_join_all};
use futures_util::{FutureExt, TryStreamExt};
use tokio::runtime::Runtime;
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::{Client, Error, Row, Statement};

pub use self::target::PostgresTarget;
use self::values::EncodedParameter;
pub use self::values::column;
use super::backend::{Backend, POSTGRES, Profile};
use super::connection::{DbConnection, Duplicates, TransactionKind};
use super::error::{DbError, DbErrorKind, Result};
use super::values::Value;
use crate::config::ClusterSettings;

/// Past this, the server or the network is taken to be gone.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);

/// One lock orders all writes, as SQLite's does. So `seq` is gapless and in commit order, and a
/// query means the same on both.
const BEGIN_WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
    SELECT pg_advisory_xact_lock(hashtext('replyline writes'), hashtext(current_schema()))";
const BEGIN_READ: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

/// A node that froze in mid-statement is not idle, so the server's own timeout does not end it.
const END_FROZEN_WRITER: &str = "
    SELECT pg_terminate_backend(a.pid) FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid
    WHERE l.locktype = 'advisory' AND l.granted AND a.datname = current_database()
      AND l.classid = hashtext('replyline writes')::oid AND l.objid = hashtext(current_schema())::oid
      AND a.wait_event_type = 'Client' AND a.state_change < now() - interval '3 seconds'";

pub struct PostgresBackend {
    target: Arc<PostgresTarget>,
}

impl PostgresBackend {
    /// Connects once, to migrate the database.
    pub async fn open(cluster: &ClusterSettings) -> anyhow::Result<Self> {
        Ok(Self {
            target: PostgresTarget::prepare(cluster).await?,
        })
    }
}

impl Backend for PostgresBackend {
    fn profile(&self) -> &'static Profile {
        &POSTGRES
    }

    fn connect(&self) -> Result<DbConnection> {
        let connection = Postgres::new(self.target.clone())?;
        Ok(DbConnection::Postgres(Box::new(connection)))
    }
}

pub struct Postgres {
    target: Arc<PostgresTarget>,
    session: RefCell<Option<PostgresSession>>,
    /// Each connection has its own runtime, so that a round trip waits for no other thread. It is `None` only
    /// while the connection is dropped.
    runtime: Option<Runtime>,
}

struct PostgresSession {
    client: Arc<Client>,
    driver: tokio::task::AbortHandle,
    statements: HashMap<String, Statement>,
    /// Statements that were sent without waiting for their results.
    queued: Vec<BoxFuture<'static, std::result::Result<u64, Error>>>,
}

fn unreachable_error(text: impl ToString) -> DbError {
    DbError::new(text).with_kind(DbErrorKind::Unreachable)
}

impl From<Error> for DbError {
    fn from(error: Error) -> Self {
        // Only the message is kept, since a server's detail quotes the values in the row.
        match error.as_db_error() {
            Some(refusal) if refusal.parsed_severity() == Some(Severity::Error) => {
                Self::new(refusal.message())
            }
            Some(fatal) => unreachable_error(fatal.message()),
            None => unreachable_error(format!("{:#}", anyhow::Error::new(error))),
        }
    }
}

impl Postgres {
    pub fn new(target: Arc<PostgresTarget>) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        Ok(Self {
            target,
            session: RefCell::new(None),
            runtime: Some(runtime.map_err(unreachable_error)?),
        })
    }

    fn block_on<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let runtime = self
            .runtime
            .as_ref()
            .ok_or_else(|| unreachable_error("closed"))?;
        let result = runtime.block_on(async { tokio::time::timeout(ANSWER_TIMEOUT, work).await });
        let result =
            result.unwrap_or_else(|_| Err(unreachable_error("PostgreSQL did not answer in time")));
        if result
            .as_ref()
            .is_err_and(|error| error.kind() == DbErrorKind::Unreachable)
            && let Some(broken) = self.session.take()
        {
            // The socket closes when its task has seen this, and with it goes any lock.
            broken.driver.abort();
            runtime.block_on(tokio::task::yield_now());
        }
        result
    }

    fn with_session<T>(&self, work: impl FnOnce(&mut PostgresSession) -> T) -> Result<T> {
        self.session
            .borrow_mut()
            .as_mut()
            .map(work)
            .ok_or_else(|| unreachable_error("the connection was lost"))
    }

    /// Waits for `request`, and for the statements queued before it.
    fn call<T, F>(&self, request: impl FnOnce(Arc<Client>) -> F) -> Result<T>
    where
        F: Future<Output = std::result::Result<T, Error>>,
    {
        let (client, queued) =
            self.with_session(|s| (s.client.clone(), std::mem::take(&mut s.queued)))?;
        self.block_on(async { Ok(try_join(try_join_all(queued), request(client)).await?.1) })
    }

    fn simple(&self, sql: &str) -> Result<()> {
        self.call(async |client| client.batch_execute(sql).await)
    }

    fn prepare(&self, sql: &str) -> Result<Statement> {
        if let Some(known) = self.with_session(|session| session.statements.get(sql).cloned())? {
            return Ok(known);
        }
        // No query has a `?` other than in its parameters.
        let new = self.call(async |client| client.prepare(&sql.replace('?', "$")).await)?;
        self.with_session(|session| session.statements.insert(sql.into(), new.clone()))?;
        Ok(new)
    }

    fn bind(&self, sql: &str, params: &[Value<'_>]) -> Result<(Statement, Vec<EncodedParameter>)> {
        let statement = self.prepare(sql)?;
        let encoded = params
            .iter()
            .zip(statement.params())
            .map(|(value, kind)| EncodedParameter::new(value, kind));
        let encoded = encoded.collect::<Result<_>>()?;
        Ok((statement, encoded))
    }

    /// Sends a statement without waiting for its result. A failure comes from the next call that waits.
    pub fn queue(&self, sql: &str, params: &[Value<'_>]) -> Result<()> {
        let (statement, params) = self.bind(sql, params)?;
        self.with_session(|session| {
            let client = session.client.clone();
            let mut request = async move { client.execute_raw(&statement, params).await }.boxed();
            // The first poll gives it its place in the connection's queue.
            match request.poll_unpin(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(result) => session.queued.push(std::future::ready(result).boxed()),
                Poll::Pending => session.queued.push(request),
            }
        })
    }

    /// Inserts rows in one statement with an array for each column, which costs far less than a list of rows.
    pub fn insert(
        &self,
        into: &str,
        duplicates: Duplicates,
        columns: usize,
        values: &[Value<'_>],
    ) -> Result<()> {
        let places: Vec<_> = (1..=columns).map(|place| format!("?{place}")).collect();
        // This statement is never run. Preparing it makes the server name the columns' types.
        let one_row = self.prepare(&format!("INSERT INTO {into} VALUES ({})", places.join(",")))?;
        let arrays = places
            .iter()
            .zip(one_row.params())
            .map(|(place, kind)| format!("{place}::{kind}[]"));
        let arrays = arrays.collect::<Vec<_>>().join(",");
        let ending = match duplicates {
            Duplicates::Fail => "",
            Duplicates::Skip => "ON CONFLICT DO NOTHING",
        };
        let column = |index| values[index..].iter().step_by(columns).copied().collect();
        let lists: Vec<Vec<_>> = (0..columns).map(column).collect();
        let params: Vec<_> = lists.iter().map(|list| Value::List(list)).collect();
        self.queue(
            &format!("INSERT INTO {into} SELECT * FROM unnest({arrays}) {ending}"),
            &params,
        )
    }

    pub fn execute(&self, sql: &str, params: &[Value<'_>]) -> Result<u64> {
        let (statement, params) = self.bind(sql, params)?;
        self.call(async |client| client.execute_raw(&statement, params).await)
    }

    pub fn query(&self, sql: &str, params: &[Value<'_>]) -> Result<Vec<Row>> {
        let (statement, params) = self.bind(sql, params)?;
        self.call(async |client| {
            client
                .query_raw(&statement, params)
                .await?
                .try_collect()
                .await
        })
    }

    pub fn transaction<T>(
        &self,
        access: TransactionKind,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        // A connection that has lain idle may have died with its server.
        let was_connected = self.session.borrow().is_some();
        let mut began = self.begin(access);
        if began.is_err() && was_connected && self.session.borrow().is_none() {
            began = self.begin(access);
        }
        began.map_err(|error| error.with_kind(DbErrorKind::Unreachable))?;
        let result = work().and_then(|done| match self.simple("COMMIT") {
            Err(error)
                if error.kind() == DbErrorKind::Unreachable && access == TransactionKind::Write =>
            {
                Err(error.with_kind(DbErrorKind::Uncertain))
            }
            committed => committed.map(|()| done),
        });
        if result.is_err() {
            // Fails only when the connection is gone, which rolls back too.
            let _ = self
                .with_session(|session| session.queued.clear())
                .and_then(|()| self.simple("ROLLBACK"));
        }
        result
    }

    fn begin(&self, access: TransactionKind) -> Result<()> {
        if self.session.borrow().is_none() {
            let (client, driver) = self.block_on(self.target.connect())?;
            self.session.replace(Some(PostgresSession {
                client: Arc::new(client),
                driver,
                statements: HashMap::default(),
                queued: Vec::new(),
            }));
        }
        self.call(async |client| {
            let sql = match access {
                TransactionKind::Write => BEGIN_WRITE,
                TransactionKind::Read => BEGIN_READ,
                TransactionKind::Unordered => "BEGIN",
            };
            let Err(error) = client.batch_execute(sql).await else {
                return Ok(());
            };
            client.batch_execute("ROLLBACK").await?;
            if error.code() == Some(&SqlState::LOCK_NOT_AVAILABLE) {
                client.batch_execute(END_FROZEN_WRITER).await?;
            }
            Err(error)
        })
    }
}

impl Drop for Postgres {
    /// A plain drop of a runtime panics on an async thread.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
