//! The typed cursor.

use std::fmt;
use std::marker::PhantomData;

use super::entry::beyond;
use super::{Cursor, Entries, Entry, Found, Types};
use crate::error::Result;
use crate::index::{Edge, Move, View, Walker};
use crate::key::{Key, Lookup, Value, lookup};
use crate::segment::Side;

/// The [`Cursor`] of a [`Snapshot`](crate::Snapshot) or [`Segment`](crate::Segment). Every move takes
/// time logarithmic in the number of entries, however far it goes.
///
/// ```
/// use fusion_index::{Cursor, FusionIndex, IndexReader, Options, SecondaryIndex};
///
/// let index = FusionIndex::<String, u64>::in_memory(Options::default())?;
/// index.bulk_load((0..10).map(|id| ("same".to_owned(), id, ())))?;
///
/// // Resume after the last entry of the page before, even if that entry is gone by now.
/// index.remove("same", &4)?;
/// let mut cursor = index.snapshot().cursor(..)?;
/// assert_eq!(cursor.seek_after("same", &4)?.map(|entry| entry.id), Some(5));
/// assert_eq!(cursor.next()?.map(|entry| entry.id), Some(6));
///
/// // The rest, as an iterator.
/// assert_eq!(cursor.into_iter().count(), 3);
/// # Ok::<(), fusion_index::Error>(())
/// ```
pub struct RangeCursor<K, P, V = ()> {
    view: View,
    walker: Walker,
    types: Types<K, P, V>,
}

impl<K: Key, P: Key, V: Value> RangeCursor<K, P, V> {
    pub(super) fn new(view: View, walker: Walker) -> Self {
        Self { view, walker, types: PhantomData }
    }

    /// Moves to the first entry of the range that comes after `(key, id)`. This heads forward.
    pub fn seek_after(
        &mut self,
        key: &(impl Lookup<K> + ?Sized),
        id: &(impl Lookup<P> + ?Sized),
    ) -> Found<K, P, V> {
        self.jump_to_pair(key, id, false, Move::NEXT)
    }

    /// Moves to the last entry of the range that comes before `(key, id)`. This heads back.
    pub fn seek_before(
        &mut self,
        key: &(impl Lookup<K> + ?Sized),
        id: &(impl Lookup<P> + ?Sized),
    ) -> Found<K, P, V> {
        self.jump_to_pair(key, id, false, Move::PREV)
    }

    /// Like [`seek_after`](Self::seek_after), but stops at `(key, id)` itself if that is there.
    pub fn seek_at_or_after(
        &mut self,
        key: &(impl Lookup<K> + ?Sized),
        id: &(impl Lookup<P> + ?Sized),
    ) -> Found<K, P, V> {
        self.jump_to_pair(key, id, true, Move::NEXT)
    }

    /// Like [`seek_before`](Self::seek_before), but stops at `(key, id)` itself if that is there.
    pub fn seek_at_or_before(
        &mut self,
        key: &(impl Lookup<K> + ?Sized),
        id: &(impl Lookup<P> + ?Sized),
    ) -> Found<K, P, V> {
        self.jump_to_pair(key, id, true, Move::PREV)
    }

    /// Moves to the entry that has `n` entries of the range before it. This heads forward.
    pub fn seek_nth(&mut self, n: u64) -> Found<K, P, V> {
        self.walker.seek_rank(&self.view, n, Move::NEXT)?;
        self.current()
    }

    #[inline]
    fn jump(&mut self, key: &(impl Lookup<K> + ?Sized), step: Move) -> Found<K, P, V> {
        Edge::of_seek(key, step.forward, |edge| self.walker.seek(&self.view, edge, step))?;
        self.current()
    }

    fn jump_to_pair(
        &mut self,
        key: &(impl Lookup<K> + ?Sized),
        id: &(impl Lookup<P> + ?Sized),
        inclusive: bool,
        step: Move,
    ) -> Found<K, P, V> {
        self.walker.seek_pair(
            &self.view,
            (lookup(key).part(), lookup(id).part()),
            inclusive,
            step,
        )?;
        self.current()
    }

    fn find(&mut self, forward: bool, side: Side, bound: &V) -> Found<K, P, V> {
        self.make(Move { forward, threshold: beyond(side, bound) })
    }

    #[inline(always)]
    fn make(&mut self, step: Move) -> Found<K, P, V> {
        if self.walker.last_made(step)
            && let Some(entry) = Entry::repeat(&self.view, &mut self.walker, step.forward)
        {
            return entry.map(Some);
        }
        self.walker.step(&self.view, step)?;
        self.current()
    }
}

impl<K: Key, P: Key, V: Value> Cursor for RangeCursor<K, P, V> {
    type Key = K;
    type Id = P;
    type Value = V;

    #[inline]
    fn current(&self) -> Found<K, P, V> {
        Entry::current(&self.view, &self.walker)
    }

    fn first(&mut self) -> Found<K, P, V> {
        self.walker.restart(&self.view, Move::NEXT)?;
        self.current()
    }

    fn last(&mut self) -> Found<K, P, V> {
        self.walker.restart(&self.view, Move::PREV)?;
        self.current()
    }

    #[inline]
    fn next(&mut self) -> Found<K, P, V> {
        self.make(Move::NEXT)
    }

    #[inline]
    fn prev(&mut self) -> Found<K, P, V> {
        self.make(Move::PREV)
    }

    fn seek(&mut self, key: &(impl Lookup<K> + ?Sized)) -> Found<K, P, V> {
        self.jump(key, Move::NEXT)
    }

    fn seek_for_prev(&mut self, key: &(impl Lookup<K> + ?Sized)) -> Found<K, P, V> {
        self.jump(key, Move::PREV)
    }

    fn next_below(&mut self, bound: V) -> Found<K, P, V> {
        self.find(true, Side::Min, &bound)
    }

    fn prev_below(&mut self, bound: V) -> Found<K, P, V> {
        self.find(false, Side::Min, &bound)
    }

    fn next_above(&mut self, bound: V) -> Found<K, P, V> {
        self.find(true, Side::Max, &bound)
    }

    fn prev_above(&mut self, bound: V) -> Found<K, P, V> {
        self.find(false, Side::Max, &bound)
    }
}

/// The entries that [`next`](Cursor::next) would come to, without the one that the cursor is on.
impl<K: Key, P: Key, V: Value> IntoIterator for RangeCursor<K, P, V> {
    type Item = Result<Entry<K, P, V>>;
    type IntoIter = Entries<K, P, V>;

    fn into_iter(self) -> Entries<K, P, V> {
        match self.walker.following(&self.view) {
            Ok(ranges) => Entries::new(self.view, Walker::within(ranges), None),
            Err(error) => Entries::failed(self.view, error),
        }
    }
}

impl<K, P, V> Clone for RangeCursor<K, P, V> {
    fn clone(&self) -> Self {
        Self { view: self.view.clone(), walker: self.walker.clone(), types: PhantomData }
    }
}

impl<K, P, V> fmt::Debug for RangeCursor<K, P, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RangeCursor").finish_non_exhaustive()
    }
}
