//! The kinds of RocksDB handle behind one trait, and opening one with the log's column family.

use std::path::Path;

use rocksdb::{
    AsColumnFamilyRef, ColumnFamilyDescriptor, DB, DBAccess, DBPinnableSlice,
    DBRawIteratorWithThreadMode, DBWithThreadMode, DEFAULT_COLUMN_FAMILY_NAME, Error,
    MultiThreaded, OptimisticTransactionDB, Options, ReadOptions, SingleThreaded, TransactionDB,
    TransactionDBOptions, WriteBatchWithTransaction,
};

pub(crate) const LOG_FAMILY: &str = "fusion-index-log";
/// The log is emptied at this size, so most rows are dead before their memtable is written out.
const LOG_MEMTABLE_BYTES: usize = 16 << 20;

/// A RocksDB handle: `DB`, `TransactionDB` or `OptimisticTransactionDB`, in either thread mode.
/// No other type can implement it, and the methods that come with it are no part of the API.
pub trait Database: Operations<<Self as Database>::Batch> {
    /// Its kind of write batch: `WriteBatch` for a `DB`, else `WriteBatchWithTransaction<true>`.
    type Batch: Default;
}

/// What the adapter does with a handle. The crate `rocksdb` has these as inherent methods of
/// unrelated types. Those that name a family return `None` if it is not open.
#[doc(hidden)]
pub trait Operations<Batch>: DBAccess + Send + Sync + Sized + 'static {
    fn open_with(
        options: &Options,
        path: &Path,
        families: Vec<ColumnFamilyDescriptor>,
    ) -> Result<Self, Error>;
    fn add_family(&mut self, name: &str, options: &Options) -> Result<(), Error>;
    /// `None` if this thread mode needs `&mut self` for that.
    fn add_family_shared(&self, name: &str, options: &Options) -> Option<Result<(), Error>>;
    fn has_family(&self, name: &str) -> bool;
    fn folder(&self) -> &Path;
    fn value(
        &self,
        family: &str,
        key: &[u8],
        options: &ReadOptions,
    ) -> Option<Result<Option<DBPinnableSlice<'_>>, Error>>;
    fn cursor(
        &self,
        family: &str,
        options: ReadOptions,
    ) -> Option<DBRawIteratorWithThreadMode<'_, Self>>;
    fn stage(
        &self,
        batch: &mut Batch,
        family: &str,
        rows: impl Iterator<Item = (Vec<u8>, Option<Vec<u8>>)>,
    ) -> Option<()>;
    /// Writes through the write-ahead log. Without it, a crash could keep records and lose their
    /// row of the change log, or the reverse.
    fn apply(&self, batch: Batch) -> Result<(), Error>;
    fn is_empty(batch: &Batch) -> bool;
    fn sync(&self) -> Result<(), Error>;
}

fn stage<const TRANSACTION: bool>(
    batch: &mut WriteBatchWithTransaction<TRANSACTION>,
    family: &impl AsColumnFamilyRef,
    rows: impl Iterator<Item = (Vec<u8>, Option<Vec<u8>>)>,
) {
    for (key, value) in rows {
        match value {
            Some(value) => batch.put_cf(family, key, value),
            None => batch.delete_cf(family, key),
        }
    }
}

macro_rules! database {
    ($kind:ident, $transaction:literal $(, $more_options:expr)?) => {
        database!(@ $kind<SingleThreaded>, $transaction, |_, _, _| None $(, $more_options)?);
        database!(
            @ $kind<MultiThreaded>,
            $transaction,
            |db, name, options| Some(db.create_cf(name, options))
            $(, $more_options)?
        );
    };
    (@ $handle:ty, $transaction:literal, $add_shared:expr $(, $more_options:expr)?) => {
        impl Database for $handle {
            type Batch = WriteBatchWithTransaction<$transaction>;
        }

        impl Operations<WriteBatchWithTransaction<$transaction>> for $handle {
            fn open_with(
                options: &Options,
                path: &Path,
                families: Vec<ColumnFamilyDescriptor>,
            ) -> Result<Self, Error> {
                Self::open_cf_descriptors(options, $($more_options,)? path, families)
            }

            fn add_family(&mut self, name: &str, options: &Options) -> Result<(), Error> {
                self.create_cf(name, options)
            }

            fn add_family_shared(&self, name: &str, options: &Options) -> Option<Result<(), Error>> {
                let add: fn(&Self, &str, &Options) -> _ = $add_shared;
                add(self, name, options)
            }

            fn has_family(&self, name: &str) -> bool {
                self.cf_handle(name).is_some()
            }

            fn folder(&self) -> &Path {
                self.path()
            }

            fn value(
                &self,
                family: &str,
                key: &[u8],
                options: &ReadOptions,
            ) -> Option<Result<Option<DBPinnableSlice<'_>>, Error>> {
                Some(self.get_pinned_cf_opt(&self.cf_handle(family)?, key, options))
            }

            fn cursor(
                &self,
                family: &str,
                options: ReadOptions,
            ) -> Option<DBRawIteratorWithThreadMode<'_, Self>> {
                Some(self.raw_iterator_cf_opt(&self.cf_handle(family)?, options))
            }

            fn stage(
                &self,
                batch: &mut WriteBatchWithTransaction<$transaction>,
                family: &str,
                rows: impl Iterator<Item = (Vec<u8>, Option<Vec<u8>>)>,
            ) -> Option<()> {
                self.cf_handle(family).map(|family| stage(batch, &family, rows))
            }

            fn apply(&self, batch: WriteBatchWithTransaction<$transaction>) -> Result<(), Error> {
                self.write(batch)
            }

            fn is_empty(batch: &WriteBatchWithTransaction<$transaction>) -> bool {
                batch.is_empty()
            }

            fn sync(&self) -> Result<(), Error> {
                self.flush_wal(true)
            }
        }
    };
}

database!(DBWithThreadMode, false);
database!(OptimisticTransactionDB, true);
database!(TransactionDB, true, &TransactionDBOptions::default());

/// Opens a database as its `open_cf_descriptors` would, with `families` and the family of the
/// change log, which is created if need be. The family "default" always gets a handle.
///
/// A `TransactionDB` gets the default `TransactionDBOptions`. For others, see [`log_family`].
pub fn open<D: Database>(
    options: &Options,
    path: impl AsRef<Path>,
    families: impl IntoIterator<Item = ColumnFamilyDescriptor>,
) -> Result<D, Error> {
    let (path, mut families) = (path.as_ref(), Vec::from_iter(families));
    if families.is_empty() {
        // `DB::open` gives `options` to this family, but not once any other is listed.
        families.push(ColumnFamilyDescriptor::new(DEFAULT_COLUMN_FAMILY_NAME, options.clone()));
    }
    // A database that cannot be listed is new, or else opening it gives the error.
    let has_log = DB::list_cf(options, path).is_ok_and(|all| all.iter().any(|f| f == LOG_FAMILY));
    if has_log && families.iter().all(|family| family.name() != LOG_FAMILY) {
        families.push(log_family());
    }
    let mut db = D::open_with(options, path, families)?;
    if !db.has_family(LOG_FAMILY) {
        db.add_family(LOG_FAMILY, &log_options())?;
    }
    Ok(db)
}

/// The column family of the change log, for a program that opens the database itself. Once it
/// exists, RocksDB refuses to open for writing unless it is listed.
pub fn log_family() -> ColumnFamilyDescriptor {
    ColumnFamilyDescriptor::new(LOG_FAMILY, log_options())
}

pub(crate) fn log_options() -> Options {
    let mut options = Options::default();
    options.set_write_buffer_size(LOG_MEMTABLE_BYTES);
    options
}
