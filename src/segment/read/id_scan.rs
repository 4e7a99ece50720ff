//! Reading the ids and values of a range in bulk, a leaf at a time, without touching its keys.

use std::ops::Range;

use super::run::{leaves_of, within};
use crate::error::Result;
use crate::fusion::{FANOUT, Lanes, Packed, Simd, dispatch};
use crate::key::{Part, Shape};
use crate::segment::format::leaf::Leaf;
use crate::segment::{BLOCK, LEAF, PAGE, ReadAhead, Run, Threshold};

/// A pass over the leaves of a range that have an entry to show.
///
/// It finds and checks the leaves of one record of the table of offsets in a loop of their own, so that the
/// caller's loop is short and does not wait for those loads.
pub(crate) struct IdScan<'a> {
    run: &'a Run,
    bytes: &'a [u8],
    shape: Shape,
    unread: Range<usize>,
    threshold: Option<Threshold>,
    ahead: ReadAhead,
    /// How many leaves to find next at most. Few at first, for a caller that wants only one.
    stride: usize,
    found: [Found; FANOUT],
    /// The part of `found` that is yet to be shown.
    waiting: Range<usize>,
}

#[derive(Clone, Copy, Default)]
struct Found {
    start: usize,
    number: u32,
    bits: u32,
}

/// A leaf of an [`IdScan`].
#[derive(Clone, Copy)]
pub(crate) struct LeafIds<'a> {
    leaf: Leaf<'a>,
    /// The position of the leaf's first entry.
    pub(crate) first: usize,
    /// A bit for each entry that is live, in the range and passes the threshold. Never 0.
    pub(crate) bits: u32,
}

impl<'a> IdScan<'a> {
    #[inline(always)]
    pub(crate) fn new(run: &'a Run, range: Range<usize>, threshold: Option<Threshold>) -> Self {
        let (bytes, shape) = (&run.segment.bytes[..], run.segment.shape);
        // Without values, none is beyond a bound.
        let unread = if threshold.is_some() && !shape.values { 0..0 } else { range };
        let (ahead, found) = (ReadAhead::NEW, [Found::default(); FANOUT]);
        Self { run, bytes, shape, unread, threshold, ahead, stride: 2, found, waiting: 0..0 }
    }

    #[inline(always)]
    pub(crate) fn next(&mut self) -> Result<Option<LeafIds<'a>>> {
        loop {
            if let Some(index) = self.waiting.next() {
                let Found { start, number, bits } = self.found[index % FANOUT];
                let leaf = Leaf::new(self.bytes.get(start..).unwrap_or_default(), self.shape);
                return Ok(Some(LeafIds { leaf, first: number as usize * LEAF, bits }));
            }
            if self.unread.is_empty() {
                return Ok(None);
            }
            self.find_more()?;
        }
    }

    /// Leaves with nothing to show are passed over by the deletions' ranks or by the min-trees.
    #[inline(never)]
    fn find_more(&mut self) -> Result<()> {
        let (run, bytes, unread) = (self.run, self.bytes, self.unread.clone());
        let first = match self.threshold {
            Some(threshold) => run.find(unread.clone(), threshold, true)?,
            None => run.first_live(unread.clone()),
        };
        let Some(first) = first.map(|position| position / LEAF) else {
            self.unread = 0..0;
            return Ok(());
        };
        let end = (first + self.stride).min((first + 1).next_multiple_of(FANOUT));
        let leaves = first..end.min(leaves_of(&unread).end);
        self.unread.start = unread.end.min(leaves.end * LEAF);
        self.ahead.note(&run.segment, leaves.clone(), &unread, true);

        let (segment, dead) = (&*run.segment, run.deletions.page_bits(first * LEAF / PAGE));
        if !segment.checked_leaves.contains_all(leaves.clone()) {
            leaves.clone().try_for_each(|number| segment.leaf(number).map(drop))?;
        }
        let starts = segment.offsets.starts(bytes, first);
        let mut count = 0;
        for number in leaves.clone() {
            let first = number * LEAF;
            let mut bits = !(dead[first % PAGE / BLOCK] >> (first % BLOCK)) as u32;
            if first < unread.start || first + LEAF > unread.end {
                std::hint::cold_path();
                bits &= within(number, &unread);
            }
            let start = match starts {
                Some(starts) => u32::from_le_bytes(starts[number % FANOUT]) as usize,
                None => segment.leaf_start(number),
            };
            self.found[count % FANOUT] = Found { start, number: number as u32, bits };
            count += usize::from(bits != 0);
        }
        if let Some(threshold) = self.threshold {
            count = self.keep_passing(threshold, count);
        }
        // Where few leaves have an entry to show, it is quicker to search for each.
        self.stride = if 2 * count > leaves.len() { FANOUT.min(4 * self.stride) } else { 2 };
        self.waiting = 0..count;
        Ok(())
    }

    /// Applies `threshold` to the first `count` leaves that were found, and returns how many are left.
    fn keep_passing(&mut self, threshold: Threshold, count: usize) -> usize {
        dispatch!(self.run.segment.cpu, |simd| {
            let (mut values, mut kept) = ([0; LEAF], 0);
            for index in 0..count {
                let Found { start, number, bits } = self.found[index];
                let leaf = Leaf::new(self.bytes.get(start..).unwrap_or_default(), self.shape);
                simd.unpack(leaf.values(), &mut values);
                let bits = bits & threshold.passing(simd, &values);
                self.found[kept] = Found { start, number, bits };
                kept += usize::from(bits != 0);
            }
            kept
        })
    }
}

impl<'a> LeafIds<'a> {
    #[inline(always)]
    pub(crate) fn id(self, index: usize) -> Part<'a> {
        self.leaf.id(index)
    }

    #[inline(always)]
    pub(crate) fn value(self, index: usize) -> u64 {
        self.leaf.value(index)
    }

    /// The ids, which must be words.
    #[inline(always)]
    pub(crate) fn ids(self) -> Packed<'a> {
        self.leaf.ids()
    }

    /// Those ids, unpacked. Each that is not under `bits` is replaced by one that is, so a
    /// caller that minds no repeats needs no mask.
    #[inline(always)]
    pub(crate) fn word_ids(self, simd: impl Simd) -> Lanes {
        let mut ids = [0; LEAF];
        simd.unpack(self.leaf.ids(), &mut ids);
        if self.bits != u32::MAX {
            let shown = self.leaf.ids().get(self.bits.trailing_zeros() as usize);
            for (index, id) in ids.iter_mut().enumerate() {
                *id = if self.bits >> index & 1 == 1 { *id } else { shown };
            }
        }
        ids
    }
}
