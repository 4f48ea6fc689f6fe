//! Connections beside the writer's, opened when first needed and used off the async threads.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::connection::{DbConnection, TransactionKind};
use super::error::{DbError, Result};
use crate::metrics::METRICS;

/// A pool of connections. Its clones share them.
#[derive(Clone)]
pub(super) struct Readers {
    turns: Arc<Semaphore>,
    pool: Arc<Pool>,
}

struct Pool {
    connect: Box<dyn Fn() -> Result<DbConnection> + Send + Sync>,
    idle: Mutex<Vec<DbConnection>>,
}

impl Pool {
    fn take(&self) -> Result<DbConnection> {
        let idle = self.idle.lock().pop();
        match idle {
            Some(db) => Ok(db),
            None => (self.connect)(),
        }
    }
}

impl Readers {
    /// The pool opens at most `size` connections. Further reads wait their turn.
    pub fn new(
        size: usize,
        connect: impl Fn() -> Result<DbConnection> + Send + Sync + 'static,
    ) -> Self {
        Self {
            turns: Arc::new(Semaphore::new(size)),
            pool: Arc::new(Pool {
                connect: Box::new(connect),
                idle: Mutex::default(),
            }),
        }
    }

    /// Runs `work` in one transaction. A failure is logged and counted here, so callers need not do that.
    pub async fn run<T: Send + 'static>(
        &self,
        kind: TransactionKind,
        work: impl FnOnce(&DbConnection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = self.turns.clone().acquire_owned().await;
        let pool = self.pool.clone();
        let task = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let db = pool.take()?;
            let result = db.transaction(kind, || work(&db));
            pool.idle.lock().push(db);
            result
        });
        let result = match task.await {
            Ok(result) => result,
            Err(_) => Err(DbError::new("a read was cut short")),
        };
        if let Err(error) = &result {
            METRICS.store_errors.inc();
            tracing::error!(%error, "the store could not be read");
        }
        result
    }
}
