//! The segments of an engine of one's own, as they change.

use std::fmt;
use std::sync::OnceLock;

use super::{Entry, Segment, Snapshot};
use crate::error::Result;
use crate::index::{Edge, RunSet, Slot, get_or_try};
use crate::key::{Key, KeyRange, Lookup, Value, Width, lookup};

/// Segments that are read as one, and that you add to, delete from and compact.
///
/// An entry is live in only one of them. A new segment masks the entries that it replaces, for good, so
/// none comes back and the segments have no order of age. Each has a number of your choice, such as that
/// of its file. The set writes nothing: to keep it, store each segment's [`mask`](Segment::mask).
///
/// A change looks at the ends of each segment in memory, and reads only those that it overlaps. One that
/// fails leaves the set as it was, and none changes an earlier [`snapshot`](Self::snapshot) or clone.
///
/// ```
/// use fusion_index::{IndexReader, Segment, SegmentBuilder, SegmentSet};
///
/// let segment = |entries: &[(u32, u64, i32)]| {
///     let mut builder = SegmentBuilder::new(Vec::new());
///     entries.iter().try_for_each(|(key, id, value)| builder.push(key, id, value))?;
///     Segment::<u32, u64, i32>::from_bytes(builder.finish()?)
/// };
/// let mut set = SegmentSet::new();
/// set.add([(1, segment(&[(10, 1, 5), (20, 2, 6)])?), (2, segment(&[(10, 1, 9), (30, 3, 7)])?)])?;
/// assert_eq!(set.snapshot()?.get(&10, &1)?, Some(9));
///
/// set.remove(&10, &1)?;
/// assert_eq!(set.snapshot()?.get(&10, &1)?, None); // the 5 does not come back
///
/// // Compact the keys below 25 into segment 3, which leaves nothing of segment 1.
/// let (part, mut bytes) = (set.snapshot()?.slice(..25)?, Vec::new());
/// part.write_segment(&mut bytes, u64::MAX)?;
/// set.replace(&part, [(3, Segment::from_bytes(bytes)?)])?;
/// assert_eq!(set.prune(), [1]);
/// # Ok::<(), fusion_index::Error>(())
/// ```
pub struct SegmentSet<K, P, V = ()> {
    runs: RunSet,
    /// Made when it is first asked for after a change.
    snapshot: OnceLock<Snapshot<K, P, V>>,
}

impl<K: Key, P: Key, V: Value> SegmentSet<K, P, V> {
    /// A set with no segments.
    pub fn new() -> Self {
        let () = Width::<V>::FITS;
        Self { runs: RunSet::new(Entry::<K, P, V>::SHAPE), snapshot: OnceLock::new() }
    }

    /// All live entries, with every query and cursor move. Those take time by the most segments that
    /// overlap at any one key, and not by how many there are.
    ///
    /// The first call after a change spends about 0.1 µs on each segment, and reads none.
    pub fn snapshot(&self) -> Result<Snapshot<K, P, V>> {
        get_or_try(&self.snapshot, || self.runs.view().map(Snapshot::from_view)).cloned()
    }

    /// Adds segments under these numbers. An entry replaces any with the same key and id that is in the
    /// set or in an earlier one of these. Finding those takes time by the smaller side of each overlap.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the set has one of the numbers or segments.
    pub fn add(
        &mut self,
        segments: impl IntoIterator<Item = (u64, Segment<K, P, V>)>,
    ) -> Result<()> {
        let new = self.slots(segments)?;
        self.runs.add(new).map(|()| self.note_change(true))
    }

    /// Masks the entry with this key and id, and tells whether there was one.
    pub fn remove(
        &mut self,
        key: &(impl Lookup<K> + ?Sized),
        id: &(impl Lookup<P> + ?Sized),
    ) -> Result<bool> {
        let was_there = self.runs.remove((lookup(key).part(), lookup(id).part()))?;
        self.note_change(was_there);
        Ok(was_there)
    }

    /// Masks the entries of a range of keys, and returns how many there were. A segment that lies wholly
    /// inside is not read. Of any other it reads the leaves at the range's ends, and the min-trees between.
    pub fn remove_range(&mut self, range: impl KeyRange<K>) -> Result<u64> {
        let removed = self.runs.remove_between(&Edge::of_range(&range))?;
        self.note_change(removed > 0);
        Ok(removed)
    }

    /// Ends a compaction: masks the entries of `old`, and [adds](Self::add) the `new` segments.
    ///
    /// `old` is a snapshot of this set or of some of its segments, or a [slice](Snapshot::slice) of one.
    /// The set may have changed since it was taken. What has been removed or replaced meanwhile is masked
    /// in the new segments, so they can be written in the background. What another compaction has moved
    /// meanwhile stays where that put it.
    ///
    /// # Errors
    ///
    /// As `add`, and [`InvalidInput`](crate::ErrorKind::InvalidInput) if `old` reads a segment that was
    /// never in the set, or has been [pruned](Self::prune). A file that is opened twice is two segments.
    pub fn replace(
        &mut self,
        old: &Snapshot<K, P, V>,
        new: impl IntoIterator<Item = (u64, Segment<K, P, V>)>,
    ) -> Result<()> {
        let new = self.slots(new)?;
        self.runs.replace(&old.view, new).map(|()| self.note_change(true))
    }

    /// Lets go of the segments that have no live entry, and returns their numbers.
    pub fn prune(&mut self) -> Vec<u64> {
        let empty = self.runs.slots.extract_if(.., |slot| slot.link.is_none());
        empty.map(|slot| slot.number).collect()
    }

    /// The segment with this number, with its present mask, if it has a live entry.
    pub fn get(&self, number: u64) -> Option<Segment<K, P, V>> {
        let slot = self.runs.slots.iter().find(|slot| slot.number == number)?;
        slot.link.as_ref().map(Segment::of_link)
    }

    /// The segments that have a live entry, with their present masks, in the order they were added.
    /// Masks only grow, so one has changed just if the segment's [`len`](crate::IndexReader::len) has.
    pub fn iter(&self) -> impl Iterator<Item = (u64, Segment<K, P, V>)> {
        let slots = self.runs.slots.iter();
        slots.filter_map(|slot| Some((slot.number, Segment::of_link(slot.link.as_ref()?))))
    }

    fn slots(&self, new: impl IntoIterator<Item = (u64, Segment<K, P, V>)>) -> Result<Vec<Slot>> {
        let new = new.into_iter().map(|(number, segment)| segment.slot(number));
        let new = new.collect::<Result<Vec<_>>>()?;
        self.runs.check_distinct(&new).map(|()| new)
    }

    fn note_change(&mut self, has_changed: bool) {
        if has_changed {
            self.snapshot.take();
        }
    }
}

impl<K: Key, P: Key, V: Value> Snapshot<K, P, V> {
    /// The entries of all `segments` as one snapshot, with every query and cursor move. Where several
    /// have the same key and id, the last of them wins.
    ///
    /// Finding those takes time by the smaller side of each overlap, and nothing is copied. If the
    /// segments change, a [`SegmentSet`] saves starting again.
    ///
    /// ```
    /// use fusion_index::{IndexReader, Segment, SegmentBuilder, Snapshot};
    ///
    /// let segment = |entries: &[(u32, u64, i32)]| {
    ///     let mut builder = SegmentBuilder::new(Vec::new());
    ///     entries.iter().try_for_each(|(key, id, value)| builder.push(key, id, value))?;
    ///     Segment::<u32, u64, i32>::from_bytes(builder.finish()?)
    /// };
    /// let older = segment(&[(10, 1, 5), (20, 2, 6), (30, 3, 7)])?.without([(30, 3)])?;
    /// let newer = segment(&[(10, 1, 9)])?;
    ///
    /// let both = Snapshot::from_segments([&older, &newer])?;
    /// assert_eq!(both.len(), 2);
    /// assert_eq!(both.min_value(..)?.map(|entry| entry.id), Some(2));
    /// # Ok::<(), fusion_index::Error>(())
    /// ```
    pub fn from_segments<'a>(
        segments: impl IntoIterator<Item = &'a Segment<K, P, V>>,
    ) -> Result<Self> {
        let () = Width::<V>::FITS;
        let segments = Vec::from_iter(segments);
        if let [only] = segments[..] {
            return Ok(only.snapshot());
        }
        let slots = segments.into_iter().map(|segment| segment.slot(0)).collect::<Result<_>>()?;
        let mut runs = RunSet::new(Entry::<K, P, V>::SHAPE);
        runs.add(slots)?;
        runs.view().map(Self::from_view)
    }
}

impl<K: Key, P: Key, V: Value> Default for SegmentSet<K, P, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, P, V> Clone for SegmentSet<K, P, V> {
    fn clone(&self) -> Self {
        Self { runs: self.runs.clone(), snapshot: self.snapshot.clone() }
    }
}

impl<K, P, V> fmt::Debug for SegmentSet<K, P, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let segments = self.runs.slots.len();
        f.debug_struct("SegmentSet").field("segments", &segments).finish_non_exhaustive()
    }
}
