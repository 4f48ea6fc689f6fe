//! Transactions on PostgreSQL, in as few round trips as they can take.
//!
//! Nothing is sent until an answer is needed. `BEGIN` goes out with the first queries, and `COMMIT` with the last
//! writes. So a transaction that makes all its look-ups together takes two round trips, and a read takes one.

use std::borrow::Cow;
use std::cell::RefCell;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Runtime;
use tokio_postgres::{Row, Statement};

use super::begin::{self, END_FROZEN_WRITERS};
use super::grouped::GroupedWrites;
use super::merged;
use super::server::ServerRun;
use super::session::{PostgresSession, QueuedStatement, RoundTrip, StatementAnswer};
use super::target::PostgresTarget;
use super::unreachable_error;
use super::values::EncodedParameter;
use crate::db::connection::{Duplicates, TransactionKind};
use crate::db::error::{DbError, DbErrorKind, Result};
use crate::db::values::Value;

/// Past this, the server or the network is taken to be gone.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15);

pub struct Postgres {
    target: Arc<PostgresTarget>,
    /// The guard's own connection is not guarded, and may reach only the server that it is to check.
    guards_server: Option<ServerRun>,
    session: RefCell<Option<PostgresSession>>,
    open: RefCell<OpenTransaction>,
    /// Each connection has its own runtime, so that a round trip waits for no other thread. It is `None` only
    /// while the connection is dropped.
    runtime: Option<Runtime>,
}

/// Names a statement of the open transaction, by its place among them.
pub struct Ticket(usize);

#[derive(Default)]
struct OpenTransaction {
    /// The statements that begin the transaction, until they have been sent.
    begin: Option<Cow<'static, str>>,
    is_read: bool,
    /// The answers of the statements that have been sent. Rows are taken out as they are read.
    answers: Vec<StatementAnswer>,
    /// The statements that come after those.
    queued: Vec<QueuedStatement>,
    /// The writes that come after those.
    grouped: GroupedWrites,
    /// Once a round trip has failed, every later call fails in the same way.
    failure: Option<DbError>,
}

impl Postgres {
    pub fn new(target: Arc<PostgresTarget>) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build();
        Ok(Self {
            target,
            guards_server: None,
            session: RefCell::new(None),
            open: RefCell::default(),
            runtime: Some(runtime.map_err(unreachable_error)?),
        })
    }

    pub(super) fn for_guard(target: Arc<PostgresTarget>, server: ServerRun) -> Result<Self> {
        let mut connection = Self::new(target)?;
        connection.guards_server = Some(server);
        Ok(connection)
    }

    pub fn transaction<T>(
        &self,
        kind: TransactionKind,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let generation = self
            .session
            .borrow()
            .as_ref()
            .map(|session| session.generation);
        if generation.is_some_and(|own| own != self.target.generation()) {
            self.disconnect();
        }
        let begin = Some(begin::statements_for(kind));
        self.open.replace(OpenTransaction {
            begin,
            is_read: kind == TransactionKind::Read,
            ..OpenTransaction::default()
        });
        let result = work().and_then(|done| {
            self.commit(kind)?;
            Ok(done)
        });
        let has_begun = self.open.take().begin.is_none();
        match &result {
            Err(error) if error.kind() == DbErrorKind::WrongServer => self.leave_server(),
            Err(error) if has_begun => self.roll_back(error),
            _ => {}
        }
        result
    }

    /// Sends a statement with the next round trip. A failure comes from the call that makes that round trip.
    pub fn queue(&self, sql: &str, params: &[Value<'_>]) -> Result<()> {
        self.queue_query(sql, params)?;
        Ok(())
    }

    pub fn queue_query(&self, sql: &str, params: &[Value<'_>]) -> Result<Ticket> {
        self.queue_grouped()?;
        self.push(sql, params)
    }

    pub fn queue_keyed(&self, sql: &'static str, row: &[Value<'_>]) -> Result<()> {
        while !self.open.borrow_mut().grouped.try_add_keyed(sql, row) {
            self.queue_grouped()?;
        }
        Ok(())
    }

    /// Queues an insert. `values` has its rows one after another.
    pub fn insert(
        &self,
        into: &str,
        duplicates: Duplicates,
        columns: usize,
        values: &[Value<'_>],
    ) -> Result<()> {
        if values.len() == columns {
            self.open
                .borrow_mut()
                .grouped
                .add_insert(into, duplicates, values);
            return Ok(());
        }
        self.queue_grouped()?;
        self.push_insert(into, duplicates, columns, values)
    }

    /// Runs a statement, and returns how many rows it has changed.
    pub fn execute(&self, sql: &str, params: &[Value<'_>]) -> Result<u64> {
        let ticket = self.queue_query(sql, params)?;
        Ok(self.answer_of(ticket)?.changed_rows)
    }

    pub fn query(&self, sql: &str, params: &[Value<'_>]) -> Result<Vec<Row>> {
        let ticket = self.queue_query(sql, params)?;
        self.rows_of(ticket)
    }

    pub fn rows_of(&self, ticket: Ticket) -> Result<Vec<Row>> {
        Ok(self.answer_of(ticket)?.rows)
    }

    fn answer_of(&self, Ticket(index): Ticket) -> Result<StatementAnswer> {
        if index >= self.open.borrow().answers.len() {
            self.round_trip(false)?;
        }
        Ok(std::mem::take(&mut self.open.borrow_mut().answers[index]))
    }

    fn push(&self, sql: &str, params: &[Value<'_>]) -> Result<Ticket> {
        let (sql, statement) = self.prepare(sql)?;
        let typed = params.iter().zip(statement.params());
        let params = typed.map(|(value, kind)| EncodedParameter::new(value, kind));
        let queued = QueuedStatement {
            sql,
            params: params.collect::<Result<_>>()?,
        };
        let mut open = self.open.borrow_mut();
        let ticket = Ticket(open.answers.len() + open.queued.len());
        open.queued.push(queued);
        Ok(ticket)
    }

    /// Queues a statement that takes an array for each column of the rows in `values`.
    fn push_with_arrays(&self, sql: &str, columns: usize, values: &[Value<'_>]) -> Result<()> {
        let column = |index| values[index..].iter().step_by(columns).copied().collect();
        let lists: Vec<Vec<_>> = (0..columns).map(column).collect();
        let params: Vec<_> = lists.iter().map(|list| Value::List(list)).collect();
        self.push(sql, &params)?;
        Ok(())
    }

    /// Inserts rows in one statement with an array for each column, which costs far less than a list of rows.
    fn push_insert(
        &self,
        into: &str,
        duplicates: Duplicates,
        columns: usize,
        values: &[Value<'_>],
    ) -> Result<()> {
        let places: Vec<_> = (1..=columns).map(|place| format!("?{place}")).collect();
        // This statement is never run. Preparing it makes the server name the columns' types.
        let (_, one_row) =
            self.prepare(&format!("INSERT INTO {into} VALUES ({})", places.join(",")))?;
        let typed = places.iter().zip(one_row.params());
        let arrays: Vec<_> = typed
            .map(|(place, kind)| format!("{place}::{kind}[]"))
            .collect();
        let ending = match duplicates {
            Duplicates::Fail => "",
            Duplicates::Skip => "ON CONFLICT DO NOTHING",
        };
        let sql = format!(
            "INSERT INTO {into} SELECT * FROM unnest({}) {ending}",
            arrays.join(",")
        );
        self.push_with_arrays(&sql, columns, values)
    }

    /// Turns the grouped writes into statements, so that whatever is queued next comes after them.
    fn queue_grouped(&self) -> Result<()> {
        let grouped = std::mem::take(&mut self.open.borrow_mut().grouped);
        for group in grouped.inserts {
            self.push_insert(
                &group.into,
                group.duplicates,
                group.rows.columns,
                &group.rows.values(),
            )?;
        }
        for group in grouped.keyed {
            self.push_with_arrays(group.sql, group.rows.columns, &group.rows.values())?;
        }
        Ok(())
    }

    fn prepare(&self, sql: &str) -> Result<(Arc<str>, Statement)> {
        if let Some(session) = &*self.session.borrow()
            && let Some(prepared) = session.prepared(sql)
        {
            return Ok(prepared);
        }
        self.on_session(async |session| session.prepare(sql).await)
    }

    /// Sends all that is queued, and waits for its answers.
    fn round_trip(&self, commits: bool) -> Result<()> {
        let queued = std::mem::take(&mut self.open.borrow_mut().queued);
        let is_read = self.open.borrow().is_read;
        let answers = if is_read && queued.len() > 1 {
            self.exchange_merged(queued)
        } else {
            self.exchange(&queued, commits)
        };
        let mut open = self.open.borrow_mut();
        match answers {
            Ok(answers) => open.answers.extend(answers),
            Err(error) => return Err(open.failure.insert(error).clone()),
        }
        Ok(())
    }

    fn exchange_merged(&self, queued: Vec<QueuedStatement>) -> Result<Vec<StatementAnswer>> {
        let types_of = |sql: &str| Ok(self.prepare(sql)?.1.params().to_vec());
        let (statements, places) = merged::merge(queued, types_of)?;
        places.split(self.exchange(&statements, false)?)
    }

    fn exchange(
        &self,
        statements: &[QueuedStatement],
        commits: bool,
    ) -> Result<Vec<StatementAnswer>> {
        let begin = self.open.borrow().begin.clone();
        let trip = RoundTrip {
            begin: begin.as_deref(),
            statements,
            commits,
        };
        let answers = self.on_session(async |session| session.exchange(trip).await);
        self.open.borrow_mut().begin = None;
        answers
    }

    fn commit(&self, kind: TransactionKind) -> Result<()> {
        self.queue_grouped()?;
        let open = self.open.borrow();
        if let Some(failure) = &open.failure {
            return Err(failure.clone());
        }
        let has_begun = open.begin.is_none();
        let has_queued = !open.queued.is_empty();
        drop(open);

        if kind == TransactionKind::Read {
            if has_begun {
                self.end_read();
            }
            return Ok(());
        }
        if !has_begun {
            if !has_queued {
                return Ok(());
            }
            // A first round trip may be repeated on a new connection, which one with a commit must never be.
            self.round_trip(false)?;
        }
        self.round_trip(true).map_err(|error| {
            if error.kind() == DbErrorKind::Unreachable && kind.takes_write_lock() {
                return error.with_kind(DbErrorKind::Uncertain);
            }
            error
        })
    }

    /// A read has its answers already, so nobody waits for its end.
    fn end_read(&self) {
        if let Some(session) = &*self.session.borrow() {
            session.send_and_forget("COMMIT");
        }
        self.run_connection_task();
    }

    fn roll_back(&self, cause: &DbError) {
        if self.session.borrow().is_none() {
            // Losing the connection has rolled the transaction back.
            return;
        }
        let _ = self.try_on_session(&async |session| {
            session.run_simple("ROLLBACK").await?;
            if cause.kind() == DbErrorKind::Contended {
                session.run_simple(END_FROZEN_WRITERS).await?;
            }
            Ok(())
        });
    }

    /// Runs `work`, and connects first if that is needed. A failure is kept for the rest of the transaction.
    fn on_session<T>(&self, work: impl AsyncFn(&mut PostgresSession) -> Result<T>) -> Result<T> {
        if let Some(failure) = &self.open.borrow().failure {
            return Err(failure.clone());
        }
        let was_connected = self.session.borrow().is_some();
        let has_begun = self.open.borrow().begin.is_none();
        if has_begun && !was_connected {
            return Err(unreachable_error("the connection was lost"));
        }
        let mut result = self.try_on_session(&work);
        // A connection that has lain idle may have died with its server.
        if result.is_err() && !has_begun && was_connected && self.session.borrow().is_none() {
            result = self.try_on_session(&work);
        }
        if let Err(error) = &result {
            self.open.borrow_mut().failure = Some(error.clone());
        }
        result
    }

    /// Drops the connection if it turns out to be broken, or does not answer in time.
    fn try_on_session<T>(
        &self,
        work: &impl AsyncFn(&mut PostgresSession) -> Result<T>,
    ) -> Result<T> {
        if self.session.borrow().is_none() {
            let connected = self
                .connect()
                .map_err(|error| error.with_kind(DbErrorKind::Unreachable));
            self.session.replace(Some(connected?));
        }
        let answer = match &mut *self.session.borrow_mut() {
            Some(session) => self.wait_for(work(session)),
            None => None,
        };
        let Some(result) = answer else {
            // The other sessions would each wait as long for the same server.
            self.leave_server();
            return Err(no_answer());
        };
        if result
            .as_ref()
            .is_err_and(|error| error.kind() == DbErrorKind::Unreachable)
        {
            self.disconnect();
        }
        result
    }

    fn connect(&self) -> Result<PostgresSession> {
        let connected = self.wait_for(PostgresSession::connect(&self.target.hosts));
        let mut session = connected.ok_or_else(no_answer)??;
        session.generation = match &self.guards_server {
            Some(server) if server == session.server() => self.target.generation(),
            Some(_) => return Err(unreachable_error("the primary has changed again")),
            None => self.target.admit(session.server())?,
        };
        Ok(session)
    }

    /// Returns `None` if the server does not answer in time.
    fn wait_for<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let limited = async { tokio::time::timeout(ANSWER_TIMEOUT, work).await };
        self.runtime.as_ref()?.block_on(limited).ok()
    }

    /// Makes this connection and all the node's others look for the primary again.
    fn leave_server(&self) {
        let generation = self
            .session
            .borrow()
            .as_ref()
            .map(|session| session.generation);
        self.disconnect();
        if let Some(generation) = generation
            && self.guards_server.is_none()
        {
            self.target.retire(generation);
        }
    }

    fn disconnect(&self) {
        self.session.take();
        // The socket closes when its task has seen this, and with it goes any lock.
        self.run_connection_task();
    }

    fn run_connection_task(&self) {
        if let Some(runtime) = &self.runtime {
            runtime.block_on(tokio::task::yield_now());
        }
    }
}

fn no_answer() -> DbError {
    unreachable_error("PostgreSQL did not answer in time")
}

impl Drop for Postgres {
    /// A plain drop of a runtime panics on an async thread.
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
