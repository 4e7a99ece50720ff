//! Inverting a list of numbers.
//!
//! The cells go out in order of number, and the list is in no such order. So the list is read once for
//! each *window* of cells, and the positions that belong there are put in place. That takes about a
//! nanosecond a number each time, and no more memory than a window, however long the list is.

use std::ops::Range;

use zerocopy::little_endian::U32;

use super::{Buckets, Cells, Column, Sealer, position_bits};
use crate::error::Result;

/// The most cells, or buckets, that are in memory at once.
const WINDOW: usize = if cfg!(test) { 1 << 8 } else { 1 << 22 };

/// The longest list that has a column.
pub(super) const MAX_LEN: usize = u32::MAX as usize;

/// The direct form is taken if it has at most this many cells for each position. It is then no larger.
const DIRECT_CELLS: usize = 2;

/// The lengths of the lists that may have a screen. A shorter one is quicker to read than to look into, and
/// that of a longer one would not stay in the cache.
const SCREENED: Range<usize> = 64..1 << 22;

/// The low half of a number. That is enough, since a column's numbers lie within 2^32 of each other.
pub(crate) type Number = U32;

/// A list that can be read any number of times.
pub(crate) trait Numbers {
    fn len(&self) -> usize;

    /// Shows `visit` the numbers at `positions` in some stretches, each with the position of its first.
    fn read(&self, positions: Range<usize>, visit: &mut dyn FnMut(usize, &[Number])) -> Result<()>;
}

/// The numbers of a list, each less the least.
struct Offsets<'a> {
    list: &'a dyn Numbers,
    least: u64,
}

impl Offsets<'_> {
    /// Shows `visit` each position with its offset.
    #[inline]
    fn each(&self, mut visit: impl FnMut(usize, usize)) -> Result<()> {
        self.list.read(0..self.list.len(), &mut |first, numbers| {
            for (position, number) in (first..).zip(numbers) {
                visit(position, number.get().wrapping_sub(self.least as u32) as usize);
            }
        })
    }

    fn any_repeats(&self, slots: usize) -> Result<bool> {
        let (mut seen, mut repeats) = (vec![0u64; slots.div_ceil(64)], 0);
        self.each(|_, offset| {
            repeats |= seen[offset / 64] & 1 << (offset % 64);
            seen[offset / 64] |= 1 << (offset % 64);
        })?;
        Ok(repeats != 0)
    }

    /// How many offsets each of these `buckets` has.
    fn count(&self, buckets: Range<usize>, shift: u32) -> Result<Vec<u32>> {
        let mut counts = vec![0; buckets.len()];
        self.each(|_, offset| {
            if let Some(count) = counts.get_mut((offset >> shift).wrapping_sub(buckets.start)) {
                *count += 1;
            }
        })?;
        Ok(counts)
    }
}

impl Column {
    /// Writes the column of `list`, whose numbers are from `least` to `greatest`, if it can have one.
    pub(crate) fn write(
        out: &mut Sealer<'_>,
        list: &dyn Numbers,
        (least, greatest): (u64, u64),
    ) -> Result<Option<Self>> {
        let (len, offsets) = (list.len(), Offsets { list, least });
        let span = greatest.checked_sub(least).and_then(|span| u32::try_from(span).ok());
        let Some(span) = span.filter(|_| (1..=MAX_LEN).contains(&len)) else { return Ok(None) };
        let slots = span as usize + 1;
        if !(len..=DIRECT_CELLS * len).contains(&slots) || offsets.any_repeats(slots)? {
            return Self::write_buckets(out, &offsets, span).map(Some);
        }
        let mut cells = out.cells(len as u64);
        for start in (0..slots).step_by(WINDOW) {
            let mut window = vec![0u32; WINDOW.min(slots - start)];
            offsets.each(|position, offset| {
                if let Some(cell) = window.get_mut(offset.wrapping_sub(start)) {
                    *cell = position as u32 + 1;
                }
            })?;
            window.into_iter().try_for_each(|cell| cells.push(cell.into()))?;
        }
        Ok(Some(Self { len, least, span, cells: cells.finish(), buckets: None }))
    }

    fn write_buckets(out: &mut Sealer<'_>, offsets: &Offsets<'_>, span: u32) -> Result<Self> {
        // Two to four cells to a bucket, unless single numbers have more.
        let len = offsets.list.len();
        let shift = (span as usize * 2 / len).checked_ilog2().map_or(0, |log| log + 1).min(32);
        let buckets = (span as usize >> shift) + 1;
        let window_from = |first: usize| first..buckets.min(first + WINDOW);

        let (mut starts, mut start, mut counts) = (out.cells(len as u64), 0, Vec::new());
        for first in (0..buckets).step_by(WINDOW) {
            counts = offsets.count(window_from(first), shift)?;
            for &count in &counts {
                starts.push(start)?;
                start += u64::from(count);
            }
        }
        starts.push(start)?;
        let starts = starts.finish();

        let (mut cells, mut first) = (out.cells((1 << (shift + position_bits(len))) - 1), 0);
        while first < buckets {
            if buckets > WINDOW || first > 0 {
                counts = offsets.count(window_from(first), shift)?;
            }
            // Each count becomes the place in the window of its bucket's next cell.
            let (mut taken, mut size) = (0, 0);
            while taken < counts.len() && size < WINDOW {
                size += std::mem::replace(&mut counts[taken], size as u32) as usize;
                taken += 1;
            }
            let (next, mut window) = (&mut counts[..taken], vec![0u64; size]);
            offsets.each(|position, offset| {
                if let Some(next) = next.get_mut((offset >> shift).wrapping_sub(first)) {
                    let low = offset as u64 & !(u64::MAX << shift);
                    window[*next as usize] = low << position_bits(len) | (position as u64 + 1);
                    *next += 1;
                }
            })?;
            let mut start = 0;
            for &end in next.iter().filter(|_| shift > 0) {
                window[std::mem::replace(&mut start, end as usize)..end as usize].sort_unstable();
            }
            window.into_iter().try_for_each(|cell| cells.push(cell))?;
            first += taken;
        }
        let (least, cells) = (offsets.least, cells.finish());
        let is_screened = SCREENED.contains(&len) && DIRECT_CELLS * len <= span as usize;
        let screen = is_screened.then(|| write_screen(out, offsets, span, shift)).transpose()?;
        Ok(Self { len, least, span, cells, buckets: Some(Buckets { shift, starts, screen }) })
    }
}

fn write_screen(
    out: &mut Sealer<'_>,
    offsets: &Offsets<'_>,
    span: u32,
    shift: u32,
) -> Result<Cells> {
    let mut bits = vec![0u8; Buckets::screen_bit(shift, span.into()) / 8 + 1];
    offsets.each(|_, offset| {
        let bit = Buckets::screen_bit(shift, offset as u64);
        bits[bit / 8] |= 1 << (bit % 8);
    })?;
    out.bits(&bits)
}
