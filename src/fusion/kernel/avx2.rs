//! The AVX2 kernel: two comparisons a line.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::{Simd, x86};
use crate::memory::Line;

/// Proof that the CPU has every feature that [`enabled`] names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

impl Avx2 {
    pub(super) fn new() -> Option<Self> {
        (is_x86_feature_detected!("avx2") && x86::has_bit_instructions()).then_some(Self(()))
    }

    /// [`Simd::less`] for the first or second half of a line.
    #[inline(always)]
    fn half<const WIDTH: usize>(self, half: &[u8; 32], bound: u64) -> u64 {
        // AVX2 compares signed lanes only; flipping the top bit of both sides makes that unsigned.
        let top = 1u64 << (8 * WIDTH - 1);
        // SAFETY: `self` proves the features, and the unaligned load reads the 32 bytes of `half`.
        let mask =
            unsafe {
                let splat = |word: u64| match WIDTH {
                    1 => _mm256_set1_epi8(word as i8),
                    2 => _mm256_set1_epi16(word as i16),
                    4 => _mm256_set1_epi32(word as i32),
                    _ => _mm256_set1_epi64x(word as i64),
                };
                let lanes = _mm256_xor_si256(_mm256_loadu_si256(half.as_ptr().cast()), splat(top));
                let bound = splat(bound ^ top);
                match WIDTH {
                    1 => _mm256_movemask_epi8(_mm256_cmpgt_epi8(bound, lanes)) as u32,
                    2 => _pext_u32(
                        _mm256_movemask_epi8(_mm256_cmpgt_epi16(bound, lanes)) as u32,
                        0x5555_5555,
                    ),
                    4 => _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpgt_epi32(bound, lanes)))
                        as u32,
                    _ => _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpgt_epi64(bound, lanes)))
                        as u32,
                }
            };
        mask.into()
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
fn enabled<R>(work: impl FnOnce() -> R) -> R {
    work()
}

impl Simd for Avx2 {
    #[inline(always)]
    fn less<const WIDTH: usize>(self, line: &Line, bound: u64) -> u64 {
        let halves = line.as_chunks().0;
        self.half::<WIDTH>(&halves[0], bound)
            | self.half::<WIDTH>(&halves[1], bound) << (32 / WIDTH)
    }

    #[inline(always)]
    fn extract(self, word: u64, mask: u64) -> u64 {
        // SAFETY: `self` proves BMI2.
        unsafe { _pext_u64(word, mask) }
    }

    #[inline(always)]
    fn select(self, bits: u32, rank: usize) -> usize {
        // SAFETY: `self` proves BMI2.
        unsafe { _pdep_u32(1u32.unbounded_shl(rank as u32), bits) }.trailing_zeros() as usize
    }

    #[inline(always)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        // SAFETY: `self` proves the features.
        unsafe { enabled(work) }
    }
}
