//! RocksDB as a host.

use std::fmt;
use std::ops::{Bound, ControlFlow, RangeInclusive};
use std::sync::{Arc, Weak};

use fusion_index::host::{
    BoxError, Codec, CommitState, Durability, Host, KeyBounds, KeyOrder, Table,
};
use fusion_index::{Error, Key, Result};
use parking_lot::Mutex;
use rocksdb::{DB, ErrorKind, Options, ReadOptions};

use crate::database::{LOG_FAMILY, log_options};
use crate::settings::Settings;
use crate::snapshot::walk;
use crate::{Database, RocksSnapshot, RocksTransaction};

/// The most that a key and its value may take together. A memtable adds up their lengths and its own
/// few bytes in 32 bits, and past that it writes beyond the memory that it has allocated.
const MAX_BYTES: usize = u32::MAX as usize - 64;

const EVERY_KEY: KeyBounds<'static> = (Bound::Unbounded, Bound::Unbounded);

/// A RocksDB database as a [`Host`]. The [crate's page](crate) has an example.
pub struct RocksDb<D: Database = DB> {
    shared: Arc<Shared>,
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
        Self { shared: shared_by_hosts_of(&db), db, latest: Arc::default(), checked: false }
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
            return Err(not_open(&family.name));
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

    /// Empties the change log, once for each opening of the database. The store then trusts no index
    /// files from before, and builds its indexes from the records that RocksDB has recovered.
    fn restart_log(&self, log: &Family) -> Result<(), BoxError> {
        let mut restarted = self.shared.log_restarted.lock();
        if !*restarted {
            let mut txn = self.begin()?;
            self.clear_table(&mut txn, log)?;
            self.commit(txn, Durability::Synced)?;
            *restarted = true;
        }
        Ok(())
    }

    fn lookup<T>(
        &self,
        options: &ReadOptions,
        family: &Family,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        let found =
            self.db.value(&family.name, key, options).ok_or_else(|| not_open(&family.name))?;
        Ok(found?.map(|value| visit(&value)))
    }
}

#[cold]
pub(crate) fn not_open(family: &str) -> BoxError {
    let advice = "list it when opening the database, or use `fusion_index_rocksdb::open`";
    format!("column family \"{family}\" is not open; {advice}").into()
}

/// What all the hosts over one open database have in common.
#[derive(Default)]
struct Shared {
    /// Were each host to have its own, two stores could both write the same row of the change log.
    writer: Mutex<()>,
    /// Whether [`RocksDb::restart_log`] has done its work. It is locked before `writer`.
    log_restarted: Mutex<bool>,
}

/// A host holds its database, so the address is not reused while the result is alive.
fn shared_by_hosts_of<D>(db: &Arc<D>) -> Arc<Shared> {
    static ALL: Mutex<Vec<(usize, Weak<Shared>)>> = Mutex::new(Vec::new());
    let (address, mut all) = (Arc::as_ptr(db).addr(), ALL.lock());
    all.retain(|(_, shared)| shared.strong_count() > 0);
    let known = all.iter().find(|(known, _)| *known == address);
    known.and_then(|(_, shared)| shared.upgrade()).unwrap_or_else(|| {
        let shared = Arc::default();
        all.push((address, Arc::downgrade(&shared)));
        shared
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
        let log = self.checked_family(name)?;
        if self.checked && name == LOG_FAMILY && Settings::read(self.db.folder())?.skips_damage() {
            self.restart_log(&log)?;
        }
        Ok(log)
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
        self.scan_range(snapshot, table, EVERY_KEY, false, visit)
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
        Ok(RocksTransaction::new(&*self.db, self.shared.writer.lock()))
    }

    fn read<T>(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Family,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        match txn.pending.get(&table.name, key) {
            Some(pending) => Ok(pending.map(visit)),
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
        let db = &*self.db;
        txn.pending.read_range(
            &table.name,
            bounds,
            reverse,
            |row| walk(db, None, table, bounds, reverse, row),
            visit,
        )
    }

    fn write(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Family,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        let bytes = key.len() + value.map_or(0, <[u8]>::len);
        if bytes > MAX_BYTES {
            let limit = format!("RocksDB takes up to {MAX_BYTES}");
            return Err(format!("a key and its value are {bytes} bytes together; {limit}").into());
        }
        txn.pending.set(&table.name, key, value);
        Ok(())
    }

    fn clear_table(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Family,
    ) -> Result<Option<u64>, BoxError> {
        // Key by key, since a `TransactionDB` takes no deletion of a range.
        let db = &*self.db;
        txn.pending
            .clear_table(&table.name, |row| walk(db, None, table, EVERY_KEY, false, row))
            .map(Some)
    }

    fn commit(&self, txn: Self::Transaction<'_>, durability: Durability) -> Result<(), BoxError> {
        match self.commit_unsynced(txn, durability)? {
            CommitState::Complete => Ok(()),
            _ => self.sync_commits(),
        }
    }

    fn commit_unsynced(
        &self,
        txn: Self::Transaction<'_>,
        durability: Durability,
    ) -> Result<CommitState, BoxError> {
        txn.commit()?;
        Ok(if durability == Durability::Synced {
            CommitState::Unsynced
        } else {
            CommitState::Complete
        })
    }

    fn sync_commits(&self) -> Result<(), BoxError> {
        Ok(self.db.sync()?)
    }

    fn syncs_beside_transactions(&self) -> bool {
        true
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

    fn advice(error: &(dyn std::error::Error + 'static)) -> Option<String> {
        let error = error.downcast_ref::<rocksdb::Error>()?;
        let advice = match error.kind() {
            ErrorKind::TimedOut => "a transaction of your own may hold one of its keys; try again",
            ErrorKind::Corruption => {
                "restore the database, or use `DB::repair` and `Store::repair`"
            }
            _ if error.as_ref().contains("read only") => "use `StoreBuilder::open_read_only`",
            _ => return None,
        };
        Some(advice.to_owned())
    }
}

impl<D: Database> Clone for RocksDb<D> {
    fn clone(&self) -> Self {
        let (shared, db, latest) = (self.shared.clone(), self.db.clone(), self.latest.clone());
        Self { shared, db, latest, checked: self.checked }
    }
}

impl<D: Database> fmt::Debug for RocksDb<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RocksDb").field(&self.db.folder()).finish()
    }
}
