//! Sums of values: the segment's running sums, less what the deletions have summed of the dead.
//!
//! A segment never changes, so its sums are a plain table, of which a query reads two. All arithmetic
//! wraps: true sums fit, and forged ones must not panic.

use std::ops::Range;

use super::run::{leaves_of, within};
use crate::error::Result;
use crate::fusion::{Simd, dispatch};
use crate::segment::{LEAF, PAGE, RawSegment, Run, SUMMED};

/// A range up to this long is added up entry by entry.
const SHORT: usize = 4 * SUMMED;

/// The sum of a leaf's values. It goes by halves, which cannot overflow a word and so compile to
/// vector additions.
#[inline(always)]
pub(crate) fn leaf_sum(values: impl Iterator<Item = u64>) -> u128 {
    let (mut low, mut high) = (0, 0);
    for value in values {
        (low, high) = (low + (value & 0xffff_ffff), high + (value >> 32));
    }
    u128::from(low) + (u128::from(high) << 32)
}

impl RawSegment {
    /// A value as the deletions sum it. Counting from the least keeps their files small.
    pub(crate) fn above_floor(&self, value: u64) -> u128 {
        u128::from(value).wrapping_sub(self.footer.floor.into())
    }

    /// The sum of the first `count * SUMMED` values.
    fn running_sum(&self, count: usize) -> Result<u128> {
        let Some(index) = count.checked_sub(1) else { return Ok(0) };
        let at = self.footer.sums() + 16 * index;
        Ok(u128::from(self.word(at)?) | u128::from(self.word(at + 8)?) << 64)
    }
}

impl Run {
    /// The sum of the live values of `range`, as words.
    pub(crate) fn sum(&self, range: Range<usize>) -> Result<u128> {
        if !self.segment.shape.values {
            return Ok(0);
        }
        if range.len() <= SHORT {
            return self.add_up(range, |dead| !dead);
        }
        Ok(self.sum_before(range.end)?.wrapping_sub(self.sum_before(range.start)?))
    }

    /// The same [above the floor](RawSegment::above_floor).
    pub(super) fn sum_above_floor(&self, range: Range<usize>) -> Result<u128> {
        let floors = self.with_floor(0, self.live_in(&range));
        Ok(self.sum(range)?.wrapping_sub(floors))
    }

    /// Whether the running sums, and those of the dead, are what the values give.
    pub(crate) fn sums_are_right(&self) -> Result<bool> {
        let (segment, mut total) = (&self.segment, 0);
        if !segment.shape.values {
            return Ok(true);
        }
        for count in 1..=segment.len() / SUMMED {
            total += self.add_up((count - 1) * SUMMED..count * SUMMED, |_| u32::MAX)?;
            if segment.running_sum(count)? != total {
                return Ok(false);
            }
        }
        for page in 0..segment.len().div_ceil(PAGE) {
            let range = page * PAGE..segment.len().min((page + 1) * PAGE);
            let stored =
                self.with_floor(self.deletions.sum_in(page), range.len() - self.live_in(&range));
            if self.add_up(range, |dead| dead)? != stored {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn sum_before(&self, position: usize) -> Result<u128> {
        let (count, page) = (position / SUMMED, position / PAGE);
        let all = self.segment.running_sum(count)?;
        let all = all.wrapping_add(self.add_up(count * SUMMED..position, |_| u32::MAX)?);
        let dead_before = page * PAGE - self.deletions.live_before(page * PAGE);
        let dead = self.with_floor(self.deletions.sum_before(page), dead_before);
        Ok(all.wrapping_sub(dead).wrapping_sub(self.add_up(page * PAGE..position, |dead| dead)?))
    }

    /// The sum of `count` values, given their sum [above the floor](RawSegment::above_floor).
    fn with_floor(&self, sum: u128, count: usize) -> u128 {
        sum.wrapping_add(u128::from(self.segment.footer.floor) * count as u128)
    }

    /// The sum of the entries of `range` that `chosen` picks in each leaf, given its dead ones.
    fn add_up(&self, range: Range<usize>, chosen: fn(u32) -> u32) -> Result<u128> {
        if range.is_empty() {
            return Ok(0);
        }
        dispatch!(self.segment.cpu, |simd| {
            let (mut values, mut sum) = ([0; LEAF], 0);
            for leaf in leaves_of(&range) {
                let bits = chosen(self.dead_bits(leaf)) & within(leaf, &range);
                if bits == 0 {
                    continue;
                }
                simd.unpack(self.segment.leaf(leaf)?.values(), &mut values);
                let picked =
                    |(index, &value): (usize, &u64)| if bits >> index & 1 == 1 { value } else { 0 };
                sum += leaf_sum(values.iter().enumerate().map(picked));
            }
            Ok(sum)
        })
    }
}
