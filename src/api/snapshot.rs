//! One state of an index, as an [`IndexReader`].

use std::fmt;
use std::marker::PhantomData;
use std::ops::RangeBounds;
use std::path::Path;

use super::{Entries, Entry, Found, IndexReader, RangeCursor, Types};
use crate::error::Result;
use crate::index::Ranges;
use crate::index::{Edge, Move, Options, Stats, View, Walker};
use crate::key::{Key, Lookup, Schema, Value, Width, lookup};
use crate::segment::Side;

/// One unchanging state of an index, or of a range of its keys.
///
/// The basic queries are in [`IndexReader`]. [`with_key`](Self::with_key),
/// [`with_prefix`](Self::with_prefix) and [`slice`](Self::slice) give narrower snapshots, on which
/// every query sees only that part.
///
/// A snapshot is cheap to clone and may outlive its index. It holds on to the segments that it reads,
/// so the disk space of merged ones returns when it and its cursors are dropped.
///
/// ```
/// use fusion_index::{FusionIndex, IndexReader, Options, SecondaryIndex};
///
/// let index = FusionIndex::<(String, u16), u64, u32>::in_memory(Options::default())?;
/// index.bulk_load((0..100).map(|id| ((format!("shop {}", id % 2), id), id.into(), 500 - u32::from(id))))?;
///
/// let shop = index.snapshot().with_prefix(&("shop 1",))?;
/// assert_eq!(shop.len(), 50);
/// assert_eq!(shop.min_value(..)?.map(|entry| entry.id), Some(99));
///
/// // The third page of ten, without reading the first two.
/// let page: Vec<_> = shop.range(..)?.skip(20).take(10).collect::<Result<_, _>>()?;
/// assert_eq!(page[0].id, 41);
/// # Ok::<(), fusion_index::Error>(())
/// ```
pub struct Snapshot<K, P, V = ()> {
    pub(super) view: View,
    types: Types<K, P, V>,
}

impl<K: Key, P: Key, V: Value> Snapshot<K, P, V> {
    /// Opens the index in `dir` read-only, as of its last flush. This takes no lock and changes no
    /// file, so it works while another process writes. Open it again to see later flushes.
    ///
    /// # Errors
    ///
    /// As [`FusionIndex::open`](crate::FusionIndex::open), except that the index must exist.
    pub fn open(dir: impl AsRef<Path>, options: Options) -> Result<Self> {
        let () = Width::<V>::FITS;
        let (view, _) = View::open(dir.as_ref(), &options, Some(&Schema::of::<K, P, V>()))?;
        Ok(Self::from_view(view))
    }

    /// Figures about the whole index, also if this snapshot is of a part.
    pub fn stats(&self) -> Stats {
        self.view.stats()
    }

    /// Reads and checks every segment of this state.
    pub fn verify(&self) -> Result<()> {
        self.view.verify(&Entry::<K, P, V>::decodes, &mut |_, _| ())
    }

    /// Reads this state's files into memory, on huge pages where the system has them, and checks their
    /// checksums, so that no later query waits for the disk. Without it, a query reads only the few
    /// pages that it needs, which is best for a short run or an index larger than memory.
    pub fn preload(&self) -> Result<()> {
        self.view.preload()
    }

    pub(crate) fn from_view(view: View) -> Self {
        Self { view, types: PhantomData }
    }

    #[inline]
    pub(super) fn ranges(&self, range: &impl RangeBounds<K>) -> Result<Ranges> {
        self.view.ranges(&Edge::around(range))
    }

    #[inline]
    pub(super) fn walker(&self, range: &impl RangeBounds<K>) -> Result<Walker> {
        match Edge::around(range) {
            [Edge::First, Edge::Last] => Ok(Walker::new(&self.view)),
            edges => self.view.ranges(&edges).map(Walker::within),
        }
    }

    #[inline(always)]
    fn nearest(&self, key: &(impl Lookup<K> + ?Sized), forward: bool) -> Found<K, P, V> {
        Edge::of_seek(key, forward, |edge| {
            let Some(found) = self.view.nearest(edge, forward)? else { return Ok(None) };
            let probe = edge.probe().filter(|_| found.is_lower_bound).map(|probe| probe.bytes);
            Entry::at(&self.view, found.spot, probe).map(Some)
        })
    }

    fn extreme(&self, range: &impl RangeBounds<K>, side: Side) -> Found<K, P, V> {
        Entry::found(&self.view, self.view.extreme(&self.ranges(range)?, side)?)
    }
}

impl<K: Key, P: Key, V: Value> IndexReader for Snapshot<K, P, V> {
    type Key = K;
    type Id = P;
    type Value = V;
    type Range = Entries<K, P, V>;
    type Cursor = RangeCursor<K, P, V>;

    fn len(&self) -> u64 {
        self.view.len()
    }

    fn get(
        &self,
        key: &(impl Lookup<K> + ?Sized),
        id: &(impl Lookup<P> + ?Sized),
    ) -> Result<Option<V>> {
        let spot = self.view.find(lookup(key).part(), lookup(id).part())?;
        spot.map(|spot| super::entry::value_at(&self.view, spot)).transpose()
    }

    #[inline]
    fn predecessor(&self, key: &(impl Lookup<K> + ?Sized)) -> Found<K, P, V> {
        self.nearest(key, false)
    }

    #[inline]
    fn successor(&self, key: &(impl Lookup<K> + ?Sized)) -> Found<K, P, V> {
        self.nearest(key, true)
    }

    fn count(&self, range: impl RangeBounds<K>) -> Result<u64> {
        Ok(self.view.count(&self.ranges(&range)?))
    }

    fn nth(&self, n: u64) -> Found<K, P, V> {
        let mut walker = Walker::new(&self.view);
        walker.seek_rank(&self.view, n, Move::NEXT)?;
        Entry::found(&self.view, walker.spot())
    }

    fn min_value(&self, range: impl RangeBounds<K>) -> Found<K, P, V> {
        self.extreme(&range, Side::Min)
    }

    fn max_value(&self, range: impl RangeBounds<K>) -> Found<K, P, V> {
        self.extreme(&range, Side::Max)
    }

    fn range(&self, range: impl RangeBounds<K>) -> Result<Entries<K, P, V>> {
        Ok(Entries::new(self.view.clone(), self.walker(&range)?, None))
    }

    fn cursor(&self, range: impl RangeBounds<K>) -> Result<RangeCursor<K, P, V>> {
        Ok(RangeCursor::new(self.view.clone(), self.walker(&range)?))
    }
}

impl<K, P, V> Clone for Snapshot<K, P, V> {
    fn clone(&self) -> Self {
        Self { view: self.view.clone(), types: PhantomData }
    }
}

impl<K, P, V> fmt::Debug for Snapshot<K, P, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("len", &self.view.len()).finish_non_exhaustive()
    }
}
