//! The adapter for fjall.

use std::fmt;
use std::ops::{ControlFlow, RangeInclusive};

use fjall::{
    KeyspaceCreateOptions, PersistMode, Readable, SingleWriterTxDatabase, SingleWriterTxKeyspace,
    SingleWriterWriteTx, Snapshot,
};
use parking_lot::Mutex;

use crate::Key;
use crate::host::declare::contain;
use crate::host::{BoxError, Codec, Durability, Host, Table};

/// A [fjall](https://docs.rs/fjall/3) database as a [`Host`].
///
/// It takes the single-writer kind, since an update has to read the record that it replaces.
/// A database that was created as a plain `fjall::Database` opens as that kind too.
///
/// ```
/// use fjall::{KeyspaceCreateOptions, SingleWriterTxDatabase};
/// use fusion_index::host::{BigEndian, Fjall, Store, Table, Verbatim};
///
/// # let dir = tempfile::tempdir()?;
/// # let dir = dir.path();
/// let db = SingleWriterTxDatabase::builder(dir.join("db")).open()?;
/// let keyspace = db.keyspace("words", KeyspaceCreateOptions::default)?;
/// let words: Table<Fjall, u64, String> = Fjall::table(&keyspace, BigEndian, Verbatim);
/// let by_length = words.index("length", |word| word.len() as u64);
/// let store = Store::builder(Fjall::new(db.clone()), dir.join("index")).index(&by_length).open()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Fjall {
    db: SingleWriterTxDatabase,
    /// While a commit runs, the state before it. A flush or compaction can advance fjall's visible
    /// sequence number past a batch that is half applied, so no snapshot is taken during one.
    before_commit: Mutex<Option<Snapshot>>,
}

impl Fjall {
    /// Wraps a clone of your database handle.
    pub fn new(db: SingleWriterTxDatabase) -> Self {
        Self { db, before_commit: Mutex::new(None) }
    }

    /// Describes a keyspace whose keys are encoded by `ids` and whose values by `records`.
    pub fn table<P: Key, R: 'static>(
        keyspace: &SingleWriterTxKeyspace,
        ids: impl Codec<P>,
        records: impl Codec<R>,
    ) -> Table<Self, P, R> {
        Table::new(keyspace.as_ref().name(), keyspace.clone(), ids, records)
    }
}

impl Host for Fjall {
    type Table = SingleWriterTxKeyspace;
    type Snapshot = Snapshot;
    type Transaction<'a> = SingleWriterWriteTx<'a>;

    fn log_table(&self, name: &'static str) -> Result<Self::Table, BoxError> {
        Ok(self.db.keyspace(name, KeyspaceCreateOptions::default)?)
    }

    fn snapshot(&self) -> Result<Snapshot, BoxError> {
        let before_commit = self.before_commit.lock();
        Ok(before_commit.clone().unwrap_or_else(|| self.db.read_tx()))
    }

    fn get<T>(
        &self,
        snapshot: &Snapshot,
        table: &Self::Table,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        Ok(snapshot.get(table, key)?.map(|value| visit(&value)))
    }

    fn scan(
        &self,
        snapshot: &Snapshot,
        table: &Self::Table,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        for row in snapshot.iter(table) {
            let (key, value) = row.into_inner()?;
            if visit(&key, &value).is_break() {
                break;
            }
        }
        Ok(())
    }

    fn begin(&self) -> Result<Self::Transaction<'_>, BoxError> {
        contain(|| self.db.write_tx()).map_err(|_| {
            "a thread panicked inside a transaction and poisoned fjall's writer lock; reopen the \
             database"
                .into()
        })
    }

    fn read<T>(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Self::Table,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, BoxError> {
        Ok(txn.get(table, key)?.map(|value| visit(&value)))
    }

    fn write(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Self::Table,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        match value {
            Some(value) => txn.insert(table, key, value),
            None => txn.remove(table, key),
        }
        Ok(())
    }

    fn commit(&self, txn: Self::Transaction<'_>, durability: Durability) -> Result<(), BoxError> {
        *self.before_commit.lock() = Some(self.db.read_tx());
        let mut committed = txn.commit();
        // Apart from the commit, because fjall does not sync an empty one.
        if committed.is_ok() && durability == Durability::Synced {
            committed = self.db.persist(PersistMode::SyncAll);
        }
        *self.before_commit.lock() = None;
        Ok(committed?)
    }

    fn key_lengths(&self, _: &Self::Table) -> RangeInclusive<usize> {
        1..=u16::MAX as usize
    }

    fn value_lengths(&self, _: &Self::Table) -> RangeInclusive<usize> {
        0..=u32::MAX as usize
    }
}

impl fmt::Debug for Fjall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fjall").finish_non_exhaustive()
    }
}
