//! Queries by value: the Fenwick trees find the block, and a parallel comparison finishes inside it.
//!
//! "The next fare below 100" may be a million entries away. The min-trees hold the least value of each
//! block of 64 entries, and of each aligned stretch of blocks, so they lead to it in a logarithmic
//! number of steps. When the entry that made such a minimum dies, the deletions get a *patch* for the
//! cell.

use std::ops::Range;

use super::run::leaves_of;
use crate::error::Result;
use crate::fenwick::{self, MinTrees};
use crate::fusion::{Lanes, Simd, dispatch, prefetch};
use crate::segment::{BLOCK, LEAF, PAGE, Run};

/// Which extreme a query is after. Each side looks for low *scores*.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Min,
    Max,
}

impl Side {
    /// The value itself for the minimum, and its complement for the maximum.
    #[inline(always)]
    pub(crate) fn score(self, value: u64) -> u64 {
        if self == Self::Min { value } else { !value }
    }
}

/// Passes the entries whose score is less than `bound`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Threshold {
    pub(crate) side: Side,
    pub(crate) bound: u64,
}

impl Threshold {
    #[inline(always)]
    pub(crate) fn passes(self, value: u64) -> bool {
        self.side.score(value) < self.bound
    }

    /// A bit for each of `values` that passes.
    #[inline(always)]
    pub(crate) fn passing(self, simd: impl Simd, values: &Lanes) -> u32 {
        match (self.side, self.bound) {
            (_, 0) => 0,
            (Side::Min, bound) => simd.lanes_less(values, bound),
            (Side::Max, bound) => !simd.lanes_less(values, !bound + 1),
        }
    }
}

/// The part of `range` that lies in `block`.
#[inline(always)]
fn clip(range: &Range<usize>, block: usize) -> Range<usize> {
    range.start.max(block * BLOCK)..range.end.min((block + 1) * BLOCK)
}

impl Run {
    /// The first live position of `range` that passes `threshold`, or the last if not `forward`.
    pub(crate) fn find(
        &self,
        range: Range<usize>,
        threshold: Threshold,
        forward: bool,
    ) -> Result<Option<usize>> {
        if range.is_empty() || !self.segment.shape.values {
            return Ok(None);
        }
        dispatch!(self.segment.cpu, |simd| self.find_with(simd, range, threshold, forward))
    }

    /// The least score in `range`, or `u64::MAX` if it has no live entry.
    pub(crate) fn best_score(&self, range: Range<usize>, side: Side) -> Result<u64> {
        if range.is_empty() || !self.segment.shape.values {
            return Ok(u64::MAX);
        }
        dispatch!(self.segment.cpu, |simd| {
            let trees = self.trees(side);
            let (first, last) = (range.start / BLOCK, (range.end - 1) / BLOCK);
            let mut best = if first < last { trees.minimum(first + 1..last)? } else { u64::MAX };
            for block in [first, last] {
                if trees.block(block)? < best {
                    best = best.min(self.least_score(simd, clip(&range, block), side)?);
                }
            }
            Ok(best)
        })
    }

    /// The least score of all, from one cell.
    pub(crate) fn best_of_all(&self, side: Side) -> Result<u64> {
        if self.segment.shape.values { self.trees(side).overall() } else { Ok(u64::MAX) }
    }

    /// Marks the live entry at `position` as dead, and patches the cells that this makes stale.
    /// After an error the run must be discarded.
    pub(crate) fn delete(&mut self, position: usize) -> Result<()> {
        let block = position / BLOCK;
        debug_assert!(self.is_live(position));
        if !self.segment.shape.values {
            self.deletions.mark(position, 0);
            return Ok(());
        }
        let value = self.segment.value(position)?;
        self.deletions.mark(position, self.segment.above_floor(value));
        for side in [Side::Min, Side::Max] {
            if self.trees(side).block(block)? == side.score(value) {
                self.patch(side, block, self.block_score(block, side)?)?;
            }
        }
        Ok(())
    }

    /// [`delete`](Self::delete) for all live entries of `range`. It goes a page at a time, and reads only
    /// the leaves at the ends.
    pub(crate) fn delete_range(&mut self, range: Range<usize>) -> Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        for page in range.start / PAGE..range.end.div_ceil(PAGE) {
            let part = range.start.max(page * PAGE)..range.end.min((page + 1) * PAGE);
            let mut dying = [0; PAGE / BLOCK];
            for leaf in leaves_of(&part) {
                let bits = u64::from(self.live_bits(leaf, &part));
                dying[leaf * LEAF % PAGE / BLOCK] |= bits << (leaf * LEAF % BLOCK);
            }
            self.deletions.mark_page(page, &dying, self.sum_above_floor(part)?);
            if !self.segment.shape.values {
                continue;
            }
            for (block, _) in (page * PAGE / BLOCK..).zip(dying).filter(|&(_, bits)| bits != 0) {
                let is_dead = self.deletions.bits(block) == u64::MAX;
                for side in [Side::Min, Side::Max] {
                    let score = if is_dead { u64::MAX } else { self.block_score(block, side)? };
                    self.patch(side, block, score)?;
                }
            }
        }
        Ok(())
    }

    /// Makes the trees say that `score` is the least of `block`.
    fn patch(&mut self, side: Side, block: usize, score: u64) -> Result<()> {
        let changes = self.trees(side).changes(block, score)?;
        changes.into_iter().for_each(|(cell, score)| self.deletions.set_patch(side, cell, score));
        Ok(())
    }

    /// Whether the trees, with their patches, are those that the live entries would build.
    pub(crate) fn trees_are_right(&self) -> Result<bool> {
        for side in [Side::Min, Side::Max].into_iter().filter(|_| self.segment.shape.values) {
            let trees = self.trees(side);
            let minima = (0..trees.blocks)
                .map(|block| self.block_score(block, side))
                .collect::<Result<_>>()?;
            for (cell, score) in fenwick::build(minima).into_iter().enumerate() {
                if (trees.cell)(cell)? != score {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    #[inline(always)]
    fn find_with(
        &self,
        simd: impl Simd,
        range: Range<usize>,
        threshold: Threshold,
        forward: bool,
    ) -> Result<Option<usize>> {
        let trees = self.trees(threshold.side);
        let (first, last) = (range.start / BLOCK, (range.end - 1) / BLOCK);
        let mut blocks = first..last + 1;
        // Only the two end blocks can disappoint, by holding their match outside the range.
        loop {
            let found = if forward {
                trees.next_below(blocks.clone(), threshold.bound)?
            } else {
                trees.prev_below(blocks.clone(), threshold.bound)?
            };
            let Some(block) = found else { return Ok(None) };
            match self.matches(simd, clip(&range, block), threshold)? {
                0 if block != first && block != last => return Err(self.segment.damaged(STALE)),
                0 if forward => blocks.start = block + 1,
                0 => blocks.end = block,
                bits if forward => return Ok(Some(block * BLOCK + bits.trailing_zeros() as usize)),
                bits => return Ok(Some(block * BLOCK + bits.ilog2() as usize)),
            }
        }
    }

    #[inline(always)]
    pub(crate) fn trees(
        &self,
        side: Side,
    ) -> MinTrees<impl Fn(usize) -> Result<u64>, impl Fn(usize)> {
        let entries = self.segment.len();
        let cells = self.segment.footer.trees + side as usize * self.segment.footer.tree_len();
        let cell = move |cell: usize| match self.deletions.patch(side, cell) {
            Some(score) => Ok(score),
            None => self.segment.word(cells + 8 * cell),
        };
        let prefetch = move |cell: usize| prefetch(&self.segment.bytes, cells + 8 * cell);
        MinTrees { blocks: entries.div_ceil(BLOCK), cell, prefetch }
    }

    /// A bit for each entry of the block of `range` that lies in it, is live and passes `threshold`.
    #[inline(always)]
    fn matches(&self, simd: impl Simd, range: Range<usize>, threshold: Threshold) -> Result<u64> {
        let (mut values, mut matches) = ([0; LEAF], 0);
        leaves_of(&range).for_each(|leaf| self.segment.prefetch_leaf(leaf));
        for leaf in leaves_of(&range) {
            simd.unpack(self.segment.leaf(leaf)?.values(), &mut values);
            let bits = threshold.passing(simd, &values) & self.live_bits(leaf, &range);
            matches |= u64::from(bits) << (leaf * LEAF % BLOCK);
        }
        Ok(matches)
    }

    /// The least score of the live entries of a short `range`, from the values themselves.
    #[inline(always)]
    fn least_score(&self, simd: impl Simd, range: Range<usize>, side: Side) -> Result<u64> {
        let (mut values, mut least) = ([0; LEAF], u64::MAX);
        for leaf in leaves_of(&range) {
            simd.unpack(self.segment.leaf(leaf)?.values(), &mut values);
            let live = self.live_bits(leaf, &range);
            for (index, &value) in values.iter().enumerate() {
                least =
                    least.min(if live >> index & 1 == 1 { side.score(value) } else { u64::MAX });
            }
        }
        Ok(least)
    }

    fn block_score(&self, block: usize, side: Side) -> Result<u64> {
        dispatch!(self.segment.cpu, |simd| self.least_score(
            simd,
            clip(&(0..self.segment.len()), block),
            side
        ))
    }
}

pub(crate) const STALE: &str = "the min-trees disagree with the values";
