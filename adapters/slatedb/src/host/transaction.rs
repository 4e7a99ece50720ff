//! The writes that wait for a commit. SlateDB's own transactions are optimistic and do not exclude
//! one another, so these are kept under a lock, and become one batch.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Bound, ControlFlow};

use bytes::Bytes;
use fusion_index::host::KeyBounds;
use parking_lot::MutexGuard;
use slatedb::{Db, WriteBatch};

use super::{Keyspace, SlateSnapshot};
use crate::Result;
use crate::runtime::wait;

/// The store's side of a transaction, which `Transaction::native` returns.
pub struct SlateTransaction<'a> {
    db: &'a Db,
    before: SlateSnapshot,
    batch: WriteBatch,
    /// By key in SlateDB: the new value, or `None` where it is removed.
    pending: BTreeMap<Vec<u8>, Option<Bytes>>,
    _turn: MutexGuard<'a, ()>,
}

impl<'a> SlateTransaction<'a> {
    pub(super) fn new(db: &'a Db, before: SlateSnapshot, turn: MutexGuard<'a, ()>) -> Self {
        Self { db, before, batch: WriteBatch::new(), pending: BTreeMap::new(), _turn: turn }
    }

    /// The `WriteBatch` of this commit, for the keys that have no index. The transaction's reads do
    /// not see what is put here, and its own writes are added after it.
    pub fn batch(&mut self) -> &mut WriteBatch {
        &mut self.batch
    }

    pub(super) fn value(&self, keyspace: &Keyspace, key: &[u8]) -> Result<Option<Bytes>> {
        match self.pending.get(&keyspace.key(key)) {
            Some(pending) => Ok(pending.clone()),
            None => self.before.value(keyspace, key),
        }
    }

    pub(crate) fn set(&mut self, keyspace: &Keyspace, key: &[u8], value: Option<&[u8]>) {
        self.pending.insert(keyspace.key(key), value.map(Bytes::copy_from_slice));
    }

    /// Visits the committed rows within `bounds` with the pending ones laid over them.
    pub(super) fn walk(
        &self,
        keyspace: &Keyspace,
        bounds: KeyBounds<'_>,
        reverse: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        let Some(range) = keyspace.bounds(bounds) else { return Ok(()) };
        let puts = self.pending.range(range).filter_map(|(key, value)| {
            value.as_ref().map(|value| (&key[keyspace.prefix_len()..], &value[..]))
        });
        let puts: Box<dyn Iterator<Item = _>> =
            if reverse { Box::new(puts.rev()) } else { Box::new(puts) };
        let (mut puts, mut flow) = (puts.peekable(), ControlFlow::Continue(()));

        self.before.walk(keyspace, bounds, reverse, |key, value| {
            let comes_first = |put: &(&[u8], _)| if reverse { put.0 > key } else { put.0 < key };
            let earlier = std::iter::from_fn(|| puts.next_if(comes_first));
            let stored = (!self.pending.contains_key(&keyspace.key(key))).then_some((key, value));
            flow =
                earlier.map(|put| (put.0, put.1)).chain(stored).try_for_each(|(k, v)| visit(k, v));
            flow
        })?;
        if flow.is_continue() {
            let _stopped = puts.try_for_each(|(key, value)| visit(key, value));
        }
        Ok(())
    }

    /// Removes every row and returns their number. SlateDB has no deletion of a range.
    pub(super) fn clear(&mut self, keyspace: &Keyspace) -> Result<u64> {
        let mut removals = Vec::new();
        self.walk(keyspace, (Bound::Unbounded, Bound::Unbounded), false, |key, _| {
            removals.push((keyspace.key(key), None));
            ControlFlow::Continue(())
        })?;
        let removed = removals.len() as u64;
        self.pending.extend(removals);
        Ok(removed)
    }

    pub(super) fn commit(self, durably: bool) -> Result<()> {
        let (db, mut batch) = (self.db.clone(), self.batch);
        for (key, value) in self.pending {
            match value {
                Some(value) => batch.put_bytes(key.into(), value),
                None => batch.delete(key),
            }
        }
        wait(async move {
            // SlateDB refuses an empty batch.
            if !batch.is_empty() {
                db.write(batch).await?;
            }
            // Only this finds out that the writer has been fenced. It also skips the wait for
            // SlateDB's next timed flush.
            if durably {
                db.flush().await?;
            }
            Ok(())
        })
    }
}

impl fmt::Debug for SlateTransaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SlateTransaction")
            .field("writes", &self.pending.len())
            .finish_non_exhaustive()
    }
}
