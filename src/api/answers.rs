//! The typed answers to a query, with or without records behind it.

use std::marker::PhantomData;

use super::number::{Number, addend, sum};
use super::steps::Steps;
use super::{Entry, Groups, Order, Position, Snapshot, Types};
use crate::error::Result;
use crate::key::{Key, Value, decode};
use crate::query::{ByKey, ByValue, Grouping, Hit, NoRecords, Query, RecordReader, Source};
use crate::segment::Side;

/// A query whose ids are `P`, and its records.
pub(crate) struct Answers<P, S> {
    query: Query,
    records: S,
    types: Types<(), P, ()>,
}

impl<P: Key, S: RecordReader> Answers<P, S> {
    pub(crate) fn new(query: Query, records: S) -> Self {
        Self { query, records, types: PhantomData }
    }

    pub(crate) fn count(&self) -> Result<u64> {
        self.query.count(&self.records)
    }

    pub(crate) fn plan(&self) -> Result<String> {
        self.query.plan(&self.records)
    }

    /// What `then` makes of each id. It is not called for those that are skipped.
    pub(crate) fn ids<T, F: FnMut(P) -> Result<T>>(
        &self,
        mut then: F,
    ) -> Result<impl DoubleEndedIterator<Item = Result<T>> + use<P, S, T, F>> {
        let set = self.query.set(&self.records)?;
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
    ) -> impl DoubleEndedIterator<Item = Result<Entry<K, P, V>>> + use<P, S, K, V> {
        let walk = ByKey::new(index, Some(&self.query), &self.records);
        Walk::Keys(walk, true).entries(self.records)
    }

    pub(crate) fn in_order<K: Key, V: Value>(
        self,
        index: Source,
        order: Order,
        after: Option<&Position>,
    ) -> Result<impl Iterator<Item = Result<Entry<K, P, V>>> + use<P, S, K, V>> {
        let walk = Walk::new::<K, P, V>(index, Some(&self.query), order, after, &self.records)?;
        Ok(walk.entries(self.records))
    }

    pub(crate) fn groups<K: Key, V: Value>(&self, index: &Source) -> Result<Groups<K, V>> {
        Grouping::under(&self.query, index, addend::<V>(), &self.records).map(Groups::new)
    }

    pub(crate) fn sum<V: Number>(&self, index: &Source) -> Result<V::Sum> {
        Grouping::under(&self.query, index, addend::<V>(), &self.records)?.sum().map(sum::<V>)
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
        Ok(Walk::new::<K, P, V>(index, None, order, after, &NoRecords)?.entries(NoRecords))
    }
}

#[expect(clippy::large_enum_variant, reason = "there is one for a query, and both are large")]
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
        records: &dyn RecordReader,
    ) -> Result<Self> {
        let after = after.map(Position::open::<K, P, V>).transpose()?;
        let side = match order {
            Order::Smallest => Side::Min,
            Order::Largest => Side::Max,
            Order::Ascending | Order::Descending => {
                let (mut walk, ascends) =
                    (ByKey::new(index, query, records), order == Order::Ascending);
                after.map_or(Ok(()), |(_, pair)| walk.pass(pair, ascends))?;
                return Ok(Self::Keys(walk, ascends));
            }
        };
        ByValue::new(index, query, side, after, records).map(Self::Values)
    }

    /// A walk by value has only a start.
    #[inline]
    fn take(&mut self, from_start: bool, records: &dyn RecordReader) -> Result<Option<Hit<'_>>> {
        match self {
            Self::Keys(walk, ascends) => walk.take(from_start == *ascends, records),
            Self::Values(walk) => walk.take(records),
        }
    }

    fn entries<K: Key, P: Key, V: Value, S: RecordReader>(
        mut self,
        records: S,
    ) -> impl DoubleEndedIterator<Item = Result<Entry<K, P, V>>> + use<K, P, V, S> {
        Steps::new(move |mut skipped, from_start| {
            if let Self::Keys(walk, ascends) = &mut self {
                skipped = walk.skip(skipped, from_start == *ascends)?;
            }
            for _ in 0..skipped {
                if self.take(from_start, &records)?.is_none() {
                    break;
                }
            }
            let hit = self.take(from_start, &records)?;
            hit.map(|hit| Entry::decode(hit.entry).ok_or_else(|| hit.undecodable())).transpose()
        })
    }
}
