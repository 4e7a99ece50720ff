//! The operations that differ by CPU, and the choice between their implementations.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod packed;
mod portable;
mod sets;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::fmt;
use std::sync::LazyLock;

use crate::error::{Error, ErrorKind, Result};
use crate::memory::{LINE, Line, common_prefix};

pub(crate) use packed::{LANES, Lanes, Packed};
pub(super) use portable::Portable;
#[cfg(not(target_arch = "x86_64"))]
pub(crate) use portable::prefetch;
pub(crate) use sets::SetOps;
#[cfg(target_arch = "x86_64")]
pub(crate) use x86::prefetch;

/// A set of CPU instructions to search with. All kernels read the same bytes and give the same
/// answers; the fastest is chosen at run time unless you force one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kernel {
    /// AVX-512 (F and BW) with BMI2.
    Avx512,
    /// AVX2 with BMI2.
    Avx2,
    /// No special instructions.
    Portable,
}

impl Kernel {
    /// The fastest kernel for this CPU.
    pub fn detect() -> Self {
        Cpu::detect().kernel()
    }

    /// Every kernel that this CPU can run.
    pub fn available() -> impl Iterator<Item = Self> {
        [Self::Avx512, Self::Avx2, Self::Portable].into_iter().filter(|&k| Cpu::find(k).is_some())
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Avx512 => "AVX-512",
            Self::Avx2 => "AVX2 + BMI2",
            Self::Portable => "portable",
        })
    }
}

/// What a kernel provides. A value of an implementing type proves that the CPU can run it.
pub(crate) trait Simd: Copy {
    /// Parallel comparison. Reads `line` as little-endian lanes of `WIDTH` bytes (1, 2, 4 or 8) and
    /// sets bit `i` if lane `i` is less than the low `WIDTH` bytes of `bound`.
    fn less<const WIDTH: usize>(self, line: &Line, bound: u64) -> u64;

    /// How many of the first `lanes` lanes (1 to 64) are [less](Self::less) than `bound`.
    #[inline(always)]
    fn count_less<const WIDTH: usize>(self, line: &Line, bound: u64, lanes: usize) -> usize {
        (self.less::<WIDTH>(line, bound) & (u64::MAX >> (64 - lanes))).count_ones() as usize
    }

    /// [`count_less`](Self::count_less) over two lines, for lanes of 4 or 8 bytes.
    #[inline(always)]
    fn count_less_in_two<const WIDTH: usize>(
        self,
        [low, high]: [&Line; 2],
        bound: u64,
        lanes: usize,
    ) -> usize {
        self.count_less::<WIDTH>(low, bound, LINE / WIDTH)
            + self.count_less::<WIDTH>(high, bound, lanes - LINE / WIDTH)
    }

    /// The sketch of `word`: its bits under `mask`, packed in order at the low end.
    fn extract(self, word: u64, mask: u64) -> u64;

    /// The index of the set bit of `bits` that has `rank` set bits below it, or 32 if there is none.
    #[inline(always)]
    fn select(self, bits: u32, rank: usize) -> usize {
        if bits == u32::MAX {
            return rank.min(32);
        }
        (0..rank).fold(bits, |bits, _| bits & bits.wrapping_sub(1)).trailing_zeros() as usize
    }

    /// Reads all slots of a column.
    #[inline(always)]
    fn unpack(self, column: Packed<'_>, out: &mut Lanes) {
        *out = std::array::from_fn(|index| column.get(index));
    }

    /// Bit `i` tells whether word `i` is less than `bound`.
    #[inline(always)]
    fn lanes_less(self, words: &Lanes, bound: u64) -> u32 {
        words.iter().rev().fold(0, |mask, &word| mask << 1 | u32::from(word < bound))
    }

    /// How many of the first `len` words of a column, which ascend, are less than `bound`.
    #[inline(always)]
    fn rank(self, column: Packed<'_>, len: usize, bound: u64) -> usize {
        let distance = bound.saturating_sub(column.base());
        let is_less =
            |index: usize| usize::from((index < len) & (column.distance(index) < distance));
        // The group of four first, then the word: two rounds of loads that do not wait for each other.
        let first = 4 * (1..LANES / 4).map(|group| is_less(4 * group - 1)).sum::<usize>();
        first + (first..first + 4).map(is_less).sum::<usize>()
    }

    /// The sum of the first `count` bytes.
    #[inline(always)]
    fn byte_sum(self, bytes: &[u8; LANES], count: usize) -> usize {
        let kept = |(index, &byte): (u8, &u8)| if index < count as u8 { byte.into() } else { 0 };
        (0..LANES as u8).zip(bytes).map(kept).sum::<u16>().into()
    }

    /// How many bytes `a` and `b` start with in common.
    #[inline(always)]
    fn common_prefix(self, a: &[u8], b: &[u8]) -> usize {
        common_prefix(a, b)
    }

    /// The bytes of `new` from offset `from` on, `byte` just before those, and before that the bytes of
    /// `old`. The offset may be past the end.
    #[inline(always)]
    fn overlay(self, old: Line, from: usize, byte: u8, new: &Line) -> Line {
        // A window on this is a mask of the bytes from some offset on.
        const STEP: [u8; 2 * LINE + 2] = {
            let mut step = [0; 2 * LINE + 2];
            step.split_at_mut(LINE + 1).1.copy_from_slice(&[0xff; LINE + 1]);
            step
        };
        let masks = &STEP[LINE + 1 - from.min(LINE + 1)..][..=LINE];
        std::array::from_fn(|at| {
            let changed = new[at] & masks[at] | byte & !masks[at];
            changed & masks[at + 1] | old[at] & !masks[at + 1]
        })
    }

    /// This kernel, to hand to a function that is not inlined.
    fn cpu(self) -> Cpu;

    /// Runs `work` with this kernel's instructions enabled. Use [`dispatch`].
    fn enter<R>(self, work: impl FnOnce() -> R) -> R;
}

/// A kernel that this CPU is known to run.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cpu {
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    Portable(portable::Portable),
}

impl Cpu {
    pub(crate) fn detect() -> Self {
        static BEST: LazyLock<Cpu> = LazyLock::new(|| {
            #[cfg(target_arch = "x86_64")]
            if x86::has_slow_pext() {
                return Cpu::Portable(portable::Portable);
            }
            Kernel::available().find_map(Cpu::find).unwrap_or(Cpu::Portable(portable::Portable))
        });
        *BEST
    }

    pub(crate) fn new(kernel: Kernel) -> Result<Self> {
        Self::find(kernel).ok_or_else(|| {
            Error::new(ErrorKind::InvalidInput, format!("this CPU cannot run the {kernel} kernel"))
        })
    }

    fn find(kernel: Kernel) -> Option<Self> {
        match kernel {
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx512 => avx512::Avx512::new().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            Kernel::Avx2 => avx2::Avx2::new().map(Self::Avx2),
            #[cfg(not(target_arch = "x86_64"))]
            Kernel::Avx512 | Kernel::Avx2 => None,
            Kernel::Portable => Some(Self::Portable(portable::Portable)),
        }
    }

    pub(crate) fn kernel(self) -> Kernel {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => Kernel::Avx512,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => Kernel::Avx2,
            Self::Portable(_) => Kernel::Portable,
        }
    }
}

/// Compiles `$body` once for each kernel and runs the copy for `$cpu`, with `$simd` bound to it.
///
/// Everything between the body and the [`Simd`] calls must be `#[inline(always)]`, or it is
/// compiled without the kernel's instructions.
macro_rules! dispatch {
    ($cpu:expr, |$simd:ident| $body:expr) => {
        match $cpu {
            #[cfg(target_arch = "x86_64")]
            $crate::fusion::Cpu::Avx512($simd) => $crate::fusion::dispatch!(@enter $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::fusion::Cpu::Avx2($simd) => $crate::fusion::dispatch!(@enter $simd, $body),
            $crate::fusion::Cpu::Portable($simd) => $crate::fusion::dispatch!(@enter $simd, $body),
        }
    };
    (@enter $simd:ident, $body:expr) => {
        $crate::fusion::Simd::enter($simd, #[inline(always)] move || $body)
    };
}
pub(crate) use dispatch;

#[cfg(test)]
mod tests {
    use super::*;

    fn check<const WIDTH: usize>(simd: impl Simd, line: &Line, bound: u64) {
        let lane = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, &b| word << 8 | u64::from(b));
        let low = lane(&bound.to_le_bytes()[..WIDTH]);
        let less: Vec<bool> = line.chunks(WIDTH).map(|bytes| lane(bytes) < low).collect();
        let mask = less.iter().rev().fold(0, |mask, &bit| mask << 1 | u64::from(bit));
        assert_eq!(simd.less::<WIDTH>(line, bound), mask);
        for lanes in 1..=less.len() {
            let count = less[..lanes].iter().filter(|&&bit| bit).count();
            assert_eq!(simd.count_less::<WIDTH>(line, bound, lanes), count);
        }
    }

    #[test]
    fn every_kernel_compares_and_extracts_like_scalar_code() {
        let mut rng = fastrand::Rng::with_seed(1);
        for cpu in Kernel::available().map(|kernel| Cpu::new(kernel).unwrap()) {
            for _ in 0..2000 {
                let mut byte = || [0, 1, 0x7f, 0x80, 0xff, rng.u8(..)][rng.usize(..6)];
                let line: &Line = &std::array::from_fn(|_| byte());
                let bound = u64::from_le_bytes(std::array::from_fn(|_| byte()));
                let mask = rng.u64(..);
                let bits = (0..64).rev().filter(|bit| mask >> bit & 1 == 1);
                let sketch = bits.fold(0, |sketch, bit| sketch << 1 | bound >> bit & 1);
                dispatch!(cpu, |simd| {
                    check::<1>(simd, line, bound);
                    check::<2>(simd, line, bound);
                    check::<4>(simd, line, bound);
                    check::<8>(simd, line, bound);
                    assert_eq!(simd.extract(bound, mask), sketch);
                });
            }
        }
    }

    fn each_cpu() -> impl Iterator<Item = Cpu> {
        Kernel::available().map(|kernel| Cpu::new(kernel).unwrap())
    }

    #[test]
    fn every_kernel_reads_columns_of_every_width_and_length() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (bits, len) in (0..=64).flat_map(|bits| (1..=LANES).map(move |len| (bits, len))) {
            let span = u64::MAX.unbounded_shr(64 - bits);
            let base = rng.u64(..=u64::MAX - span);
            let mut words: Vec<u64> = (0..len).map(|_| base + rng.u64(..=span)).collect();
            words.sort_unstable();
            let mut bytes = Vec::new();
            let width = Packed::write(&words, len, &mut bytes);
            assert!(Packed::is_width(width) && bytes.len() == Packed::size(width, len));
            bytes.extend([0xff; 300]);
            let (column, words) = (Packed::at(&bytes, 0, width), &words);
            assert!((0..len).all(|index| column.get(index) == words[index]));
            let near = words[rng.usize(..len)];
            for (cpu, bound) in each_cpu().flat_map(|cpu| {
                [0, near, near.saturating_add(1), u64::MAX].map(|bound| (cpu, bound))
            }) {
                dispatch!(cpu, |simd| {
                    let mut lanes = [0; LANES];
                    simd.unpack(column, &mut lanes);
                    assert_eq!(lanes[..len], *words);
                    let rank = words.partition_point(|&word| word < bound);
                    assert_eq!(simd.rank(column, len, bound), rank);
                    let less = u64::from(simd.lanes_less(&lanes, bound)) & !(u64::MAX << len);
                    assert_eq!(less, (1 << rank) - 1);
                });
            }
        }
    }

    #[test]
    fn every_kernel_selects_sums_and_finds_prefixes_at_every_length() {
        let mut rng = fastrand::Rng::with_seed(1);
        let text = &Vec::from_iter((0..200).map(|_| rng.u8(..)));
        for (cpu, count) in each_cpu().flat_map(|cpu| (0..=LANES).map(move |count| (cpu, count))) {
            let bits = [u32::MAX, rng.u32(..), rng.u32(..) & rng.u32(..)][count % 3];
            dispatch!(cpu, |simd| {
                let bit = (0..32).filter(|bit| bits >> bit & 1 == 1).nth(count);
                assert_eq!(simd.select(bits, count), bit.unwrap_or(32));
                let sum = text[..count].iter().map(|&byte| usize::from(byte)).sum();
                assert_eq!(simd.byte_sum(text.first_chunk().unwrap(), count), sum);
                for from in 0..=2 * LINE {
                    let [old, new] = [0, LINE].map(|at| text[at..].first_chunk::<LINE>().unwrap());
                    let pick =
                        |at: usize| [old[at], 7, new[at]][((at + 1).cmp(&from) as i8 + 1) as usize];
                    assert_eq!(simd.overlay(*old, from, 7, new), std::array::from_fn(pick));
                }
                for (len, differs) in (0..200).map(|len| (len, 6 * count)) {
                    let mut other = text.clone();
                    other[differs] ^= 0x80;
                    assert_eq!(simd.common_prefix(&text[..len], &other), len.min(differs));
                    assert_eq!(simd.common_prefix(&other, &text[..len]), len.min(differs));
                }
            });
        }
    }
}
