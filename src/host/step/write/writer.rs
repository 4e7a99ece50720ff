//! The right to write to a store, which one thread has at a time.

use std::cell::Cell;
use std::sync::Arc;

use crate::host::adapter::{LogReader, RawTransaction};
use crate::host::step::indexes::{IS_REBUILDER, out_of_step};
use crate::host::step::manager::{Manager, Turn};
use crate::{Error, ErrorKind, Result};

pub(crate) struct Writer<'a> {
    pub(crate) manager: &'a Arc<Manager>,
    /// Whether its commit may leave the sync until the lock is released.
    pub(super) shares_sync: bool,
    _turn: Turn<'a>,
}

impl<'a> Writer<'a> {
    /// Waits until no other thread is writing. The head may lack [hidden](Manager::reveal) commits.
    pub(crate) fn for_transaction(manager: &'a Arc<Manager>) -> Result<Self> {
        if manager.writer.is_owned_by_current_thread() || IS_REBUILDER.with(Cell::get) {
            let message = "this thread is already writing to the store; end its transaction first";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(Self { manager, shares_sync: true, _turn: Turn::new(manager.writer.lock()) })
    }

    /// The same for the plug-in's own work, which also waits until snapshots show every commit.
    pub(crate) fn lock(manager: &'a Arc<Manager>) -> Result<Self> {
        let mut writer = Self::for_transaction(manager)?;
        writer.shares_sync = false;
        manager.reveal().map(|()| writer)
    }

    /// The same for work on all indexes, which also waits for what is being done to them in the background.
    pub(crate) fn for_upkeep(manager: &'a Arc<Manager>) -> Result<Self> {
        Self::lock(manager).inspect(|_| manager.pause_background())
    }

    /// Whether `txn`, which has just begun, follows the last commit that we know. If not, every index has failed.
    pub(crate) fn is_at_head(&self, txn: &dyn LogReader) -> Result<bool> {
        self.manager.state.lock().follow_transaction(txn)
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
    }
}
