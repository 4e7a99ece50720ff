//! Noticing that a snapshot has been written over.
//!
//! Under the flag `NO_LOCK`, LMDB keeps no list of readers, and spares only the pages of the last two
//! commits. The third transaction after a snapshot may reuse its pages, and reading them then gives
//! wrong records or crashes.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use heed::{Env, EnvFlags, RoTxn};

use crate::host::adapter::BoxError;

pub(super) struct Overwrites {
    /// Whether the environment has `NO_LOCK`, which cannot change while it is open.
    pub(super) possible: bool,
    /// The number of the last transaction that the adapter began, which may not have committed.
    last_begun: AtomicUsize,
}

impl Overwrites {
    pub(super) fn of<T>(env: &Env<T>) -> Self {
        let possible = env.get_flags().is_ok_and(|flags| flags & EnvFlags::NO_LOCK.bits() != 0);
        Self { possible, last_begun: AtomicUsize::new(0) }
    }

    pub(super) fn note_begin(&self, txn: &RoTxn<'_>) {
        if self.possible {
            self.last_begun.store(txn.id(), SeqCst);
        }
    }

    /// Refuses a snapshot whose pages may have been reused.
    #[inline]
    pub(super) fn check<T>(&self, env: &Env<T>, snapshot: &RoTxn<'_>) -> Result<(), BoxError> {
        let newest = || env.info().last_txn_id.max(self.last_begun.load(SeqCst));
        if self.possible && newest() > snapshot.id() + 2 {
            let message = "the environment has `NO_LOCK`, so later transactions may have written \
                           over this view; take a new one, or open the environment without that flag";
            return Err(message.into());
        }
        Ok(())
    }
}
