//! The AVX-512 kernel: one comparison a line.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::{LANES, Lanes, Packed, Simd, x86};
use crate::memory::{LINE, Line};

/// Proof that the CPU has every feature that [`enabled`] names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx512(());

impl Avx512 {
    pub(super) fn new() -> Option<Self> {
        let vectors = is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw");
        (vectors && x86::has_bit_instructions()).then_some(Self(()))
    }

    /// The deltas of a pack, eight to a vector. Eight of them take `bits` bytes, so every group
    /// starts on a byte, and the same permutation and shifts serve all four.
    #[inline(always)]
    fn deltas(self, pack: Packed<'_>) -> [__m512i; LANES / 8] {
        // SAFETY: `self` proves the features, and each unaligned load reads the 64 bytes of a line.
        unsafe {
            let bits = _mm512_set1_epi64(pack.bits() as i64);
            let starts = _mm512_mul_epu32(_mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7), bits);
            let low_words = _mm512_srli_epi64::<6>(starts);
            let high_words = _mm512_add_epi64(low_words, _mm512_set1_epi64(1));
            let down = _mm512_and_si512(starts, _mm512_set1_epi64(63));
            let up = _mm512_sub_epi64(_mm512_set1_epi64(64), down);
            let mask = _mm512_set1_epi64(pack.mask() as i64);
            let mut groups = [mask; LANES / 8];
            for (index, group) in groups.iter_mut().enumerate() {
                let words = _mm512_loadu_si512(pack.group(index).as_ptr().cast());
                let low = _mm512_srlv_epi64(_mm512_permutexvar_epi64(low_words, words), down);
                let high = _mm512_sllv_epi64(_mm512_permutexvar_epi64(high_words, words), up);
                *group = _mm512_and_si512(_mm512_or_si512(low, high), mask);
            }
            groups
        }
    }

    /// A bit for each lane of `groups` that is less than `bound`.
    #[inline(always)]
    fn groups_less(self, groups: [__m512i; LANES / 8], bound: u64) -> u32 {
        let mut masks = [0; LANES / 8];
        for (mask, group) in masks.iter_mut().zip(groups) {
            // SAFETY: `self` proves the features.
            *mask = unsafe { _mm512_cmplt_epu64_mask(group, _mm512_set1_epi64(bound as i64)) };
        }
        u32::from_le_bytes(masks)
    }
}

#[target_feature(enable = "avx512f,avx512bw,bmi1,bmi2,lzcnt,popcnt")]
fn enabled<R>(work: impl FnOnce() -> R) -> R {
    work()
}

impl Simd for Avx512 {
    #[inline(always)]
    fn less<const WIDTH: usize>(self, line: &Line, bound: u64) -> u64 {
        // SAFETY: `self` proves the features, and the unaligned load reads the 64 bytes of `line`.
        unsafe {
            let lanes = _mm512_loadu_si512(line.as_ptr().cast());
            match WIDTH {
                1 => _mm512_cmplt_epu8_mask(lanes, _mm512_set1_epi8(bound as i8)),
                2 => _mm512_cmplt_epu16_mask(lanes, _mm512_set1_epi16(bound as i16)).into(),
                4 => _mm512_cmplt_epu32_mask(lanes, _mm512_set1_epi32(bound as i32)).into(),
                _ => _mm512_cmplt_epu64_mask(lanes, _mm512_set1_epi64(bound as i64)).into(),
            }
        }
    }

    /// Joins the two masks before they leave the mask registers, which is the slow step.
    #[inline(always)]
    fn count_less_in_two<const WIDTH: usize>(
        self,
        [low, high]: [&Line; 2],
        bound: u64,
        lanes: usize,
    ) -> usize {
        let (low, high) = (self.less::<WIDTH>(low, bound), self.less::<WIDTH>(high, bound));
        // SAFETY: `self` proves the features.
        let less = unsafe {
            match WIDTH {
                4 => _mm512_kunpackw(high as u32, low as u32),
                _ => _mm512_kunpackb(high as u16, low as u16).into(),
            }
        };
        (less & u32::MAX >> (32 - lanes)).count_ones() as usize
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
    fn unpack(self, pack: Packed<'_>, out: &mut Lanes) {
        for (out, group) in out.as_chunks_mut::<8>().0.iter_mut().zip(self.deltas(pack)) {
            // SAFETY: `self` proves the features, and the unaligned store writes the 64 bytes of `out`.
            unsafe {
                let words = _mm512_add_epi64(group, _mm512_set1_epi64(pack.base() as i64));
                _mm512_storeu_si512(out.as_mut_ptr().cast(), words);
            }
        }
    }

    #[inline(always)]
    fn lanes_less(self, words: &Lanes, bound: u64) -> u32 {
        // SAFETY: both are 256 bytes of plain integers.
        self.groups_less(unsafe { std::mem::transmute::<Lanes, [__m512i; 4]>(*words) }, bound)
    }

    #[inline(always)]
    fn rank(self, pack: Packed<'_>, len: usize, bound: u64) -> usize {
        let less = self.groups_less(self.deltas(pack), bound.saturating_sub(pack.base()));
        (u64::from(less) & !(u64::MAX << len)).count_ones() as usize
    }

    #[inline(always)]
    fn byte_sum(self, bytes: &[u8; LANES], count: usize) -> usize {
        // SAFETY: `self` proves the features, and the mask lets the load read only the 32 `bytes`.
        unsafe {
            let mask = _bzhi_u32(u32::MAX, count as u32);
            let kept = _mm512_maskz_loadu_epi8(mask.into(), bytes.as_ptr().cast());
            x86::byte_sum(_mm512_castsi512_si256(kept))
        }
    }

    #[inline(always)]
    fn common_prefix(self, a: &[u8], b: &[u8]) -> usize {
        let (len, mut at) = (a.len().min(b.len()), 0);
        loop {
            // SAFETY: `self` proves the features. `at` is at most `len`, and the mask lets each load
            // read only the bytes before `len`, which both slices have.
            let same = unsafe {
                let mask = _bzhi_u64(u64::MAX, (len - at).min(LINE) as u32);
                let a = _mm512_maskz_loadu_epi8(mask, a.as_ptr().add(at).cast());
                let b = _mm512_maskz_loadu_epi8(mask, b.as_ptr().add(at).cast());
                _mm512_mask_cmpeq_epi8_mask(mask, a, b)
            };
            at += same.trailing_ones() as usize;
            if same != u64::MAX {
                return at;
            }
        }
    }

    #[inline(always)]
    fn overlay(self, old: Line, from: usize, byte: u8, new: &Line) -> Line {
        // SAFETY: `self` proves the features. A line and a vector are both 64 plain bytes.
        unsafe {
            let vector = |line: Line| std::mem::transmute::<Line, __m512i>(line);
            let offsets = vector(std::array::from_fn(|at| at as u8 + 1));
            let from = _mm512_set1_epi8(from.min(LINE + 1) as i8);
            let changed = _mm512_mask_set1_epi8(
                vector(*new),
                _mm512_cmpeq_epi8_mask(offsets, from),
                byte as i8,
            );
            let line =
                _mm512_mask_mov_epi8(vector(old), _mm512_cmpge_epi8_mask(offsets, from), changed);
            std::mem::transmute::<__m512i, Line>(line)
        }
    }

    #[inline(always)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        // SAFETY: `self` proves the features.
        unsafe { enabled(work) }
    }
}
