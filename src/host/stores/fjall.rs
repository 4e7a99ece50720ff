//! The adapter for fjall.

use std::fmt;
use std::ops::{ControlFlow, RangeInclusive};
use std::sync::Arc;

use fjall::{
    Iter, KeyspaceCreateOptions, PersistMode, Readable, SingleWriterTxDatabase,
    SingleWriterTxKeyspace, SingleWriterWriteTx, Snapshot,
};

use super::fjall_commits::Commits;
use super::fjall_journals::Journals;
use crate::Key;
use crate::host::adapter::contain;
use crate::host::{BoxError, Codec, CommitState, Durability, Host, KeyBounds, KeyOrder, Table};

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
    commits: Arc<Commits>,
    db: SingleWriterTxDatabase,
    journals: Journals,
}

impl Fjall {
    /// Wraps a clone of your database handle.
    pub fn new(db: SingleWriterTxDatabase) -> Self {
        Self { commits: Commits::of(&db), db, journals: Journals::default() }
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
        let log = self.db.keyspace(name, KeyspaceCreateOptions::default)?;
        self.journals.watch(&log);
        Ok(log)
    }

    fn snapshot(&self) -> Result<Snapshot, BoxError> {
        Ok(self.commits.snapshot(&self.db))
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
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        visit_each(snapshot.iter(table), false, visit)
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
        self.journals.note_write(key.len() + value.map_or(0, <[u8]>::len));
        match value {
            Some(value) => txn.insert(table, key, value),
            None => txn.remove(table, key),
        }
        Ok(())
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
        self.commits.apply(&self.db, txn)?;
        if durability == Durability::Synced {
            return Ok(CommitState::Unsynced);
        }
        self.journals.release(&self.db, false);
        Ok(CommitState::Complete)
    }

    fn sync_commits(&self) -> Result<(), BoxError> {
        self.db.persist(PersistMode::SyncAll)?;
        self.journals.release(&self.db, true);
        Ok(())
    }

    fn syncs_beside_transactions(&self) -> bool {
        true
    }

    fn key_order(&self, _: &Self::Table) -> KeyOrder {
        KeyOrder::Bytes
    }

    fn scan_range(
        &self,
        snapshot: &Snapshot,
        table: &Self::Table,
        bounds: KeyBounds<'_>,
        reverse: bool,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        visit_each(snapshot.range::<&[u8], _>(table, bounds), reverse, visit)
    }

    fn read_range(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Self::Table,
        bounds: KeyBounds<'_>,
        reverse: bool,
        visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        visit_each(txn.range::<&[u8], _>(table, bounds), reverse, visit)
    }

    fn clear_table(
        &self,
        txn: &mut Self::Transaction<'_>,
        table: &Self::Table,
    ) -> Result<Option<u64>, BoxError> {
        // fjall's own `clear` is no part of a transaction.
        let mut removed = 0;
        for row in txn.iter(table) {
            txn.remove(table, row.key()?);
            removed += 1;
        }
        Ok(Some(removed))
    }

    fn existing_log_table(&self, name: &'static str) -> Result<Option<Self::Table>, BoxError> {
        self.db.keyspace_exists(name).then(|| self.log_table(name)).transpose()
    }

    fn key_lengths(&self, _: &Self::Table) -> RangeInclusive<usize> {
        1..=u16::MAX as usize
    }

    fn value_lengths(&self, _: &Self::Table) -> RangeInclusive<usize> {
        0..=u32::MAX as usize
    }
}

fn visit_each(
    mut rows: Iter,
    reverse: bool,
    mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
) -> Result<(), BoxError> {
    while let Some(row) = if reverse { rows.next_back() } else { rows.next() } {
        let (key, value) = row.into_inner()?;
        if visit(&key, &value).is_break() {
            break;
        }
    }
    Ok(())
}

impl fmt::Debug for Fjall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fjall").finish_non_exhaustive()
    }
}
