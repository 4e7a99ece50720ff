//! Entries totalled by key.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;
use std::ops::RangeBounds;

use super::number::{Number, addend, sum};
use super::steps::Ending;
use super::{Snapshot, Types};
use crate::error::{Error, ErrorKind, Result};
use crate::index::Edge;
use crate::key::{Key, KeyType, Prefix, Value, decode, decode_leading};
use crate::query::{Grouping, Taken, Totals};
use crate::segment::Side;

/// The entries that have one key. There is at least one.
///
/// It may hold on to their snapshot, and works out only what is asked of them.
#[derive(Clone)]
pub struct Group<K, V = ()> {
    /// Their key, or its [leading parts](Groups::leading).
    pub key: K,
    /// How many entries there are. See also [`record_count`](Self::record_count).
    pub count: u64,
    taken: Taken,
    types: Types<(), (), V>,
}

/// [`Group`]s in key order. It ends after an error.
#[must_use = "iterators are lazy"]
pub struct Groups<K, V = ()> {
    grouping: Grouping,
    /// The width of the index's keys, if `K` is only their leading parts.
    whole_width: Option<Option<usize>>,
    ending: Ending,
    types: Types<K, (), V>,
}

impl<K: Key, P: Key, V: Value> Snapshot<K, P, V> {
    /// The distinct keys of `range`, each with the number of its entries, in logarithmic time each.
    ///
    /// ```
    /// # use fusion_index::{FusionIndex, Options, SecondaryIndex};
    /// let sales = FusionIndex::<char, u64, u32>::in_memory(Options::default())?;
    /// sales.bulk_load([('a', 1, 10), ('b', 2, 5), ('a', 3, 30)])?;
    ///
    /// let first = sales.snapshot().groups(..)?.next().transpose()?.expect("a group");
    /// assert_eq!((first.key, first.count, first.max_value()?, first.sum()?), ('a', 2, 30, 40));
    /// # Ok::<(), fusion_index::Error>(())
    /// ```
    pub fn groups(&self, range: impl RangeBounds<K>) -> Result<Groups<K, V>> {
        Ok(Groups::new(Grouping::new(self.view.clone(), self.ranges(&range)?)))
    }

    /// The sum of the values of `range`, or 0 if it is empty. For integers this takes logarithmic
    /// time. Floats are read one by one.
    pub fn sum(&self, range: impl RangeBounds<K>) -> Result<V::Sum>
    where
        V: Number,
    {
        Totals::sum_of(&self.view, &self.ranges(&range)?, None, addend::<V>()).map(sum::<V>)
    }
}

impl<K, V: Value> Group<K, V> {
    /// How many different ids they have. In a group by [leading parts](Groups::leading), a record counts
    /// in [`count`](Self::count) once for each of its keys, and here once. That takes reading the group's ids.
    pub fn record_count(&self) -> Result<u64> {
        self.taken.id_count()
    }

    /// The least of their values.
    pub fn min_value(&self) -> Result<V> {
        self.taken.extreme(Side::Min)
    }

    /// The greatest of their values.
    pub fn max_value(&self) -> Result<V> {
        self.taken.extreme(Side::Max)
    }

    /// The sum of their values, as [`Snapshot::sum`] gives it.
    pub fn sum(&self) -> Result<V::Sum>
    where
        V: Number,
    {
        self.taken.sum(addend::<V>()).map(sum::<V>)
    }
}

impl<K: Key, V: Value> Groups<K, V> {
    pub(super) fn new(grouping: Grouping) -> Self {
        Self { grouping, whole_width: None, ending: Ending::default(), types: PhantomData }
    }

    /// Groups by the leading parts of a tuple instead: `leading::<(String,)>()` or
    /// `leading::<(String, u8)>()` for the key `(String, u8, u32)`.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) if `G` is not a tuple of the key's own first types.
    pub fn leading<G: Key + Prefix<K>>(self) -> Result<Groups<G, V>> {
        let (leading, key) = (G::key_type(), K::key_type());
        if !matches!((&leading, &key), (KeyType::Tuple(a), KeyType::Tuple(b)) if b.starts_with(a)) {
            let message = format!("{leading} is not the leading parts of the key {key}");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        let whole_width = self.whole_width.or(Some(K::KEY_WIDTH));
        Ok(Groups { grouping: self.grouping, whole_width, ending: self.ending, types: PhantomData })
    }

    fn step(&mut self, skipped: usize, is_skip: bool) -> Option<Result<Group<K, V>>> {
        let mut take = || {
            let Some(first) = self.grouping.peek()? else { return Ok(None) };
            let found = match self.whole_width {
                None => decode(first.entry.key).map(|key| (key, None)),
                Some(width) => decode_leading(first.entry.key, width)
                    .map(|(key, end)| (key, Some(end.map_or(Edge::Last, Edge::Before)))),
            };
            let (key, end) = found.ok_or_else(|| first.undecodable())?;
            let taken = self.grouping.take(end.as_ref())?;
            Ok(Some(Group { key, count: taken.count, taken, types: PhantomData }))
        };
        self.ending.step(is_skip, || {
            for _ in 0..skipped {
                if take()?.is_none() {
                    break;
                }
            }
            take()
        })
    }
}

impl<K: Key, V: Value> Iterator for Groups<K, V> {
    type Item = Result<Group<K, V>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step(0, false)
    }

    fn nth(&mut self, n: usize) -> Option<Self::Item> {
        self.step(n, true)
    }
}

impl<K: Key, V: Value> FusedIterator for Groups<K, V> {}

impl<K: fmt::Debug, V> fmt::Debug for Group<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut group = f.debug_struct("Group");
        group.field("key", &self.key).field("count", &self.count).finish_non_exhaustive()
    }
}

impl<K, V> fmt::Debug for Groups<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Groups").finish_non_exhaustive()
    }
}
