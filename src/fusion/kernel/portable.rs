//! The kernel for any CPU: parallel comparison inside plain words.

use super::{Lanes, Packed, Simd};
use crate::memory::Line;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Portable;

/// Stable Rust has no portable prefetch.
#[cfg(not(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_feature = "neon", target_endian = "little")
)))]
pub(crate) fn prefetch(_bytes: &[u8], _at: usize) {}

/// A word with the lowest bit of each `width`-byte lane set.
const fn lane_ones(width: usize) -> u64 {
    u64::MAX / (u64::MAX >> (64 - 8 * width))
}

/// Sets the lowest bit of each lane of `word` that is less than `bound`.
#[inline(always)]
fn flags<const WIDTH: usize>(word: &[u8; 8], bound: u64) -> u64 {
    let word = u64::from_le_bytes(*word);
    if WIDTH == 8 {
        return u64::from(word < bound);
    }
    let tops = lane_ones(WIDTH) << (8 * WIDTH - 1);
    let bounds = (bound & (u64::MAX >> (64 - 8 * WIDTH))) * lane_ones(WIDTH);
    // Each lane's top bit serves as the sentinel of the subtraction, then is compared on its own.
    let low_not_less = (word | tops) - (bounds & !tops);
    (((!word & bounds) | (!(word ^ bounds) & !low_not_less)) & tops) >> (8 * WIDTH - 1)
}

impl Simd for Portable {
    #[inline(always)]
    fn less<const WIDTH: usize>(self, line: &Line, bound: u64) -> u64 {
        let per_word = 8 / WIDTH;
        // One multiplication moves lane i's flag to bit i of the top `per_word` bits.
        let gather = (0..per_word).fold(0u64, |m, i| m | 1 << (64 - per_word + i - 8 * WIDTH * i));
        let words = line.as_chunks().0.iter().enumerate();
        words.fold(0, |mask, (i, word)| {
            mask | (flags::<WIDTH>(word, bound).wrapping_mul(gather) >> (64 - per_word))
                << (i * per_word)
        })
    }

    #[inline(always)]
    fn count_less<const WIDTH: usize>(self, line: &Line, bound: u64, lanes: usize) -> usize {
        let mut sums = 0;
        for (i, word) in line.as_chunks().0.iter().enumerate() {
            let wanted = (lanes * WIDTH).saturating_sub(8 * i).min(8);
            let keep = u64::MAX.unbounded_shr(64 - 8 * wanted as u32);
            sums += flags::<WIDTH>(word, bound) & keep;
        }
        (sums.wrapping_mul(lane_ones(WIDTH)) >> (64 - 8 * WIDTH)) as usize
    }

    /// A node has at most 30 important bits, which bounds the loop.
    #[inline(always)]
    fn extract(self, word: u64, mut mask: u64) -> u64 {
        let (mut sketch, mut filled) = (0, 0);
        while mask != 0 {
            // Important bits come in runs, so a step takes a whole run.
            let rest = mask & mask.wrapping_add(mask & mask.wrapping_neg());
            let (run, start) = (mask ^ rest, mask.trailing_zeros());
            sketch |= (word & run) >> start << filled;
            filled += (run >> start).trailing_ones();
            mask = rest;
        }
        sketch
    }

    // These two are long without vectors, and run once for a whole leaf, so one copy of each will do.
    #[inline(never)]
    fn unpack(self, pack: Packed<'_>, out: &mut Lanes) {
        *out = std::array::from_fn(|index| pack.get(index));
    }

    #[inline(never)]
    fn lanes_less(self, words: &Lanes, bound: u64) -> u32 {
        words.iter().rev().fold(0, |mask, &word| mask << 1 | u32::from(word < bound))
    }

    #[inline(never)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }
}

impl Portable {
    /// The kernel that builders use, so that building needs no dispatch.
    pub(crate) fn sketch(word: u64, mask: u64) -> u64 {
        Self.extract(word, mask)
    }
}
