//! Some entries of one run, and the ways to get at their ids.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::fusion::{Cpu, dispatch};
use crate::index::{Piece, Spot, UNDECODABLE, View};
use crate::key::Part;
use crate::memory::set_bits;
use crate::segment::{IdScan, Run, Threshold};

/// The live entries of `range` that pass `threshold`.
#[derive(Clone)]
pub(super) struct Span<'a> {
    pub(super) cpu: Cpu,
    pub(super) run: &'a Run,
    pub(super) range: Range<usize>,
    /// Where position 0 of the run is in its view.
    pub(super) origin: Spot,
    pub(super) threshold: Option<Threshold>,
    /// Whether they are known to have one key, so that their ids ascend.
    pub(super) ascends: bool,
}

/// The least and the greatest of some word ids, and how many there are, with repeats.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub(super) least: u64,
    pub(super) greatest: u64,
    pub(super) count: usize,
}

impl Extent {
    pub(super) const EMPTY: Self = Self { least: u64::MAX, greatest: 0, count: 0 };

    pub(super) fn with(self, other: Self) -> Self {
        Self {
            least: self.least.min(other.least),
            greatest: self.greatest.max(other.greatest),
            count: self.count + other.count,
        }
    }
}

impl<'a> Span<'a> {
    /// All live entries of `range` in one track of a view. No span is empty.
    pub(super) fn of(
        view: &'a View,
        track: usize,
        range: Range<usize>,
    ) -> impl Iterator<Item = Self> {
        view.track(track).pieces(range).map(move |Piece { run, range, offset }| {
            let (cpu, origin) = (view.version().cpu, Spot { track, position: offset });
            Self { cpu, run, range, origin, threshold: None, ascends: false }
        })
    }

    /// The same for a range in each track.
    pub(super) fn all(view: &'a View, ranges: &[Range<usize>]) -> impl Iterator<Item = Self> {
        ranges.iter().enumerate().flat_map(|(track, range)| Self::of(view, track, range.clone()))
    }

    /// Where the entry at `position` of its run is in the view.
    pub(super) fn spot(&self, position: usize) -> Spot {
        Spot { position: self.origin.position + position, ..self.origin }
    }

    #[inline(always)]
    pub(super) fn id_scan(&self) -> IdScan<'a> {
        IdScan::new(self.run, self.range.clone(), self.threshold)
    }

    /// Of word ids: bounds that take no reading, and about how many there are.
    pub(super) fn rough_extent(&self) -> Result<Extent> {
        let ((least, greatest), count) = (self.run.segment.id_span(), self.estimate()? as usize);
        Ok(if count == 0 { Extent::EMPTY } else { Extent { least, greatest, count } })
    }

    /// Of word ids.
    pub(super) fn extent(&self) -> Result<Extent> {
        if self.ascends && self.threshold.is_none() {
            let (run, range) = (self.run, self.range.clone());
            let ends = run.first_live(range.clone()).zip(run.last_live(range));
            let Some((first, last)) = ends else { return Ok(Extent::EMPTY) };
            let (least, greatest) = (run.segment.id(first)?.word, run.segment.id(last)?.word);
            return Ok(Extent { least, greatest, count: run.live_in(&self.range) });
        }
        dispatch!(self.cpu, |simd| {
            let (mut scan, mut extent) = (self.id_scan(), Extent::EMPTY);
            while let Some(leaf) = scan.next()? {
                for id in leaf.word_ids(simd) {
                    (extent.least, extent.greatest) =
                        (extent.least.min(id), extent.greatest.max(id));
                }
                extent.count += leaf.bits.count_ones() as usize;
            }
            Ok(extent)
        })
    }

    /// Shows `visit` each id.
    #[inline]
    pub(super) fn each_id(&self, mut visit: impl FnMut(Part<'a>)) -> Result<()> {
        let mut scan = self.id_scan();
        while let Some(leaf) = scan.next()? {
            set_bits(leaf.bits.into()).for_each(|index| visit(leaf.id(index)));
        }
        Ok(())
    }

    /// The error for an entry of `spans` that does not decode, which names its file. It is searched for
    /// by its id and value, since sets and totals do not keep where theirs came from.
    #[cold]
    pub(super) fn undecodable(
        spans: impl Iterator<Item = Self>,
        is_it: impl Fn(Part<'_>, u64) -> bool,
    ) -> Error {
        for Self { run, range, .. } in spans {
            let segment = &run.segment;
            for position in range.filter(|&position| run.is_live(position)) {
                match segment.id(position).and_then(|id| Ok(is_it(id, segment.value(position)?))) {
                    Ok(false) => {}
                    Ok(true) => return segment.damaged(UNDECODABLE),
                    Err(error) => return error,
                }
            }
        }
        Error::damaged(UNDECODABLE)
    }

    /// How many entries there are. With a threshold that is an estimate from the first few that pass,
    /// and 0 only if none does.
    pub(super) fn estimate(&self) -> Result<u64> {
        const SAMPLED_LEAVES: usize = 8;
        if self.threshold.is_none() {
            return Ok(self.run.live_in(&self.range) as u64);
        }
        let (mut scan, mut passing, mut end) = (self.id_scan(), 0, 0);
        for _ in 0..SAMPLED_LEAVES {
            let Some(leaf) = scan.next()? else { return Ok(passing) };
            passing += u64::from(leaf.bits.count_ones());
            end = leaf.first + leaf.bits.ilog2() as usize + 1;
        }
        Ok(passing * self.range.len() as u64 / (end - self.range.start) as u64)
    }
}
