//! Builds what a segment stores about its values: the min-trees, the max-trees and the running sums.

use crate::fenwick;
use crate::memory::{pad_to_line, put_words};
use crate::segment::read::sums::leaf_sum;
use crate::segment::{BLOCK, LEAF, SUMMED};

#[derive(Default)]
pub(super) struct Summaries {
    entries: usize,
    /// Each block's least value, and the complement of its greatest.
    minima: [Vec<u64>; 2],
    total: u128,
    /// The total after each [`SUMMED`] entries.
    running: Vec<u128>,
}

impl Summaries {
    /// Takes the values of the next leaf.
    #[inline(always)]
    pub(super) fn push(&mut self, values: &[u64]) {
        debug_assert!(self.entries.is_multiple_of(LEAF), "only the last leaf is short");
        let block = self.entries / BLOCK;
        for (minima, flip) in self.minima.iter_mut().zip([0, u64::MAX]) {
            minima.resize(block + 1, u64::MAX);
            minima[block] =
                values.iter().fold(minima[block], |least, value| least.min(value ^ flip));
        }
        self.total += leaf_sum(values.iter().copied());
        self.entries += values.len();
        if self.entries.is_multiple_of(SUMMED) {
            self.running.push(self.total);
        }
    }

    /// The least value.
    pub(super) fn floor(&self) -> u64 {
        self.minima[0].iter().copied().min().unwrap_or(0)
    }

    /// Appends the sections to `out`, which ends on a line.
    pub(super) fn write(self, out: &mut Vec<u8>) {
        for minima in self.minima {
            put_words(out, fenwick::build(minima));
            pad_to_line(out);
        }
        out.extend(self.running.into_iter().flat_map(u128::to_le_bytes));
    }
}
