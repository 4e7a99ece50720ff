//! A [`Host`] behind trait objects.
//!
//! The code that keeps indexes in step reads and writes only bytes, and only a few times in a commit.
//! Were it generic over the host, a program would compile all of it again for each store that it
//! uses. Records do not come this way: a put or a get calls the host directly.

use std::any::Any;
use std::cell::{LazyCell, RefCell};
use std::ops::Bound;
use std::sync::Arc;

use super::{
    CommitState, Durability, Host, HostResult, KeyOrder, LOG_TABLE, VisitRow, check_length,
    contain, until_error,
};
use crate::{Error, ErrorKind, Result};

const OPEN: &str = "open the table of the change log";
const READ: &str = "read the change log";

/// Takes the key and the value of a row, and returns whether to go on.
pub(crate) type TakeRow<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> Result<bool>;

/// What a table is scanned for.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Build,
    Check,
}

/// A snapshot or a transaction, as far as it reads the table of the change log.
pub(crate) trait LogReader {
    /// Passes the value of `key` to `visit`, if there is one.
    fn get(&self, key: &[u8], visit: &mut dyn FnMut(&[u8])) -> Result<()>;
}

pub(crate) trait RawSnapshot: LogReader {
    /// Visits the rows of a table of the user's, given its [`Host::Table`].
    fn scan(&self, table: &dyn Any, purpose: Purpose, visit: TakeRow<'_>) -> Result<()>;

    /// Visits the rows of the log. A store that keeps them in order leaves out those up to `after`.
    fn scan_log(&self, after: Option<&[u8]>, visit: TakeRow<'_>) -> Result<()>;
}

/// A snapshot that is taken when it is first read.
type OnDemand<F> = LazyCell<Result<Box<dyn RawSnapshot>>, F>;

impl<F: FnOnce() -> Result<Box<dyn RawSnapshot>>> LogReader for OnDemand<F> {
    fn get(&self, key: &[u8], visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        self.as_ref().map_err(Error::clone)?.get(key, visit)
    }
}

impl<F: FnOnce() -> Result<Box<dyn RawSnapshot>>> RawSnapshot for OnDemand<F> {
    fn scan(&self, table: &dyn Any, purpose: Purpose, visit: TakeRow<'_>) -> Result<()> {
        self.as_ref().map_err(Error::clone)?.scan(table, purpose, visit)
    }

    fn scan_log(&self, after: Option<&[u8]>, visit: TakeRow<'_>) -> Result<()> {
        self.as_ref().map_err(Error::clone)?.scan_log(after, visit)
    }
}

pub(crate) trait RawTransaction: LogReader {
    /// Sets `key` in the log to `value`, or removes it for `None`.
    fn write(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()>;

    /// See [`Host::has_room`].
    fn has_room(&mut self, bytes: usize, grows: bool) -> Result<bool>;

    fn commit(self: Box<Self>, durability: Durability) -> Result<()>;

    /// See [`Host::commit_unsynced`].
    fn commit_unsynced(self: Box<Self>, durability: Durability) -> Result<CommitState>;
}

pub(crate) trait RawDatabase: Send + Sync {
    fn raw_snapshot(self: Arc<Self>) -> Result<Box<dyn RawSnapshot>>;

    fn raw_begin(&self) -> Result<Box<dyn RawTransaction + '_>>;

    /// See [`Host::sync_commits`]. Others wait for it, so a panic becomes an error.
    fn sync_commits(&self) -> Result<()>;

    /// See [`Host::syncs_beside_transactions`].
    fn syncs_beside_transactions(&self) -> bool;

    /// See [`Host::size_limit`].
    fn size_limit(&self) -> Option<u64>;

    /// See [`Host::keeps_old_snapshots`].
    fn keeps_old_snapshots(&self) -> bool;
}

impl<T: LogReader + ?Sized> LogReader for Box<T> {
    fn get(&self, key: &[u8], visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        (**self).get(key, visit)
    }
}

/// A store, and the table of its change log.
pub(crate) struct Database<H: Host> {
    pub(crate) host: H,
    log: H::Table,
}

pub(crate) struct HostSnapshot<H: Host> {
    // First, so that it is dropped before the store that it reads.
    pub(crate) native: H::Snapshot,
    pub(crate) db: Arc<Database<H>>,
}

pub(crate) struct HostTransaction<'a, H: Host> {
    /// In a cell because a host wants it mutable even for reading.
    native: RefCell<H::Transaction<'a>>,
    db: &'a Database<H>,
}

impl<H: Host> Database<H> {
    pub(crate) fn open(host: H) -> Result<Arc<Self>> {
        let log = host.log_table(LOG_TABLE).or_cannot::<H>(OPEN)?;
        Ok(Arc::new(Self { host, log }))
    }

    /// Opens the log without writing. `None` if the store has none.
    pub(crate) fn open_existing(host: H) -> Result<Option<Arc<Self>>> {
        let log = host.existing_log_table(LOG_TABLE).or_cannot::<H>(OPEN)?;
        Ok(log.map(|log| Arc::new(Self { host, log })))
    }

    pub(crate) fn native_snapshot(&self) -> Result<H::Snapshot> {
        self.host.snapshot().or_cannot::<H>("take a snapshot")
    }

    pub(crate) fn snapshot(self: &Arc<Self>) -> Result<HostSnapshot<H>> {
        Ok(HostSnapshot { native: self.native_snapshot()?, db: Arc::clone(self) })
    }

    pub(crate) fn begin(&self) -> Result<HostTransaction<'_, H>> {
        Ok(self.wrap(self.host.begin().or_cannot::<H>("begin a transaction")?))
    }

    pub(crate) fn wrap<'a>(&'a self, native: H::Transaction<'a>) -> HostTransaction<'a, H> {
        HostTransaction { native: RefCell::new(native), db: self }
    }
}

impl<H: Host> RawDatabase for Database<H> {
    fn raw_snapshot(self: Arc<Self>) -> Result<Box<dyn RawSnapshot>> {
        Ok(Box::new(self.snapshot()?))
    }

    fn raw_begin(&self) -> Result<Box<dyn RawTransaction + '_>> {
        Ok(Box::new(self.begin()?))
    }

    fn sync_commits(&self) -> Result<()> {
        contain(|| self.host.sync_commits()).flatten().or_cannot::<H>("commit")
    }

    fn syncs_beside_transactions(&self) -> bool {
        self.host.syncs_beside_transactions()
    }

    fn size_limit(&self) -> Option<u64> {
        self.host.size_limit()
    }

    fn keeps_old_snapshots(&self) -> bool {
        self.host.keeps_old_snapshots()
    }
}

impl<H: Host> LogReader for HostSnapshot<H> {
    fn get(&self, key: &[u8], visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        self.db.host.get(&self.native, &self.db.log, key, visit).or_cannot::<H>(READ).map(drop)
    }
}

impl<H: Host> RawSnapshot for HostSnapshot<H> {
    fn scan(&self, table: &dyn Any, purpose: Purpose, visit: TakeRow<'_>) -> Result<()> {
        let foreign = || Error::new(ErrorKind::TypeMismatch, "a table of another store");
        let table = table.downcast_ref().ok_or_else(foreign)?;
        let scan = |row: VisitRow<'_>| match purpose {
            Purpose::Build => self.db.host.scan_to_index(&self.native, table, row),
            Purpose::Check => self.db.host.scan(&self.native, table, row),
        };
        until_error::<H>(scan, visit)
    }

    fn scan_log(&self, after: Option<&[u8]>, visit: TakeRow<'_>) -> Result<()> {
        let Database { host, log } = &*self.db;
        // A whole scan in fjall would pass every row that was trimmed and not yet compacted away.
        match after.filter(|_| host.key_order(log) == KeyOrder::Bytes) {
            Some(key) => {
                let rest = (Bound::Excluded(key), Bound::Unbounded);
                until_error::<H>(|row| host.scan_range(&self.native, log, rest, false, row), visit)
            }
            None => until_error::<H>(|row| host.scan(&self.native, log, row), visit),
        }
    }
}

impl<'a, H: Host> HostTransaction<'a, H> {
    pub(crate) fn into_native(self) -> H::Transaction<'a> {
        self.native.into_inner()
    }

    pub(crate) fn native(&mut self) -> &mut H::Transaction<'a> {
        self.native.get_mut()
    }
}

impl<H: Host> LogReader for HostTransaction<'_, H> {
    fn get(&self, key: &[u8], visit: &mut dyn FnMut(&[u8])) -> Result<()> {
        let txn = &mut *self.native.borrow_mut();
        self.db.host.read(txn, &self.db.log, key, visit).or_cannot::<H>(READ).map(drop)
    }
}

impl<H: Host> RawTransaction for HostTransaction<'_, H> {
    fn write(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        let Database { host, log } = self.db;
        if let Some(value) = value {
            let what = || "the log of this transaction's index changes".to_owned();
            check_length(value.len(), host.value_lengths(log), what)?;
        }
        host.write(self.native(), log, key, value).or_cannot::<H>("write the change log")
    }

    fn has_room(&mut self, bytes: usize, grows: bool) -> Result<bool> {
        let Database { host, log } = self.db;
        host.has_room(self.native(), log, bytes, grows).or_cannot::<H>("commit")
    }

    fn commit(self: Box<Self>, durability: Durability) -> Result<()> {
        self.db.host.commit(self.native.into_inner(), durability).or_cannot::<H>("commit")
    }

    fn commit_unsynced(self: Box<Self>, durability: Durability) -> Result<CommitState> {
        self.db.host.commit_unsynced(self.native.into_inner(), durability).or_cannot::<H>("commit")
    }
}
