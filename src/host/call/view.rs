//! Reading records and indexes as of one commit.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::Store;
use crate::host::adapter::Host;
use crate::host::declare::{Index, Table, show_id};
use crate::host::step::{Log, Moment};
use crate::{Entries, Entry, Error, ErrorKind, IndexReader, Key, Lookup, Result, Snapshot, Value};

/// The records and all indexes as of one commit, whatever is written later.
///
/// It holds a read transaction of the store, so keep it no longer than you would keep that.
pub struct ReadView<H: Host> {
    at: Moment<H>,
    log: Arc<Log<H>>,
}

/// Index entries, each with its record. Made by [`ReadView::find`], [`ReadView::records`] and
/// [`ReadView::fetch`].
#[must_use = "iterators do nothing unless consumed"]
pub struct Records<'a, H: Host, P, R, I> {
    view: &'a ReadView<H>,
    table: &'a Table<H, P, R>,
    entries: I,
    key: Vec<u8>,
}

impl<H: Host> Store<H> {
    /// Takes a view of the latest commit. It does not wait for an open transaction or its sync.
    pub fn read(&self) -> Result<ReadView<H>> {
        Ok(ReadView { at: self.keeper.moment()?, log: Arc::clone(&self.keeper.log) })
    }
}

impl<H: Host> ReadView<H> {
    /// Reads the record with that id.
    pub fn get<P: Key, R: 'static>(&self, table: &Table<H, P, R>, id: &P) -> Result<Option<R>> {
        table.0.get(&self.log.host, &self.at.snapshot, id, &mut Vec::new())
    }

    /// The index itself, for counts, cursors, value queries and all else that a [`Snapshot`] does.
    pub fn index<P: Key, R, K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
    ) -> Result<Snapshot<K, P, V>> {
        let mut indexes = self.at.catalog.iter().zip(&self.at.views);
        match indexes.find(|(known, _)| Arc::ptr_eq(&known.definition, &index.definition)) {
            Some((_, view)) => view.clone().map(Snapshot::from_view),
            None => {
                let name = index.name();
                let message = format!(
                    "index \"{name}\" is not declared; give this `Index`, or a clone of it, to \
                     `StoreBuilder::index` or `Store::add_index`"
                );
                Err(Error::new(ErrorKind::InvalidInput, message))
            }
        }
    }

    /// The records that have `key`, in order of id.
    #[expect(clippy::type_complexity, reason = "an alias would hide the type from the manual")]
    pub fn find<'a, P: Key, R: 'static, K: Key, V: Value, Q: Lookup<K> + ?Sized>(
        &'a self,
        index: &'a Index<H, P, R, K, V>,
        key: &Q,
    ) -> Result<Records<'a, H, P, R, Entries<K, P, V>>> {
        let key = key.to_key();
        self.records(index, &key..=&key)
    }

    /// The id and record that have `key`: the only one in a unique index, else the first.
    pub fn find_one<P: Key, R: 'static, K: Key, V: Value, Q: Lookup<K> + ?Sized>(
        &self,
        index: &Index<H, P, R, K, V>,
        key: &Q,
    ) -> Result<Option<(P, R)>> {
        let found = self.find(index, key)?.next().transpose()?;
        Ok(found.map(|(entry, record)| (entry.id, record)))
    }

    /// The records whose keys are in `range`, in order of key and then id, from either end.
    #[expect(clippy::type_complexity, reason = "an alias would hide the type from the manual")]
    pub fn records<'a, P: Key, R: 'static, K: Key, V: Value>(
        &'a self,
        index: &'a Index<H, P, R, K, V>,
        range: impl RangeBounds<K>,
    ) -> Result<Records<'a, H, P, R, Entries<K, P, V>>> {
        Ok(self.fetch(&index.table, self.index(index)?.range(range)?))
    }

    /// Joins the results of any query on this view's [`index`](Self::index), such as a prefix
    /// range or the entries below a value, to their records in `table`.
    pub fn fetch<'a, P: Key, R: 'static, K, V, I: IntoIterator<Item = Result<Entry<K, P, V>>>>(
        &'a self,
        table: &'a Table<H, P, R>,
        entries: I,
    ) -> Records<'a, H, P, R, I::IntoIter> {
        Records { view: self, table, entries: entries.into_iter(), key: Vec::new() }
    }

    /// The store's own snapshot, for reading any table as of the same commit.
    pub fn native(&self) -> &H::Snapshot {
        &self.at.snapshot
    }
}

impl<H: Host, P: Key, R: 'static, I> Records<'_, H, P, R, I> {
    #[inline]
    fn join<K, V>(&mut self, entry: Result<Entry<K, P, V>>) -> Result<(Entry<K, P, V>, R)> {
        let (entry, view) = (entry?, self.view);
        match self.table.0.get(&view.log.host, &view.at.snapshot, &entry.id, &mut self.key)? {
            Some(record) => Ok((entry, record)),
            None => Err(self.dangling(&entry.id)),
        }
    }

    #[cold]
    fn dangling(&self, id: &P) -> Error {
        Error::damaged(format!(
            "an index points at record {}, which table \"{}\" does not have; if it was deleted \
             behind the index's back, call `Store::repair`",
            show_id(id),
            self.table.name(),
        ))
    }
}

impl<H: Host, P: Key, R: 'static, K, V, I> Iterator for Records<'_, H, P, R, I>
where
    I: Iterator<Item = Result<Entry<K, P, V>>>,
{
    type Item = Result<(Entry<K, P, V>, R)>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.entries.next().map(|entry| self.join(entry))
    }

    /// Fetches none of the records that it skips.
    fn nth(&mut self, n: usize) -> Option<Self::Item> {
        self.entries.nth(n).map(|entry| self.join(entry))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.entries.size_hint()
    }
}

impl<H: Host, P: Key, R: 'static, K, V, I> DoubleEndedIterator for Records<'_, H, P, R, I>
where
    I: DoubleEndedIterator<Item = Result<Entry<K, P, V>>>,
{
    fn next_back(&mut self) -> Option<Self::Item> {
        self.entries.next_back().map(|entry| self.join(entry))
    }

    fn nth_back(&mut self, n: usize) -> Option<Self::Item> {
        self.entries.nth_back(n).map(|entry| self.join(entry))
    }
}

impl<H: Host, P: Key, R: 'static, K, V, I> FusedIterator for Records<'_, H, P, R, I> where
    I: FusedIterator<Item = Result<Entry<K, P, V>>>
{
}

impl<H: Host> fmt::Debug for ReadView<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadView").finish_non_exhaustive()
    }
}

impl<H: Host, P, R, I> fmt::Debug for Records<'_, H, P, R, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").field("table", self.table).finish_non_exhaustive()
    }
}
