//! What the plug-in needs from a key-value store.

use std::ops::{ControlFlow, RangeInclusive};

use crate::{Error, ErrorKind, Result};

/// The error of a [`Host`] or a [`Codec`](super::Codec). It reaches the caller as the source of
/// an [`Error`].
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Whether a commit waits for the disk. The indexes recover to whichever commit the store does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Durability {
    /// Whatever the store does when it is not told: redb and LMDB sync, fjall does not.
    #[default]
    StoreDefault,
    /// This commit and all earlier ones are on disk when it returns.
    Synced,
    /// Do not wait for the disk, if the store gives that choice for one commit. A crash may lose
    /// the commit.
    Deferred,
}

/// A key-value store with atomic transactions over several tables, one writer at a time, and
/// snapshots. Keys and values are bytes, exactly as the store keeps them.
///
/// Only authors of adapters call or implement these methods.
/// [`check_conformance`](super::check_conformance) tests an implementation, and
/// `examples/custom_store.rs` is a complete one.
pub trait Host: Send + Sync + Sized + 'static {
    /// Names one table of the store.
    type Table: Send + Sync + 'static;
    /// A read-only view of all tables.
    type Snapshot;
    /// A write transaction. Dropping it must undo its writes.
    type Transaction<'a>;

    /// Opens the table for the plug-in's change log, creating it if need be.
    fn log_table(&self, name: &'static str) -> Result<Self::Table, BoxError>;

    /// Takes a snapshot, which holds every commit that has returned, all or nothing of one in
    /// progress, and nothing later. It must not wait for an open transaction.
    fn snapshot(&self) -> Result<Self::Snapshot, BoxError>;

    /// Passes the value of `key`, if there is one, to `visit`.
    fn get<T>(
        &self,
        snapshot: &Self::Snapshot,
        table: &Self::Table,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError>;

    /// Passes each key and value of `table` to `visit`, in any order, until it breaks. `visit`
    /// may read from the same snapshot.
    fn scan(
        &self,
        snapshot: &Self::Snapshot,
        table: &Self::Table,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError>;

    /// Starts a transaction, waiting until no other is open.
    fn begin(&self) -> Result<Self::Transaction<'_>, BoxError>;

    /// Like [`get`](Self::get), but sees the transaction's own writes.
    fn read<T>(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Self::Table,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError>;

    /// Sets `key` to `value`, or removes it for `None`. Removing an absent key is no error.
    fn write(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Self::Table,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError>;

    /// A [`write`](Self::write) that passes the old value to `visit`. Override it if the store
    /// does both in one search.
    fn replace<T>(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Self::Table,
        key: &[u8],
        value: Option<&[u8]>,
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        let old = self.read(txn, table, key, visit)?;
        self.write(txn, table, key, value)?;
        Ok(old)
    }

    /// Commits all of the transaction or, on an error, all or none of it. A crash may lose only
    /// the latest commits. [`Durability::Synced`] applies also when nothing was written.
    fn commit(&self, txn: Self::Transaction<'_>, durability: Durability) -> Result<(), BoxError>;

    /// The lengths in bytes that a key of `table` can have. No other is passed to the store.
    fn key_lengths(&self, _table: &Self::Table) -> RangeInclusive<usize> {
        0..=usize::MAX
    }

    /// The lengths in bytes that a value of `table` can have. No other is passed to the store.
    fn value_lengths(&self, _table: &Self::Table) -> RangeInclusive<usize> {
        0..=usize::MAX
    }
}

/// Turns the error of a [`Host`] into the crate's.
pub(crate) trait HostResult<T> {
    /// The error reads "the store cannot `action`: cause".
    fn or_cannot(self, action: &str) -> Result<T>;
}

impl<T> HostResult<T> for Result<T, BoxError> {
    #[inline]
    fn or_cannot(self, action: &str) -> Result<T> {
        self.map_err(|e| Error::caused(ErrorKind::Host, format!("the store cannot {action}"), e))
    }
}

/// A [`Host::scan`] that stops at the first error of `visit`.
pub(crate) fn try_scan<H: Host>(
    host: &H,
    snapshot: &H::Snapshot,
    table: &H::Table,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    let mut outcome = Ok(());
    let scanned = host.scan(snapshot, table, |key, value| match visit(key, value) {
        Ok(()) => ControlFlow::Continue(()),
        Err(error) => {
            outcome = Err(error);
            ControlFlow::Break(())
        }
    });
    outcome.and(scanned.or_cannot("scan a table"))
}

/// Refuses `length` bytes of `what` unless the store allows that many.
#[inline]
pub(crate) fn check_length(
    length: usize,
    allowed: RangeInclusive<usize>,
    what: impl FnOnce() -> String,
) -> Result<()> {
    if allowed.contains(&length) {
        return Ok(());
    }
    let (least, most) = allowed.into_inner();
    let kind = if length > most { ErrorKind::TooLarge } else { ErrorKind::InvalidInput };
    let message = format!("{} is {length} bytes long; the store takes {least} to {most}", what());
    Err(Error::new(kind, message))
}
