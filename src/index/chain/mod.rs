//! Runs that do not overlap, read as if they were one.
//!
//! A query asks each of the things that it merges. An engine that cuts its data by time, or keeps it in
//! levels, has thousands of segments of which only a few hold any one key. So runs whose entries follow
//! each other are joined in a *chain*, which does for its runs what a segment does for its leaves:
//!
//! | To find | A chain has |
//! |---|---|
//! | the run of a key | a fusion tree over the runs' last entries |
//! | the next run with a value below a bound | Fenwick min-trees over the runs' least and greatest values |
//! | a rank, a count or a sum | running totals of the runs |
//!
//! Position `p` of run `n` is position `n * STRIDE + p` of the chain. Positions thus ascend with the
//! entries, and a shift finds the run. Those that lie between two runs count as dead.

mod link;
mod ranking;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub(crate) use link::Link;
pub(crate) use ranking::ChainRanking;

use super::{Piece, clamp};
use crate::error::Result;
use crate::fenwick::{self, MinTrees};
use crate::fusion::Cpu;
use crate::key::{Part, Shape};
use crate::memory::freeze;
use crate::segment::{
    Builder, LowerBound, MAX_ENTRIES, RawEntry, RawSegment, Run, Side, Threshold,
};

/// More than any position in a segment, its end included.
const STRIDE: usize = 2 * MAX_ENTRIES;

/// Their cells are few and in memory, so nothing is prefetched.
type Trees<F> = MinTrees<F, fn(usize)>;

pub(crate) struct Chain {
    links: Vec<Arc<Link>>,
    /// A segment in memory whose entry `n` is the last of link `n`. That gives keys of any length their
    /// fusion tree.
    ends: Run,
    /// How many entries are live before each link, and in all.
    live_before: Vec<usize>,
    // These read a page of each file, so they wait for a query that needs them.
    /// The cells of the min-trees, in which a block is a link, for each side.
    cells: [OnceLock<Vec<u64>>; 2],
    /// The sum of the values before each link, and of all.
    sums: OnceLock<Vec<u128>>,
}

impl Chain {
    /// Each link must start after the one before it ends.
    pub(crate) fn new(cpu: Cpu, shape: Shape, links: Vec<Arc<Link>>) -> Result<Self> {
        debug_assert!(links.is_sorted_by(|earlier, later| earlier.last() < later.first()));
        let (shape, mut bytes) = (Shape { values: false, ..shape }, Vec::new());
        let mut ends = Builder::new(cpu, &mut bytes as &mut dyn std::io::Write, shape);
        let (mut live_before, mut live) = (vec![0], 0);
        for link in &links {
            let (key, id) = link.last();
            ends.push(RawEntry { key, id, value: 0 })?;
            live += link.run.live();
            live_before.push(live);
        }
        ends.finish("")?;
        let ends = Run::new(RawSegment::built(cpu, freeze(bytes), shape)?);
        Ok(Self { links, ends, live_before, cells: Default::default(), sums: OnceLock::new() })
    }

    pub(crate) fn runs(&self) -> impl Iterator<Item = &Run> + Clone {
        self.links.iter().map(|link| &link.run)
    }

    /// The position after all others.
    pub(crate) fn end(&self) -> usize {
        self.links.len() * STRIDE
    }

    /// The number of the link that has `position`. A run on its own is link 0.
    pub(crate) fn link_of(position: usize) -> usize {
        position / STRIDE
    }

    /// The run that has the entry at `position`, and the position there.
    #[inline]
    pub(crate) fn locate(&self, position: usize) -> (&Run, usize) {
        (&self.links[position / STRIDE].run, position % STRIDE)
    }

    /// What `range` has of each link that it reaches into.
    pub(crate) fn pieces(&self, range: Range<usize>) -> impl DoubleEndedIterator<Item = Piece<'_>> {
        links_of(&range).map(move |link| self.piece(link, &range))
    }

    /// The lower bound of `key`.
    pub(crate) fn search(&self, key: Part<'_>) -> Result<LowerBound> {
        let link = self.ends.segment.search(key)?.position;
        let Some(Link { run, .. }) = self.links.get(link).map(Arc::as_ref) else {
            return Ok(LowerBound::at(self.end()));
        };
        let found = run.segment.search(key)?;
        Ok(LowerBound { position: link * STRIDE + found.position, ..found })
    }

    /// See [`Run::search_pair`].
    pub(crate) fn search_pair(&self, pair: (Part<'_>, Part<'_>)) -> Result<(usize, bool)> {
        let (link, _) = self.ends.search_pair(pair)?;
        let Some(Link { run, .. }) = self.links.get(link).map(Arc::as_ref) else {
            return Ok((self.end(), false));
        };
        let (position, is_there) = run.search_pair(pair)?;
        Ok((link * STRIDE + position, is_there))
    }

    /// How many live entries come before `position`.
    pub(crate) fn live_before(&self, position: usize) -> usize {
        let link = position / STRIDE;
        let inside = self
            .links
            .get(link)
            .map_or(0, |link| link.run.deletions.live_before(link.live.end.min(position % STRIDE)));
        self.live_before[link] + inside
    }

    /// The position of the live entry that has `rank` others before it. There must be one.
    pub(crate) fn select_live(&self, rank: usize) -> usize {
        let link = self.live_before.partition_point(|&before| before <= rank) - 1;
        link * STRIDE + self.links[link].run.deletions.select_live(rank - self.live_before[link])
    }

    /// The first live position of `range`. No link is empty, so this looks at two at most.
    pub(crate) fn first_live(&self, range: Range<usize>) -> Option<usize> {
        self.pieces(range).find_map(|at| Some(at.offset + at.run.first_live(at.range)?))
    }

    /// The last live position of `range`.
    pub(crate) fn last_live(&self, range: Range<usize>) -> Option<usize> {
        self.pieces(range).rev().find_map(|at| Some(at.offset + at.run.last_live(at.range)?))
    }

    /// See [`Run::find`].
    pub(crate) fn find(
        &self,
        range: Range<usize>,
        threshold: Threshold,
        forward: bool,
    ) -> Result<Option<usize>> {
        let mut links = links_of(&range);
        // Most searches end in the link where they start, so that is tried without the trees.
        let mut next = if forward { links.clone().next() } else { links.clone().next_back() };
        // After it, only the last link can disappoint, by holding its match outside the range.
        while let Some(link) = next {
            let piece = self.piece(link, &range);
            if let Some(position) = piece.run.find(piece.range, threshold, forward)? {
                return Ok(Some(piece.offset + position));
            }
            let trees = self.trees(threshold.side)?;
            next = if forward {
                links.start = link + 1;
                trees.next_below(links.clone(), threshold.bound)?
            } else {
                links.end = link;
                trees.prev_below(links.clone(), threshold.bound)?
            };
        }
        Ok(None)
    }

    /// See [`Run::best_score`].
    pub(crate) fn best_score(&self, range: Range<usize>, side: Side) -> Result<u64> {
        let (mut edges, between) = self.split(range);
        let best =
            if between.is_empty() { u64::MAX } else { self.trees(side)?.minimum(between)? };
        edges.try_fold(best, |best, edge| Ok(best.min(edge.run.best_score(edge.range, side)?)))
    }

    /// See [`Run::sum`].
    pub(crate) fn sum(&self, range: Range<usize>) -> Result<u128> {
        let (mut edges, between) = self.split(range);
        let mut sum = 0;
        if !between.is_empty() {
            let sums = self.sums()?;
            sum = sums[between.end].wrapping_sub(sums[between.start]);
        }
        edges.try_fold(sum, |sum, edge| Ok(sum.wrapping_add(edge.run.sum(edge.range)?)))
    }

    /// The pieces at the two ends of `range`, and the whole links between them.
    fn split(&self, range: Range<usize>) -> (impl Iterator<Item = Piece<'_>>, Range<usize>) {
        let mut links = links_of(&range);
        let edges = [links.next(), links.next_back()].into_iter().flatten();
        (edges.map(move |link| self.piece(link, &range)), links)
    }

    /// What `range` has of one link, which may be nothing.
    fn piece(&self, link: usize, range: &Range<usize>) -> Piece<'_> {
        let (Link { run, live, .. }, offset) = (&*self.links[link], link * STRIDE);
        let inside = |position: usize| clamp(position.saturating_sub(offset), live);
        Piece { run, offset, range: inside(range.start)..inside(range.end) }
    }

    fn trees(&self, side: Side) -> Result<Trees<impl Fn(usize) -> Result<u64>>> {
        let cells = get_or_try(&self.cells[side as usize], || {
            let scores = self.runs().map(|run| run.best_of_all(side));
            scores.collect::<Result<_>>().map(fenwick::build)
        })?;
        Ok(Trees {
            blocks: self.links.len(),
            cell: |cell| Ok(cells[cell]),
            prefetch: drop as fn(usize),
        })
    }

    fn sums(&self) -> Result<&Vec<u128>> {
        get_or_try(&self.sums, || {
            let (mut sums, mut sum) = (vec![0], 0_u128);
            for link in &self.links {
                sum = sum.wrapping_add(link.sum()?);
                sums.push(sum);
            }
            Ok(sums)
        })
    }
}

/// The links that `range` reaches into.
fn links_of(range: &Range<usize>) -> Range<usize> {
    if range.is_empty() { 0..0 } else { range.start / STRIDE..range.end.div_ceil(STRIDE) }
}

/// What `cell` holds, after `make` has filled it if need be. A failure leaves it empty.
pub(crate) fn get_or_try<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(made) => Ok(made),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}
