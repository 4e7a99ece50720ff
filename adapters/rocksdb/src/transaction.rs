//! The writes that wait for a commit.
//!
//! RocksDB's own transactions do not exclude one another, a plain `DB` has none, and the crate has
//! no batch that can be read. So the writes are kept here, under a lock, and become one batch.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::{Bound, ControlFlow};

use fusion_index::host::{BoxError, KeyBounds};
use parking_lot::MutexGuard;

use crate::snapshot::walk;
use crate::{Database, Family};

/// The new value of each key of a family, or `None` where it is removed.
type Rows = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

/// The store's side of a transaction, which `Transaction::native` returns.
pub struct RocksTransaction<'a, D: Database> {
    db: &'a D,
    batch: D::Batch,
    pending: Vec<(Family, Rows)>,
    _turn: MutexGuard<'a, ()>,
}

impl<'a, D: Database> RocksTransaction<'a, D> {
    pub(crate) fn new(db: &'a D, turn: MutexGuard<'a, ()>) -> Self {
        Self { db, batch: D::Batch::default(), pending: Vec::new(), _turn: turn }
    }

    /// The `WriteBatch` of this commit, for the families that have no index. The transaction's
    /// reads do not see what is put here, and its own writes are added after it.
    pub fn batch(&mut self) -> &mut D::Batch {
        &mut self.batch
    }

    pub(crate) fn rows(&mut self, family: &Family) -> &mut Rows {
        let known = self.pending.iter().position(|(known, _)| known.name == family.name);
        let at = known.unwrap_or_else(|| {
            self.pending.push((family.clone(), Rows::new()));
            self.pending.len() - 1
        });
        &mut self.pending[at].1
    }

    /// Visits the committed rows within `bounds` with the pending ones laid over them.
    pub(crate) fn walk(
        &mut self,
        family: &Family,
        bounds: KeyBounds<'_>,
        reverse: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        if matches!(bounds, (Bound::Excluded(start), Bound::Excluded(end)) if start == end) {
            // Empty, and `BTreeMap::range` would panic.
            return Ok(());
        }
        let db = self.db;
        let mut rows = self.rows(family).range::<[u8], _>(bounds);
        let next = || if reverse { rows.next_back() } else { rows.next() };
        let mut pending = std::iter::from_fn(next).peekable();
        let mut emit = |key: &[u8], value: Option<&[u8]>| {
            value.map_or(ControlFlow::Continue(()), |value| visit(key, value))
        };

        let mut flow = ControlFlow::Continue(());
        walk(db, None, family, bounds, reverse, |key, value| {
            let is_due = |ours: &[u8]| if reverse { ours >= key } else { ours <= key };
            let mut replaced = false;
            while flow.is_continue()
                && let Some((ours, value)) = pending.next_if(|(ours, _)| is_due(ours))
            {
                replaced = ours == key;
                flow = emit(ours, value.as_deref());
            }
            if flow.is_continue() && !replaced {
                flow = emit(key, Some(value));
            }
            flow
        })?;
        if flow.is_continue() {
            let _stopped = pending.try_for_each(|(key, value)| emit(key, value.as_deref()));
        }
        Ok(())
    }

    /// Removes every row and returns their number. It works key by key, since a `TransactionDB`
    /// takes no deletion of a range.
    pub(crate) fn clear(&mut self, family: &Family) -> Result<u64, BoxError> {
        let db = self.db;
        let rows = self.rows(family);
        let mut removed = rows.values_mut().filter_map(Option::take).count() as u64;
        walk(db, None, family, (Bound::Unbounded, Bound::Unbounded), false, |key, _| {
            removed += u64::from(rows.insert(key.to_vec(), None).is_none());
            ControlFlow::Continue(())
        })?;
        Ok(removed)
    }

    pub(crate) fn commit(mut self, sync: bool) -> Result<(), BoxError> {
        for (family, rows) in &self.pending {
            let rows = rows.iter().map(|(key, value)| (&key[..], value.as_deref()));
            self.db.stage(&mut self.batch, &family.name, rows).ok_or_else(|| family.not_open())?;
        }
        if !D::is_empty(&self.batch) {
            self.db.apply(self.batch)?;
        }
        if sync {
            self.db.sync()?;
        }
        Ok(())
    }
}

impl<D: Database> fmt::Debug for RocksTransaction<'_, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RocksTransaction").finish_non_exhaustive()
    }
}
