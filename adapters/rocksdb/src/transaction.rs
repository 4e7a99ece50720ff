//! The writes that wait for a commit.
//!
//! RocksDB's own transactions do not exclude one another, a plain `DB` has none, and the crate has
//! no batch that can be read. So the writes are kept here, under a lock, and become one batch.

use std::fmt;

use fusion_index::host::{BoxError, PendingWrites};
use parking_lot::MutexGuard;

use crate::Database;
use crate::host::not_open;

/// The store's side of a transaction, which `Transaction::native` returns.
pub struct RocksTransaction<'a, D: Database> {
    db: &'a D,
    batch: D::Batch,
    /// By the name of each column family.
    pub(crate) pending: PendingWrites,
    _turn: MutexGuard<'a, ()>,
}

impl<'a, D: Database> RocksTransaction<'a, D> {
    pub(crate) fn new(db: &'a D, turn: MutexGuard<'a, ()>) -> Self {
        Self { db, batch: D::Batch::default(), pending: PendingWrites::default(), _turn: turn }
    }

    /// The `WriteBatch` of this commit, for the families that have no index. The transaction's
    /// reads do not see what is put here, and its own writes are added after it.
    pub fn batch(&mut self) -> &mut D::Batch {
        &mut self.batch
    }

    pub(crate) fn commit(mut self) -> Result<(), BoxError> {
        for (family, rows) in self.pending.into_tables() {
            self.db.stage(&mut self.batch, &family, rows).ok_or_else(|| not_open(&family))?;
        }
        if !D::is_empty(&self.batch) {
            self.db.apply(self.batch)?;
        }
        Ok(())
    }
}

impl<D: Database> fmt::Debug for RocksTransaction<'_, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RocksTransaction").finish_non_exhaustive()
    }
}
