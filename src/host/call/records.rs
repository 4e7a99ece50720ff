//! Joining the entries of an index to their records.

use std::fmt;
use std::iter::FusedIterator;

use super::ReadView;
use super::look_ahead::LOOK_AHEAD;
use crate::host::adapter::Host;
use crate::host::declare::Table;
use crate::{Entries, Entry, Key, Result, Value};

/// Index entries, each with its record. Made by [`ReadView::find`], [`ReadView::records`] and
/// [`ReadView::query`].
///
/// `nth`, `count` and `last` fetch none of the records that they pass over.
///
/// A [remote](Host::is_remote) store is asked for up to 32 records at once if the entries come from
/// `find`, `records` or an order of a [`Selection`](super::Selection). Of any other iterator the next ids
/// are unknown, so collect a page of it and call [`ReadView::fetch_entries`].
#[must_use = "iterators do nothing unless consumed"]
pub struct Records<'a, H: Host, P, R, I> {
    view: &'a ReadView<H>,
    table: &'a Table<H, P, R>,
    entries: I,
    key: Vec<u8>,
    /// Gives the ids of the next page of `entries`, forwards or not, without taking them.
    peek: Option<fn(&I, bool) -> Vec<P>>,
    /// How many ids of that page are left.
    peeked: usize,
}

impl<H: Host, P: Key, R: 'static, K: Key, V: Value> Records<'_, H, P, R, Entries<K, P, V>> {
    /// Has a remote store fetch a page of the records at a time.
    pub(super) fn peeking(mut self) -> Self {
        if self.view.host().is_remote() {
            self.peek = Some(|entries, forward| {
                let mut entries = entries.clone();
                let step = || if forward { entries.next() } else { entries.next_back() };
                std::iter::from_fn(step).take(LOOK_AHEAD).flatten().map(|entry| entry.id).collect()
            });
        }
        self
    }
}

impl<'a, H: Host, P: Key, R: 'static, I> Records<'a, H, P, R, I> {
    pub(super) fn new(view: &'a ReadView<H>, table: &'a Table<H, P, R>, entries: I) -> Self {
        Self { view, table, entries, key: Vec::new(), peek: None, peeked: 0 }
    }

    /// Call this before taking an entry.
    #[inline]
    fn look_ahead(&mut self, forward: bool) {
        let Some(peek) = self.peek else { return };
        if self.peeked == 0 {
            self.view.expect(self.table, peek(&self.entries, forward).iter());
            self.peeked = LOOK_AHEAD;
        }
        self.peeked -= 1;
    }

    #[inline]
    fn join<K, V>(&mut self, entry: Result<Entry<K, P, V>>) -> Result<(Entry<K, P, V>, R)> {
        let entry = entry?;
        match self.view.get_expected(self.table, &entry.id, &mut self.key)? {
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
        self.look_ahead(true);
        self.entries.next().map(|entry| self.join(entry))
    }

    fn nth(&mut self, n: usize) -> Option<Self::Item> {
        self.peeked = self.peeked.saturating_sub(n).saturating_sub(1);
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
        self.look_ahead(false);
        self.entries.next_back().map(|entry| self.join(entry))
    }

    fn nth_back(&mut self, n: usize) -> Option<Self::Item> {
        self.peeked = self.peeked.saturating_sub(n).saturating_sub(1);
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
