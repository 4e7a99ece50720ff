//! The rest of the life of a row of the change log: flushed into the indexes, then trimmed.

use super::log::Commit;
use super::recovery::Occasion;
use super::state::State;
use super::{Keeper, Writing};
use crate::Result;
use crate::host::adapter::{Durability, Host};
use crate::storage::HostMark;

/// The queue is applied once it has this many changes, which bounds the wait of the next reader.
const QUEUE_CHANGES: usize = 1024;
/// A checkpoint is due at either size of the log, even if no write buffer is full.
const LOG_ROWS: u64 = 1 << 16;
const LOG_BYTES: usize = 16 << 20;
/// In a store of bounded size, it is due when the log has one part in this many.
const LOG_SHARE: u64 = 32;
/// About what a store spends on a row besides its changes: key, token, checksum and node.
const ROW_OVERHEAD: usize = 40;

impl<H: Host> State<H> {
    /// About how much of the store the log takes.
    pub(super) fn log_bytes(&self) -> usize {
        self.unflushed_bytes + self.unflushed_rows as usize * ROW_OVERHEAD
    }
}

impl<H: Host> Keeper<H> {
    /// The most that the log should take of the store.
    pub(super) fn log_share(&self) -> usize {
        let share = self.log.host.size_limit().map(|limit| (limit / LOG_SHARE) as usize);
        share.unwrap_or(usize::MAX)
    }

    pub(super) fn is_checkpoint_due(&self, state: &State<H>) -> bool {
        state.checkpoint_wanted
            || state.unflushed_rows >= LOG_ROWS
            || state.log_bytes() >= LOG_BYTES.min(self.log_share())
    }

    /// The upkeep after a commit. The commit stands whatever happens here, so a failure is left
    /// for the next transaction to retry and report.
    pub(super) fn tidy(&self, writing: &Writing<'_>) {
        let mut state = self.state.lock();
        if state.queued() >= QUEUE_CHANGES {
            state.drain();
        }
        if self.is_checkpoint_due(&state) && !state.any_failed() {
            drop(state);
            let _retried_later = self.checkpoint(writing);
        }
    }

    /// A checkpoint, with a recovery of the indexes that had failed or fail now.
    pub(crate) fn recover_and_checkpoint(&self, writing: &Writing<'_>) -> Result<()> {
        self.recover_and_flush(writing)?;
        self.trim(writing)
    }

    pub(super) fn recover_and_flush(&self, writing: &Writing<'_>) -> Result<()> {
        let in_step = self.try_begin(writing)?.is_some();
        let sound = self.state.lock().damaged().is_empty();
        if in_step && sound && !self.state.lock().any_failed() {
            let flushed = self.flush_indexes(writing);
            if !self.state.lock().any_failed() {
                return flushed;
            }
        }
        self.recover(writing, Occasion::Running)?;
        self.flush_indexes(writing)
    }

    /// A checkpoint of the indexes that are live.
    pub(super) fn checkpoint(&self, writing: &Writing<'_>) -> Result<()> {
        self.flush_indexes(writing)?;
        self.trim(writing)
    }

    /// Syncs the store, so that no index can get ahead of it, and flushes the live indexes at the
    /// head, even those with no changes.
    fn flush_indexes(&self, writing: &Writing<'_>) -> Result<()> {
        self.log.commit(self.begin_at_head(writing)?, Durability::Synced)?;

        let mut state = self.state.lock();
        state.drain();
        let (store, Commit { position, token }, engines) =
            (state.store, state.head, state.engines());
        drop(state);
        for (index, engine) in engines {
            debug_assert!(index.listing.since <= position, "a mark is of use only under a listing");
            let mark = HostMark { store, position, token, definition: index.listing.fingerprint };
            self.attempt(&index, engine.flush(Some(mark)))?;
        }
        Ok(())
    }

    /// Removes the rows before the head, which every live index has just flushed, unless an index
    /// that is not live, or a copy elsewhere, still needs them.
    pub(super) fn trim(&self, writing: &Writing<'_>) -> Result<()> {
        let state = self.state.lock();
        let (head, needed) = (state.head, state.any_building() || state.any_failed());
        drop(state);
        if !needed && !self.settings.keep_log {
            self.remove_rows_before(writing, head)?;
        }
        let mut state = self.state.lock();
        (state.unflushed_rows, state.unflushed_bytes, state.checkpoint_wanted) = (0, 0, false);
        Ok(())
    }

    /// In one commit, unless the store is too full for that: removing takes room too. The steps
    /// then shrink until one succeeds, and grow again as each frees room for the next.
    fn remove_rows_before(&self, writing: &Writing<'_>, head: Commit) -> Result<()> {
        let mut step = u64::MAX;
        loop {
            let mut txn = self.begin_at_head(writing)?;
            let first = self.log.first_in(&mut txn)?;
            step = step.min(head.position.saturating_sub(first));
            if step == 0 {
                return Ok(());
            }
            let trimmed = self.log.trim(&mut txn, first..first + step, head);
            match trimmed.and_then(|()| self.log.commit(txn, Durability::Deferred)) {
                Ok(()) if first + step == head.position => return Ok(()),
                Ok(()) => step *= 2,
                Err(_) if step > 1 && self.log.host.size_limit().is_some() => step /= 2,
                Err(error) => return Err(error),
            }
        }
    }
}
