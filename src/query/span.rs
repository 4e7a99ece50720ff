//! Some entries of one run, and the ways to get at their ids. Those are as the leaves hold them, so in a
//! numbered run they are numbers.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::fusion::{Cpu, dispatch};
use crate::index::{Piece, Spot, UNDECODABLE, View};
use crate::key::Part;
use crate::memory::set_bits;
use crate::segment::{IdScan, KeyBitmap, LEAF, Run, Threshold};

/// The live entries of `range` that pass `threshold`.
#[derive(Clone)]
pub(super) struct Span<'a> {
    pub(super) cpu: Cpu,
    pub(super) run: &'a Run,
    pub(super) range: Range<usize>,
    /// Where position 0 of the run is in its view.
    pub(super) origin: Spot,
    pub(super) threshold: Option<Threshold>,
    /// Whether they are known to have one key, and to hold ids that ascend.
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

    /// The stored bitmaps that can stand for some of its entries.
    pub(super) fn bitmaps(&self) -> &'a [KeyBitmap] {
        if self.threshold.is_some() { &[] } else { self.run.segment.bitmaps_in(&self.range) }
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
                match run.id(position).and_then(|id| Ok(is_it(id, segment.value(position)?))) {
                    Ok(false) => {}
                    Ok(true) => return segment.damaged(UNDECODABLE),
                    Err(error) => return error,
                }
            }
        }
        Error::damaged(UNDECODABLE)
    }

    /// How many entries there are. With a threshold that is an estimate, and 0 only if none passes.
    pub(super) fn estimate(&self) -> Result<u64> {
        /// How many stretches of the entries are sampled, each at the start of its second half.
        const SAMPLES: usize = 16;
        let Some(threshold) = self.threshold else {
            return Ok(self.run.live_in(&self.range) as u64);
        };
        let passing = |range: Range<usize>, most_leaves: usize| -> Result<Option<u64>> {
            let (mut scan, mut count) = (IdScan::new(self.run, range, self.threshold), 0);
            for _ in 0..most_leaves {
                let Some(leaf) = scan.next()? else { return Ok(Some(count)) };
                count += u64::from(leaf.bits.count_ones());
            }
            Ok(None)
        };
        if let Some(few) = passing(self.range.clone(), SAMPLES)? {
            return Ok(few);
        }
        // Values often rise or fall with the keys, so only what lies between the ends can tell.
        let [first, last] =
            [true, false].map(|forward| self.run.find(self.range.clone(), threshold, forward));
        let Some((first, last)) = first?.zip(last?).filter(|(first, last)| first < last) else {
            return Ok(1);
        };
        let (stretch, mut sampled) = ((last - first) / SAMPLES, 0);
        for index in 0..SAMPLES {
            let start = first + index * stretch + stretch / 2;
            sampled += passing(start..last.min(start + LEAF), 3)?.unwrap_or(0);
        }
        Ok((sampled * stretch as u64 / LEAF as u64).max(SAMPLES as u64))
    }
}
