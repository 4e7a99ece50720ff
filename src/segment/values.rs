//! Queries by value: the Fenwick trees find the block, and a parallel comparison finishes inside it.

use std::ops::Range;

use super::column::Column;
use super::deletions::set_bits;
use super::footer::Footer;
use super::page::Field;
use super::{BLOCK, PAGE, Run};
use crate::error::Result;
use crate::fenwick::{self, MinTrees};
use crate::fusion::{Cpu, Simd, dispatch};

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
pub(crate) struct Filter {
    pub(crate) side: Side,
    pub(crate) bound: u64,
}

/// A bit for each entry of `block` that lies in `range`, which must reach into it.
#[inline(always)]
fn within(block: usize, range: &Range<usize>) -> u64 {
    let first = block * BLOCK;
    u64::MAX << range.start.saturating_sub(first)
        & u64::MAX >> (first + BLOCK).saturating_sub(range.end)
}

impl Run {
    /// The first live position of `range` that passes `filter`, or the last if not `forward`.
    pub(crate) fn find(
        &self,
        cpu: Cpu,
        range: Range<usize>,
        filter: Filter,
        forward: bool,
    ) -> Result<Option<usize>> {
        if range.is_empty() || !self.segment.shape.values {
            return Ok(None);
        }
        dispatch!(cpu, |simd| self.find_with(simd, range, filter, forward))
    }

    /// The least score in `range`, or `u64::MAX` if it has no live entry.
    pub(crate) fn best_score(&self, cpu: Cpu, range: Range<usize>, side: Side) -> Result<u64> {
        if range.is_empty() || !self.segment.shape.values {
            return Ok(u64::MAX);
        }
        dispatch!(cpu, |simd| {
            let trees = self.trees(side);
            let (first, last) = (range.start / BLOCK, (range.end - 1) / BLOCK);
            let mut best = if first < last { trees.minimum(first + 1..last)? } else { u64::MAX };
            for block in [first, last] {
                if trees.block(block)? < best {
                    best = self.best_in_block(simd, block, &range, Filter { side, bound: best })?;
                }
            }
            Ok(best)
        })
    }

    /// The first live position of `range` with the score that [`best_score`](Self::best_score) gave.
    pub(crate) fn first_best(
        &self,
        cpu: Cpu,
        range: Range<usize>,
        side: Side,
        score: u64,
    ) -> Result<Option<usize>> {
        let Some(bound) = score.checked_add(1) else { return Ok(self.first_live(range)) };
        match self.find(cpu, range, Filter { side, bound }, true)? {
            Some(position) if side.score(self.segment.row(position)?.value) == score => {
                Ok(Some(position))
            }
            _ => Err(self.segment.damaged(STALE)),
        }
    }

    /// Marks the live entry at `position` as dead, and patches the cells that this makes stale.
    /// After an error the run must be discarded.
    pub(crate) fn delete(&mut self, cpu: Cpu, position: usize) -> Result<()> {
        let block = position / BLOCK;
        self.deletions.mark(block, 1 << (position % BLOCK));
        if !self.segment.shape.values {
            return Ok(());
        }
        let value = self.values(block)?.get(position % PAGE);
        for side in [Side::Min, Side::Max] {
            if self.trees(side).block(block)? == side.score(value) {
                let changes =
                    self.trees(side).changes(block, self.block_score(cpu, block, side)?)?;
                changes
                    .into_iter()
                    .for_each(|(cell, score)| self.deletions.set_patch(side, cell, score));
            }
        }
        Ok(())
    }

    /// Whether the patched trees are those that the live entries would build.
    pub(crate) fn patches_are_right(&self, cpu: Cpu) -> Result<bool> {
        for side in [Side::Min, Side::Max].into_iter().filter(|_| self.segment.shape.values) {
            let trees = self.trees(side);
            let minima = (0..trees.blocks)
                .map(|block| self.block_score(cpu, block, side))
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
        filter: Filter,
        forward: bool,
    ) -> Result<Option<usize>> {
        let trees = self.trees(filter.side);
        let (first, last) = (range.start / BLOCK, (range.end - 1) / BLOCK);
        let mut blocks = first..last + 1;
        // Only the two end blocks can disappoint, by holding their match outside the range.
        loop {
            let found = if forward {
                trees.next_below(blocks.clone(), filter.bound)?
            } else {
                trees.prev_below(blocks.clone(), filter.bound)?
            };
            let Some(block) = found else { return Ok(None) };
            match self.matches(simd, block, &range, filter)? {
                0 if block != first && block != last => return Err(self.segment.damaged(STALE)),
                0 if forward => blocks.start = block + 1,
                0 => blocks.end = block,
                bits if forward => return Ok(Some(block * BLOCK + bits.trailing_zeros() as usize)),
                bits => return Ok(Some(block * BLOCK + bits.ilog2() as usize)),
            }
        }
    }

    #[inline(always)]
    fn trees(&self, side: Side) -> MinTrees<impl Fn(usize) -> Result<u64>> {
        let entries = self.segment.len();
        let cells = self.segment.footer.trees + side as usize * Footer::tree_len(entries);
        let cell = move |cell: usize| match self.deletions.patch(side, cell) {
            Some(score) => Ok(score),
            None => self.segment.word(cells + 8 * cell),
        };
        MinTrees { blocks: entries.div_ceil(BLOCK), cell }
    }

    #[inline(always)]
    fn values(&self, block: usize) -> Result<Column<'_>> {
        Ok(self.segment.page(block * BLOCK)?.column(Field::Values))
    }

    /// A bit for each live entry of `block` that lies in `range` and passes `filter`.
    #[inline(always)]
    fn matches(
        &self,
        simd: impl Simd,
        block: usize,
        range: &Range<usize>,
        filter: Filter,
    ) -> Result<u64> {
        let (values, start) = (self.values(block)?, block * BLOCK % PAGE);
        let (bound, flip) = match (filter.side, filter.bound) {
            (Side::Min, bound) | (_, bound @ 0) => (bound, 0),
            (Side::Max, bound) => (!bound + 1, u64::MAX),
        };
        Ok((values.less::<BLOCK>(simd, start, bound) ^ flip)
            & within(block, range)
            & !self.deletions.bits(block))
    }

    /// The least score among the [`matches`](Self::matches), or the filter's bound.
    #[inline(always)]
    fn best_in_block(
        &self,
        simd: impl Simd,
        block: usize,
        range: &Range<usize>,
        filter: Filter,
    ) -> Result<u64> {
        let values = self.values(block)?;
        let indexes = set_bits(self.matches(simd, block, range, filter)?)
            .map(|bit| block * BLOCK % PAGE + bit);
        Ok(indexes.fold(filter.bound, |best, index| best.min(filter.side.score(values.get(index)))))
    }

    /// The least score of the live entries of `block`, from the values themselves.
    fn block_score(&self, cpu: Cpu, block: usize, side: Side) -> Result<u64> {
        let filter = Filter { side, bound: u64::MAX };
        dispatch!(cpu, |simd| self.best_in_block(simd, block, &(0..self.segment.len()), filter))
    }
}

const STALE: &str = "the min-trees disagree with the values";
