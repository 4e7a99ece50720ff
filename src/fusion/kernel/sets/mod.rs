//! What sets of ids need of a packed pack. The vector kernels do it without unpacking it to memory.

#[cfg(target_arch = "x86_64")]
mod x86;

use super::{LANES, Lanes, Packed, Portable, Simd};
use crate::memory::set_bits;

pub(crate) trait SetOps: Simd {
    /// Bit `i` tells whether word `i`, less `origin`, is the number of a set bit of `bitmap`.
    #[inline(always)]
    fn in_bitmap(self, pack: Packed<'_>, origin: u64, bitmap: &[u8]) -> u32 {
        one_by_one(self, pack, origin, bitmap)
    }

    /// Bit `i` tells whether word `i` is less than `bound`.
    #[inline(always)]
    fn words_less(self, pack: Packed<'_>, bound: u64) -> u32 {
        unpacked_less(self, pack, bound)
    }

    /// Puts the words that have a bit in `chosen` at the start of `out`. The rest of it is arbitrary.
    #[inline(always)]
    fn unpack_chosen(self, pack: Packed<'_>, chosen: u32, out: &mut Lanes) {
        self.unpack(pack, out);
        if chosen != u32::MAX {
            for (to, from) in set_bits(chosen.into()).enumerate() {
                out[to % LANES] = out[from % LANES];
            }
        }
    }
}

impl SetOps for Portable {}

#[inline(always)]
fn unpacked_less(simd: impl Simd, pack: Packed<'_>, bound: u64) -> u32 {
    let mut words = [0; LANES];
    simd.unpack(pack, &mut words);
    simd.lanes_less(&words, bound)
}

#[inline(always)]
fn one_by_one(simd: impl Simd, pack: Packed<'_>, origin: u64, bitmap: &[u8]) -> u32 {
    let mut words = [0; LANES];
    simd.unpack(pack, &mut words);
    words.iter().rev().fold(0, |found, word| {
        let bit = word.wrapping_sub(origin);
        let byte = bitmap.get(bit as usize / 8).copied().unwrap_or(0);
        found << 1 | u32::from(byte) >> (bit % 8) & 1
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fusion::{Cpu, Kernel, dispatch};

    #[test]
    fn every_kernel_looks_up_ids_in_a_bitmap_of_more_bits_than_a_lane_can_count() {
        let (mut bitmap, mut packed) = (vec![0; 1 << 28], Vec::new());
        bitmap[0] = 0b101;
        let width = Packed::write(&Vec::from_iter(0..LANES as u64), LANES, &mut packed);
        packed.extend([0; 300]);
        let (pack, bitmap) = (Packed::at(&packed, 0, width), &bitmap);
        for cpu in Kernel::available().map(|kernel| Cpu::new(kernel).unwrap()) {
            assert_eq!(dispatch!(cpu, |simd| simd.in_bitmap(pack, 0, bitmap)), 0b101);
        }
    }

    #[test]
    fn every_kernel_looks_up_columns_of_every_width_in_and_around_a_bitmap() {
        let mut rng = fastrand::Rng::with_seed(1);
        let bytes = Vec::from_iter((0..2000).map(|_| rng.u8(..)));
        for (bits, _) in (0..=64).flat_map(|bits| (0..300).map(move |round| (bits, round))) {
            let bitmap = &bytes[..[0, 8, 511, 512, 516, 2000, 2000, 2000][rng.usize(..8)]];
            let origin = [0, 1 << 40, u64::MAX - 16_000][rng.usize(..3)];
            let far = [0, 0, 0, 1 << 30, 1 << 32, -1 << 30, -1 << 32][rng.usize(..7)];
            let base = origin.wrapping_add_signed(far + rng.i64(-100..8 * bitmap.len() as i64 + 9));
            let span = u64::MAX.unbounded_shr(64 - bits).min(u64::MAX - base);
            let words = [(); LANES].map(|()| {
                base + [span, rng.u64(..=span) >> rng.u32(..=bits.min(63))][rng.usize(..9).min(1)]
            });
            let mut packed = Vec::new();
            let width = Packed::write(&words, LANES, &mut packed);
            packed.extend([0xff; 300]);
            let is_set = |word: u64| {
                let byte = word.checked_sub(origin).and_then(|bit| bitmap.get(bit as usize / 8));
                byte.is_some_and(|byte| byte >> ((word - origin) % 8) & 1 == 1)
            };
            let wanted =
                words.iter().rev().fold(0, |found, &word| found << 1 | u32::from(is_set(word)));
            let pack = Packed::at(&packed, 0, width);
            let chosen = Vec::from_iter(set_bits(wanted.into()).map(|index| words[index]));
            for cpu in Kernel::available().map(|kernel| Cpu::new(kernel).unwrap()) {
                assert_eq!(dispatch!(cpu, |simd| simd.in_bitmap(pack, origin, bitmap)), wanted);
                let mut unpacked = [0; LANES];
                let out = &mut unpacked;
                dispatch!(cpu, |simd| simd.unpack_chosen(pack, wanted, out));
                assert!(unpacked.starts_with(&chosen));
                for bound in
                    [origin, words[0], words[0].wrapping_add(1), base.wrapping_add(1 << 32)]
                {
                    let less = words
                        .iter()
                        .rev()
                        .fold(0, |less, &word| less << 1 | u32::from(word < bound));
                    assert_eq!(dispatch!(cpu, |simd| simd.words_less(pack, bound)), less);
                }
            }
        }
    }
}
