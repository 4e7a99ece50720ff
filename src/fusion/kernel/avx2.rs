//! The AVX2 kernel: two comparisons a line.
//!
//! It overrides what the compiler does not vectorise well. Against the provided methods, on Zen 3:
//!
//! | Method | Work | Times as fast |
//! |---|---|---|
//! | the counts | a batch of ranks in a `FusionTree` | 1.15 to 1.3 |
//! | `unpack`, `lanes_less` | a scan of 100 words | 1.2 to 1.3 |
//! | `overlay` | a scan of e-mail addresses | 1.3 |
//! | `byte_sum` | a seek among strings | 1.1 to 1.2 |
//!
//! A vector `rank` is no faster, since it has to unpack all the keys of a leaf.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use zerocopy::IntoBytes;

use super::{LANES, Lanes, Packed, Simd, x86};
use crate::memory::{LINE, Line, array_at};

/// Proof that the CPU has every feature that [`enabled`] names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

impl Avx2 {
    pub(super) fn new() -> Option<Self> {
        (is_x86_feature_detected!("avx2") && x86::has_bit_instructions()).then_some(Self(()))
    }

    /// Each half of `line`, with all ones in the lanes that are less than `bound`, and zeros in the others.
    #[inline(always)]
    fn compare<const WIDTH: usize>(self, line: &Line, bound: u64) -> [__m256i; 2] {
        // AVX2 compares signed lanes only; flipping the top bit of both sides makes that unsigned.
        let top = 1u64 << (8 * WIDTH - 1);
        // SAFETY: `self` proves the features. A line and two vectors are both 64 plain bytes.
        unsafe {
            let splat = |word: u64| match WIDTH {
                1 => _mm256_set1_epi8(word as i8),
                2 => _mm256_set1_epi16(word as i16),
                4 => _mm256_set1_epi32(word as i32),
                _ => _mm256_set1_epi64x(word as i64),
            };
            let (top, bound) = (splat(top), splat(bound ^ top));
            let less = |lanes: __m256i| match WIDTH {
                1 => _mm256_cmpgt_epi8(bound, _mm256_xor_si256(lanes, top)),
                2 => _mm256_cmpgt_epi16(bound, _mm256_xor_si256(lanes, top)),
                4 => _mm256_cmpgt_epi32(bound, _mm256_xor_si256(lanes, top)),
                _ => _mm256_cmpgt_epi64(bound, _mm256_xor_si256(lanes, top)),
            };
            let [low, high] = std::mem::transmute::<Line, [__m256i; 2]>(*line);
            [less(low), less(high)]
        }
    }

    /// Two results of [`compare`](Self::compare) as one, in lanes of half the width. The first lane and the
    /// last keep their places, but the second and third quarters change theirs.
    #[inline(always)]
    fn narrow(self, [low, high]: [__m256i; 2]) -> __m256i {
        // SAFETY: `self` proves the features.
        unsafe { _mm256_packs_epi16(low, high) }
    }

    /// How many of the first `lanes` lanes of `width` bytes are set in a [narrowed](Self::narrow) result.
    #[inline(always)]
    fn count(self, less: __m256i, width: usize, lanes: usize) -> usize {
        debug_assert!((lanes + 1) * width >= 32, "only the last lane can be left out");
        (self.bits(less) << (32 - lanes * width)).count_ones() as usize / width
    }

    /// The deltas of a pack, four to a vector. Each half of one gets the 16 bytes that hold two deltas, and
    /// a shuffle gives each of those a lane.
    #[inline(always)]
    fn deltas(self, pack: Packed<'_>) -> [__m256i; LANES / 4] {
        // SAFETY: `self` proves the features, and each unaligned load reads an array of 16 bytes.
        unsafe {
            let all = |word: u64| _mm256_set1_epi64x(word as i64);
            let mut deltas = [all(0); LANES / 4];
            // Eight deltas fill whole bytes, so the first four of each eight lie alike, and so do the others.
            for half in 0..2 {
                let start = |index: usize| (4 * half + index) * pack.bits();
                let within = |index: usize| (start(index) - start(index & 2) / 8 * 8) as i64;
                let starts = _mm256_setr_epi64x(within(0), within(1), within(2), within(3));
                let spread = _mm256_setr_epi64x(0, 0x0808_0808_0808_0808, 0, 0x0808_0808_0808_0808);
                let first_bytes = _mm256_shuffle_epi8(_mm256_srli_epi64::<3>(starts), spread);
                let bytes = _mm256_add_epi8(first_bytes, all(0x0706_0504_0302_0100));
                let down = _mm256_and_si256(starts, all(7));
                for group in 0..LANES / 8 {
                    let pair = |index: usize| -> &[u8; 16] {
                        array_at(pack.group(group), start(index) / 8).unwrap_or(&[0; 16])
                    };
                    let both =
                        _mm256_loadu2_m128i(pair(2).as_ptr().cast(), pair(0).as_ptr().cast());
                    let words = _mm256_srlv_epi64(_mm256_shuffle_epi8(both, bytes), down);
                    deltas[2 * group + half] = _mm256_and_si256(words, all(pack.mask()));
                }
            }
            deltas
        }
    }

    /// The top bit of each byte.
    #[inline(always)]
    fn bits(self, bytes: __m256i) -> u32 {
        // SAFETY: `self` proves the features.
        unsafe { _mm256_movemask_epi8(bytes) as u32 }
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
fn enabled<R>(work: impl FnOnce() -> R) -> R {
    work()
}

impl Simd for Avx2 {
    #[inline(always)]
    fn less<const WIDTH: usize>(self, line: &Line, bound: u64) -> u64 {
        let [low, high] = self.compare::<WIDTH>(line, bound);
        // SAFETY: `self` proves the features.
        unsafe {
            let of_half = |half: __m256i| match WIDTH {
                1 => self.bits(half),
                2 => _pext_u32(self.bits(half), 0x5555_5555),
                4 => _mm256_movemask_ps(_mm256_castsi256_ps(half)) as u32,
                _ => _mm256_movemask_pd(_mm256_castsi256_pd(half)) as u32,
            };
            u64::from(of_half(low)) | u64::from(of_half(high)) << (32 / WIDTH)
        }
    }

    /// A count needs no order, so the halves are joined before they leave the vector registers.
    #[inline(always)]
    fn count_less<const WIDTH: usize>(self, line: &Line, bound: u64, lanes: usize) -> usize {
        self.count(self.narrow(self.compare::<WIDTH>(line, bound)), WIDTH / 2, lanes)
    }

    #[inline(always)]
    fn count_less_in_two<const WIDTH: usize>(
        self,
        [low, high]: [&Line; 2],
        bound: u64,
        lanes: usize,
    ) -> usize {
        let (low, high) = (self.compare::<WIDTH>(low, bound), self.compare::<WIDTH>(high, bound));
        self.count(self.narrow([self.narrow(low), self.narrow(high)]), WIDTH / 4, lanes)
    }

    #[inline(always)]
    fn unpack(self, pack: Packed<'_>, out: &mut Lanes) {
        for (out, deltas) in out.as_chunks_mut::<4>().0.iter_mut().zip(self.deltas(pack)) {
            // SAFETY: `self` proves the features, and the unaligned store writes the 32 bytes of `out`.
            unsafe {
                let words = _mm256_add_epi64(deltas, _mm256_set1_epi64x(pack.base() as i64));
                _mm256_storeu_si256(out.as_mut_ptr().cast(), words);
            }
        }
    }

    #[inline(always)]
    fn byte_sum(self, bytes: &[u8; LANES], count: usize) -> usize {
        // SAFETY: `self` proves the features. The arrays and a vector are all 32 plain bytes.
        unsafe {
            let vector = |bytes: [u8; LANES]| std::mem::transmute::<[u8; LANES], __m256i>(bytes);
            let offsets = vector(std::array::from_fn(|at| at as u8));
            let counted = _mm256_cmpgt_epi8(_mm256_set1_epi8(count as i8), offsets);
            x86::byte_sum(_mm256_and_si256(vector(*bytes), counted))
        }
    }

    #[inline(always)]
    fn lanes_less(self, words: &Lanes, bound: u64) -> u32 {
        let mut masks = [0; LANES / 8];
        for (mask, line) in masks.iter_mut().zip(words.as_bytes().as_chunks().0) {
            *mask = self.less::<8>(line, bound) as u8;
        }
        u32::from_le_bytes(masks)
    }

    #[inline(always)]
    fn overlay(self, old: Line, from: usize, byte: u8, new: &Line) -> Line {
        // SAFETY: `self` proves the features. A line and two vectors are both 64 plain bytes.
        unsafe {
            let halves = |line: Line| std::mem::transmute::<Line, [__m256i; 2]>(line);
            let offsets = halves(std::array::from_fn(|at| at as u8 + 1));
            let from = _mm256_set1_epi8(from.min(LINE + 1) as i8);
            let (mut line, new) = (halves(old), halves(*new));
            for half in 0..2 {
                let is_byte = _mm256_cmpeq_epi8(from, offsets[half]);
                let changed = _mm256_blendv_epi8(new[half], _mm256_set1_epi8(byte as i8), is_byte);
                let is_old = _mm256_cmpgt_epi8(from, offsets[half]);
                line[half] = _mm256_blendv_epi8(changed, line[half], is_old);
            }
            std::mem::transmute::<[__m256i; 2], Line>(line)
        }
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
