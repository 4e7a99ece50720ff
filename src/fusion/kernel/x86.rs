//! What the x86-64 kernels share.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

/// Starts loading the line at offset `at` of `bytes`. Any offset is allowed.
#[inline(always)]
pub(crate) fn prefetch(bytes: &[u8], at: usize) {
    // SAFETY: SSE is part of x86-64, and a prefetch neither faults nor reads for the program.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(bytes.as_ptr().wrapping_add(at).cast()) }
}

/// The sum of the 32 `bytes`.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn byte_sum(bytes: __m256i) -> usize {
    let sums = _mm256_sad_epu8(bytes, _mm256_setzero_si256());
    let sums = _mm_add_epi64(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
    _mm_cvtsi128_si64(_mm_add_epi64(sums, _mm_unpackhi_epi64(sums, sums))) as usize
}

/// Whether the CPU has the scalar bit instructions that both kernels are compiled with.
pub(super) fn has_bit_instructions() -> bool {
    is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("lzcnt")
        && is_x86_feature_detected!("popcnt")
}

/// Whether `PEXT` is microcoded, as on AMD before Zen 3 (family 0x19) and on Hygon.
pub(super) fn has_slow_pext() -> bool {
    let vendor = __cpuid(0).ebx.to_le_bytes();
    let signature = __cpuid(1).eax;
    let family = (signature >> 8 & 0xf) + (signature >> 20 & 0xff);
    matches!(&vendor, b"Auth" | b"Hygo") && family < 0x19
}
