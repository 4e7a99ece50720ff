//! The three roles: writing an index, reading one state of it, and moving through a range.
//!
//! In all of them an `Err` means failed I/O, damage or refused input. Finding nothing is `Ok(None)`.

use std::ops::RangeBounds;

use super::{Batch, Entry, Found};
use crate::error::Result;
use crate::key::{Key, Lookup, Value, to_word};

/// An ordered set of [entries](Entry) that many threads can write and read.
///
/// A write that returns an error has not been applied, in whole or in part.
///
/// This trait, [`IndexReader`] and [`Cursor`] have generic methods, so use them as bounds, not as `dyn`.
pub trait SecondaryIndex: Send + Sync {
    /// The secondary key.
    type Key: Key;
    /// The primary key of a record.
    type Id: Key;
    /// The scalar that the value queries work on.
    type Value: Value;
    /// One unchanging state of the index.
    type Snapshot: IndexReader<Key = Self::Key, Id = Self::Id, Value = Self::Value>
        + Clone
        + Send
        + Sync
        + 'static;

    /// Makes all the batch's changes at once: no reader sees a part of them, and no crash keeps one.
    fn apply(&self, batch: Batch<Self::Key, Self::Id, Self::Value>) -> Result<()>;

    /// Adds an entry, or replaces the value of the one with this key and id.
    fn insert(&self, key: Self::Key, id: Self::Id, value: Self::Value) -> Result<()> {
        let mut batch = Batch::new();
        batch.insert(key, id, value);
        self.apply(batch)
    }

    /// Removes the entry with this key and id. It is no error if there is none.
    fn remove(
        &self,
        key: &(impl Lookup<Self::Key> + ?Sized),
        id: &(impl Lookup<Self::Id> + ?Sized),
    ) -> Result<()> {
        let mut batch = Batch::new();
        batch.remove(key.to_key(), id.to_key());
        self.apply(batch)
    }

    /// Inserts many entries, in any order, as one batch. The index need not be empty.
    fn bulk_load(
        &self,
        entries: impl IntoIterator<Item = (Self::Key, Self::Id, Self::Value)>,
    ) -> Result<()> {
        let mut batch = Batch::new();
        entries.into_iter().for_each(|(key, id, value)| batch.insert(key, id, value));
        self.apply(batch)
    }

    /// Makes all earlier writes durable.
    fn flush(&self) -> Result<()>;

    /// Rewrites all earlier writes into one segment without dead entries, for the fastest reads.
    fn compact(&self) -> Result<()>;

    /// Reads and checks everything that is stored.
    fn verify(&self) -> Result<()>;

    /// The present state, in constant time and without waiting for writers. Later writes do not change it.
    fn snapshot(&self) -> Self::Snapshot;
}

/// The queries on one state of an index.
///
/// A range is over keys and covers every id of those keys. An inverted range is empty.
pub trait IndexReader {
    /// The secondary key.
    type Key: Key;
    /// The primary key of a record.
    type Id: Key;
    /// The scalar that the value queries work on.
    type Value: Value;
    /// What [`range`](Self::range) returns.
    type Range: DoubleEndedIterator<Item = Result<Entry<Self::Key, Self::Id, Self::Value>>>
        + Send
        + 'static;
    /// What [`cursor`](Self::cursor) returns.
    type Cursor: Cursor<Key = Self::Key, Id = Self::Id, Value = Self::Value> + Send + 'static;

    /// The number of entries.
    fn len(&self) -> u64;

    /// Whether there are no entries.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The value of the entry with this key and id.
    fn get(
        &self,
        key: &(impl Lookup<Self::Key> + ?Sized),
        id: &(impl Lookup<Self::Id> + ?Sized),
    ) -> Result<Option<Self::Value>>;

    /// The last entry whose key is at most `key`.
    fn predecessor(
        &self,
        key: &(impl Lookup<Self::Key> + ?Sized),
    ) -> Found<Self::Key, Self::Id, Self::Value> {
        self.cursor(..)?.seek_for_prev(key)
    }

    /// The first entry whose key is at least `key`.
    fn successor(
        &self,
        key: &(impl Lookup<Self::Key> + ?Sized),
    ) -> Found<Self::Key, Self::Id, Self::Value> {
        self.cursor(..)?.seek(key)
    }

    /// The exact number of entries in `range`, without scanning them.
    fn count(&self, range: impl RangeBounds<Self::Key>) -> Result<u64>;

    /// The entry that has `n` entries before it, without scanning them.
    fn nth(&self, n: u64) -> Found<Self::Key, Self::Id, Self::Value>;

    /// The entry with the least value in `range`; the first of them on a tie.
    fn min_value(
        &self,
        range: impl RangeBounds<Self::Key>,
    ) -> Found<Self::Key, Self::Id, Self::Value>;

    /// The entry with the greatest value in `range`; the first of them on a tie.
    fn max_value(
        &self,
        range: impl RangeBounds<Self::Key>,
    ) -> Found<Self::Key, Self::Id, Self::Value>;

    /// The entries of `range`, from either end.
    fn range(&self, range: impl RangeBounds<Self::Key>) -> Result<Self::Range>;

    /// A new cursor over `range`, which keeps this state alive for as long as it lives.
    fn cursor(&self, range: impl RangeBounds<Self::Key>) -> Result<Self::Cursor>;
}

/// A position in a range of entries. Every method returns the entry that the cursor is then on.
///
/// - A new cursor is on no entry. A forward move considers the whole range from its start, and a
///   backward move from its end.
/// - A move that finds nothing returns `None` and leaves the cursor just outside the end that it was
///   heading for. Further moves that way stay there, and a move the other way comes back in at that end.
/// - [`next_smaller`](Self::next_smaller) and its three siblings return `None` without moving if the
///   cursor is on no entry.
///
/// ```
/// use fusion_index::{Cursor, FusionIndex, IndexReader, Options, SecondaryIndex};
///
/// let prices = FusionIndex::<u32, u64, u32>::in_memory(Options::default())?;
/// prices.bulk_load([(1, 101, 50), (2, 102, 70), (3, 103, 40), (4, 104, 10)])?;
///
/// let mut cursor = prices.snapshot().cursor(1..=3)?;
/// assert_eq!(cursor.first()?.map(|entry| entry.value), Some(50));
/// assert_eq!(cursor.next_smaller()?.map(|entry| entry.value), Some(40));
/// assert_eq!(cursor.next_smaller()?, None); // the 10 is outside the range
/// assert_eq!(cursor.prev()?.map(|entry| entry.key), Some(3));
/// # Ok::<(), fusion_index::Error>(())
/// ```
pub trait Cursor {
    /// The secondary key.
    type Key: Key;
    /// The primary key of a record.
    type Id: Key;
    /// The scalar that the value moves work on.
    type Value: Value;

    /// Stays where it is.
    fn current(&self) -> Found<Self::Key, Self::Id, Self::Value>;

    /// Moves to the first entry of the range.
    fn first(&mut self) -> Found<Self::Key, Self::Id, Self::Value>;

    /// Moves to the last entry of the range.
    fn last(&mut self) -> Found<Self::Key, Self::Id, Self::Value>;

    /// Moves one entry forward.
    fn next(&mut self) -> Found<Self::Key, Self::Id, Self::Value>;

    /// Moves one entry back.
    fn prev(&mut self) -> Found<Self::Key, Self::Id, Self::Value>;

    /// Moves to the first entry of the range whose key is at least `key`. This heads forward.
    fn seek(
        &mut self,
        key: &(impl Lookup<Self::Key> + ?Sized),
    ) -> Found<Self::Key, Self::Id, Self::Value>;

    /// Moves to the last entry of the range whose key is at most `key`. This heads back.
    fn seek_for_prev(
        &mut self,
        key: &(impl Lookup<Self::Key> + ?Sized),
    ) -> Found<Self::Key, Self::Id, Self::Value>;

    /// Moves forward to the nearest entry whose value is less than `bound`.
    fn next_below(&mut self, bound: Self::Value) -> Found<Self::Key, Self::Id, Self::Value>;

    /// Moves back to the nearest entry whose value is less than `bound`.
    fn prev_below(&mut self, bound: Self::Value) -> Found<Self::Key, Self::Id, Self::Value>;

    /// Moves forward to the nearest entry whose value is greater than `bound`.
    fn next_above(&mut self, bound: Self::Value) -> Found<Self::Key, Self::Id, Self::Value>;

    /// Moves back to the nearest entry whose value is greater than `bound`.
    fn prev_above(&mut self, bound: Self::Value) -> Found<Self::Key, Self::Id, Self::Value>;

    /// Stays if the current value is less than `bound`, and otherwise is [`next_below`](Self::next_below).
    /// Use it after a [`seek`](Self::seek), so as not to pass over the entry that the seek has found.
    fn at_or_next_below(&mut self, bound: Self::Value) -> Found<Self::Key, Self::Id, Self::Value> {
        let here = self.current()?.filter(|entry| to_word(&entry.value) < to_word(&bound));
        if here.is_some() { Ok(here) } else { self.next_below(bound) }
    }

    /// Stays if the current value is less than `bound`, and otherwise is [`prev_below`](Self::prev_below).
    fn at_or_prev_below(&mut self, bound: Self::Value) -> Found<Self::Key, Self::Id, Self::Value> {
        let here = self.current()?.filter(|entry| to_word(&entry.value) < to_word(&bound));
        if here.is_some() { Ok(here) } else { self.prev_below(bound) }
    }

    /// Stays if the current value is greater than `bound`, and otherwise is [`next_above`](Self::next_above).
    fn at_or_next_above(&mut self, bound: Self::Value) -> Found<Self::Key, Self::Id, Self::Value> {
        let here = self.current()?.filter(|entry| to_word(&entry.value) > to_word(&bound));
        if here.is_some() { Ok(here) } else { self.next_above(bound) }
    }

    /// Stays if the current value is greater than `bound`, and otherwise is [`prev_above`](Self::prev_above).
    fn at_or_prev_above(&mut self, bound: Self::Value) -> Found<Self::Key, Self::Id, Self::Value> {
        let here = self.current()?.filter(|entry| to_word(&entry.value) > to_word(&bound));
        if here.is_some() { Ok(here) } else { self.prev_above(bound) }
    }

    /// Moves forward to the nearest entry whose value is less than the current one.
    fn next_smaller(&mut self) -> Found<Self::Key, Self::Id, Self::Value> {
        self.current()?.map_or(Ok(None), |entry| self.next_below(entry.value))
    }

    /// Moves back to the nearest entry whose value is less than the current one.
    fn prev_smaller(&mut self) -> Found<Self::Key, Self::Id, Self::Value> {
        self.current()?.map_or(Ok(None), |entry| self.prev_below(entry.value))
    }

    /// Moves forward to the nearest entry whose value is greater than the current one.
    fn next_greater(&mut self) -> Found<Self::Key, Self::Id, Self::Value> {
        self.current()?.map_or(Ok(None), |entry| self.next_above(entry.value))
    }

    /// Moves back to the nearest entry whose value is greater than the current one.
    fn prev_greater(&mut self) -> Found<Self::Key, Self::Id, Self::Value> {
        self.current()?.map_or(Ok(None), |entry| self.prev_above(entry.value))
    }
}
