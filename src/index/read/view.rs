//! What a reader holds: a version, perhaps narrowed to a range of keys, and the queries by key on it.
//!
//! Each run is sorted, so a range of keys is a range of positions in each run. Most queries first find
//! those [`Ranges`], and then work on positions alone: a count, for one, is the sum of their live
//! lengths.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::error::{Error, Result};
use crate::index::{Cuts, Version};
use crate::index::{Edge, Goal, Options, Stats};
use crate::key::{Part, Schema, Shape};
use crate::segment::{KeyBuffer, LowerBound, RawEntry, Run};

/// A range of positions for each run. No range is inverted.
pub(crate) type Ranges = SmallVec<[Range<usize>; 8]>;

/// Where an entry is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Spot {
    pub(crate) run: usize,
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
        let (manifest, runs) = options.folder(dir)?.read(expected)?;
        Ok((Self::new(Arc::new(Version::stored(&manifest, runs, cpu))), manifest.types))
    }

    #[inline(always)]
    pub(crate) fn version(&self) -> &Version {
        &self.0.version
    }

    #[inline(always)]
    pub(crate) fn run(&self, index: usize) -> &Run {
        &self.version().members[index].run
    }

    #[inline(always)]
    pub(crate) fn runs(&self) -> impl ExactSizeIterator<Item = &Run> + Clone {
        self.version().members.iter().map(|member| &member.run)
    }

    /// The positions of a run that this view shows.
    #[inline(always)]
    pub(crate) fn range(&self, index: usize) -> Range<usize> {
        self.0.ranges.get(index).cloned().unwrap_or_else(|| 0..self.run(index).segment.len())
    }

    /// The [range](Self::range) of each run.
    #[inline(always)]
    pub(super) fn each_range(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        (0..self.runs().len()).map(|run| self.range(run))
    }

    pub(crate) fn stats(&self) -> Stats {
        Stats::new(self.version(), false)
    }

    /// The number of entries.
    pub(crate) fn len(&self) -> u64 {
        self.runs().enumerate().map(|(index, run)| run.live_in(&self.range(index)) as u64).sum()
    }

    /// The number of entries in `ranges`.
    pub(crate) fn count(&self, ranges: &[Range<usize>]) -> u64 {
        self.runs().zip(ranges).map(|(run, range)| run.live_in(range) as u64).sum()
    }

    /// The part of this view between two edges.
    pub(crate) fn narrow(&self, edges: &[Edge; 2]) -> Result<Self> {
        let ranges = self.ranges(edges)?.into_boxed_slice();
        Ok(Self(Arc::new(Scope { version: self.0.version.clone(), ranges })))
    }

    /// The part of this view that has one key.
    pub(crate) fn of_key(&self, key: Part<'_>) -> Result<Self> {
        let (version, mut ranges) = (self.version(), Vec::with_capacity(self.runs().len()));
        let mut lower_bounds = version.slots(1);
        version.search_for(key, Goal::Key, &mut lower_bounds)?;
        for (index, (run, lower_bound)) in self.runs().zip(&lower_bounds).enumerate() {
            let (start, shown) = (lower_bound.position, self.range(index));
            let end =
                if lower_bound.distance == 0 { run.segment.end_of_key(start, key)? } else { start };
            ranges.push(clamp(start, &shown)..clamp(end, &shown));
        }
        Ok(Self(Arc::new(Scope { version: self.0.version.clone(), ranges: ranges.into() })))
    }

    /// The positions of this view between two edges.
    pub(crate) fn ranges(&self, edges: &[Edge; 2]) -> Result<Ranges> {
        let (version, runs) = (self.version(), self.runs().len());
        let mut cuts = version.slots(2);
        if let [Edge::Before(start), Edge::Before(end)] = edges {
            version.search(&[start.part(), end.part()], &mut cuts)?;
        } else {
            self.cut(&edges[0], &mut cuts[..runs])?;
            self.cut(&edges[1], &mut cuts[runs..])?;
        }
        let mut ranges = Ranges::new();
        for index in 0..runs {
            let shown = self.range(index);
            let start = clamp(cuts[index].position, &shown);
            ranges.push(start..clamp(cuts[runs + index].position, &(start..shown.end)));
        }
        Ok(ranges)
    }

    /// Sets `cuts` to where `edge` falls in each run. They are still to be [clamped](clamp).
    #[inline(always)]
    pub(super) fn cut(&self, edge: &Edge, cuts: &mut [LowerBound]) -> Result<()> {
        match edge {
            Edge::Before(key) => return self.version().search(&[key.part()], cuts),
            Edge::First => cuts.fill(LowerBound::at(0)),
            Edge::Last => cuts.fill(LowerBound::at(usize::MAX)),
        }
        Ok(())
    }

    /// The position in each run just before the entry with this key and id, or just `after` it,
    /// whether or not the run has one.
    pub(crate) fn cut_at_pair(&self, pair: (Part<'_>, Part<'_>), after: bool) -> Result<Cuts> {
        let (version, mut cuts) = (self.version(), Cuts::new());
        let mut lower_bounds = version.slots(1);
        version.search(&[pair.0], &mut lower_bounds)?;
        for (run, &lower_bound) in self.runs().zip(&lower_bounds) {
            let (position, is_there) = run.segment.advance_to(lower_bound, pair)?;
            cuts.push(position + usize::from(after && is_there));
        }
        Ok(cuts)
    }

    /// Positions that have `rank` of the entries in `ranges` before them, or all if there are fewer.
    /// Each round halves the fullest range at its median and cuts the others there.
    pub(crate) fn cut_at_rank(&self, mut ranges: Ranges, rank: u64) -> Result<Cuts> {
        let mut rank = rank.min(self.count(&ranges)) as usize;
        while rank > 0 {
            let counts =
                self.runs().zip(&ranges).map(|(run, range)| run.live_in(range)).enumerate();
            let Some((index, count)) = counts.max_by_key(|&(_, count)| count) else { break };
            let alone = count as u64 == self.count(&ranges);
            let (run, range) = (self.run(index), &ranges[index]);
            let offset = if alone { rank - 1 } else { count / 2 };
            let pivot = run.deletions.select_live(run.deletions.live_before(range.start) + offset);
            let (spot, buffer) = (Spot { run: index, position: pivot }, &mut KeyBuffer::new());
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
        for (index, (run, &lower_bound)) in self.runs().zip(&lower_bounds).enumerate() {
            if let (position, true) = run.segment.advance_to(lower_bound, (key, id))?
                && run.is_live(position)
            {
                let is_shown = self.range(index).contains(&position);
                return Ok(is_shown.then_some(Spot { run: index, position }));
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
        self.run(spot.run).segment.entry(shape, spot.position, probe, buffer)
    }

    pub(crate) fn value(&self, spot: Spot) -> Result<u64> {
        self.run(spot.run).segment.value(spot.position)
    }

    /// The sum of the values in `ranges`, as words.
    pub(crate) fn sum(&self, ranges: &[Range<usize>]) -> Result<u128> {
        self.runs()
            .zip(ranges)
            .try_fold(0, |sum: u128, (run, range)| Ok(sum.wrapping_add(run.sum(range.clone())?)))
    }

    /// Reads all the segments into memory.
    pub(crate) fn preload(&self) -> Result<()> {
        self.runs().try_for_each(|run| run.segment.preload())
    }

    /// An error that names the file of an entry.
    #[cold]
    pub(crate) fn damaged(&self, spot: Spot, reason: &str) -> Error {
        self.run(spot.run).segment.damaged(reason)
    }
}

/// The position nearest to `cut` from the start of `range` to its end.
#[inline(always)]
pub(crate) fn clamp(cut: usize, range: &Range<usize>) -> usize {
    cut.max(range.start).min(range.end)
}
