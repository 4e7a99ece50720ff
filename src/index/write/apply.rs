//! The write path, from a batch to the version that readers see.
//!
//! A batch is sorted, the entries that it removes or replaces are marked as dead, and its inserts go
//! into the [write buffer](super::buffer). That gives a new version, which is published. No file is
//! written until the buffer is full.

use std::sync::Arc;

use super::engine::{Engine, Guard, Shared, State};
use crate::error::Result;
use crate::index::{Changes, Version};
use crate::storage::HostMark;

/// A batch of this many changes, if it would also fill the buffer, is too much work for the lock.
const LARGE_BATCH: usize = 1 << 16;

impl Engine {
    /// Applies all of `changes`, or none if it fails.
    pub(crate) fn apply(&self, mut changes: Changes) -> Result<()> {
        let shared = &self.0;
        // 1. Without the lock: number the ids, and sort. A large batch goes the way of a bulk load from here.
        let form = (!shared.automatic).then(|| self.form());
        form.iter().try_for_each(|form| changes.number(form))?;
        changes.sort_and_dedup();
        if shared.automatic && changes.len() >= shared.options.buffer_entries.max(LARGE_BATCH) {
            return shared.apply_large(&changes);
        }

        // 2. Take the lock, unless there is a failure to report.
        let mut state = shared.lock_for_write()?;
        if changes.is_empty() {
            return Ok(());
        }

        // 3. Do all that can fail for want of a disk, so that no failure follows the write. This may
        //    release the lock, so nothing read from `state` before it holds after it.
        if shared.automatic {
            shared.prepare(&mut state, &changes)?;
        }
        // A conversion may have ended since step 1.
        if form.is_some_and(|form| form != state.version.form) {
            changes.number(&state.version.form)?;
        }

        // 4. With the lock held to the end: make the next version, and publish it.
        if !state.latest.has_room_for(&changes) {
            shared.unstage(&mut state)?;
        }
        let (next, staged, removed) = if state.latest.has_room_for(&changes) {
            let (next, removed) = state.version.without(&changes)?;
            // Mostly the version stays as it is, but it must lose a mark that no longer holds.
            let is_marked = shared.automatic && state.version.mark.is_some();
            let next = next.or_else(|| is_marked.then(|| Version::clone(&state.version)));
            let (staged, unstaged) = state.latest.staged.amended(&changes);
            (next, staged, removed + unstaged)
        } else {
            let (next, removed) = state.version.after(&changes)?;
            (Some(next), Changes::default(), removed)
        };
        // A forged file can have an entry twice, so that one removal finds two.
        state.missed_removals += changes.removals().saturating_sub(removed);
        state.unflushed = state.unflushed.saturating_add(changes.len());
        shared.publish_with(&mut state, next.map(|next| shared.changed(next)), staged);
        Ok(())
    }

    /// Makes all changes durable, as reflecting the host state `mark` if flushing is manual.
    pub(crate) fn flush(&self, mark: Option<HostMark>) -> Result<()> {
        let mut state = self.0.state.lock();
        if self.0.automatic {
            self.0.flush(&mut state)?;
        } else {
            self.0.with_room(&mut state, |state| self.0.flush_as(state, mark))?;
        }
        state.take_failure()?;
        self.0.schedule_merges(&mut state)
    }
}

impl Shared {
    /// Does the work that is due before a write, which is usually none.
    pub(super) fn prepare(
        self: &Arc<Self>,
        state: &mut Guard<'_>,
        changes: &Changes,
    ) -> Result<()> {
        // A full buffer goes to disk, with the lock held. On a full disk removals do not wait for
        // that: they add nothing to the buffer, and are the way to make room.
        if self.is_full(state) && !(state.disk_is_full && changes.inserts().next().is_none()) {
            self.flush(state)?;
        }
        // Merges start on their thread. For one that this thread must do, the lock is released.
        if state.merges_due {
            self.schedule_merges(state)?;
        }
        Ok(())
    }

    pub(super) fn is_full(&self, state: &State) -> bool {
        state.unflushed >= self.options.buffer_entries || state.version.buffer_is_too_large()
    }
}
