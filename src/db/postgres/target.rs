//! What all of a node's connections to PostgreSQL share: where the primary is, and whether it may be used.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use super::connection::Postgres;
use super::hosts::PostgresHosts;
use super::server::{ServerGuard, ServerRun};
use crate::config::ClusterSettings;
use crate::db::connection::DbConnection;
use crate::db::error::Result;

pub struct PostgresTarget {
    pub hosts: PostgresHosts,
    guard: Option<Box<dyn ServerGuard>>,
    admitted: Mutex<Option<ServerRun>>,
    /// A session of an earlier generation may be with a server that is no longer the primary, so it is not used again.
    generation: AtomicU64,
}

impl PostgresTarget {
    pub fn new(
        cluster: &ClusterSettings,
        guard: Option<Box<dyn ServerGuard>>,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            hosts: PostgresHosts::new(cluster)?,
            guard,
            admitted: Mutex::default(),
            generation: AtomicU64::new(0),
        })
    }

    pub fn generation(&self) -> u64 {
        self.generation.load(Ordering::Acquire)
    }

    /// Blocks until a new session's server may be used, and returns the session's generation.
    pub fn admit(self: &Arc<Self>, server: &ServerRun) -> Result<u64> {
        let mut admitted = self.admitted.lock();
        if admitted.as_ref() != Some(server) {
            self.generation.fetch_add(1, Ordering::AcqRel);
            if let Some(guard) = &self.guard {
                let connection = Postgres::for_guard(self.clone(), server.clone())?;
                guard.admit(&DbConnection::Postgres(Box::new(connection)), server)?;
            }
            *admitted = Some(server.clone());
        }
        Ok(self.generation())
    }

    /// Makes all sessions of this generation connect again, and has the server that they reach checked.
    pub fn retire(&self, generation: u64) {
        let mut admitted = self.admitted.lock();
        if generation == self.generation() {
            *admitted = None;
            self.generation.fetch_add(1, Ordering::AcqRel);
        }
    }
}
