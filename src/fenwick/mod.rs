//! A forward and a backward Fenwick min-tree over a row of blocks.
//!
//! With `low(i)` the lowest set bit of `i`, `forward[i]` is the minimum of blocks `i..i + low(i)`
//! and `backward[i]` that of `i - low(i)..i`. `forward[0]` is the minimum of all. Together they are
//! the whole binary interval tree: a left child is in `backward`, a right child in `forward`.
//!
//! The two are interleaved in one array of *cells*, which the walks read through a function, so
//! that the caller can check bytes and lay patches over them. `u64::MAX` stands for "no value".
//! A maximum is the same walk over complemented values.

use std::ops::Range;

use crate::error::Result;

const fn forward(i: usize) -> usize {
    2 * i
}

const fn backward(i: usize) -> usize {
    2 * i + 1
}

const fn low(i: usize) -> usize {
    i & i.wrapping_neg()
}

/// The number of cells over `blocks` blocks.
pub(crate) const fn cell_count(blocks: usize) -> usize {
    2 * (blocks + 1)
}

/// The cell of the aligned interval of `size` blocks at `start`. A left child that the end cuts
/// short has none; its parent holds the same minimum.
fn cell_of(blocks: usize, start: usize, size: usize) -> Option<usize> {
    if start & size != 0 {
        Some(forward(start))
    } else {
        (start + size <= blocks).then(|| backward(start + size))
    }
}

/// The cells over blocks with the given minima, in linear time.
pub(crate) fn build(mut minima: Vec<u64>) -> Vec<u64> {
    let blocks = minima.len();
    let mut cells = vec![u64::MAX; cell_count(blocks)];
    let mut size = 1;
    loop {
        for (i, &minimum) in minima.iter().enumerate() {
            if let Some(cell) = cell_of(blocks, i * size, size) {
                cells[cell] = minimum;
            }
        }
        if size >= blocks {
            cells[forward(0)] = minima.first().copied().unwrap_or(u64::MAX);
            return cells;
        }
        let parents = minima.len().div_ceil(2);
        for i in 0..parents {
            minima[i] = minima[2 * i].min(minima.get(2 * i + 1).copied().unwrap_or(u64::MAX));
        }
        minima.truncate(parents);
        size *= 2;
    }
}

/// The walks over the trees of `blocks` blocks. Each reads O(log blocks) cells, whatever they hold.
pub(crate) struct MinTrees<F, P> {
    pub(crate) blocks: usize,
    pub(crate) cell: F,
    /// Starts loading a cell, which need not exist.
    pub(crate) prefetch: P,
}

impl<F: Fn(usize) -> Result<u64>, P: Fn(usize)> MinTrees<F, P> {
    /// Starts loading the cells that the next three steps of a descent into `size` blocks at `start` can
    /// read, so that it waits for one cache miss and not for three.
    #[inline(always)]
    fn look_ahead(&self, start: usize, size: usize) {
        if size.trailing_zeros() % 3 == 1 && size >= 16 {
            (0..8).for_each(|eighth| (self.prefetch)(forward(start + eighth * (size / 8))));
        }
    }

    /// The minimum of one block.
    #[inline(always)]
    pub(crate) fn block(&self, block: usize) -> Result<u64> {
        (self.cell)(if block % 2 == 1 { forward(block) } else { backward(block + 1) })
    }

    /// The minimum of all blocks.
    pub(crate) fn overall(&self) -> Result<u64> {
        (self.cell)(forward(0))
    }

    /// The first block of `range` whose minimum is below `bound`.
    #[inline(always)]
    pub(crate) fn next_below(&self, range: Range<usize>, bound: u64) -> Result<Option<usize>> {
        let mut start = range.start;
        while start < range.end {
            let mut size = if start == 0 { self.blocks.next_power_of_two() } else { low(start) };
            if (self.cell)(forward(start))? < bound {
                while size > 1 {
                    self.look_ahead(start, size);
                    size /= 2;
                    if start + size < self.blocks && (self.cell)(backward(start + size))? >= bound {
                        start += size;
                    }
                }
                return Ok((start < range.end).then_some(start));
            }
            start += size;
        }
        Ok(None)
    }

    /// The last block of `range` whose minimum is below `bound`.
    #[inline(always)]
    pub(crate) fn prev_below(&self, range: Range<usize>, bound: u64) -> Result<Option<usize>> {
        let mut end = range.end;
        while end > range.start {
            let mut size = low(end);
            if (self.cell)(backward(end))? < bound {
                while size > 1 {
                    self.look_ahead(end - size, size);
                    size /= 2;
                    if (self.cell)(forward(end - size))? >= bound {
                        end -= size;
                    }
                }
                return Ok((end > range.start).then(|| end - 1));
            }
            end -= size;
        }
        Ok(None)
    }

    /// The minimum of the blocks of `range`.
    #[inline(always)]
    pub(crate) fn minimum(&self, range: Range<usize>) -> Result<u64> {
        let Range { mut start, mut end } = range;
        let mut least = u64::MAX;
        while start != 0 && start + low(start) <= end {
            least = least.min((self.cell)(forward(start))?);
            start += low(start);
        }
        while end > start {
            least = least.min((self.cell)(backward(end))?);
            end -= low(end);
        }
        Ok(least)
    }

    /// The cells that change, with their new values, when the minimum of `block` becomes `least`.
    pub(crate) fn changes(&self, block: usize, mut least: u64) -> Result<Vec<(usize, u64)>> {
        let mut changes = Vec::new();
        let (mut start, mut size) = (block, 1);
        loop {
            if let Some(cell) = cell_of(self.blocks, start, size) {
                if (self.cell)(cell)? == least {
                    return Ok(changes);
                }
                changes.push((cell, least));
            }
            if size >= self.blocks {
                changes.push((forward(0), least));
                return Ok(changes);
            }
            if start & size != 0 {
                least = least.min((self.cell)(backward(start))?);
            } else if start + size < self.blocks {
                least = least.min((self.cell)(forward(start + size))?);
            }
            start &= !size;
            size *= 2;
        }
    }
}

#[cfg(test)]
mod tests;
