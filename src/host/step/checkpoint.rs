//! The life of a row of the change log: committed, flushed into the indexes, trimmed.

use std::sync::Arc;

use super::log::{Commit, Row};
use super::state::{Catalog, State, out_of_step};
use super::{Keeper, Writing};
use crate::Result;
use crate::host::adapter::{Durability, Host};
use crate::storage::HostMark;

/// The queue is applied once it has this many changes, which bounds the wait of the next reader.
const QUEUE_CHANGES: usize = 1024;
/// A checkpoint is due at either size of the log, even if no write buffer is full.
const LOG_ROWS: u64 = 1 << 16;
const LOG_BYTES: usize = 16 << 20;

impl<H: Host> Keeper<H> {
    /// Begins a host transaction that follows the head directly, if the store still has that.
    pub(crate) fn begin_at_head(&self, _: &Writing<'_>) -> Result<Option<H::Transaction<'_>>> {
        let mut txn = self.log.begin()?;
        let mut state = self.state.lock();
        let in_step = state.settle(|position| self.log.token_in(&mut txn, position))?;
        state.in_flight = None;
        Ok(in_step.then_some(txn))
    }

    /// The same with every index in working order and room in the log. If that takes a recovery
    /// or a checkpoint, its error is returned and nothing has been written.
    pub(crate) fn begin_ready(&self, writing: &Writing<'_>) -> Result<H::Transaction<'_>> {
        if let Some(txn) = self.begin_at_head(writing)? {
            let mut state = self.state.lock();
            state.note_damage();
            if !state.any_failed() && !is_checkpoint_due(&state) {
                return Ok(txn);
            }
        }
        self.checkpoint(writing)?;
        self.begin_at_head(writing)?.ok_or_else(out_of_step)
    }

    /// Commits `txn` with `row` as the next row of the log. `catalog` is what it maintained.
    pub(crate) fn commit_row(
        &self,
        mut txn: H::Transaction<'_>,
        catalog: &Catalog<H>,
        mut row: Row,
        durability: Durability,
    ) -> Result<()> {
        let mut state = self.state.lock();
        let listed = state.listed.as_ref().is_some_and(|listed| Arc::ptr_eq(listed, catalog));
        if listed && row.count() == 0 {
            drop(state);
            return self.log.commit(txn, durability);
        }
        let next = Commit { position: state.head.position + 1, token: state.random.u64(1..) };
        if !listed {
            state.listed = None;
        }
        drop(state);

        if !listed {
            let listings: Vec<_> = catalog.iter().map(|index| &index.listing).collect();
            self.log.list(&mut txn, &listings)?;
        }
        self.log.append(&mut txn, next, &mut row)?;
        self.state.lock().in_flight = Some((next, row));
        self.log.commit(txn, durability)?;

        let mut state = self.state.lock();
        state.land();
        if !listed {
            state.listed = Some(Arc::clone(catalog));
        }
        Ok(())
    }

    /// The upkeep after a commit. The commit stands whatever happens here, so a failure is left
    /// for the next transaction to retry and report.
    pub(crate) fn tidy(&self, writing: &Writing<'_>) {
        let mut state = self.state.lock();
        if state.queued() >= QUEUE_CHANGES {
            state.drain();
        }
        if is_checkpoint_due(&state) && !state.any_failed() {
            drop(state);
            let _retried_later = self.flush_indexes(writing);
        }
    }

    /// Flushes all indexes, recovering those that had failed or fail now.
    pub(crate) fn checkpoint(&self, writing: &Writing<'_>) -> Result<()> {
        if self.begin_at_head(writing)?.is_some() && !self.state.lock().any_failed() {
            let flushed = self.flush_indexes(writing);
            if !self.state.lock().any_failed() {
                return flushed;
            }
        }
        self.recover(writing, false)?;
        self.flush_indexes(writing)
    }

    /// Syncs the store, so that no index can get ahead of it; flushes the live indexes, even those
    /// with no changes; and trims the log unless an index that is not live still needs it.
    pub(crate) fn flush_indexes(&self, writing: &Writing<'_>) -> Result<()> {
        let txn = self.begin_at_head(writing)?.ok_or_else(out_of_step)?;
        self.log.commit(txn, Durability::Synced)?;

        let mut state = self.state.lock();
        state.drain();
        let (store, head, engines) = (state.store, state.head, state.engines());
        let trim = !state.any_building() && !state.any_failed();
        drop(state);
        for (index, engine) in engines {
            let Commit { position, token } = head;
            let mark = HostMark { store, position, token, definition: index.listing.fingerprint };
            if engine.mark() != Some(mark) {
                self.attempt(&index, engine.flush(Some(mark)))?;
            }
        }

        if trim {
            let mut txn = self.begin_at_head(writing)?.ok_or_else(out_of_step)?;
            if self.log.trim(&mut txn, head)? {
                self.log.commit(txn, Durability::Deferred)?;
            }
        }
        let mut state = self.state.lock();
        (state.unflushed_rows, state.unflushed_bytes, state.checkpoint_wanted) = (0, 0, false);
        Ok(())
    }
}

fn is_checkpoint_due<H: Host>(state: &State<H>) -> bool {
    state.checkpoint_wanted
        || state.unflushed_rows >= LOG_ROWS
        || state.unflushed_bytes >= LOG_BYTES
}
