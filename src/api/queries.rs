//! What a snapshot answers beyond [`IndexReader`](super::IndexReader).

use std::ops::{ControlFlow, RangeBounds};

use super::entry::beyond;
use super::{Entries, Entry, Snapshot};
use crate::error::Result;
use crate::index::{Edge, Move, Scan, Spot, UNDECODABLE};
use crate::key::{Key, KeyRange, Lookup, Prefix, Value, decode_into, from_word, lookup};
use crate::memory::set_bits;
use crate::segment::Side;

impl<K: Key, P: Key, V: Value> Snapshot<K, P, V> {
    /// The entries that have `key`, in the order of their ids.
    #[doc(alias("is", "find"))]
    pub fn with_key(&self, key: &(impl Lookup<K> + ?Sized)) -> Result<Self> {
        self.view.of_key(lookup(key).part()).map(Self::from_view)
    }

    /// The entries whose key starts with `prefix`: the start of a string, or the leading parts of a
    /// tuple. See [`Prefix`].
    #[doc(alias("starts_with"))]
    pub fn with_prefix(&self, prefix: &(impl Prefix<K> + ?Sized)) -> Result<Self> {
        self.view.narrow(&Edge::of_prefix(prefix)).map(Self::from_view)
    }

    /// The entries of `range`, whose ends may be in any [`Lookup`] form, such as `"a".."n"`, or the
    /// [`Leading`](crate::Leading) parts of a tuple.
    #[doc(alias("within"))]
    pub fn slice(&self, range: impl KeyRange<K>) -> Result<Self> {
        self.view.narrow(&Edge::of_range(&range)).map(Self::from_view)
    }

    /// How many entries have a key less than `key`.
    pub fn rank(&self, key: &(impl Lookup<K> + ?Sized)) -> Result<u64> {
        Ok(self.view.count(&self.view.ranges(&[Edge::First, Edge::Before(lookup(key))])?))
    }

    /// The entries of `range` whose value is less than `bound`, in key order. Each takes logarithmic
    /// time, however many others lie between.
    pub fn below(&self, range: impl RangeBounds<K>, bound: V) -> Result<Entries<K, P, V>> {
        Ok(Entries::new(self.view.clone(), self.walker(&range)?, beyond(Side::Min, &bound)))
    }

    /// The entries of `range` whose value is greater than `bound`. See [`below`](Self::below).
    pub fn above(&self, range: impl RangeBounds<K>, bound: V) -> Result<Entries<K, P, V>> {
        Ok(Entries::new(self.view.clone(), self.walker(&range)?, beyond(Side::Max, &bound)))
    }

    /// The `count` entries of `range` with the least values, the least first and ties in key order.
    pub fn smallest(
        &self,
        range: impl RangeBounds<K>,
        count: usize,
    ) -> Result<Vec<Entry<K, P, V>>> {
        self.extremes(&range, Side::Min, count)
    }

    /// The `count` entries of `range` with the greatest values, the greatest first and ties in key order.
    pub fn largest(&self, range: impl RangeBounds<K>, count: usize) -> Result<Vec<Entry<K, P, V>>> {
        self.extremes(&range, Side::Max, count)
    }

    /// Shows `visit` the entries of `range` in order, until it breaks. Each is decoded over the one
    /// before, so string and byte keys are not allocated again for each entry.
    ///
    /// ```
    /// # use fusion_index::{FusionIndex, Options, SecondaryIndex};
    /// use std::ops::ControlFlow;
    ///
    /// # let index = FusionIndex::<String, u64>::in_memory(Options::default())?;
    /// # index.bulk_load([("Oslo".to_owned(), 1, ()), ("Paris".to_owned(), 2, ())])?;
    /// let mut letters = 0;
    /// index.snapshot().scan(.., |entry| {
    ///     letters += entry.key.len();
    ///     ControlFlow::Continue(())
    /// })?;
    /// assert_eq!(letters, 9);
    /// # Ok::<(), fusion_index::Error>(())
    /// ```
    pub fn scan(
        &self,
        range: impl RangeBounds<K>,
        mut visit: impl FnMut(&Entry<K, P, V>) -> ControlFlow<()>,
    ) -> Result<()> {
        let (view, shape) = (&self.view, Entry::<K, P, V>::SHAPE);
        let mut scan = Scan::new(view, self.ranges(&range)?.iter().cloned(), Move::NEXT)?;
        let Some(first) = scan.next(view, shape)? else { return Ok(()) };
        let mut entry =
            Entry::decode(first).ok_or_else(|| view.damaged(scan.spot(), UNDECODABLE))?;
        if visit(&entry).is_break() {
            return Ok(());
        }
        while let Some((leaf, burst, start)) = scan.take_burst(view)? {
            // A leaf has each key once, so a repeated one is the very same slice, and is decoded already.
            // That makes a scan of a few hundred repeated names 1.9 times as fast.
            let mut decoded: &[u8] = &[];
            for index in set_bits(burst.into()) {
                let raw = leaf.entry(shape, index);
                let is_repeated = shape.long_keys && std::ptr::eq(raw.key.bytes, decoded);
                let key = if is_repeated { Some(()) } else { decode_into(raw.key, &mut entry.key) };
                let value = key.and(decode_into(raw.id, &mut entry.id)).and(from_word(raw.value));
                let spot = Spot { position: start.position + index, ..start };
                entry.value = value.ok_or_else(|| view.damaged(spot, UNDECODABLE))?;
                decoded = raw.key.bytes;
                if visit(&entry).is_break() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn extremes(
        &self,
        range: &impl RangeBounds<K>,
        side: Side,
        count: usize,
    ) -> Result<Vec<Entry<K, P, V>>> {
        let spots = self.view.extremes(&self.ranges(range)?, side, count)?;
        spots.into_iter().map(|spot| Entry::at(&self.view, spot, None)).collect()
    }
}
