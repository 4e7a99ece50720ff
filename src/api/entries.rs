//! The typed iterator.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;

use super::{Entry, Found, Types};
use crate::error::{Error, Result};
use crate::index::{Move, Ranges, UNDECODABLE, View, Walker};
use crate::key::{Key, Value};
use crate::segment::Threshold;

/// The entries of a range in key order, from either end. It ends after an error.
///
/// On an iterator from [`range`](crate::IndexReader::range), `count`, `last`, `nth`, `nth_back` and so
/// `skip` take logarithmic time. An error that `nth` meets is yielded a second time, because `skip` can
/// discard the first, and damage must not pass for the end of the range.
#[must_use = "iterators are lazy"]
pub struct Entries<K, P, V = ()> {
    view: View,
    walker: Walker,
    threshold: Option<Threshold>,
    /// An error to return next: one that `nth` has returned already, or one met before the start.
    owed: Option<Error>,
    types: Types<K, P, V>,
}

impl<K: Key, P: Key, V: Value> Entries<K, P, V> {
    pub(super) fn new(view: View, walker: Walker, threshold: Option<Threshold>) -> Self {
        Self { view, walker, threshold, owed: None, types: PhantomData }
    }

    /// Yields only `error`.
    pub(super) fn failed(view: View, error: Error) -> Self {
        let mut entries =
            Self { owed: Some(error), ..Self::new(view, Walker::within(Ranges::new()), None) };
        entries.end();
        entries
    }

    /// It and `step` return the iterator's own type. A conversion would copy the entry in wider pieces
    /// than it was just stored in, which stalls.
    #[inline(always)]
    fn take_one(&mut self, forward: bool) -> Option<Result<Entry<K, P, V>>> {
        // Every move of this walker has the same threshold, so the direction tells them apart.
        let Some(raw) = self.walker.repeat(Entry::<K, P, V>::SHAPE, forward) else {
            return self.step(forward);
        };
        match Entry::decode(raw) {
            Some(entry) => Some(Ok(entry)),
            None => Some(Err(self.undecodable())),
        }
    }

    #[cold]
    fn undecodable(&mut self) -> Error {
        let error = self.walker.damaged(&self.view, UNDECODABLE);
        self.end();
        error
    }

    #[inline(never)]
    fn step(&mut self, forward: bool) -> Option<Result<Entry<K, P, V>>> {
        self.try_step(forward).transpose()
    }

    #[inline]
    fn try_step(&mut self, forward: bool) -> Found<K, P, V> {
        let step = Move { forward, threshold: self.threshold };
        if !self.walker.last_made(step) {
            self.owed.take().map_or(Ok(()), Err)?;
            self.walker.forget_passed();
        }
        let moved = self.walker.step(&self.view, step);
        moved.and_then(|_| Entry::current(&self.view, &self.walker)).inspect_err(|_| self.end())
    }

    fn take_nth(&mut self, n: usize, forward: bool) -> Found<K, P, V> {
        self.owed.take().map_or(Ok(()), Err)?;
        self.skip_to(n, forward).inspect_err(|error| {
            self.end();
            self.owed = Some(error.clone());
        })
    }

    fn skip_to(&mut self, n: usize, forward: bool) -> Found<K, P, V> {
        /// Up to here, stepping is faster than searching.
        const NEAR: usize = 32;
        if n <= NEAR || self.threshold.is_some() {
            for _ in 0..n {
                if self.take_one(forward).transpose()?.is_none() {
                    return Ok(None);
                }
            }
            return self.take_one(forward).transpose();
        }
        self.walker.forget_passed();
        self.walker.seek_rank(&self.view, n as u64, Move { forward, threshold: None })?;
        Entry::current(&self.view, &self.walker)
    }

    #[cold]
    fn end(&mut self) {
        self.walker = Walker::within(self.view.tracks().map(|_| 0..0).collect());
    }
}

impl<K: Key, P: Key, V: Value> Iterator for Entries<K, P, V> {
    type Item = Result<Entry<K, P, V>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.take_one(true)
    }

    fn nth(&mut self, n: usize) -> Option<Self::Item> {
        self.take_nth(n, true).transpose()
    }

    fn count(mut self) -> usize {
        if self.threshold.is_some() || self.owed.is_some() {
            return self.by_ref().fold(0, |count, _| count + 1);
        }
        self.view.count(&self.walker.remaining()) as usize
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl<K: Key, P: Key, V: Value> DoubleEndedIterator for Entries<K, P, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.take_one(false)
    }

    fn nth_back(&mut self, n: usize) -> Option<Self::Item> {
        self.take_nth(n, false).transpose()
    }
}

impl<K: Key, P: Key, V: Value> FusedIterator for Entries<K, P, V> {}

impl<K, P, V> Clone for Entries<K, P, V> {
    fn clone(&self) -> Self {
        Self {
            view: self.view.clone(),
            walker: self.walker.clone(),
            owed: self.owed.clone(),
            ..*self
        }
    }
}

impl<K, P, V> fmt::Debug for Entries<K, P, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entries").finish_non_exhaustive()
    }
}
