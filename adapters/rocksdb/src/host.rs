//! RocksDB as a host.

use std::fmt;
use std::ops::{Bound, ControlFlow, RangeInclusive};
use std::sync::{Arc, Weak};

use fusion_index::host::{BoxError, Codec, Durability, Host, KeyBounds, KeyOrder, Table};
use fusion_index::{Error, Key, Result};
use parking_lot::Mutex;
use rocksdb::{DB, Options, ReadOptions};

use crate::database::log_options;
use crate::settings::Settings;
use crate::snapshot::walk;
use crate::{Database, RocksSnapshot, RocksTransaction};

/// A batch writes a length in 32 bits. The C interface drops a longer key or value without a word.
const MAX_BYTES: usize = u32::MAX as usize - 64;

/// A RocksDB database as a [`Host`]. The [crate's page](crate) has an example.
pub struct RocksDb<D: Database = DB> {
    writer: Arc<Mutex<()>>,
    db: Arc<D>,
    latest: Arc<ReadOptions>,
    checked: bool,
}

/// A column family whose settings have been checked. Made by [`RocksDb::family`].
#[derive(Clone, Debug)]
pub struct Family {
    pub(crate) name: Arc<str>,
    order: KeyOrder,
}

impl<D: Database> RocksDb<D> {
    /// Shares your handle. A secondary instance is refused, and so are
    /// the settings of the database that would make an index wrong.
    pub fn new(db: Arc<D>) -> Result<Self> {
        let host = Self { checked: true, ..Self::unchecked(db) };
        // Only a write tells the kinds of instance apart. A read-only one is fine: it never changes.
        if let Err(error) = host.db.apply(D::Batch::default())
            && error.as_ref().contains("secondary")
        {
            return Err(Error::other(
                "a secondary instance cannot be indexed: it has no snapshots",
            ));
        }
        Settings::read(host.db.folder()).and_then(|s| s.check_database()).map_err(Error::other)?;
        Ok(host)
    }

    /// Like [`new`](Self::new), but no setting of the database or its families is looked at. Use it
    /// where they are not on file, as with an `Env` of your own, or if you know that your comparator
    /// takes no two keys as equal and that no filter or merge ever changes an indexed record.
    ///
    /// The order of a family is then unknown, so its records cannot be read by a range of ids.
    pub fn unchecked(db: Arc<D>) -> Self {
        Self { writer: writer_lock(&db), db, latest: Arc::default(), checked: false }
    }

    /// Describes an open column family whose keys are encoded by `ids` and whose values by
    /// `records`. It is refused if it has a setting that would make an index wrong.
    pub fn table<P: Key, R: 'static>(
        &self,
        family: &str,
        ids: impl Codec<P>,
        records: impl Codec<R>,
    ) -> Result<Table<Self, P, R>> {
        Ok(Table::new(family, self.family(family)?, ids, records))
    }

    /// The same without the codecs, for [`Table::new`].
    pub fn family(&self, name: &str) -> Result<Family> {
        self.checked_family(name).map_err(Error::other)
    }

    fn checked_family(&self, name: &str) -> Result<Family, BoxError> {
        let mut family = Family { name: name.into(), order: KeyOrder::Unknown };
        if !self.db.has_family(name) {
            return Err(family.not_open());
        }
        if self.checked {
            let settings = Settings::read(self.db.folder())?;
            // Again, since a family that has been added since can harm them all.
            settings.check_database()?;
            settings.check_family(name)?;
            if settings.is_bytewise(name) {
                family.order = KeyOrder::Bytes;
            }
        }
        Ok(family)
    }

    fn lookup<T>(
        &self,
        options: &ReadOptions,
        family: &Family,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        let found = self.db.value(&family.name, key, options).ok_or_else(|| family.not_open())?;
        Ok(found?.map(|value| visit(&value)))
    }
}

impl Family {
    #[cold]
    pub(crate) fn not_open(&self) -> BoxError {
        let advice = "list it when opening the database, or use `fusion_index_rocksdb::open`";
        format!("column family \"{}\" is not open; {advice}", self.name).into()
    }
}

/// The one lock of all the hosts over `db`. Were each to have its own, two stores could both write
/// the same row of the change log. A host holds its database, so the address is not reused.
fn writer_lock<D>(db: &Arc<D>) -> Arc<Mutex<()>> {
    static LOCKS: Mutex<Vec<(usize, Weak<Mutex<()>>)>> = Mutex::new(Vec::new());
    let (address, mut locks) = (Arc::as_ptr(db).addr(), LOCKS.lock());
    locks.retain(|(_, lock)| lock.strong_count() > 0);
    let known = locks.iter().find(|(known, _)| *known == address);
    known.and_then(|(_, lock)| lock.upgrade()).unwrap_or_else(|| {
        let lock = Arc::default();
        locks.push((address, Arc::downgrade(&lock)));
        lock
    })
}

impl<D: Database> Host for RocksDb<D> {
    type Table = Family;
    type Snapshot = RocksSnapshot<D>;
    type Transaction<'a> = RocksTransaction<'a, D>;

    fn log_table(&self, name: &'static str) -> Result<Family, BoxError> {
        if !self.db.has_family(name) {
            self.db.add_family_shared(name, &log_options()).transpose()?;
        }
        self.checked_family(name)
    }

    fn existing_log_table(&self, name: &'static str) -> Result<Option<Family>, BoxError> {
        // One that exists but was left out at opening is an error, which says how to put that right.
        let all = || DB::list_cf(&Options::default(), self.db.folder());
        if !self.db.has_family(name) && all().is_ok_and(|all| all.iter().all(|has| has != name)) {
            return Ok(None);
        }
        self.checked_family(name).map(Some)
    }

    fn snapshot(&self) -> Result<Self::Snapshot, BoxError> {
        Ok(RocksSnapshot::take(&self.db))
    }

    fn get<T>(
        &self,
        snapshot: &Self::Snapshot,
        table: &Family,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        self.lookup(&snapshot.options, table, key, visit)
    }

    fn scan(
        &self,
        snapshot: &Self::Snapshot,
        table: &Family,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        self.scan_range(snapshot, table, (Bound::Unbounded, Bound::Unbounded), false, visit)
    }

    fn scan_range(
        &self,
        snapshot: &Self::Snapshot,
        table: &Family,
        bounds: KeyBounds<'_>,
        reverse: bool,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        walk(&*self.db, Some(snapshot), table, bounds, reverse, visit)
    }

    fn begin(&self) -> Result<Self::Transaction<'_>, BoxError> {
        Ok(RocksTransaction::new(&*self.db, self.writer.lock()))
    }

    fn read<T>(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Family,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        match txn.rows(table).get(key) {
            Some(pending) => Ok(pending.as_deref().map(visit)),
            None => self.lookup(&self.latest, table, key, visit),
        }
    }

    fn read_range(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Family,
        bounds: KeyBounds<'_>,
        reverse: bool,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        txn.walk(table, bounds, reverse, visit)
    }

    fn write(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Family,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        txn.rows(table).insert(key.to_vec(), value.map(<[u8]>::to_vec));
        Ok(())
    }

    fn clear_table(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Family,
    ) -> Result<Option<u64>, BoxError> {
        txn.clear(table).map(Some)
    }

    fn commit(&self, txn: Self::Transaction<'_>, durability: Durability) -> Result<(), BoxError> {
        txn.commit(durability == Durability::Synced)
    }

    fn key_order(&self, table: &Family) -> KeyOrder {
        table.order
    }

    fn key_lengths(&self, _: &Family) -> RangeInclusive<usize> {
        0..=MAX_BYTES
    }

    fn value_lengths(&self, _: &Family) -> RangeInclusive<usize> {
        0..=MAX_BYTES
    }
}

impl<D: Database> Clone for RocksDb<D> {
    fn clone(&self) -> Self {
        let (writer, db, latest) = (self.writer.clone(), self.db.clone(), self.latest.clone());
        Self { writer, db, latest, checked: self.checked }
    }
}

impl<D: Database> fmt::Debug for RocksDb<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RocksDb").field(&self.db.folder()).finish()
    }
}
