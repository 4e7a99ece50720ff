//! Finding many ids at once among the ascending ids of one key.
//!
//! A first pass guesses each id's leaf from a sample of the leaves, and starts loading it, so the cache
//! misses overlap. The second gallops from there, which bounds the cost of a bad guess.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::leaf::Leaf;
use super::run::{leaves_of, within};
use super::{LEAF, Run};
use crate::error::Result;
use crate::fusion::{Cpu, SetOps, dispatch, prefetch};
use crate::key::Part;
use crate::memory::LINE;

/// A search takes about as long as reading this many entries.
const READS_A_SEARCH: usize = 32;

/// An id as a leaf holds it: a word, or bytes.
pub(crate) trait RawId<'a>: Copy + Ord {
    fn read(leaf: Leaf<'a>, index: usize) -> Self;

    /// A word that orders ids as they order themselves, except that it can tie.
    fn lead(self) -> u64;

    /// Its index among the entries under `bits`, which are adjacent and ascend.
    fn find(self, simd: impl SetOps, leaf: Leaf<'a>, bits: u32) -> Option<usize>;
}

impl<'a> RawId<'a> for u64 {
    #[inline(always)]
    fn read(leaf: Leaf<'a>, index: usize) -> Self {
        leaf.ids().get(index)
    }

    #[inline(always)]
    fn lead(self) -> u64 {
        self
    }

    #[inline(always)]
    fn find(self, simd: impl SetOps, leaf: Leaf<'a>, bits: u32) -> Option<usize> {
        let index = (bits & !simd.words_less(leaf.ids(), self)).trailing_zeros() as usize;
        (index < LEAF && leaf.ids().get(index) == self).then_some(index)
    }
}

impl<'a> RawId<'a> for &'a [u8] {
    #[inline(always)]
    fn read(leaf: Leaf<'a>, index: usize) -> Self {
        leaf.id(index).bytes
    }

    #[inline(always)]
    fn lead(self) -> u64 {
        Part::bytes(self).lead()
    }

    #[inline(always)]
    fn find(self, _: impl SetOps, leaf: Leaf<'a>, bits: u32) -> Option<usize> {
        let (mut index, last) = (bits.trailing_zeros() as usize, bits.ilog2() as usize);
        for step in [16, 8, 4, 2, 1] {
            let probe = last.min(index + step);
            index = select_unpredictable(self < Self::read(leaf, probe), index, probe);
        }
        (Self::read(leaf, index) == self).then_some(index)
    }
}

impl Run {
    /// The index in `ids` and the position of each that is live in `range`, the entries of one key.
    /// `ids` must ascend, and neither may be empty.
    pub(crate) fn seek_ids<'a, T: RawId<'a>>(
        &'a self,
        cpu: Cpu,
        range: &Range<usize>,
        ids: &[T],
    ) -> Result<Vec<(usize, usize)>> {
        if let Some(bitmap) = self.key_bitmap(cpu, range, READS_A_SEARCH * ids.len())? {
            let mut found = bitmap.positions_of(cpu, ids.iter().map(|id| id.lead()));
            found.retain(|&(_, position)| self.is_live(position));
            return Ok(found);
        }
        let (guesses, leaves) = (self.guess_leaves(range, ids)?, leaves_of(range));
        dispatch!(cpu, |simd| {
            let (mut found, mut stop) =
                (Vec::with_capacity(ids.len()), self.stop_at::<T>(leaves.start, range)?);
            let mut last_guess = leaves.start;
            for (index, (&id, guess)) in ids.iter().zip(guesses).enumerate() {
                // Close ids have guesses that are off by the same.
                let mut next =
                    if guess <= last_guess + 2 { stop.number + guess - last_guess } else { guess };
                last_guess = guess;
                // The id is in none of the leaves outside these.
                let (mut left, mut step) = (stop.number + 1..leaves.end, 1);
                let mut is_elsewhere = id > stop.last;
                while is_elsewhere && !left.is_empty() {
                    if !left.contains(&next) {
                        next = if step == 1 {
                            next.clamp(left.start, left.end - 1)
                        } else {
                            left.start.midpoint(left.end - 1)
                        };
                    }
                    let probed = self.stop_at::<T>(next, range)?;
                    if id < probed.first {
                        (left.end, next) = (next, next.saturating_sub(step));
                    } else {
                        (left.start, next) = (next + 1, next + step);
                        (stop, is_elsewhere) = (probed, id > probed.last);
                    }
                    step = leaves.end.min(2 * step);
                }
                if !is_elsewhere
                    && let Some(at) = id.find(simd, stop.leaf, stop.bits)
                    && self.is_live(stop.number * LEAF + at)
                {
                    found.push((index, stop.number * LEAF + at));
                }
            }
            Ok(found)
        })
    }

    /// For each id, a leaf of `range` that is near its own, which is being loaded. They ascend.
    fn guess_leaves<'a, T: RawId<'a>>(
        &'a self,
        range: &Range<usize>,
        ids: &[T],
    ) -> Result<Vec<usize>> {
        let (segment, leaves) = (&*self.segment, leaves_of(range));
        let id_at = |position: usize| {
            segment.leaf(position / LEAF).map(|leaf| T::read(leaf, position % LEAF))
        };
        let stride = (8 * range.len() / ids.len()).max(32 * LEAF);
        let mut samples = Vec::with_capacity(range.len() / stride + 2);
        for position in range.clone().step_by(stride).chain([range.end - 1]) {
            samples.push((position, id_at(position)?));
        }

        let (mut guesses, mut last) = (Vec::with_capacity(ids.len()), leaves.start);
        for &[(start, low), (end, high)] in samples.array_windows() {
            // With 24 bits of fraction, and ids scaled down to as many, so that nothing overflows.
            let (low, spread) = (low.lead(), high.lead().saturating_sub(low.lead()).max(1));
            let shift = spread.ilog2().saturating_sub(24);
            let slope = (((end - start) as u64) << 24) / (spread >> shift);
            for id in ids[guesses.len()..].iter().take_while(|&&id| id < high) {
                let offset = ((id.lead().saturating_sub(low) >> shift) * slope) >> 24;
                let guess = last.max((start + offset as usize) / LEAF);
                let at = segment.directory.start(&segment.bytes, guess);
                prefetch(&segment.bytes, at);
                prefetch(&segment.bytes, at + LINE);
                guesses.push(guess);
                last = guess;
            }
        }
        guesses.resize(ids.len(), leaves.end - 1);
        Ok(guesses)
    }

    #[inline(always)]
    fn stop_at<'a, T: RawId<'a>>(
        &'a self,
        number: usize,
        range: &Range<usize>,
    ) -> Result<Stop<'a, T>> {
        let (leaf, bits) = (self.segment.leaf(number)?, within(number, range));
        let (first, last) =
            (T::read(leaf, bits.trailing_zeros() as usize), T::read(leaf, bits.ilog2() as usize));
        Ok(Stop { number, leaf, bits, first, last })
    }
}

/// A leaf that a search has come to, with those of its entries that are in the range.
#[derive(Clone, Copy)]
struct Stop<'a, T> {
    number: usize,
    leaf: Leaf<'a>,
    bits: u32,
    first: T,
    last: T,
}
