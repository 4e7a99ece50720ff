//! What a reader holds: a version, perhaps narrowed to a range of keys, and the queries by key on it.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::error::{Error, Result};
use crate::index::{Edge, Goal, Options, Stats};
use crate::index::{Positions, Version};
use crate::key::{Part, Schema, Shape};
use crate::segment::{KeyBuffer, Landing, Row, Run};

/// A range of positions for each run. No range is inverted.
pub(crate) type Windows = SmallVec<[Range<usize>; 8]>;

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
    windows: Box<[Range<usize>]>,
}

impl View {
    pub(crate) fn new(version: Arc<Version>) -> Self {
        Self(Arc::new(Scope { version, windows: Box::default() }))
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
    pub(crate) fn window(&self, index: usize) -> Range<usize> {
        self.0.windows.get(index).cloned().unwrap_or_else(|| 0..self.run(index).segment.len())
    }

    /// The [window](Self::window) of each run.
    #[inline(always)]
    pub(super) fn each_window(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        (0..self.runs().len()).map(|run| self.window(run))
    }

    pub(crate) fn stats(&self) -> Stats {
        Stats::new(self.version(), false)
    }

    /// The number of entries.
    pub(crate) fn len(&self) -> u64 {
        self.runs().enumerate().map(|(index, run)| run.live_in(&self.window(index)) as u64).sum()
    }

    /// The number of entries in `windows`.
    pub(crate) fn count(&self, windows: &[Range<usize>]) -> u64 {
        self.runs().zip(windows).map(|(run, window)| run.live_in(window) as u64).sum()
    }

    /// The part of this view between two edges.
    pub(crate) fn narrow(&self, edges: &[Edge; 2]) -> Result<Self> {
        let windows = self.windows(edges)?.into_boxed_slice();
        Ok(Self(Arc::new(Scope { version: self.0.version.clone(), windows })))
    }

    /// The part of this view that has one key.
    pub(crate) fn of_key(&self, key: Part<'_>) -> Result<Self> {
        let (version, mut windows) = (self.version(), Vec::with_capacity(self.runs().len()));
        let mut landings = version.slots(1);
        version.search_for(key, Goal::Key, &mut landings)?;
        for (index, (run, landing)) in self.runs().zip(&landings).enumerate() {
            let (start, shown) = (landing.position, self.window(index));
            let end = if landing.lead == 0 {
                run.segment.end_of_key(version.cpu, start, key)?
            } else {
                start
            };
            windows.push(clamp(start, &shown)..clamp(end, &shown));
        }
        Ok(Self(Arc::new(Scope { version: self.0.version.clone(), windows: windows.into() })))
    }

    /// The positions of this view between two edges.
    pub(crate) fn windows(&self, edges: &[Edge; 2]) -> Result<Windows> {
        let (version, runs) = (self.version(), self.runs().len());
        let mut cuts = version.slots(2);
        if let [Edge::Before(start), Edge::Before(end)] = edges {
            version.search(&[start.part(), end.part()], &mut cuts)?;
        } else {
            self.cut(&edges[0], &mut cuts[..runs])?;
            self.cut(&edges[1], &mut cuts[runs..])?;
        }
        let mut windows = Windows::new();
        for index in 0..runs {
            let shown = self.window(index);
            let start = clamp(cuts[index].position, &shown);
            windows.push(start..clamp(cuts[runs + index].position, &(start..shown.end)));
        }
        Ok(windows)
    }

    /// Sets `cuts` to where `edge` falls in each run. They are still to be [clamped](clamp).
    #[inline(always)]
    pub(super) fn cut(&self, edge: &Edge, cuts: &mut [Landing]) -> Result<()> {
        match edge {
            Edge::Before(key) => return self.version().search(&[key.part()], cuts),
            Edge::First => cuts.fill(Landing::at(0)),
            Edge::Last => cuts.fill(Landing::at(usize::MAX)),
        }
        Ok(())
    }

    /// The position in each run just before the entry with this key and id, or just `after` it,
    /// whether or not the run has one.
    pub(crate) fn cut_at_pair(&self, pair: (Part<'_>, Part<'_>), after: bool) -> Result<Positions> {
        let (version, mut cuts) = (self.version(), Positions::new());
        let mut landings = version.slots(1);
        version.search(&[pair.0], &mut landings)?;
        for (run, &landing) in self.runs().zip(&landings) {
            let (position, is_there) = run.segment.advance_to(version.cpu, landing, pair)?;
            cuts.push(position + usize::from(after && is_there));
        }
        Ok(cuts)
    }

    /// Positions that have `rank` of the entries in `windows` before them, or all if there are fewer.
    /// Each round halves the fullest window at its median and cuts the others there.
    pub(crate) fn cut_at_rank(&self, mut windows: Windows, rank: u64) -> Result<Positions> {
        let mut rank = rank.min(self.count(&windows)) as usize;
        while rank > 0 {
            let counts =
                self.runs().zip(&windows).map(|(run, window)| run.live_in(window)).enumerate();
            let Some((index, count)) = counts.max_by_key(|&(_, count)| count) else { break };
            let alone = count as u64 == self.count(&windows);
            let (run, window) = (self.run(index), &windows[index]);
            let offset = if alone { rank - 1 } else { count / 2 };
            let pivot = run.deletions.select_live(run.deletions.live_before(window.start) + offset);
            let (spot, buffer) = (Spot { run: index, position: pivot }, &mut KeyBuffer::new());
            let mut cuts = self
                .cut_at_pair(self.row(self.version().shape, spot, None, buffer)?.pair(), false)?;
            cuts[index] = pivot + 1;
            let lower: Windows = windows
                .iter()
                .zip(cuts)
                .map(|(window, cut)| window.start..clamp(cut, window))
                .collect();
            let through_pivot = self.count(&lower) as usize;
            if through_pivot <= rank {
                rank -= through_pivot;
                windows.iter_mut().zip(lower).for_each(|(window, lower)| window.start = lower.end);
            } else {
                windows = lower;
                windows[index].end = pivot;
            }
        }
        Ok(windows.iter().map(|window| window.start).collect())
    }

    /// The entry with this key and id.
    pub(crate) fn find(&self, key: Part<'_>, id: Part<'_>) -> Result<Option<Spot>> {
        let version = self.version();
        let mut landings = version.slots(1);
        version.search_where(&[key], &[id], &mut landings)?;
        for (index, (run, &landing)) in self.runs().zip(&landings).enumerate() {
            if let (position, true) = run.segment.advance_to(version.cpu, landing, (key, id))?
                && run.is_live(position)
            {
                let is_shown = self.window(index).contains(&position);
                return Ok(is_shown.then_some(Spot { run: index, position }));
            }
        }
        Ok(None)
    }

    /// An entry. [`RawSegment::row`](crate::segment::RawSegment::row) explains the arguments.
    #[inline(always)]
    pub(crate) fn row<'a>(
        &'a self,
        shape: Shape,
        spot: Spot,
        probe: Option<&[u8]>,
        buffer: &'a mut KeyBuffer,
    ) -> Result<Row<'a>> {
        self.run(spot.run).segment.row(self.version().cpu, shape, spot.position, probe, buffer)
    }

    pub(crate) fn value(&self, spot: Spot) -> Result<u64> {
        self.run(spot.run).segment.value(spot.position)
    }

    /// The sum of the values in `windows`, as words.
    pub(crate) fn sum(&self, windows: &[Range<usize>]) -> Result<u128> {
        self.runs().zip(windows).try_fold(0, |sum: u128, (run, window)| {
            Ok(sum.wrapping_add(run.sum(self.version().cpu, window.clone())?))
        })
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

/// The position nearest to `cut` from the start of `window` to its end.
#[inline(always)]
pub(crate) fn clamp(cut: usize, window: &Range<usize>) -> usize {
    cut.max(window.start).min(window.end)
}
