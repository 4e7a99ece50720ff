//! The write path, from a batch to the version that readers see.

use std::sync::Arc;

use super::engine::{Engine, Guard, Shared, State};
use crate::error::Result;
use crate::index::Changes;
use crate::storage::HostMark;

impl Engine {
    /// Applies all of `changes`, or none if it fails.
    pub(crate) fn apply(&self, mut changes: Changes) -> Result<()> {
        let shared = &self.0;
        // 1. Without the lock: sort.
        changes.settle();

        // 2. Take the lock, unless there is a failure to report.
        let mut state = shared.lock_for_write()?;
        if changes.is_empty() {
            return Ok(());
        }

        // 3. Do all that can fail for want of a disk, so that no failure follows the write. This may
        //    release the lock, so nothing read from `state` before it holds after it.
        if shared.automatic {
            shared.make_room(&mut state)?;
        }

        // 4. With the lock held to the end: make the next version, and publish it.
        let next = shared.changed(state.version.after(&changes, &shared.backing)?);
        state.unflushed = state.unflushed.saturating_add(changes.len());
        shared.publish(&mut state, next);
        Ok(())
    }

    /// Makes all changes durable, as reflecting the host state `mark` if flushing is manual.
    pub(crate) fn flush(&self, mark: Option<HostMark>) -> Result<()> {
        let mut state = self.0.state.lock();
        let mark = if self.0.automatic { state.version.mark } else { mark };
        self.0.flush_as(&mut state, mark)?;
        state.take_failure()?;
        self.0.schedule_merges(&mut state)
    }

    /// Whether the write buffer is full.
    #[cfg(feature = "host")]
    pub(crate) fn needs_flush(&self) -> bool {
        self.0.is_full(&self.0.state.lock())
    }
}

impl Shared {
    /// Does the work that is due before a write, which is usually none.
    fn make_room(self: &Arc<Self>, state: &mut Guard<'_>) -> Result<()> {
        // With the lock held: a full buffer goes to disk.
        if self.is_full(state) {
            self.flush(state)?;
        }
        // With the lock released for each merge that this thread does. Merges are due after a flush,
        // and also after opening: closing starts none, so short runs would pile up segments.
        if state.unflushed == 0 {
            self.schedule_merges(state)?;
        }
        Ok(())
    }

    fn is_full(&self, state: &State) -> bool {
        state.unflushed >= self.options.buffer_entries || state.version.buffer_is_too_large()
    }
}
