//! The AVX-512 kernel: one comparison a line.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::{Simd, x86};
use crate::memory::Line;

/// Proof that the CPU has every feature that [`enabled`] names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx512(());

impl Avx512 {
    pub(super) fn new() -> Option<Self> {
        let vectors = is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw");
        (vectors && x86::has_bit_instructions()).then_some(Self(()))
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

    #[inline(always)]
    fn extract(self, word: u64, mask: u64) -> u64 {
        // SAFETY: `self` proves BMI2.
        unsafe { _pext_u64(word, mask) }
    }

    #[inline(always)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        // SAFETY: `self` proves the features.
        unsafe { enabled(work) }
    }
}
