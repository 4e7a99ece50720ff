//! The right to write to a store, which one thread has at a time.

use std::cell::Cell;
use std::sync::Arc;

use parking_lot::ReentrantMutexGuard;

use crate::host::adapter::{LogReader, RawTransaction};
use crate::host::step::indexes::{IS_REBUILDER, out_of_step};
use crate::host::step::manager::Manager;
use crate::{Error, ErrorKind, Result};

pub(crate) struct Writer<'a> {
    pub(crate) manager: &'a Arc<Manager>,
    /// `None` only while this is dropped.
    guard: Option<ReentrantMutexGuard<'a, ()>>,
}

impl<'a> Writer<'a> {
    /// Waits until no other thread is writing.
    pub(crate) fn lock(manager: &'a Arc<Manager>) -> Result<Self> {
        if manager.writer.is_owned_by_current_thread() || IS_REBUILDER.with(Cell::get) {
            let message = "this thread is already writing to the store; end its transaction first";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(Self { manager, guard: Some(manager.writer.lock()) })
    }

    /// The same for work on all indexes, which also waits for those that are being rebuilt.
    pub(crate) fn for_upkeep(manager: &'a Arc<Manager>) -> Result<Self> {
        Self::lock(manager).inspect(|_| manager.pause_rebuilds())
    }

    /// Whether `txn`, which has just begun, follows the head directly. If not, every index has failed.
    pub(crate) fn is_at_head(&self, txn: &dyn LogReader) -> Result<bool> {
        let mut state = self.manager.state.lock();
        let in_step = state.follow(txn)?;
        // A commit that is still unconfirmed has failed, and the log has just shown that it did not happen.
        state.in_flight = None;
        Ok(in_step)
    }

    /// The same where it is an error if not.
    pub(crate) fn check_at_head(&self, txn: &dyn LogReader) -> Result<()> {
        if self.is_at_head(txn)? { Ok(()) } else { Err(out_of_step()) }
    }

    /// Begins a transaction of the host that follows the head directly.
    pub(crate) fn begin(&self) -> Result<Box<dyn RawTransaction + 'a>> {
        let txn = self.manager.db.raw_begin()?;
        self.check_at_head(&txn).map(|()| txn)
    }
}

impl Drop for Writer<'_> {
    fn drop(&mut self) {
        self.manager.rebuilders.lock().paused = false;
        // A plain unlock lets a thread that commits in a loop take the lock again before a waiting one
        // has woken, thousands of times over. This hands it to the thread that has waited longest.
        self.guard.take().into_iter().for_each(ReentrantMutexGuard::unlock_fair);
    }
}
