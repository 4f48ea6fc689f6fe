//! Read connections, opened when first needed and used off the async threads.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::sql::Db;
use super::{Result, StoreError, sqlite};

/// Further reads wait their turn.
const MAX_CONNECTIONS: usize = 4;

pub struct Readers {
    turns: Arc<Semaphore>,
    pool: Arc<Pool>,
}

struct Pool {
    folder: PathBuf,
    idle: Mutex<Vec<Db>>,
}

impl Readers {
    pub fn new(folder: &Path) -> Self {
        Self {
            turns: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
            pool: Arc::new(Pool {
                folder: folder.to_owned(),
                idle: Mutex::default(),
            }),
        }
    }

    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let turn = self.turns.clone().acquire_owned().await;
        let pool = self.pool.clone();
        let task = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let idle = pool.idle.lock().pop();
            let db = idle.map_or_else(|| sqlite::open_reader(&pool.folder), Ok)?;
            let result = db.transaction("BEGIN", || work(&db));
            pool.idle.lock().push(db);
            result
        });
        let result =
            (task.await).unwrap_or_else(|_| Err(StoreError("a read was cut short".into())));
        result.inspect_err(|error| tracing::error!(%error, "the store could not be read"))
    }
}
