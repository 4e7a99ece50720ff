//! From a number to the positions that have it: the inverse of a list of numbers.
//!
//! A segment lists ids by position. A filter that is left with 300 ids wants their positions, and without
//! a column it would have to read the whole list. A roster asks the same of the hashes of its ids.
//!
//! A column has one of two forms. Take the list `12, 10, 13`, whose least number is 10:
//!
//! - *Direct*, where the numbers are close and none repeats: a cell for each number from the least to the
//!   greatest, with its position plus one, or 0. That is `2, 0, 1, 3`.
//! - *Buckets*, for any list: a cell for each position, in order of number. The high bits of a number
//!   name a bucket, a second array tells where each bucket starts, and a cell has the low bits.
//!
//! The segment of a few updates has ids from all over the table, and lacks nearly every id that it is asked
//! for. So buckets of sparse numbers have a *screen* in front: a bit for each few numbers, set if any is there.
//! That makes the queries under a rare key 1.3 to 1.5 times as quick.
//!
//! | File | Job |
//! |---|---|
//! | [`sealed`] | bytes that are written in one pass, and checked a piece at a time |
//! | [`cells`] | an array of numbers of any width in such bytes |
//! | [`write`](mod@write) | inverting a list that may be far larger than memory |

mod cells;
mod sealed;
#[cfg(test)]
mod tests;
mod write;

use std::ops::Range;

use serde::{Deserialize, Serialize};

pub(crate) use cells::Cells;
pub(crate) use sealed::{Sealed, Sealer};
pub(crate) use write::{Number, Numbers};

use crate::error::{Error, Result};

/// Where a column is in some [`Sealed`] bytes, and how to read it.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Column {
    /// The length of the list.
    len: usize,
    least: u64,
    /// How far the greatest number is above the least.
    span: u32,
    cells: Cells,
    buckets: Option<Buckets>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Buckets {
    /// How many low bits of a number are left to its cell.
    shift: u32,
    /// The index of the first cell of each bucket, and then the number of cells.
    starts: Cells,
    screen: Option<Cells>,
}

/// A screen has up to 2 to this many bits for each bucket, and so lets about a tenth of the absent numbers pass.
const SCREEN_BITS: u32 = 5;

impl Buckets {
    /// The bit of the screen for a number that is this far above the least.
    #[inline]
    fn screen_bit(shift: u32, offset: u64) -> usize {
        (offset >> shift.saturating_sub(SCREEN_BITS)) as usize
    }
}

impl Column {
    /// Whether it is the column of a list of `len` numbers, as far as that shows without reading it.
    pub(crate) fn fits(&self, len: usize) -> bool {
        let cells_fit = match self.buckets {
            Some(Buckets { shift, starts, screen }) => {
                let is_readable = starts.is_readable() && screen.is_none_or(Cells::is_readable);
                shift <= u32::BITS && is_readable && self.cells.len() == len
            }
            None => self.cells.len() == self.span as usize + 1,
        };
        cells_fit && self.cells.is_readable() && self.len == len && len <= write::MAX_LEN
    }

    /// The indexes of the cells of `number`. Their [positions](Self::position) ascend.
    #[inline]
    pub(crate) fn find(&self, bytes: &Sealed, number: u64) -> Result<Range<usize>> {
        let offset = number.wrapping_sub(self.least);
        if offset > self.span.into() {
            return Ok(0..0);
        }
        let Some(Buckets { shift, starts, screen }) = self.buckets else {
            let index = offset as usize;
            return Ok(index..index + usize::from(self.cells.get(bytes, index)? != 0));
        };
        if let Some(screen) = screen
            && screen.get(bytes, Buckets::screen_bit(shift, offset))? == 0
        {
            return Ok(0..0);
        }
        let bucket = (offset >> shift) as usize;
        let end = (starts.get(bytes, bucket + 1)? as usize).min(self.len);
        let start = (starts.get(bytes, bucket)? as usize).min(end);
        if shift == 0 {
            return Ok(start..end);
        }
        let low = offset & !(u64::MAX << shift);
        let low_at = |index| Ok(self.cells.get(bytes, index)? >> position_bits(self.len));
        let start = partition(start..end, |index| Ok(low_at(index)? < low))?;
        let mut after = start;
        while after < end && low_at(after)? == low {
            after += 1;
        }
        Ok(start..after)
    }

    /// The position in the cell with this index.
    #[inline]
    pub(crate) fn position(&self, bytes: &Sealed, index: usize) -> Result<usize> {
        let cell = self.cells.get(bytes, index)? & !(u64::MAX << position_bits(self.len));
        Some((cell as usize).wrapping_sub(1)).filter(|&at| at < self.len).ok_or_else(stray_position)
    }

    /// Appends to `found` each of `numbers` with each of its positions.
    pub(crate) fn locate(
        &self,
        bytes: &Sealed,
        numbers: &[u64],
        found: &mut Vec<(u64, usize)>,
    ) -> Result<()> {
        if let Some(buckets) = self.buckets {
            return self.locate_in_buckets(bytes, buckets, numbers, found);
        }
        for &number in numbers {
            self.cells.prefetch(bytes, number.wrapping_sub(self.least) as usize);
        }
        // No branch depends on a cell, so the cache misses overlap.
        let (mut len, mut greatest) = (found.len(), 0);
        found.resize(len + numbers.len(), (0, 0));
        for &number in numbers {
            let offset = number.wrapping_sub(self.least);
            if offset <= self.span.into() {
                let cell = self.cells.get(bytes, offset as usize)? as usize;
                found[len] = (number, cell.wrapping_sub(1));
                (len, greatest) = (len + usize::from(cell != 0), greatest.max(cell));
            }
        }
        found.truncate(len);
        if greatest <= self.len { Ok(()) } else { Err(stray_position()) }
    }

    /// Each step is taken for all the numbers before the next, so that their cache misses overlap.
    fn locate_in_buckets(
        &self,
        bytes: &Sealed,
        Buckets { shift, starts, screen }: Buckets,
        numbers: &[u64],
        found: &mut Vec<(u64, usize)>,
    ) -> Result<()> {
        let (mut offsets, mut len) = (vec![0; numbers.len()], 0);
        for offset in numbers.iter().map(|number| number.wrapping_sub(self.least)) {
            if offset <= self.span.into() {
                let bit = Buckets::screen_bit(shift, offset);
                offsets[len] = offset;
                len += usize::from(screen.map_or(Ok(1), |screen| screen.get(bytes, bit))? != 0);
            }
        }
        let buckets = || offsets[..len].iter().map(|&offset| (offset >> shift) as usize);
        buckets().for_each(|bucket| starts.prefetch(bytes, bucket));
        for bucket in buckets() {
            self.cells.prefetch(bytes, starts.get(bytes, bucket)? as usize);
        }
        for number in offsets[..len].iter().map(|offset| offset.wrapping_add(self.least)) {
            for index in self.find(bytes, number)? {
                found.push((number, self.position(bytes, index)?));
            }
        }
        Ok(())
    }

    /// Has the column read from the disk in bulk, if this many `lookups` would wait for most of its pages.
    pub(crate) fn prepare(&self, bytes: &Sealed, lookups: usize) {
        if lookups >= self.cells.extent().len() / sealed::CHUNK {
            bytes.read_ahead(self.cells.extent());
            self.buckets.inspect(|buckets| bytes.read_ahead(buckets.starts.extent()));
        }
    }

    /// Whether it leads from each number to just the positions that have it, as `number_at` tells.
    pub(crate) fn inverts(
        &self,
        bytes: &Sealed,
        number_at: impl Fn(usize) -> Result<u64>,
    ) -> Result<bool> {
        // Each position is found under its own number, so if there are no more cells, none is wrong.
        for position in 0..self.len {
            let cells = self.find(bytes, number_at(position)?)?;
            let index = partition(cells.clone(), |at| Ok(self.position(bytes, at)? < position))?;
            if index == cells.end || self.position(bytes, index)? != position {
                return Ok(false);
            }
        }
        let mut counted = 0;
        match self.buckets {
            None => (0..self.cells.len()).try_for_each(|index| {
                self.cells.get(bytes, index).map(|cell| counted += usize::from(cell != 0))
            })?,
            Some(Buckets { shift, starts, .. }) => {
                for bucket in 0..=(u64::from(self.span) >> shift) as usize {
                    let (start, end) = (starts.get(bytes, bucket)?, starts.get(bytes, bucket + 1)?);
                    counted += end.saturating_sub(start).min(self.len as u64 + 1) as usize;
                    if starts.len() > 2 * self.len + 2 || counted > self.len {
                        return Ok(false);
                    }
                }
            }
        }
        Ok(counted == self.len)
    }
}

/// The width of a position plus one, in a list of `len` numbers.
#[inline]
fn position_bits(len: usize) -> u32 {
    usize::BITS - len.leading_zeros()
}

#[cold]
fn stray_position() -> Error {
    Error::damaged("its column names a position that it does not have")
}

/// The first index of `range` that is not `before`, by bisection.
#[inline]
pub(crate) fn partition(
    mut range: Range<usize>,
    mut before: impl FnMut(usize) -> Result<bool>,
) -> Result<usize> {
    while range.start < range.end {
        let middle = range.start.midpoint(range.end);
        if before(middle)? {
            range.start = middle + 1;
        } else {
            range.end = middle;
        }
    }
    Ok(range.start)
}
