//! Reading records and indexes as of one commit.

use std::fmt;
use std::ops::RangeBounds;

use parking_lot::Mutex;

use super::by_id::ById;
use super::{Records, Store};
use crate::host::adapter::{Host, HostResult, HostSnapshot, try_scan};
use crate::host::declare::{Index, Table};
use crate::host::step::{IndexViews, read};
use crate::{Entries, Entry, IndexReader, Key, Lookup, Result, Snapshot, Value};

/// The records and all indexes as of one commit, whatever is written later.
///
/// It holds a read transaction of the store, so keep it no longer than you would keep that.
pub struct ReadView<H: Host> {
    pub(super) snapshot: HostSnapshot<H>,
    pub(super) indexes: IndexViews,
    /// On a remote store, the keys of the records that may be read next.
    pub(super) expected: Mutex<Vec<Vec<u8>>>,
}

impl<H: Host> Store<H> {
    /// Takes a view of the latest commit. It does not wait for an open transaction or its sync.
    ///
    /// If a query has found an index damaged, this starts to rebuild it on another thread. Only
    /// queries on that index wait for the rebuild.
    pub fn read(&self) -> Result<ReadView<H>> {
        read::latest(&self.manager, || self.db.snapshot()).map(ReadView::new)
    }
}

impl<H: Host> ReadView<H> {
    pub(super) fn new((snapshot, indexes): (HostSnapshot<H>, IndexViews)) -> Self {
        Self { snapshot, indexes, expected: Mutex::default() }
    }

    pub(super) fn host(&self) -> &H {
        &self.snapshot.db.host
    }

    /// Reads the record with that id.
    pub fn get<P: Key, R: 'static>(&self, table: &Table<H, P, R>, id: &P) -> Result<Option<R>> {
        table.0.get(self.host(), &self.snapshot.native, id, &mut Vec::new())
    }

    /// Each id with its record, in the order given. The record is `None` where there is none.
    /// On a [remote](Host::is_remote) store, up to 32 ids are taken and fetched at a time.
    pub fn get_many<'a, P: Key, R: 'static, I: IntoIterator<Item = P>>(
        &'a self,
        table: &'a Table<H, P, R>,
        ids: I,
    ) -> impl Iterator<Item = Result<(P, Option<R>)>> + use<'a, H, P, R, I> {
        let (mut ids, mut key) = (ids.into_iter(), Vec::new());
        let mut take = self.looking_ahead(table, |id| id, move |_, _| ids.next().map(Ok));
        std::iter::from_fn(move || take(0, true).transpose()).map(move |id| {
            let id = id?;
            self.get_expected(table, &id, &mut key).map(|record| (id, record))
        })
    }

    /// The number of records in the table. fjall has to count them one by one.
    pub fn len<P, R>(&self, table: &Table<H, P, R>) -> Result<u64> {
        self.host()
            .count_rows(&self.snapshot.native, &table.0.handle)
            .or_cannot::<H>("count records")
    }

    /// The records whose ids are in a range, in order of id, from either end. A row that does not
    /// decode gives an error in its place, and the iterator goes on.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) unless the store keeps the table in that order. It
    /// does for redb's own types of key, and for unsigned [`BigEndian`](crate::host::BigEndian) integers,
    /// strings and bytes in a table that is sorted by its bytes. See [`KeyOrder`](crate::host::KeyOrder).
    pub fn range<'a, P: Key, R: 'static, B: RangeBounds<P>>(
        &'a self,
        table: &'a Table<H, P, R>,
        ids: B,
    ) -> Result<impl DoubleEndedIterator<Item = Result<(P, R)>> + use<'a, H, P, R, B>> {
        let (host, table) = (self.host(), &*table.0);
        ById::new(host, table, &ids, move |bounds, reverse, visit| {
            host.scan_range(&self.snapshot.native, &table.handle, bounds, reverse, visit)
        })
    }

    /// Passes every id and record of any table to `visit`, in whatever order the store has them. It
    /// stops at the first error, of decoding or of `visit`.
    pub fn scan<P: Key, R: 'static>(
        &self,
        table: &Table<H, P, R>,
        mut visit: impl FnMut(P, R) -> Result<()>,
    ) -> Result<()> {
        try_scan(self.host(), &self.snapshot.native, &table.0.handle, |key, value| {
            table.0.decode_row(key, value).and_then(|(id, record)| visit(id, record))
        })
    }

    /// The index itself, for counts, cursors, value queries and all else that a [`Snapshot`] does.
    pub fn index<P: Key, R, K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
    ) -> Result<Snapshot<K, P, V>> {
        self.indexes.of(&index.definition, &self.snapshot).map(Snapshot::from_view)
    }

    /// The records that have `key`, in order of id. [`Index::is`] makes a filter for the same records,
    /// which can be joined with others.
    #[expect(clippy::type_complexity, reason = "an alias would hide the type from the manual")]
    pub fn find<'a, P: Key, R: 'static, K: Key, V: Value, Q: Lookup<K> + ?Sized>(
        &'a self,
        index: &'a Index<H, P, R, K, V>,
        key: &Q,
    ) -> Result<Records<'a, H, P, R, Entries<K, P, V>>> {
        Ok(self.query(index, |entries| entries.with_key(key)?.range(..))?.peeking())
    }

    /// The id and record that have `key`: the only one in a unique index, else the first.
    pub fn find_one<P: Key, R: 'static, K: Key, V: Value, Q: Lookup<K> + ?Sized>(
        &self,
        index: &Index<H, P, R, K, V>,
        key: &Q,
    ) -> Result<Option<(P, R)>> {
        let found = self.query(index, |entries| entries.with_key(key)?.range(..))?.next();
        let found = found.transpose()?;
        Ok(found.map(|(entry, record)| (entry.id, record)))
    }

    /// The records whose keys are in `range`, in order of key and then id, from either end.
    #[expect(clippy::type_complexity, reason = "an alias would hide the type from the manual")]
    pub fn records<'a, P: Key, R: 'static, K: Key, V: Value>(
        &'a self,
        index: &'a Index<H, P, R, K, V>,
        range: impl RangeBounds<K>,
    ) -> Result<Records<'a, H, P, R, Entries<K, P, V>>> {
        Ok(self.fetch(&index.table, self.index(index)?.range(range)?).peeking())
    }

    /// Runs any query on the index, such as a prefix range or the entries below a value, and joins
    /// what it finds to the records of the index's own table.
    pub fn query<'a, P: Key, R: 'static, K: Key, V: Value, I>(
        &'a self,
        index: &'a Index<H, P, R, K, V>,
        query: impl FnOnce(&Snapshot<K, P, V>) -> Result<I>,
    ) -> Result<Records<'a, H, P, R, I::IntoIter>>
    where
        I: IntoIterator<Item = Result<Entry<K, P, V>>>,
    {
        Ok(self.fetch(&index.table, query(&self.index(index)?)?))
    }

    /// Joins entries that this view's `index` gave, in a `Vec` or an `Option`, to their records.
    ///
    /// # Errors
    ///
    /// [`Damaged`](crate::ErrorKind::Damaged) if an entry's record is not there.
    #[expect(clippy::type_complexity, reason = "an alias would hide the type from the manual")]
    pub fn fetch_entries<P: Key, R: 'static, K, V>(
        &self,
        index: &Index<H, P, R, K, V>,
        entries: impl IntoIterator<Item = Entry<K, P, V>>,
    ) -> Result<Vec<(Entry<K, P, V>, R)>> {
        let (table, mut entries) = (&index.table, entries.into_iter().map(Ok));
        let mut take = self.looking_ahead(table, |e: &Entry<K, P, V>| &e.id, |_, _| entries.next());
        self.fetch(table, std::iter::from_fn(|| take(0, true).transpose())).collect()
    }

    /// Joins entries to the records with their ids in `table`. Nothing checks that they came from
    /// an index of that table, so prefer [`query`](Self::query), which cannot be given another.
    pub fn fetch<'a, P: Key, R: 'static, K, V, I: IntoIterator<Item = Result<Entry<K, P, V>>>>(
        &'a self,
        table: &'a Table<H, P, R>,
        entries: I,
    ) -> Records<'a, H, P, R, I::IntoIter> {
        Records::new(self, table, entries.into_iter())
    }

    /// The store's own snapshot, for reading any table as of the same commit.
    pub fn native(&self) -> &H::Snapshot {
        &self.snapshot.native
    }
}

impl<H: Host> fmt::Debug for ReadView<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadView").finish_non_exhaustive()
    }
}
