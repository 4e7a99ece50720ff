//! The adapter for redb.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Bound, ControlFlow, RangeInclusive};
use std::sync::Arc;

use redb::{
    Database, ReadOnlyDatabase, ReadableDatabase, TableDefinition, TableHandle, WriteTransaction,
};

use super::redb_log::LogTable;
use super::redb_open::{RedbSnapshot, RedbTransaction};
use super::redb_table::{Named, RedbTable, VisitValue};
use super::redb_types::{Native, RedbType};
use crate::host::{BoxError, Codec, CommitState, Durability, Host, KeyBounds, KeyOrder, Table};
use crate::{Error, ErrorKind, Key};

type Configure = Box<dyn Fn(&mut WriteTransaction) + Send + Sync>;

/// A [redb](https://docs.rs/redb/5) database as a [`Host`]. The [module](crate::host) has an
/// example.
pub struct Redb {
    db: Handle,
    configure: Option<Configure>,
    groups_commits: bool,
}

enum Handle {
    Writable(Arc<Database>),
    ReadOnly(Arc<ReadOnlyDatabase>),
}

impl Redb {
    /// Wraps a database. To keep using it yourself, pass a clone of an `Arc<Database>`.
    pub fn new(db: impl Into<Arc<Database>>) -> Self {
        Self { db: Handle::Writable(db.into()), configure: None, groups_commits: false }
    }

    /// Wraps a database for [`open_read_only`](crate::host::StoreBuilder::open_read_only).
    pub fn read_only(db: impl Into<Arc<ReadOnlyDatabase>>) -> Self {
        Self { db: Handle::ReadOnly(db.into()), configure: None, groups_commits: false }
    }

    /// The database that [`new`](Self::new) was given. It is an error if another `Arc` still shares
    /// it. See [`Store::into_host`](crate::host::Store::into_host).
    pub fn into_database(self) -> Result<Database, Error> {
        let refused = |reason: &str| Error::new(ErrorKind::InvalidInput, reason);
        match self.db {
            Handle::Writable(db) => Arc::into_inner(db)
                .ok_or_else(|| refused("another `Arc` still shares the database")),
            Handle::ReadOnly(_) => Err(refused("the database was opened read-only")),
        }
    }

    /// Runs `configure` on each write transaction as it begins, to turn on `set_quick_repair` or
    /// `set_two_phase_commit`.
    #[must_use]
    pub fn on_begin(
        self,
        configure: impl Fn(&mut WriteTransaction) + Send + Sync + 'static,
    ) -> Self {
        Self { configure: Some(Box::new(configure)), ..self }
    }

    /// Has the durable commits of several threads share one sync. Each still returns only when it is on disk.
    ///
    /// This is off by default, for two reasons. A view may then show a commit just before it is durable. And redb
    /// syncs in a transaction, so a commit waits for the transactions that began after it: none of those may wait
    /// for a lock that the committing thread holds.
    #[must_use]
    pub fn group_commits(self, enabled: bool) -> Self {
        Self { groups_commits: enabled, ..self }
    }

    /// Describes a table whose values are records encoded by `records`.
    pub fn table<K: redb::Key + RedbType<Owned: Key>, R: 'static>(
        definition: TableDefinition<'_, K, &'static [u8]>,
        records: impl Codec<R>,
    ) -> Table<Self, K::Owned, R> {
        Table::new(definition.name(), definition.into(), Native::<K>(PhantomData), records)
    }

    /// Describes a table whose records are its values, in their [owned form](RedbType): those of a
    /// `TableDefinition<u64, (&str, u32)>` are `(String, u32)`.
    pub fn typed_table<K: redb::Key + RedbType<Owned: Key>, V: RedbType>(
        definition: TableDefinition<'_, K, V>,
    ) -> Table<Self, K::Owned, V::Owned> {
        let (ids, records) = (Native::<K>(PhantomData), Native::<V>(PhantomData));
        Table::new(definition.name(), definition.into(), ids, records)
    }
}

/// Lends `visit` to `lookup` as a trait object, and returns its result if it was called.
#[inline]
fn visiting<T>(
    visit: impl FnOnce(&[u8]) -> T,
    lookup: impl FnOnce(VisitValue<'_>) -> Result<(), BoxError>,
) -> Result<Option<T>, BoxError> {
    let (mut visit, mut result) = (Some(visit), None);
    lookup(&mut |bytes| result = visit.take().map(|visit| visit(bytes)))?;
    Ok(result)
}

impl Host for Redb {
    type Table = RedbTable;
    type Snapshot = RedbSnapshot;
    type Transaction<'a> = RedbTransaction;

    fn log_table(&self, name: &'static str) -> Result<RedbTable, BoxError> {
        Ok(RedbTable(Arc::new(LogTable(Named::new(name)))))
    }

    fn snapshot(&self) -> Result<RedbSnapshot, BoxError> {
        Ok(RedbSnapshot::new(match &self.db {
            Handle::Writable(db) => db.begin_read()?,
            Handle::ReadOnly(db) => db.begin_read()?,
        }))
    }

    #[inline]
    fn get<T>(
        &self,
        snapshot: &RedbSnapshot,
        table: &RedbTable,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        let Some(reader) = snapshot.reader(table)? else { return Ok(None) };
        visiting(visit, |visit| Ok(reader.read(key, visit)?))
    }

    fn scan(
        &self,
        snapshot: &RedbSnapshot,
        table: &RedbTable,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        self.scan_range(snapshot, table, (Bound::Unbounded, Bound::Unbounded), false, visit)
    }

    fn begin(&self) -> Result<RedbTransaction, BoxError> {
        let Handle::Writable(db) = &self.db else {
            return Err("the database is read-only; open the store with `open_read_only`".into());
        };
        let mut txn = db.begin_write()?;
        if let Some(configure) = &self.configure {
            configure(&mut txn);
        }
        Ok(RedbTransaction::new(txn))
    }

    fn read<T>(
        &self,
        txn: &mut RedbTransaction,
        table: &RedbTable,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        visiting(visit, |visit| txn.with_writer(table, |writer| writer.read(key, visit)))
    }

    fn write(
        &self,
        txn: &mut RedbTransaction,
        table: &RedbTable,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        self.replace(txn, table, key, value, |_| ()).map(drop)
    }

    fn replace<T>(
        &self,
        txn: &mut RedbTransaction,
        table: &RedbTable,
        key: &[u8],
        value: Option<&[u8]>,
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        visiting(visit, |old| txn.with_writer(table, |writer| writer.replace(key, value, old)))
    }

    fn commit(&self, txn: RedbTransaction, durability: Durability) -> Result<(), BoxError> {
        let mut txn = txn.into_inner();
        match durability {
            Durability::StoreDefault => {}
            Durability::Synced => txn.set_durability(redb::Durability::Immediate)?,
            // redb refuses this when processes share the file, and the commit is then synced.
            Durability::Deferred => drop(txn.set_durability(redb::Durability::None)),
        }
        Ok(txn.commit()?)
    }

    fn commit_unsynced(
        &self,
        txn: RedbTransaction,
        durability: Durability,
    ) -> Result<CommitState, BoxError> {
        if self.groups_commits && durability != Durability::Deferred {
            return self.commit(txn, Durability::Deferred).map(|()| CommitState::Unsynced);
        }
        self.commit(txn, durability).map(|()| CommitState::Complete)
    }

    fn stored_key(
        &self,
        txn: &mut RedbTransaction,
        table: &RedbTable,
        key: &[u8],
    ) -> Result<Option<Vec<u8>>, BoxError> {
        let mut other = None;
        if !table.has_exact_keys() {
            self.read_range(
                txn,
                table,
                (Bound::Included(key), Bound::Included(key)),
                false,
                |stored, _| {
                    other = (stored != key).then(|| stored.to_vec());
                    ControlFlow::Break(())
                },
            )?;
        }
        Ok(other)
    }

    fn key_order(&self, table: &RedbTable) -> KeyOrder {
        table.0.order()
    }

    fn scan_range(
        &self,
        snapshot: &RedbSnapshot,
        table: &RedbTable,
        bounds: KeyBounds<'_>,
        reverse: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        snapshot.reader(table)?.map_or(Ok(()), |rows| Ok(rows.scan(bounds, reverse, &mut visit)?))
    }

    fn read_range(
        &self,
        txn: &mut RedbTransaction,
        table: &RedbTable,
        bounds: KeyBounds<'_>,
        reverse: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        txn.with_writer(table, |rows| rows.scan(bounds, reverse, &mut visit))
    }

    fn count_rows(&self, snapshot: &RedbSnapshot, table: &RedbTable) -> Result<u64, BoxError> {
        snapshot.reader(table)?.map_or(Ok(0), |rows| Ok(rows.count()?))
    }

    fn clear_table(
        &self,
        txn: &mut RedbTransaction,
        table: &RedbTable,
    ) -> Result<Option<u64>, BoxError> {
        txn.clear(table).map(Some)
    }

    #[inline]
    fn key_lengths(&self, table: &RedbTable) -> RangeInclusive<usize> {
        let [keys, _] = table.0.lengths();
        keys
    }

    fn value_lengths(&self, table: &RedbTable) -> RangeInclusive<usize> {
        let [_, values] = table.0.lengths();
        values
    }
}

impl fmt::Debug for Redb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Redb").finish_non_exhaustive()
    }
}
