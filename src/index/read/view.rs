//! What a reader holds: a version, perhaps narrowed to a range of keys, and the queries by key on it.
//!
//! Each track is sorted, so a range of keys is a range of positions in each. Most queries first find
//! those [`Ranges`], and then work on positions alone: a count, for one, is the sum of their live
//! lengths.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::error::{Error, Result};
use crate::index::{Cuts, Edge, Goal, Options, Piece, Stats, Track, Version};
use crate::key::{Part, Schema, Shape};
use crate::segment::{KeyBuffer, LowerBound, RawEntry, Run};

/// A range of positions for each track. No range is inverted.
pub(crate) type Ranges = SmallVec<[Range<usize>; 8]>;

/// Where an entry is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Spot {
    pub(crate) track: usize,
    pub(crate) position: usize,
}

/// Each view counts its own clones, so threads with a view each do not contend when opening cursors.
#[derive(Clone)]
pub(crate) struct View(Arc<Scope>);

struct Scope {
    version: Arc<Version>,
    /// Empty if the view is of the whole version.
    ranges: Box<[Range<usize>]>,
}

impl View {
    pub(crate) fn new(version: Arc<Version>) -> Self {
        Self(Arc::new(Scope { version, ranges: Box::default() }))
    }

    /// What the index in `dir` last flushed, and its types. With `expected`, other types are refused.
    pub(crate) fn open(
        dir: &Path,
        options: &Options,
        expected: Option<&Schema>,
    ) -> Result<(Self, Schema)> {
        let cpu = options.check()?;
        let (manifest, contents) = options.folder(dir)?.read(expected, &|_, _| None)?;
        Ok((Self::new(Arc::new(Version::stored(&manifest, contents, cpu))), manifest.types))
    }

    #[inline(always)]
    pub(crate) fn version(&self) -> &Version {
        &self.0.version
    }

    #[inline(always)]
    pub(crate) fn track(&self, index: usize) -> Track<'_> {
        self.version().track(index)
    }

    #[inline(always)]
    pub(crate) fn tracks(&self) -> impl ExactSizeIterator<Item = Track<'_>> + Clone {
        let version = self.version();
        (0..version.track_count()).map(|index| version.track(index))
    }

    /// Every run of the whole version.
    pub(crate) fn runs(&self) -> impl Iterator<Item = &Run> + Clone {
        let version = self.version();
        version.members.iter().map(|member| &member.run).chain(version.chained_runs())
    }

    /// `ranges`, one run at a time.
    pub(crate) fn pieces<'a>(&'a self, ranges: &[Range<usize>]) -> impl Iterator<Item = Piece<'a>> {
        self.tracks().zip(ranges).flat_map(|(track, range)| track.pieces(range.clone()))
    }

    /// The run that has an entry, and its position there.
    #[inline(always)]
    pub(crate) fn locate(&self, spot: Spot) -> (&Run, usize) {
        self.track(spot.track).locate(spot.position)
    }

    /// The positions of a track that this view shows.
    #[inline(always)]
    pub(crate) fn range(&self, index: usize) -> Range<usize> {
        self.0.ranges.get(index).cloned().unwrap_or_else(|| 0..self.track(index).end())
    }

    /// The [range](Self::range) of each track.
    #[inline(always)]
    pub(super) fn each_range(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        (0..self.tracks().len()).map(|track| self.range(track))
    }

    pub(crate) fn stats(&self) -> Stats {
        Stats::new(self.version(), false)
    }

    /// The number of entries.
    pub(crate) fn len(&self) -> u64 {
        self.tracks()
            .zip(self.each_range())
            .map(|(track, range)| track.live_in(&range) as u64)
            .sum()
    }

    /// The number of entries in `ranges`.
    pub(crate) fn count(&self, ranges: &[Range<usize>]) -> u64 {
        self.tracks().zip(ranges).map(|(track, range)| track.live_in(range) as u64).sum()
    }

    /// The part of this view between two edges.
    pub(crate) fn narrow(&self, edges: &[Edge; 2]) -> Result<Self> {
        self.ranges(edges).map(|ranges| self.within(&ranges))
    }

    /// The part of its version that has these positions.
    pub(crate) fn within(&self, ranges: &[Range<usize>]) -> Self {
        Self(Arc::new(Scope { version: self.0.version.clone(), ranges: ranges.into() }))
    }

    /// The part of this view that has one key.
    pub(crate) fn of_key(&self, key: Part<'_>) -> Result<Self> {
        let mut lower_bounds = self.version().slots(1);
        self.version().search_for(key, Goal::Key, &mut lower_bounds)?;
        Ok(self.within(&self.ranges_of(key, &lower_bounds)?))
    }

    /// The positions of a `key` that has these `lower_bounds`.
    #[inline]
    fn ranges_of(&self, key: Part<'_>, lower_bounds: &[LowerBound]) -> Result<Ranges> {
        let mut ranges = Ranges::new();
        for (index, (track, lower_bound)) in self.tracks().zip(lower_bounds).enumerate() {
            let (start, shown) = (lower_bound.position, self.range(index));
            let end = if lower_bound.distance == 0 { track.end_of_key(start, key)? } else { start };
            ranges.push(clamp(start, &shown)..clamp(end, &shown));
        }
        Ok(ranges)
    }

    /// The positions of this view between two edges.
    pub(crate) fn ranges(&self, edges: &[Edge; 2]) -> Result<Ranges> {
        let (version, tracks) = (self.version(), self.tracks().len());
        let mut cuts = version.slots(2);
        if let [Edge::Before(start), Edge::Before(end)] = edges {
            version.search(&[start.part(), end.part()], &mut cuts)?;
        } else {
            self.cut(&edges[0], &mut cuts[..tracks])?;
            self.cut(&edges[1], &mut cuts[tracks..])?;
        }
        let mut ranges = Ranges::new();
        for index in 0..tracks {
            let shown = self.range(index);
            let start = clamp(cuts[index].position, &shown);
            ranges.push(start..clamp(cuts[tracks + index].position, &(start..shown.end)));
        }
        Ok(ranges)
    }

    /// Shows `visit` the index of each of `keys`, and its positions. Their searches overlap.
    pub(crate) fn each_key<'a>(
        &self,
        keys: impl Iterator<Item = Part<'a>>,
        mut visit: impl FnMut(usize, Ranges) -> Result<()>,
    ) -> Result<()> {
        const GROUP: usize = 16;
        let (version, tracks, keys) =
            (self.version(), self.tracks().len(), SmallVec::<[_; GROUP]>::from_iter(keys));
        let mut lower_bounds = version.slots(keys.len().min(GROUP));
        for (group, keys) in keys.chunks(GROUP).enumerate() {
            version.search(keys, &mut lower_bounds)?;
            for (index, &key) in keys.iter().enumerate() {
                visit(
                    group * GROUP + index,
                    self.ranges_of(key, &lower_bounds[index * tracks..])?,
                )?;
            }
        }
        Ok(())
    }

    /// Sets `cuts` to where `edge` falls in each track. They are still to be [clamped](clamp).
    #[inline(always)]
    pub(super) fn cut(&self, edge: &Edge, cuts: &mut [LowerBound]) -> Result<()> {
        match edge {
            Edge::Before(key) => return self.version().search(&[key.part()], cuts),
            Edge::First => cuts.fill(LowerBound::at(0)),
            Edge::Last => cuts.fill(LowerBound::at(usize::MAX)),
        }
        Ok(())
    }

    /// The position in each track just before the entry with this key and id, or just `after` it,
    /// whether or not the track has one.
    pub(crate) fn cut_at_pair(&self, pair: (Part<'_>, Part<'_>), after: bool) -> Result<Cuts> {
        let (version, mut cuts) = (self.version(), Cuts::new());
        let mut lower_bounds = version.slots(1);
        version.search(&[pair.0], &mut lower_bounds)?;
        for (track, &lower_bound) in self.tracks().zip(&lower_bounds) {
            let (position, is_there) = track.advance_to(lower_bound, pair)?;
            cuts.push(position + usize::from(after && is_there));
        }
        Ok(cuts)
    }

    /// Positions that have `rank` of the entries in `ranges` before them, or all if there are fewer.
    /// Each round halves the fullest range at its median and cuts the others there.
    pub(crate) fn cut_at_rank(&self, mut ranges: Ranges, rank: u64) -> Result<Cuts> {
        let mut rank = rank.min(self.count(&ranges)) as usize;
        while rank > 0 {
            let counts = self.tracks().zip(&ranges).map(|(track, range)| track.live_in(range));
            let fullest = counts.enumerate().max_by_key(|&(_, count)| count);
            let Some((index, count)) = fullest else { break };
            let track = self.track(index);
            let before = track.live_before(ranges[index].start);
            if count as u64 == self.count(&ranges) {
                ranges[index].start = track.select_live(before + rank - 1) + 1;
                break;
            }
            let pivot = track.select_live(before + count / 2);
            let (spot, buffer) = (Spot { track: index, position: pivot }, &mut KeyBuffer::new());
            let mut cuts = self
                .cut_at_pair(self.entry(self.version().shape, spot, None, buffer)?.pair(), false)?;
            cuts[index] = pivot + 1;
            let lower: Ranges = ranges
                .iter()
                .zip(cuts)
                .map(|(range, cut)| range.start..clamp(cut, range))
                .collect();
            let through_pivot = self.count(&lower) as usize;
            if through_pivot <= rank {
                rank -= through_pivot;
                ranges.iter_mut().zip(lower).for_each(|(range, lower)| range.start = lower.end);
            } else {
                ranges = lower;
                ranges[index].end = pivot;
            }
        }
        Ok(ranges.iter().map(|range| range.start).collect())
    }

    /// The entry with this key and id.
    pub(crate) fn find(&self, key: Part<'_>, id: Part<'_>) -> Result<Option<Spot>> {
        let version = self.version();
        let mut lower_bounds = version.slots(1);
        version.search_with_ids(&[key], &[id], &mut lower_bounds)?;
        for (index, (track, &lower_bound)) in self.tracks().zip(&lower_bounds).enumerate() {
            if let (position, true) = track.advance_to(lower_bound, (key, id))?
                && let (run, inside) = track.locate(position)
                && run.is_live(inside)
            {
                let is_shown = self.range(index).contains(&position);
                return Ok(is_shown.then_some(Spot { track: index, position }));
            }
        }
        Ok(None)
    }

    /// An entry. [`RawSegment::entry`](crate::segment::RawSegment::entry) explains the arguments.
    #[inline(always)]
    pub(crate) fn entry<'a>(
        &'a self,
        shape: Shape,
        spot: Spot,
        probe: Option<&[u8]>,
        buffer: &'a mut KeyBuffer,
    ) -> Result<RawEntry<'a>> {
        let (run, position) = self.locate(spot);
        run.entry(shape, position, probe, buffer)
    }

    #[inline]
    pub(crate) fn id(&self, spot: Spot) -> Result<Part<'_>> {
        let (run, position) = self.locate(spot);
        run.id(position)
    }

    pub(crate) fn value(&self, spot: Spot) -> Result<u64> {
        let (run, position) = self.locate(spot);
        run.segment.value(position)
    }

    /// The sum of the values in `ranges`, as words.
    pub(crate) fn sum(&self, ranges: &[Range<usize>]) -> Result<u128> {
        let mut sums = self.tracks().zip(ranges).map(|(track, range)| track.sum(range.clone()));
        sums.try_fold(0, |total: u128, sum| Ok(total.wrapping_add(sum?)))
    }

    /// Reads all the segments into memory.
    pub(crate) fn preload(&self) -> Result<()> {
        self.version().form.ids().inspect(|ids| ids.read_ahead(0));
        self.runs().try_for_each(|run| run.segment.preload())
    }

    /// An error that names the file of an entry.
    #[cold]
    pub(crate) fn damaged(&self, spot: Spot, reason: &str) -> Error {
        self.locate(spot).0.segment.damaged(reason)
    }
}

/// The position nearest to `cut` from the start of `range` to its end.
#[inline(always)]
pub(crate) fn clamp(cut: usize, range: &Range<usize>) -> usize {
    cut.max(range.start).min(range.end)
}
