//! What the plug-in needs from a key-value store.
//!
//! The stores differ in their types, handles and encodings, but each has atomic transactions and
//! snapshots over tables of bytes. [`Host`] asks for only that. Its provided methods are for what a
//! store can do faster, or cannot do.

mod erased;
mod errors;
mod pending;

use std::any::TypeId;
use std::ops::{Bound, ControlFlow, RangeInclusive};

pub(crate) use erased::{
    Database, HostSnapshot, LogReader, Purpose, RawDatabase, RawSnapshot, RawTransaction,
};
pub(crate) use errors::{HostResult, VisitRow, check_length, contain, try_scan, until_error};
pub use pending::PendingWrites;

/// The name of the table that holds the change log.
pub(crate) const LOG_TABLE: &str = "fusion-index-log";

const UNORDERED: &str = "this adapter cannot read a table in order";

/// The error of a [`Host`] or a [`Codec`](super::Codec). It reaches the caller as the source of
/// an [`Error`](crate::Error).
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

/// What [`Host::commit_unsynced`] has left to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CommitState {
    /// Nothing. The commit is as durable as was asked, and snapshots hold it and all before it.
    Complete,
    /// Transactions and snapshots hold the commit, but it needs a [sync](Host::sync_commits).
    Unsynced,
    /// The same, but snapshots need not hold it until then. Only a host that
    /// [syncs beside transactions](Host::syncs_beside_transactions) may return this.
    Hidden,
}

/// An order of the keys of a table. Records can be read by a range of ids when the
/// [table](Host::key_order) and the [codec of its ids](super::Codec::key_order) name the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KeyOrder {
    /// No promise is made.
    Unknown,
    /// Byte by byte, as slices compare.
    Bytes,
    /// As the store compares keys of this type of its own.
    OfType(TypeId),
}

/// The bounds of the keys of a scan. The start is never after the end.
pub type KeyBounds<'a> = (Bound<&'a [u8]>, Bound<&'a [u8]>);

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

    /// Takes a snapshot, which holds every commit that has returned, also the application's own,
    /// all or nothing of one in progress, and nothing later. It must not wait for an open transaction.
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

    /// A [`commit`](Self::commit) that may leave out its sync. The plug-in then lets other threads commit, and
    /// has one [`sync_commits`](Self::sync_commits) cover them all before any returns. By default nothing is left out.
    fn commit_unsynced(
        &self,
        txn: Self::Transaction<'_>,
        durability: Durability,
    ) -> Result<CommitState, BoxError> {
        self.commit(txn, durability).map(|()| CommitState::Complete)
    }

    /// Makes every commit that has returned durable. By default this is an empty, synced commit.
    fn sync_commits(&self) -> Result<(), BoxError> {
        self.commit(self.begin()?, Durability::Synced)
    }

    /// Whether [`sync_commits`](Self::sync_commits) never waits for an open transaction, and may be called from
    /// any thread at any time. A checkpoint in the background then does its own sync, which otherwise a commit must.
    fn syncs_beside_transactions(&self) -> bool {
        false
    }

    /// The lengths in bytes that a key of `table` can have. No other is passed to the store.
    fn key_lengths(&self, _table: &Self::Table) -> RangeInclusive<usize> {
        0..=usize::MAX
    }

    /// The lengths in bytes that a value of `table` can have. No other is passed to the store.
    fn value_lengths(&self, _table: &Self::Table) -> RangeInclusive<usize> {
        0..=usize::MAX
    }

    /// The key under which the row of `key` is stored, if that has other bytes. A store must
    /// override this if it can take two keys as equal, as a case-insensitive comparator does.
    fn stored_key(
        &self,
        _txn: &mut Self::Transaction<'_>,
        _table: &Self::Table,
        _key: &[u8],
    ) -> Result<Option<Vec<u8>>, BoxError> {
        Ok(None)
    }

    /// The order of the keys of `table`. An adapter that names one must also override
    /// [`scan_range`](Self::scan_range) and [`read_range`](Self::read_range).
    fn key_order(&self, _table: &Self::Table) -> KeyOrder {
        KeyOrder::Unknown
    }

    /// A [`scan`](Self::scan) of the keys within `bounds`, in the table's order or its `reverse`.
    fn scan_range(
        &self,
        _snapshot: &Self::Snapshot,
        _table: &Self::Table,
        _bounds: KeyBounds<'_>,
        _reverse: bool,
        _visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        Err(UNORDERED.into())
    }

    /// Like [`scan_range`](Self::scan_range), but sees the transaction's own writes.
    fn read_range(
        &self,
        _txn: &mut Self::Transaction<'_>,
        _table: &Self::Table,
        _bounds: KeyBounds<'_>,
        _reverse: bool,
        _visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        Err(UNORDERED.into())
    }

    /// The [`scan`](Self::scan) that an index is built from. Override it to refuse a row that must not
    /// be indexed, such as one that the store will remove by itself.
    fn scan_to_index(
        &self,
        snapshot: &Self::Snapshot,
        table: &Self::Table,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        self.scan(snapshot, table, visit)
    }

    /// The number of rows in `table`. By default they are counted by a scan.
    fn count_rows(&self, snapshot: &Self::Snapshot, table: &Self::Table) -> Result<u64, BoxError> {
        let mut rows = 0;
        self.scan(snapshot, table, |_, _| {
            rows += 1;
            ControlFlow::Continue(())
        })?;
        Ok(rows)
    }

    /// Removes every row of `table` and returns their number, or does nothing and returns `None`,
    /// as the default does. The rows of a snapshot are then removed one by one, which is possible
    /// only if the transaction has not added to the table.
    fn clear_table(
        &self,
        _txn: &mut Self::Transaction<'_>,
        _table: &Self::Table,
    ) -> Result<Option<u64>, BoxError> {
        Ok(None)
    }

    /// Opens the table of the change log without writing, for a
    /// [`ReadOnlyStore`](super::ReadOnlyStore). `None` if it does not exist. Override it if
    /// [`log_table`](Self::log_table) writes.
    fn existing_log_table(&self, name: &'static str) -> Result<Option<Self::Table>, BoxError> {
        self.log_table(name).map(Some)
    }

    /// Whether reading a record may have to wait for a network. Several records that are wanted
    /// together are then [prefetched](Self::prefetch).
    fn is_remote(&self) -> bool {
        false
    }

    /// Whether a snapshot can be read however many commits follow it. If not, reading one that is
    /// too old must be an error, and a repair holds an index's changes in memory until it has read
    /// the whole table.
    fn keeps_old_snapshots(&self) -> bool {
        true
    }

    /// Says that `keys` are about to be read, one after another. A [remote](Self::is_remote) store
    /// should fetch them all at once into its cache, and return when it has. It is called on no other.
    ///
    /// A failure can be ignored here, since the read of that key will meet it again.
    fn prefetch(&self, _snapshot: &Self::Snapshot, _table: &Self::Table, _keys: &[Vec<u8>]) {}

    /// The size in bytes beyond which the store cannot grow, if it has one. The change log then
    /// keeps to a small share of it, and each commit first asks [`has_room`](Self::has_room).
    fn size_limit(&self) -> Option<u64> {
        None
    }

    /// Whether there would be room to spare after adding a row of `bytes` to the table `log`. If
    /// not, the log is kept as short as it can be.
    ///
    /// A transaction that `grows` has stored more than it removed. Refuse it with an error if it
    /// would leave too little room for later ones to remove records.
    fn has_room(
        &self,
        _txn: &mut Self::Transaction<'_>,
        _log: &Self::Table,
        _bytes: usize,
        _grows: bool,
    ) -> Result<bool, BoxError> {
        Ok(true)
    }

    /// What the user can do about `error`, which another of these methods returned. It becomes part
    /// of the message of the plug-in's [`Error`](crate::Error), whose source is `error` itself.
    ///
    /// Programs downcast that source to decide what to do next. So return the store's errors as they
    /// are, never wrapped or turned into text, and explain them here.
    fn advice(_error: &(dyn std::error::Error + 'static)) -> Option<String> {
        None
    }
}
