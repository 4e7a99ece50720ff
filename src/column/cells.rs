//! An array of numbers of one width, from the lowest bit on, so that one load gives any of them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Sealed, Sealer};
use crate::error::Result;
use crate::fusion::prefetch;

/// A wider cell could straddle nine bytes.
const MAX_BITS: u32 = 56;

/// Where such an array is in some [`Sealed`] bytes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Cells {
    at: usize,
    bits: u32,
    len: usize,
}

impl Cells {
    pub(crate) fn len(self) -> usize {
        self.len
    }

    /// Whether the other methods can be called. If it lies outside its bytes, they give errors or zeros.
    pub(crate) fn is_readable(self) -> bool {
        (1..=MAX_BITS).contains(&self.bits) && self.at < 1 << 56 && self.len < 1 << 56
    }

    pub(super) fn extent(self) -> Range<usize> {
        self.at..self.at + (self.len * self.bits as usize).div_ceil(8)
    }

    /// Starts loading a cell, which need not exist.
    #[inline]
    pub(super) fn prefetch(self, bytes: &Sealed, index: usize) {
        prefetch(bytes.raw(), self.at.wrapping_add(index.wrapping_mul(self.bits as usize) / 8));
    }

    #[inline]
    pub(crate) fn get(self, bytes: &Sealed, index: usize) -> Result<u64> {
        let bit = index * self.bits as usize;
        Ok(bytes.word(self.at + bit / 8)? >> (bit % 8) & !(u64::MAX << self.bits))
    }
}

/// Appends an array to a [`Sealer`].
pub(crate) struct CellWriter<'a, 'b> {
    out: &'a mut Sealer<'b>,
    cells: Cells,
    /// The bits that do not fill a word yet, and how many they are.
    pending: u64,
    filled: u32,
}

impl<'b> Sealer<'b> {
    /// Starts an array of numbers up to `greatest`.
    pub(crate) fn cells(&mut self, greatest: u64) -> CellWriter<'_, 'b> {
        let cells = Cells { at: self.offset(), bits: greatest.max(1).ilog2() + 1, len: 0 };
        debug_assert!(cells.is_readable());
        CellWriter { out: self, cells, pending: 0, filled: 0 }
    }

    /// Appends an array of single bits, which are given eight to a byte.
    pub(super) fn bits(&mut self, bytes: &[u8]) -> Result<Cells> {
        let cells = Cells { at: self.offset(), bits: 1, len: 8 * bytes.len() };
        self.buffer.extend_from_slice(bytes);
        self.buffer.extend([0; 7]);
        self.drain().map(|()| cells)
    }
}

impl CellWriter<'_, '_> {
    #[inline]
    pub(crate) fn push(&mut self, cell: u64) -> Result<()> {
        let bits = self.cells.bits;
        debug_assert_eq!(cell >> bits, 0);
        self.pending |= cell << self.filled;
        self.filled += bits;
        self.cells.len += 1;
        if self.filled >= u64::BITS {
            self.out.buffer.extend_from_slice(&self.pending.to_le_bytes());
            self.filled -= u64::BITS;
            self.pending = cell >> (bits - self.filled);
            self.out.drain()?;
        }
        Ok(())
    }

    /// Ends with enough zeros that a whole word can be loaded at the last cell.
    pub(crate) fn finish(self) -> Cells {
        let last = u128::from(self.pending).to_le_bytes();
        self.out.buffer.extend_from_slice(&last[..self.filled.div_ceil(8) as usize + 7]);
        self.cells
    }
}
