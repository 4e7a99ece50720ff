//! The NEON kernel: four comparisons a line. ARM has no `PEXT`, so it sketches as the portable one does.
#![allow(unsafe_code)]

use std::arch::aarch64::*;
use std::arch::asm;

use super::{LANES, Portable, SetOps, Simd};
use crate::memory::Line;

/// This module is compiled only for targets that always have NEON, so there is nothing to detect.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Neon;

/// Starts loading the line at offset `at` of `bytes`. Any offset is allowed.
#[inline(always)]
pub(crate) fn prefetch(bytes: &[u8], at: usize) {
    let line = bytes.as_ptr().wrapping_add(at);
    // SAFETY: a prefetch neither faults nor reads for the program, and changes no register.
    unsafe {
        asm!("prfm pldl1keep, [{}]", in(reg) line, options(nostack, readonly, preserves_flags))
    }
}

#[inline(always)]
fn load(bytes: &[u8; 16]) -> uint8x16_t {
    // SAFETY: the target has NEON, and the load reads the 16 bytes of `bytes`.
    unsafe { vld1q_u8(bytes.as_ptr()) }
}

/// Fills with ones each lane of `bytes` that is less than `bound`.
#[inline(always)]
fn lanes_less<const WIDTH: usize>(bytes: &[u8; 16], bound: u64) -> uint8x16_t {
    let bytes = load(bytes);
    // SAFETY: the target has NEON.
    unsafe {
        match WIDTH {
            1 => vcltq_u8(bytes, vdupq_n_u8(bound as u8)),
            2 => vreinterpretq_u8_u16(vcltq_u16(
                vreinterpretq_u16_u8(bytes),
                vdupq_n_u16(bound as u16),
            )),
            4 => vreinterpretq_u8_u32(vcltq_u32(
                vreinterpretq_u32_u8(bytes),
                vdupq_n_u32(bound as u32),
            )),
            _ => vreinterpretq_u8_u64(vcltq_u64(vreinterpretq_u64_u8(bytes), vdupq_n_u64(bound))),
        }
    }
}

impl Simd for Neon {
    #[inline(always)]
    fn less<const WIDTH: usize>(self, line: &Line, bound: u64) -> u64 {
        let quarters = line.as_chunks().0;
        let [mut a, mut b, mut c, mut d] =
            [0, 1, 2, 3].map(|quarter| lanes_less::<WIDTH>(&quarters[quarter], bound));
        let weights = load(&[1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128]);
        // SAFETY: the target has NEON.
        unsafe {
            // Keep every other byte until a lane is one byte.
            for _ in 0..WIDTH.ilog2() {
                (a, b, c, d) = (vuzp1q_u8(a, b), vuzp1q_u8(c, d), vdupq_n_u8(0), vdupq_n_u8(0));
            }
            // NEON has no mask of signs. Give each byte its bit, and add them up eight at a time.
            let low = vpaddq_u8(vandq_u8(a, weights), vandq_u8(b, weights));
            let high = vpaddq_u8(vandq_u8(c, weights), vandq_u8(d, weights));
            let fours = vpaddq_u8(low, high);
            vgetq_lane_u64::<0>(vreinterpretq_u64_u8(vpaddq_u8(fours, fours)))
        }
    }

    #[inline(always)]
    fn extract(self, word: u64, mask: u64) -> u64 {
        Portable.extract(word, mask)
    }

    #[inline(always)]
    fn byte_sum(self, bytes: &[u8; LANES], count: usize) -> usize {
        let mut sum = 0;
        for (half, bytes) in bytes.as_chunks().0.iter().enumerate() {
            let indexes = std::array::from_fn(|index| (16 * half + index) as u8);
            let kept = lanes_less::<1>(&indexes, count as u64);
            // SAFETY: the target has NEON.
            sum += usize::from(unsafe { vaddlvq_u8(vandq_u8(load(bytes), kept)) });
        }
        sum
    }

    #[inline(never)]
    fn enter<R>(self, work: impl FnOnce() -> R) -> R {
        work()
    }
}

impl SetOps for Neon {}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fusion::Kernel;

    fn check<const WIDTH: usize>(line: &Line) {
        for lane in line.chunks(WIDTH) {
            let lane = lane.iter().rev().fold(0u64, |word, &byte| word << 8 | u64::from(byte));
            for bound in [lane.wrapping_sub(1), lane, lane.wrapping_add(1)] {
                assert_eq!(Neon.less::<WIDTH>(line, bound), Portable.less::<WIDTH>(line, bound));
            }
        }
    }

    #[test]
    fn neon_is_chosen_and_agrees_with_the_portable_kernel_around_every_lane() {
        assert_eq!(Kernel::detect(), Kernel::Neon);
        let mut rng = fastrand::Rng::with_seed(1);
        for count in (0..=LANES).cycle().take(500) {
            let line = std::array::from_fn(|_| [0, 0x7f, 0x80, 0xff, rng.u8(..)][rng.usize(..5)]);
            [check::<1>, check::<2>, check::<4>, check::<8>].iter().for_each(|check| check(&line));
            let bytes = line.first_chunk().unwrap();
            assert_eq!(Neon.byte_sum(bytes, count), Portable.byte_sum(bytes, count));
        }
    }
}
