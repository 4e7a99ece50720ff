//! A column of words, each stored as its distance from the least in 0, 1, 2, 4 or 8 bytes.

use crate::fusion::{Simd, prefetch};
use crate::memory::{LINE, array_at, word_at};

/// The greatest distance that each width holds. It has 16 entries so that indexing needs no check.
const MAX_DISTANCE: [u64; 16] = {
    let mut table = [u64::MAX; 16];
    (table[0], table[1], table[2], table[4]) = (0, 0xff, 0xffff, 0xffff_ffff);
    table
};

/// Appends `words` as a column and returns its base and width.
pub(super) fn write(words: &[u64], out: &mut Vec<u8>) -> (u64, u8) {
    fn pack<const WIDTH: usize>(words: &[u64], base: u64, out: &mut Vec<u8>) -> u8 {
        let start = out.len();
        out.resize(start + words.len() * WIDTH, 0);
        for (lane, word) in out[start..].as_chunks_mut::<WIDTH>().0.iter_mut().zip(words) {
            lane.copy_from_slice(&(word - base).to_le_bytes()[..WIDTH]);
        }
        WIDTH as u8
    }
    let Some(&first) = words.first() else { return (0, 0) };
    let (base, most) =
        words.iter().fold((first, first), |(least, most), &w| (least.min(w), most.max(w)));
    let width = match most - base {
        0 => 0,
        1..=0xff => pack::<1>(words, base, out),
        0x100..=0xffff => pack::<2>(words, base, out),
        0x1_0000..=0xffff_ffff => pack::<4>(words, base, out),
        _ => pack::<8>(words, base, out),
    };
    (base, width)
}

/// A column, read in place. Loads may run past its end into the rest of the segment, whose footer is
/// longer than any load; those bits are masked off.
#[derive(Clone, Copy)]
pub(super) struct Column<'a> {
    /// The whole segment.
    pub(super) bytes: &'a [u8],
    pub(super) offset: usize,
    pub(super) base: u64,
    pub(super) width: usize,
}

impl Column<'_> {
    #[inline(always)]
    pub(super) fn get(self, index: usize) -> u64 {
        self.base.wrapping_add(word_at(self.bytes, self.at(index)) & self.max_distance())
    }

    /// Reads the words from `start` on. Those past the column's end are arbitrary.
    #[inline(always)]
    pub(super) fn unpack<const COUNT: usize>(self, start: usize, out: &mut [u64; COUNT]) {
        match self.width {
            8 => self.widen::<8, COUNT>(start, out),
            4 => self.widen::<4, COUNT>(start, out),
            2 => self.widen::<2, COUNT>(start, out),
            1 => self.widen::<1, COUNT>(start, out),
            _ => out.fill(self.base),
        }
    }

    #[inline(always)]
    fn widen<const WIDTH: usize, const COUNT: usize>(self, start: usize, out: &mut [u64; COUNT]) {
        let lanes = self.bytes.get(self.at(start)..).unwrap_or_default().as_chunks::<WIDTH>().0;
        let Some(&lanes) = lanes.first_chunk::<COUNT>() else { return };
        for (word, lane) in out.iter_mut().zip(lanes) {
            let mut bytes = [0; 8];
            bytes[..WIDTH].copy_from_slice(&lane);
            *word = self.base.wrapping_add(u64::from_le_bytes(bytes));
        }
    }

    /// The offset of word `index`.
    #[inline(always)]
    pub(super) fn at(self, index: usize) -> usize {
        self.offset.wrapping_add(index * self.width)
    }

    /// Starts loading word `index`.
    #[inline(always)]
    pub(super) fn prefetch(self, index: usize) {
        prefetch(self.bytes, self.at(index));
    }

    /// Bit `i` tells whether word `start + i` is less than `bound`, for `COUNT` words, 16 or 64.
    /// Bits for words past the column's end are arbitrary.
    #[inline(always)]
    pub(super) fn less<const COUNT: usize>(self, simd: impl Simd, start: usize, bound: u64) -> u64 {
        let all = u64::MAX >> (64 - COUNT);
        let distance = bound.saturating_sub(self.base);
        if distance > self.max_distance() {
            return all;
        }
        let at = self.at(start);
        all & match self.width {
            8 => self.compare::<8, COUNT>(simd, at, distance),
            4 => self.compare::<4, COUNT>(simd, at, distance),
            2 => self.compare::<2, COUNT>(simd, at, distance),
            1 => self.compare::<1, COUNT>(simd, at, distance),
            _ => 0,
        }
    }

    #[inline(always)]
    fn compare<const WIDTH: usize, const COUNT: usize>(
        self,
        simd: impl Simd,
        at: usize,
        distance: u64,
    ) -> u64 {
        let mut mask = 0;
        for index in 0..(COUNT * WIDTH).div_ceil(LINE) {
            if let Some(line) = array_at(self.bytes, at.wrapping_add(index * LINE)) {
                mask |= simd.less::<WIDTH>(line, distance) << (index * LINE / WIDTH);
            }
        }
        mask
    }

    #[inline(always)]
    fn max_distance(self) -> u64 {
        MAX_DISTANCE[self.width % 16]
    }
}
