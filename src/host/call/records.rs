//! Joining the entries of an index to their records.

use std::fmt;
use std::iter::FusedIterator;

use super::ReadView;
use crate::host::adapter::Host;
use crate::host::declare::Table;
use crate::{Entry, Key, Result};

/// Index entries, each with its record. Made by [`ReadView::find`], [`ReadView::records`] and
/// [`ReadView::query`].
///
/// `nth`, `count` and `last` fetch none of the records that they pass over.
#[must_use = "iterators do nothing unless consumed"]
pub struct Records<'a, H: Host, P, R, I> {
    view: &'a ReadView<H>,
    table: &'a Table<H, P, R>,
    entries: I,
    key: Vec<u8>,
}

impl<'a, H: Host, P: Key, R: 'static, I> Records<'a, H, P, R, I> {
    pub(super) fn new(view: &'a ReadView<H>, table: &'a Table<H, P, R>, entries: I) -> Self {
        Self { view, table, entries, key: Vec::new() }
    }

    #[inline]
    fn join<K, V>(&mut self, entry: Result<Entry<K, P, V>>) -> Result<(Entry<K, P, V>, R)> {
        let (entry, view) = (entry?, self.view);
        match self.table.0.get(&view.log.host, &view.at.snapshot, &entry.id, &mut self.key)? {
            Some(record) => Ok((entry, record)),
            None => Err(self.table.0.dangling(&entry.id)),
        }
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

    fn nth(&mut self, n: usize) -> Option<Self::Item> {
        self.entries.nth(n).map(|entry| self.join(entry))
    }

    fn count(self) -> usize {
        self.entries.count()
    }

    fn last(self) -> Option<Self::Item> {
        let last = self.entries.last()?;
        Some(Records::new(self.view, self.table, ()).join(last))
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

impl<H: Host, P, R, I> fmt::Debug for Records<'_, H, P, R, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Records").field("table", self.table).finish_non_exhaustive()
    }
}
