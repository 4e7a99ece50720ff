//! Finding many ids at once among the ascending ids of one key.
//!
//! A first pass guesses each id's leaf from a sample of the leaves, and starts loading it, so the cache
//! misses overlap. The second gallops from there, which bounds the cost of a bad guess.

use std::ops::Range;

use super::run::{leaves_of, within};
use crate::error::Result;
use crate::fusion::{dispatch, prefetch};
use crate::memory::LINE;
use crate::segment::format::leaf::Leaf;
use crate::segment::{LEAF, RawId, Run};

impl Run {
    /// The index in `ids` and the position of each that is in `range`, live or not. The range is the
    /// entries of one key. `ids` must ascend, and neither may be empty.
    pub(crate) fn seek_ids<'a, T: RawId<'a>>(
        &'a self,
        range: &Range<usize>,
        ids: &[T],
    ) -> Result<Vec<(usize, usize)>> {
        debug_assert!(!self.segment.is_numbered());
        let (guesses, leaves) = (self.guess_leaves(range, ids)?, leaves_of(range));
        dispatch!(self.segment.cpu, |simd| {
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
                if !is_elsewhere && let Some(at) = id.find(simd, stop.leaf, stop.bits) {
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
            let skip = low.shared(high);
            let low = low.word_after(skip);
            let spread = high.word_after(skip).saturating_sub(low).max(1);
            let shift = spread.ilog2().saturating_sub(24);
            let slope = (((end - start) as u64) << 24) / (spread >> shift);
            for id in ids[guesses.len()..].iter().take_while(|&&id| id < high) {
                // An id before the first sample need not share its bytes, so it could seem to be anywhere.
                let distance = id.word_after(skip).saturating_sub(low).min(spread);
                let offset = ((distance >> shift) * slope) >> 24;
                let guess = last.max((start + offset as usize) / LEAF);
                let at = segment.offsets.start(&segment.bytes, guess);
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
