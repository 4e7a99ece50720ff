//! The writes that wait for a commit. SlateDB's own transactions are optimistic and do not exclude
//! one another, so these are kept under a lock, and become one batch.

use std::fmt;
use std::ops::ControlFlow;

use bytes::Bytes;
use fusion_index::host::{CommitState, KeyBounds, PendingWrites};
use parking_lot::MutexGuard;
use slatedb::WriteBatch;

use super::{Connection, Keyspace, SlateSnapshot};
use crate::{Error, ErrorKind, Result};

/// At least what SlateDB's write-ahead log adds to a key and its value: lengths, flags, number and time.
const ROW_OVERHEAD: usize = 40;

/// The store's side of a transaction, which `Transaction::native` returns.
pub struct SlateTransaction<'a> {
    connection: &'a Connection,
    before: SlateSnapshot,
    batch: WriteBatch,
    /// By the prefix of each table.
    pending: PendingWrites,
    _turn: MutexGuard<'a, ()>,
}

impl<'a> SlateTransaction<'a> {
    pub(super) fn new(
        connection: &'a Connection,
        before: SlateSnapshot,
        turn: MutexGuard<'a, ()>,
    ) -> Self {
        Self {
            connection,
            before,
            batch: WriteBatch::new(),
            pending: PendingWrites::default(),
            _turn: turn,
        }
    }

    /// The `WriteBatch` of this commit, for the keys that have no index. The transaction's reads do
    /// not see what is put here, and its own writes are added after it.
    pub fn batch(&mut self) -> &mut WriteBatch {
        &mut self.batch
    }

    pub(super) fn read<T>(
        &self,
        keyspace: &Keyspace,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>> {
        match self.pending.get(keyspace.prefix(), key) {
            Some(pending) => Ok(pending.map(visit)),
            None => Ok(self.before.value(keyspace, key)?.as_deref().map(visit)),
        }
    }

    pub(crate) fn set(&mut self, keyspace: &Keyspace, key: &[u8], value: Option<&[u8]>) {
        self.pending.set(keyspace.prefix(), key, value);
    }

    pub(super) fn read_range(
        &self,
        keyspace: &Keyspace,
        bounds: KeyBounds<'_>,
        reverse: bool,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        self.pending.read_range(
            keyspace.prefix(),
            bounds,
            reverse,
            |row| self.before.scan_range(keyspace, bounds, reverse, row),
            visit,
        )
    }

    /// Removes every row and returns their number. SlateDB has no deletion of a range.
    pub(super) fn clear(&mut self, keyspace: &Keyspace) -> Result<u64> {
        self.pending
            .clear_table(keyspace.prefix(), |row| self.before.scan_all(keyspace, false, row))
    }

    pub(super) fn commit(mut self, durably: bool) -> Result<CommitState> {
        let mut bytes = 0;
        for (prefix, rows) in self.pending.into_tables() {
            for (key, value) in rows {
                let key = [prefix.as_bytes(), &key].concat();
                // Trimming the change log is never refused, or a log that had grown long could not shrink.
                if value.is_some() || !Keyspace::is_reserved(&prefix) {
                    bytes += (key.len() + value.as_ref().map_or(0, Vec::len) + ROW_OVERHEAD) as u64;
                }
                match value {
                    Some(value) => self.batch.put_bytes(Bytes::from(key), Bytes::from(value)),
                    None => self.batch.delete(key),
                }
            }
        }
        let limit = self.connection.transaction_limit;
        if bytes > limit {
            let message = format!(
                "the transaction takes {bytes} bytes with its index changes, and \
                 `Config::transaction_limit` is {limit}; nothing was written, so commit it in parts"
            );
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        self.connection.commit(self.batch, durably)
    }
}

impl fmt::Debug for SlateTransaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SlateTransaction").field("pending", &self.pending).finish_non_exhaustive()
    }
}
