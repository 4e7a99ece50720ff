//! SlateDB as a host.

mod connection;
mod keyspace;
mod scan;
mod snapshot;
mod source;
mod transaction;

use std::fmt;
use std::ops::{ControlFlow, RangeInclusive};
use std::sync::Arc;

use fusion_index::Key;
use fusion_index::host::{
    BoxError, Codec, CommitState, Durability, Host, KeyBounds, KeyOrder, Table,
};
use parking_lot::Mutex;

pub(crate) use connection::Connection;
pub use keyspace::Keyspace;
pub use snapshot::SlateSnapshot;
pub(crate) use source::{PinnedReader, Source, blame_expiry};
pub use transaction::SlateTransaction;

use crate::{Error, ErrorKind, Result};

/// SlateDB panics on a key or a value whose length takes more than 32 bits.
const MAX_BYTES: usize = u32::MAX as usize;

/// A SlateDB database as a [`Host`]. Writers and replicas have this one type, so they share their
/// tables and indexes. The database is closed when the last of its writer and views is dropped: in
/// the background inside tokio, and otherwise before the drop returns.
#[derive(Clone)]
pub struct SlateDb(Role);

#[derive(Clone)]
enum Role {
    Writer(Arc<Connection>),
    /// The checkpoint that the next snapshot reads.
    Replica(Arc<Mutex<Source>>),
}

impl SlateDb {
    /// Describes the keys under `prefix`, whose rest is encoded by `ids`, and whose values by
    /// `records`. [`Keyspace::new`] has the rule for prefixes.
    pub fn table<P: Key, R: 'static>(
        prefix: &str,
        ids: impl Codec<P>,
        records: impl Codec<R>,
    ) -> Result<Table<Self, P, R>> {
        Ok(Table::new(prefix, Keyspace::new(prefix)?, ids, records))
    }

    /// A host whose indexes are never published. This is for the crate's own tests: on a database
    /// with replicas, they would never move on.
    #[cfg(feature = "_test_hooks")]
    #[doc(hidden)]
    pub fn unpublished(config: &crate::Config) -> Result<Self> {
        Ok(Self::writing(Connection::open(config).inspect(|open| open.finish_opening())?))
    }

    pub(crate) fn writing(connection: Arc<Connection>) -> Self {
        Self(Role::Writer(connection))
    }

    pub(crate) fn following(source: Arc<Mutex<Source>>) -> Self {
        Self(Role::Replica(source))
    }

    pub(crate) fn latest(&self) -> Result<SlateSnapshot> {
        Ok(SlateSnapshot::new(match &self.0 {
            Role::Writer(open) => {
                Source::Writer { snapshot: open.snapshot_for_view()?, connection: Arc::clone(open) }
            }
            Role::Replica(source) => source.lock().clone(),
        }))
    }

    fn connection(&self) -> Result<&Arc<Connection>> {
        match &self.0 {
            Role::Writer(connection) => Ok(connection),
            Role::Replica(_) => Err(Error::new(ErrorKind::InvalidInput, "a replica cannot write")),
        }
    }
}

impl Host for SlateDb {
    type Table = Keyspace;
    type Snapshot = SlateSnapshot;
    type Transaction<'a> = SlateTransaction<'a>;

    fn log_table(&self, name: &'static str) -> Result<Keyspace, BoxError> {
        Ok(Keyspace::of_log(name))
    }

    fn key_order(&self, _: &Keyspace) -> KeyOrder {
        KeyOrder::Bytes
    }

    fn key_lengths(&self, keyspace: &Keyspace) -> RangeInclusive<usize> {
        0..=MAX_BYTES.saturating_sub(keyspace.prefix().len())
    }

    fn value_lengths(&self, _: &Keyspace) -> RangeInclusive<usize> {
        0..=MAX_BYTES
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn prefetch(&self, at: &SlateSnapshot, keyspace: &Keyspace, keys: &[Vec<u8>]) {
        at.prefetch(keyspace, keys);
    }

    fn snapshot(&self) -> Result<SlateSnapshot, BoxError> {
        Ok(self.latest()?)
    }

    fn get<T>(
        &self,
        at: &SlateSnapshot,
        keyspace: &Keyspace,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        Ok(at.value(keyspace, key)?.as_deref().map(visit))
    }

    fn scan(
        &self,
        at: &SlateSnapshot,
        keyspace: &Keyspace,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        Ok(at.scan_all(keyspace, false, visit)?)
    }

    fn scan_to_index(
        &self,
        at: &SlateSnapshot,
        keyspace: &Keyspace,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        Ok(at.scan_all(keyspace, true, visit)?)
    }

    fn scan_range(
        &self,
        at: &SlateSnapshot,
        keyspace: &Keyspace,
        bounds: KeyBounds<'_>,
        reverse: bool,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        Ok(at.scan_range(keyspace, bounds, reverse, visit)?)
    }

    fn begin(&self) -> Result<SlateTransaction<'_>, BoxError> {
        let connection = self.connection()?;
        // The snapshot comes second, so that it holds the commit of the last to have the turn.
        let turn = connection.turn.lock();
        let before =
            Source::Writer { snapshot: connection.latest()?, connection: Arc::clone(connection) };
        Ok(SlateTransaction::new(connection, SlateSnapshot::new(before), turn))
    }

    fn read<T>(
        &self,
        txn: &mut SlateTransaction<'_>,
        keyspace: &Keyspace,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        Ok(txn.read(keyspace, key, visit)?)
    }

    fn read_range(
        &self,
        txn: &mut SlateTransaction<'_>,
        keyspace: &Keyspace,
        bounds: KeyBounds<'_>,
        reverse: bool,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        Ok(txn.read_range(keyspace, bounds, reverse, visit)?)
    }

    fn write(
        &self,
        txn: &mut SlateTransaction<'_>,
        keyspace: &Keyspace,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        txn.set(keyspace, key, value);
        Ok(())
    }

    fn clear_table(
        &self,
        txn: &mut SlateTransaction<'_>,
        keyspace: &Keyspace,
    ) -> Result<Option<u64>, BoxError> {
        Ok(Some(txn.clear(keyspace)?))
    }

    fn commit(&self, txn: SlateTransaction<'_>, durability: Durability) -> Result<(), BoxError> {
        match self.commit_unsynced(txn, durability)? {
            CommitState::Complete => Ok(()),
            _ => self.sync_commits(),
        }
    }

    fn commit_unsynced(
        &self,
        txn: SlateTransaction<'_>,
        durability: Durability,
    ) -> Result<CommitState, BoxError> {
        Ok(txn.commit(durability != Durability::Deferred)?)
    }

    fn sync_commits(&self) -> Result<(), BoxError> {
        Ok(self.connection()?.flush()?)
    }

    fn syncs_beside_transactions(&self) -> bool {
        true
    }
}

impl fmt::Debug for SlateDb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let role = if self.connection().is_ok() { "writer" } else { "replica" };
        f.debug_tuple("SlateDb").field(&role).finish()
    }
}
