//! The adapter for LMDB, through heed.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{ControlFlow, Deref, RangeInclusive};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use heed::types::Bytes;
use heed::{
    BytesDecode, BytesEncode, CommitOrAbort, Database, Env, EnvFlags, RoTxn, RwTxn, WithTls,
};

use super::lmdb_codec::Encoding;
use super::lmdb_names::{Names, Plain};
use super::lmdb_no_lock::Overwrites;
use super::lmdb_room::{self, Written};
use super::lmdb_table::{LmdbTable, Range};
use super::{lmdb_advice, lmdb_begin};
use crate::Key;
use crate::host::adapter::{LOG_TABLE, VisitRow};
use crate::host::{BoxError, CommitState, Durability, Host, KeyBounds, KeyOrder, Table};

/// An LMDB environment, opened with [heed](https://docs.rs/heed/0.23), as a [`Host`].
///
/// The environment needs room for one more database in `max_dbs`. The change log keeps to about
/// a 32nd of the map, and 64 pages of it (at most an eighth) are kept for deletes: a commit that adds
/// to the store is refused rather than take them.
///
/// Unless the environment was opened with `read_txn_without_tls`, a thread can hold only one
/// [`ReadView`](crate::host::ReadView) at a time, and none while it opens, checks, repairs,
/// exports or migrates the store, adds an index, or makes a call that has to recover one.
///
/// ```
/// use fusion_index::host::{Lmdb, Store, Table};
/// use heed::byteorder::BE;
/// use heed::types::{Str, U64};
///
/// fn open(
///     env: &heed::Env,
///     words: heed::Database<'static, U64<BE>, Str>,
/// ) -> fusion_index::Result<Store<Lmdb>> {
///     let words: Table<Lmdb, u64, String> = Lmdb::table("words", words);
///     let by_length = words.index("length", |word| word.len() as u64);
///     Store::builder(Lmdb::new(env.clone()), "index").index(&by_length).open()
/// }
/// ```
pub struct Lmdb<T = WithTls> {
    env: Env<T>,
    names: Names,
    overwrites: Overwrites,
    /// The change log, once it has been opened for writing.
    log: OnceLock<Plain>,
    /// The rows that the open transaction has changed through this adapter, and their size.
    rows: AtomicUsize,
    bytes: AtomicUsize,
}

impl<T: 'static> Lmdb<T>
where
    RoTxn<'static, T>: Deref<Target = RoTxn<'static>>,
{
    /// Wraps a clone of your environment handle.
    pub fn new(env: Env<T>) -> Self {
        Self {
            names: Names::new(env.clone()),
            overwrites: Overwrites::of(&env),
            log: OnceLock::new(),
            env,
            rows: AtomicUsize::new(0),
            bytes: AtomicUsize::new(0),
        }
    }

    /// Describes a database in the encodings of its own codecs. `P` and `R` are the owned forms of
    /// their items: `String` for `Str`, `Vec<u8>` for `Bytes`. For other encodings, use
    /// `Table::new(name, database.into(), ids, records)`.
    pub fn table<P, R, KC, DC, C>(
        name: &str,
        database: Database<'static, KC, DC, C>,
    ) -> Table<Self, P, R>
    where
        P: Key + for<'a> Borrow<<KC as BytesEncode<'a>>::EItem>,
        R: for<'a> Borrow<<DC as BytesEncode<'a>>::EItem> + 'static,
        KC: for<'a> BytesEncode<'a> + for<'a> BytesDecode<'a, DItem: Into<P>> + 'static,
        DC: for<'a> BytesEncode<'a> + for<'a> BytesDecode<'a, DItem: Into<R>> + 'static,
        C: Send + Sync + 'static,
    {
        Table::new(name, database.into(), Encoding::<KC>(PhantomData), Encoding::<DC>(PhantomData))
    }

    /// A scan that stops with an error once `snapshot` may have been written over, which `visit`
    /// itself can bring about.
    fn scan_snapshot(
        &self,
        snapshot: &RoTxn<'_>,
        table: &LmdbTable,
        range: Option<Range<'_>>,
        visit: VisitRow<'_>,
    ) -> Result<(), BoxError> {
        if !self.overwrites.possible {
            return table.scan(snapshot, &self.names, range, visit);
        }
        let check = || self.overwrites.check(&self.env, snapshot);
        check()?;
        table.scan(snapshot, &self.names, range, &mut |key, value| {
            visit(key, value)?;
            check().map_or(ControlFlow::Break(()), ControlFlow::Continue)
        })?;
        check()
    }
}

impl<T: 'static> Host for Lmdb<T>
where
    RoTxn<'static, T>: Deref<Target = RoTxn<'static>>,
{
    type Table = LmdbTable;
    type Snapshot = RoTxn<'static, T>;
    type Transaction<'a> = RwTxn<'a>;

    fn log_table(&self, name: &'static str) -> Result<LmdbTable, BoxError> {
        let created = self.env.create_databases_and_commit(self.begin()?, |opener, txn| {
            let database = opener.create_database::<Bytes, Bytes>(txn, Some(name));
            database.map(CommitOrAbort::<_, Infallible>::Commit)
        });
        let CommitOrAbort::Commit(database) = created?;
        if name == LOG_TABLE {
            self.log.get_or_init(|| database);
        }
        Ok(database.into())
    }

    fn snapshot(&self) -> Result<Self::Snapshot, BoxError> {
        Ok(self.env.clone().static_read_txn()?)
    }

    fn get<U>(
        &self,
        snapshot: &Self::Snapshot,
        table: &LmdbTable,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> U,
    ) -> Result<Option<U>, BoxError> {
        self.overwrites.check(&self.env, snapshot)?;
        Ok(table.get(snapshot.deref(), &self.names, key)?.map(visit))
    }

    fn scan(
        &self,
        snapshot: &Self::Snapshot,
        table: &LmdbTable,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        self.scan_snapshot(snapshot, table, None, &mut visit)
    }

    fn begin(&self) -> Result<RwTxn<'_>, BoxError> {
        let txn = match self.log.get() {
            Some(log) => lmdb_begin::begin(&self.env, log)?,
            None => self.env.write_txn()?,
        };
        self.overwrites.note_begin(&txn);
        // LMDB's writer lock orders these accesses.
        self.rows.store(0, Relaxed);
        self.bytes.store(0, Relaxed);
        Ok(txn)
    }

    fn read<U>(
        &self,
        txn: &mut RwTxn<'_>,
        table: &LmdbTable,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> U,
    ) -> Result<Option<U>, BoxError> {
        Ok(table.get(txn, &self.names, key)?.map(visit))
    }

    fn write(
        &self,
        txn: &mut RwTxn<'_>,
        table: &LmdbTable,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        if table.set(txn, &self.names, key, value)? {
            self.rows.fetch_add(1, Relaxed);
            self.bytes.fetch_add(key.len() + value.map_or(0, <[u8]>::len), Relaxed);
        }
        Ok(())
    }

    fn replace<U>(
        &self,
        txn: &mut RwTxn<'_>,
        table: &LmdbTable,
        key: &[u8],
        value: Option<&[u8]>,
        visit: impl FnOnce(&[u8]) -> U,
    ) -> Result<Option<U>, BoxError> {
        let old = self.read(txn, table, key, visit)?;
        // A key with no record may still name a database, which LMDB refuses to delete.
        if old.is_some() || value.is_some() {
            self.write(txn, table, key, value)?;
        }
        Ok(old)
    }

    fn commit(&self, txn: RwTxn<'_>, durability: Durability) -> Result<(), BoxError> {
        // LMDB syncs the whole file by itself, but only for a commit that changed something, and not
        // under these flags. They can change at any time, so earlier commits may still need it.
        let lazy = EnvFlags::NO_SYNC | EnvFlags::NO_META_SYNC | EnvFlags::MAP_ASYNC;
        let is_eager = || self.env.get_flags().is_ok_and(|flags| flags & lazy.bits() == 0);
        let syncs_itself = self.rows.load(Relaxed) > 0 && is_eager();
        txn.commit()?;
        if durability == Durability::Synced && !(syncs_itself && is_eager()) {
            self.env.force_sync()?;
        }
        Ok(())
    }

    fn commit_unsynced(
        &self,
        txn: RwTxn<'_>,
        durability: Durability,
    ) -> Result<CommitState, BoxError> {
        // Otherwise LMDB has the order of its writes to keep, and syncs in the middle of each commit.
        let is_lazy =
            || self.env.get_flags().is_ok_and(|flags| flags & EnvFlags::NO_SYNC.bits() != 0);
        if durability == Durability::Synced && is_lazy() && self.syncs_beside_transactions() {
            txn.commit()?;
            return Ok(CommitState::Unsynced);
        }
        self.commit(txn, durability).map(|()| CommitState::Complete)
    }

    fn sync_commits(&self) -> Result<(), BoxError> {
        if !self.syncs_beside_transactions() {
            return Ok(self.env.force_sync()?);
        }
        // That call reads the map, which the application may be resizing on another thread.
        Ok(self.env.try_clone_inner_file()?.sync_data().map_err(heed::Error::Io)?)
    }

    fn syncs_beside_transactions(&self) -> bool {
        // Only on Linux is syncing a file known to cover what was written to it through a map.
        let is_mapped = |flags| flags & EnvFlags::WRITE_MAP.bits() != 0;
        cfg!(target_os = "linux") || self.env.get_flags().is_ok_and(|flags| !is_mapped(flags))
    }

    fn stored_key(
        &self,
        txn: &mut RwTxn<'_>,
        table: &LmdbTable,
        key: &[u8],
    ) -> Result<Option<Vec<u8>>, BoxError> {
        Ok(table.stored_key(txn, key)?)
    }

    fn key_order(&self, table: &LmdbTable) -> KeyOrder {
        table.order()
    }

    fn scan_range(
        &self,
        snapshot: &Self::Snapshot,
        table: &LmdbTable,
        bounds: KeyBounds<'_>,
        reverse: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        self.scan_snapshot(snapshot, table, Some((bounds, reverse)), &mut visit)
    }

    fn read_range(
        &self,
        txn: &mut RwTxn<'_>,
        table: &LmdbTable,
        bounds: KeyBounds<'_>,
        reverse: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        table.scan(txn, &self.names, Some((bounds, reverse)), &mut visit)
    }

    fn count_rows(&self, snapshot: &Self::Snapshot, table: &LmdbTable) -> Result<u64, BoxError> {
        self.overwrites.check(&self.env, snapshot)?;
        table.len(snapshot.deref(), &self.names)
    }

    fn clear_table(&self, txn: &mut RwTxn<'_>, table: &LmdbTable) -> Result<Option<u64>, BoxError> {
        table.clear(txn, &self.names).map(Some)
    }

    fn existing_log_table(&self, name: &'static str) -> Result<Option<LmdbTable>, BoxError> {
        Ok(self.names.open(name)?.map(Into::into))
    }

    fn keeps_old_snapshots(&self) -> bool {
        !self.overwrites.possible
    }

    fn size_limit(&self) -> Option<u64> {
        Some(self.env.info().map_size as u64)
    }

    fn has_room(
        &self,
        txn: &mut RwTxn<'_>,
        log: &LmdbTable,
        bytes: usize,
        grows: bool,
    ) -> Result<bool, BoxError> {
        let written = Written { rows: self.rows.load(Relaxed), bytes: self.bytes.load(Relaxed) };
        lmdb_room::has_room(&self.env, (txn, written), log, bytes, grows)
    }

    fn key_lengths(&self, _: &LmdbTable) -> RangeInclusive<usize> {
        1..=self.env.max_key_size()
    }

    fn value_lengths(&self, _: &LmdbTable) -> RangeInclusive<usize> {
        0..=u32::MAX as usize
    }

    fn advice(error: &(dyn std::error::Error + 'static)) -> Option<String> {
        lmdb_advice::about(error.downcast_ref()?).map(str::to_owned)
    }
}

impl<T> fmt::Debug for Lmdb<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Lmdb").field(&self.env).finish()
    }
}
