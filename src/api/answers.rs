//! The typed answers to a query.

use std::marker::PhantomData;

use super::number::{Number, addend, sum};
use super::steps::Steps;
use super::{Entry, Groups, Order, Position, Snapshot, Types};
use crate::error::Result;
use crate::key::{Key, Value, decode};
use crate::query::{ByKey, ByValue, Grouping, Hit, Query, Source, Totals};
use crate::segment::Side;

/// A query whose ids are `P`.
pub(crate) struct Answers<P> {
    query: Query,
    types: Types<(), P, ()>,
}

impl<P: Key> Answers<P> {
    pub(crate) fn new(query: Query) -> Self {
        Self { query, types: PhantomData }
    }

    pub(crate) fn count(&self) -> Result<u64> {
        self.query.count()
    }

    pub(crate) fn plan(&self) -> Result<String> {
        self.query.plan()
    }

    /// What `then` makes of each id. It is not called for those that are skipped.
    pub(crate) fn ids<T, F: FnMut(P) -> Result<T>>(
        &self,
        mut then: F,
    ) -> Result<impl DoubleEndedIterator<Item = Result<T>> + use<P, T, F>> {
        let set = self.query.ids()?;
        let (mut places, query) = (set.places(), self.query.clone());
        Ok(Steps::new(move |skipped, forward| {
            let id = std::iter::from_fn(|| set.take(&mut places, forward)).nth(skipped);
            let decoded = |id| decode(id).ok_or_else(|| query.undecodable(id));
            id.map(|id| then(decoded(id)?)).transpose()
        }))
    }

    pub(crate) fn ordered_by<K: Key, V: Value>(
        self,
        index: Source,
    ) -> impl DoubleEndedIterator<Item = Result<Entry<K, P, V>>> + use<P, K, V> {
        let walk = ByKey::new(index, Some(&self.query));
        Walk::Keys(walk, true).entries()
    }

    pub(crate) fn in_order<K: Key, V: Value>(
        self,
        index: Source,
        order: Order,
        after: Option<&Position>,
    ) -> Result<impl Iterator<Item = Result<Entry<K, P, V>>> + use<P, K, V>> {
        let walk = Walk::new::<K, P, V>(index, Some(&self.query), order, after)?;
        Ok(walk.entries())
    }

    pub(crate) fn groups<K: Key, V: Value>(&self, index: &Source) -> Result<Groups<K, V>> {
        Grouping::under(&self.query, index).map(Groups::new)
    }

    pub(crate) fn sum<V: Number>(&self, index: &Source) -> Result<V::Sum> {
        Totals::sum_under(&self.query, index, addend::<V>()).map(sum::<V>)
    }
}

impl<K: Key, P: Key, V: Value> Snapshot<K, P, V> {
    /// The entries in any order, from the start or from just `after` a [`Position`].
    ///
    /// By key, a position is one seek away. By value, the min-trees are followed to each block that
    /// holds an earlier entry, but none of those is sorted or decoded.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for a position from an index of other types.
    pub fn in_order(
        &self,
        order: Order,
        after: Option<&Position>,
    ) -> Result<impl Iterator<Item = Result<Entry<K, P, V>>> + use<K, P, V>> {
        let index = self.source();
        Ok(Walk::new::<K, P, V>(index, None, order, after)?.entries())
    }
}

enum Walk {
    /// With whether it ascends.
    Keys(ByKey, bool),
    Values(ByValue),
}

impl Walk {
    fn new<K: Key, P: Key, V: Value>(
        index: Source,
        query: Option<&Query>,
        order: Order,
        after: Option<&Position>,
    ) -> Result<Self> {
        let after = after.map(Position::open::<K, P, V>).transpose()?;
        let side = match order {
            Order::Smallest => Side::Min,
            Order::Largest => Side::Max,
            Order::Ascending | Order::Descending => {
                let (mut walk, ascends) = (ByKey::new(index, query), order == Order::Ascending);
                after.map_or(Ok(()), |(_, pair)| walk.pass(&pair, ascends))?;
                return Ok(Self::Keys(walk, ascends));
            }
        };
        ByValue::new(index, query, side, after).map(Self::Values)
    }

    /// A walk by value has only a start.
    #[inline]
    fn take(&mut self, from_start: bool) -> Result<Option<Hit<'_>>> {
        match self {
            Self::Keys(walk, ascends) => walk.take(from_start == *ascends),
            Self::Values(walk) => walk.take(),
        }
    }

    fn entries<K: Key, P: Key, V: Value>(
        mut self,
    ) -> impl DoubleEndedIterator<Item = Result<Entry<K, P, V>>> + use<K, P, V> {
        Steps::new(move |mut skipped, from_start| {
            if let Self::Keys(walk, ascends) = &mut self {
                skipped = walk.skip(skipped, from_start == *ascends)?;
            }
            for _ in 0..skipped {
                if self.take(from_start)?.is_none() {
                    break;
                }
            }
            let hit = self.take(from_start)?;
            hit.map(|hit| Entry::decode(hit.entry).ok_or_else(|| hit.undecodable())).transpose()
        })
    }
}
