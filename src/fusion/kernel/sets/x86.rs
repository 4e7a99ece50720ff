//! With AVX-512 and AVX2, in lanes of 32 bits.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::{LANES, Lanes, Packed, SetOps, Simd, one_by_one, unpacked_less};
use crate::fusion::kernel::{avx2::Avx2, avx512::Avx512};
use crate::memory::LINE;

/// The number of the base's bit and the number of bits in `bitmap`, if all can be done in lanes of
/// 32 bits. A bit's number is then negative, or else below 2^31.
#[inline(always)]
fn narrow(pack: Packed<'_>, origin: u64, bitmap: &[u8]) -> Option<(i32, i32)> {
    const HALF: u64 = 1 << 30;
    let base = pack.base().wrapping_sub(origin);
    let fits = pack.bits() <= 30 && base.wrapping_add(HALF) < 2 * HALF;
    let is_whole = bitmap.len().is_multiple_of(4) && bitmap.len() < 1 << 28;
    if fits && is_whole { Some((base as i32, 8 * bitmap.len() as i32)) } else { None }
}

/// For each width up to 16 and each lane: the two halves of 16 bits that its delta lies in, how far
/// into them it starts, and its mask.
static SHUFFLES: [[[u32; 16]; 3]; 17] = {
    let (mut shuffles, mut at) = ([[[0; 16]; 3]; 17], 0);
    while at < 17 * 16 {
        let (bits, lane) = (at / 16, at % 16);
        let start = (bits * lane) as u32;
        shuffles[bits][0][lane] = (start / 16) | (start / 16 + 1) << 16;
        shuffles[bits][1][lane] = start % 16;
        shuffles[bits][2][lane] = (1 << bits) - 1;
        at += 1;
    }
    shuffles
};

impl Avx512 {
    /// The deltas of a pack of at most 30 bits, sixteen to a vector.
    #[inline(always)]
    fn narrow_deltas(self, pack: Packed<'_>) -> [__m512i; 2] {
        // SAFETY: `self` proves the features, and each unaligned load reads an array of 64 bytes.
        unsafe {
            let all = _mm512_set1_epi32;
            let mut halves = [
                _mm512_loadu_si512(pack.group(0).as_ptr().cast()),
                _mm512_loadu_si512(pack.group(2).as_ptr().cast()),
            ];
            if let Some([at, down, mask]) = SHUFFLES.get(pack.bits()) {
                for half in &mut halves {
                    let pairs =
                        _mm512_permutexvar_epi16(_mm512_loadu_si512(at.as_ptr().cast()), *half);
                    let shifted =
                        _mm512_srlv_epi32(pairs, _mm512_loadu_si512(down.as_ptr().cast()));
                    *half = _mm512_and_si512(shifted, _mm512_loadu_si512(mask.as_ptr().cast()));
                }
                return halves;
            }
            let lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
            let starts = _mm512_mullo_epi16(lanes, all(pack.bits() as i32));
            let (at, down) = (_mm512_srli_epi32::<5>(starts), _mm512_and_si512(starts, all(31)));
            let (next, up) = (_mm512_add_epi32(at, all(1)), _mm512_sub_epi32(all(32), down));
            for half in &mut halves {
                let low = _mm512_srlv_epi32(_mm512_permutexvar_epi32(at, *half), down);
                let high = _mm512_sllv_epi32(_mm512_permutexvar_epi32(next, *half), up);
                *half = _mm512_and_si512(_mm512_or_si512(low, high), all(pack.mask() as i32));
            }
            halves
        }
    }

    /// For each lane of `bits`, the 32 bits of these two lines that hold it, counting modulo 1,024.
    #[inline(always)]
    fn pick(self, lines: &[u8; 2 * LINE], bits: __m512i) -> __m512i {
        // SAFETY: `self` proves the features, and the unaligned loads read the two lines.
        unsafe {
            let low = _mm512_loadu_si512(lines.as_ptr().cast());
            let high = _mm512_loadu_si512(lines[LINE..].as_ptr().cast());
            _mm512_permutex2var_epi32(low, _mm512_srli_epi32::<5>(bits), high)
        }
    }
}

impl SetOps for Avx512 {
    #[inline(always)]
    fn words_less(self, pack: Packed<'_>, bound: u64) -> u32 {
        if pack.bits() > 30 {
            return unpacked_less(self, pack, bound);
        }
        let [low, high] = self.narrow_deltas(pack);
        // SAFETY: `self` proves the features.
        unsafe {
            let bound = _mm512_set1_epi32(bound.saturating_sub(pack.base()).min(1 << 30) as i32);
            let (low, high) =
                (_mm512_cmplt_epu32_mask(low, bound), _mm512_cmplt_epu32_mask(high, bound));
            _mm512_kunpackw(high.into(), low.into())
        }
    }

    #[inline(always)]
    fn unpack_chosen(self, pack: Packed<'_>, chosen: u32, out: &mut Lanes) {
        let (mut words, mut len) = ([0; LANES], 0);
        self.unpack(pack, &mut words);
        for (group, chosen) in words.as_chunks::<8>().0.iter().zip(chosen.to_le_bytes()) {
            // SAFETY: `self` proves the features. The load reads the 8 words of `group`. At most 24
            // have been stored before, so `out` has room for 8 more.
            unsafe {
                let kept =
                    _mm512_maskz_compress_epi64(chosen, _mm512_loadu_si512(group.as_ptr().cast()));
                _mm512_storeu_si512(out.as_mut_ptr().add(len).cast(), kept);
            }
            len += chosen.count_ones() as usize;
        }
    }

    #[inline(always)]
    fn in_bitmap(self, pack: Packed<'_>, origin: u64, bitmap: &[u8]) -> u32 {
        let Some((base, len)) = narrow(pack, origin, bitmap) else {
            return one_by_one(self, pack, origin, bitmap);
        };
        let halves = self.narrow_deltas(pack);
        let rest = bitmap.get((base >> 3) as usize..).unwrap_or_default();
        let window = rest.as_chunks::<{ 2 * LINE }>().0.first_chunk::<4>();
        // SAFETY: `self` proves the features. A gather reads, for the lanes whose bit is below `len`
        // alone, the four bytes of `bitmap` that hold that bit.
        unsafe {
            let all = _mm512_set1_epi32;
            let mut bits = [
                _mm512_add_epi32(halves[0], all(base & 7)),
                _mm512_add_epi32(halves[1], all(base & 7)),
            ];
            let (any, mut words) = (_mm512_or_si512(bits[0], bits[1]), bits);
            // The ids of a common key lie so close that their bits fit in a few registers, which is
            // several times faster than gathering. The width is asked first, as it is known sooner.
            match window {
                Some([first, ..])
                    if pack.bits() <= 10 && _mm512_test_epi32_mask(any, all(-1024)) == 0 =>
                {
                    words = [self.pick(first, bits[0]), self.pick(first, bits[1])];
                }
                Some([a, b, c, d])
                    if pack.bits() <= 12 && _mm512_test_epi32_mask(any, all(-4096)) == 0 =>
                {
                    for (words, bits) in words.iter_mut().zip(bits) {
                        let odd = _mm512_test_epi32_mask(bits, all(1024));
                        *words = _mm512_mask_blend_epi32(
                            _mm512_test_epi32_mask(bits, all(2048)),
                            _mm512_mask_blend_epi32(odd, self.pick(a, bits), self.pick(b, bits)),
                            _mm512_mask_blend_epi32(odd, self.pick(c, bits), self.pick(d, bits)),
                        );
                    }
                }
                _ => {
                    for ((words, bits), half) in words.iter_mut().zip(&mut bits).zip(halves) {
                        *bits = _mm512_add_epi32(half, all(base));
                        let (inside, at) = (
                            _mm512_cmplt_epu32_mask(*bits, all(len)),
                            _mm512_srli_epi32::<5>(*bits),
                        );
                        *words = _mm512_mask_i32gather_epi32::<4>(
                            all(0),
                            inside,
                            at,
                            bitmap.as_ptr().cast(),
                        );
                    }
                }
            }
            let low = _mm512_test_epi32_mask(words[0], _mm512_rolv_epi32(all(1), bits[0]));
            let high = _mm512_test_epi32_mask(words[1], _mm512_rolv_epi32(all(1), bits[1]));
            _mm512_kunpackw(high.into(), low.into())
        }
    }
}

impl SetOps for Avx2 {
    #[inline(always)]
    fn in_bitmap(self, pack: Packed<'_>, origin: u64, bitmap: &[u8]) -> u32 {
        let Some((base, len)) = narrow(pack, origin, bitmap) else {
            return one_by_one(self, pack, origin, bitmap);
        };
        // SAFETY: `self` proves AVX2. Each unaligned load reads half of a line. A gather reads, for
        // the lanes whose bit is from 0 to below `len` alone, the four bytes of `bitmap` that hold it.
        unsafe {
            let all = _mm256_set1_epi32;
            let lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
            let starts = _mm256_mullo_epi16(lanes, all(pack.bits() as i32));
            let (at, down) = (_mm256_srli_epi32::<5>(starts), _mm256_and_si256(starts, all(31)));
            let (next, up) = (_mm256_add_epi32(at, all(1)), _mm256_sub_epi32(all(32), down));
            let mut found = 0;
            for group in 0..LANES / 8 {
                let line = _mm256_loadu_si256(pack.group(group).as_ptr().cast());
                let low = _mm256_srlv_epi32(_mm256_permutevar8x32_epi32(line, at), down);
                let high = _mm256_sllv_epi32(_mm256_permutevar8x32_epi32(line, next), up);
                let deltas = _mm256_and_si256(_mm256_or_si256(low, high), all(pack.mask() as i32));
                let bits = _mm256_add_epi32(deltas, all(base));
                // Only the sign of each lane counts.
                let inside = _mm256_andnot_si256(bits, _mm256_cmpgt_epi32(all(len), bits));
                let (start, at) = (bitmap.as_ptr().cast(), _mm256_srli_epi32::<5>(bits));
                let words = _mm256_mask_i32gather_epi32::<4>(all(0), start, at, inside);
                let signs = _mm256_sllv_epi32(words, _mm256_andnot_si256(bits, all(31)));
                found |= (_mm256_movemask_ps(_mm256_castsi256_ps(signs)) as u32) << (8 * group);
            }
            found
        }
    }
}
