//! The adapter for redb.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{ControlFlow, Deref, RangeInclusive};
use std::sync::{Arc, OnceLock};

use redb::{
    Database, ReadTransaction, ReadableDatabase, TableDefinition, TableHandle, WriteTransaction,
};

use super::redb_log::LogTable;
use super::redb_table::{Named, Reader, RedbTable, Visit, Writer};
use super::redb_types::{Native, RedbType};
use crate::Key;
use crate::host::{BoxError, Codec, Durability, Host, Table};

type Configure = Box<dyn Fn(&mut WriteTransaction) + Send + Sync>;

/// A [redb](https://docs.rs/redb/5) database as a [`Host`]. The [module](crate::host) has an
/// example.
pub struct Redb {
    db: Arc<Database>,
    configure: Option<Configure>,
}

/// Dereferences to redb's `ReadTransaction`. See
/// [`ReadView::native`](crate::host::ReadView::native).
pub struct RedbSnapshot {
    txn: ReadTransaction,
    /// The first two, usually the log and one table of records, need no allocation.
    tables: OpenReaders,
}

/// A list that only grows, so that finding a table that is open takes no lock.
#[derive(Default)]
struct OpenReaders {
    slots: [OnceLock<OpenReader>; 2],
    next: OnceLock<Box<OpenReaders>>,
}

type OpenReader = (RedbTable, Option<Box<dyn Reader>>);

/// Dereferences to redb's `WriteTransaction`. See
/// [`Transaction::native`](crate::host::Transaction::native).
///
/// A table that has been used through the plug-in stays open until the transaction ends, so redb
/// refuses to open it again.
pub struct RedbTransaction(OpenWriters);

type Writers<'t> = Vec<(RedbTable, Box<dyn Writer + 't>)>;

self_cell::self_cell!(
    struct OpenWriters {
        owner: WriteTransaction,
        #[covariant]
        dependent: Writers,
    }
);

impl Redb {
    /// Wraps a database. To keep using it yourself, pass a clone of an `Arc<Database>`.
    pub fn new(db: impl Into<Arc<Database>>) -> Self {
        Self { db: db.into(), configure: None }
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

impl RedbSnapshot {
    #[inline]
    fn reader(&self, table: &RedbTable) -> Result<Option<&dyn Reader>, BoxError> {
        let mut link = &self.tables;
        loop {
            for slot in &link.slots {
                let (open, reader) = slot.get().map_or_else(|| self.fill(slot, table), Ok)?;
                if Arc::ptr_eq(&open.0, &table.0) {
                    return Ok(reader.as_deref());
                }
            }
            link = link.next.get_or_init(Box::default);
        }
    }

    /// Opens `table` into `slot`, unless another thread has put a table there first.
    fn fill<'s>(
        &self,
        slot: &'s OnceLock<OpenReader>,
        table: &RedbTable,
    ) -> Result<&'s OpenReader, BoxError> {
        let reader = table.0.reader(&self.txn)?;
        Ok(slot.get_or_init(|| (table.clone(), reader)))
    }
}

impl RedbTransaction {
    fn with_writer(
        &mut self,
        table: &RedbTable,
        job: impl FnOnce(&mut dyn Writer) -> redb::Result<()>,
    ) -> Result<(), BoxError> {
        self.0.with_dependent_mut(|txn, writers| {
            let open = writers.iter().position(|(open, _)| Arc::ptr_eq(&open.0, &table.0));
            let at = open.unwrap_or(writers.len());
            if open.is_none() {
                writers.push((table.clone(), table.0.writer(txn)?));
            }
            Ok(job(&mut *writers[at].1)?)
        })
    }
}

/// Lends `visit` to `lookup` as a trait object, and returns its result if it was called.
#[inline]
fn visiting<T>(
    visit: impl FnOnce(&[u8]) -> T,
    lookup: impl FnOnce(Visit<'_>) -> Result<(), BoxError>,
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
        Ok(RedbSnapshot { txn: self.db.begin_read()?, tables: OpenReaders::default() })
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
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        snapshot.reader(table)?.map_or(Ok(()), |reader| Ok(reader.scan(&mut visit)?))
    }

    fn begin(&self) -> Result<RedbTransaction, BoxError> {
        let mut txn = self.db.begin_write()?;
        if let Some(configure) = &self.configure {
            configure(&mut txn);
        }
        Ok(RedbTransaction(OpenWriters::new(txn, |_| Vec::new())))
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
        let mut txn = txn.0.into_owner();
        match durability {
            Durability::StoreDefault => {}
            Durability::Synced => txn.set_durability(redb::Durability::Immediate)?,
            // redb refuses this when processes share the file, and the commit is then synced.
            Durability::Deferred => drop(txn.set_durability(redb::Durability::None)),
        }
        Ok(txn.commit()?)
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

impl Deref for RedbSnapshot {
    type Target = ReadTransaction;

    fn deref(&self) -> &ReadTransaction {
        &self.txn
    }
}

impl Deref for RedbTransaction {
    type Target = WriteTransaction;

    fn deref(&self) -> &WriteTransaction {
        self.0.borrow_owner()
    }
}

macro_rules! opaque_debug {
    ($($type:ident)*) => {$(
        impl fmt::Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($type)).finish_non_exhaustive()
            }
        }
    )*};
}
opaque_debug!(Redb RedbSnapshot RedbTransaction);
