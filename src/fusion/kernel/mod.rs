//! The operations that differ by CPU, and the choice between their implementations.
//!
//! A library is built for the least CPU that its program may meet, so vector instructions can only be
//! chosen at run time. A search is written once, over the trait [`Simd`]. [`dispatch`] compiles it for
//! each *kernel*, and picks the copy for this CPU.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
mod neon;
mod packed;
mod portable;
mod sets;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::fmt;
use std::sync::LazyLock;

use crate::error::{Error, ErrorKind, Result};
use crate::memory::{LINE, Line, common_prefix};

#[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
pub(crate) use neon::prefetch;
pub(crate) use packed::{LANES, Lanes, Packed};
pub(super) use portable::Portable;
#[cfg(not(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_feature = "neon", target_endian = "little")
)))]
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
    /// NEON, on 64-bit ARM.
    Neon,
}

impl Kernel {
    /// The fastest kernel for this CPU.
    pub fn detect() -> Self {
        Cpu::detect().kernel()
    }

    /// Every kernel that this CPU can run.
    pub fn available() -> impl Iterator<Item = Self> {
        [Self::Avx512, Self::Avx2, Self::Neon, Self::Portable]
            .into_iter()
            .filter(|&k| Cpu::find(k).is_some())
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Avx512 => "AVX-512",
            Self::Avx2 => "AVX2 + BMI2",
            Self::Portable => "portable",
            Self::Neon => "NEON",
        })
    }
}

/// What a kernel provides. A value of an implementing type proves that the CPU can run it.
pub(crate) trait Simd: Copy {
    /// Parallel comparison. Reads `line` as little-endian lanes of `WIDTH` bytes (1, 2, 4 or 8) and
    /// sets bit `i` if lane `i` is less than the low `WIDTH` bytes of `bound`.
    fn less<const WIDTH: usize>(self, line: &Line, bound: u64) -> u64;

    /// How many of the first `lanes` lanes are [less](Self::less) than `bound`. Those have at least 2 bytes,
    /// and are all that there are or all but the last.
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

    /// Reads all slots of a pack.
    #[inline(always)]
    fn unpack(self, pack: Packed<'_>, out: &mut Lanes) {
        *out = std::array::from_fn(|index| pack.get(index));
    }

    /// Bit `i` tells whether word `i` is less than `bound`.
    #[inline(always)]
    fn lanes_less(self, words: &Lanes, bound: u64) -> u32 {
        words.iter().rev().fold(0, |mask, &word| mask << 1 | u32::from(word < bound))
    }

    /// How many of the first `len` words of a pack, which ascend, are less than `bound`.
    #[inline(always)]
    fn rank(self, pack: Packed<'_>, len: usize, bound: u64) -> usize {
        let delta = bound.saturating_sub(pack.base());
        let is_less = |index: usize| usize::from((index < len) & (pack.delta(index) < delta));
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
    #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
    Neon(neon::Neon),
    Portable(portable::Portable),
}

#[cfg(test)]
thread_local! {
    /// How often this thread has asked for the best kernel, which it must not where one is forced.
    pub(crate) static DETECTIONS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
}

impl Cpu {
    pub(crate) const PORTABLE: Self = Self::Portable(portable::Portable);

    pub(crate) fn detect() -> Self {
        static BEST: LazyLock<Cpu> = LazyLock::new(|| {
            #[cfg(target_arch = "x86_64")]
            if x86::has_slow_pext() {
                return Cpu::PORTABLE;
            }
            Kernel::available().find_map(Cpu::find).unwrap_or(Cpu::PORTABLE)
        });
        #[cfg(test)]
        DETECTIONS.set(DETECTIONS.get() + 1);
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
            #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
            Kernel::Neon => Some(Self::Neon(neon::Neon)),
            Kernel::Portable => Some(Self::PORTABLE),
            _ => None,
        }
    }

    pub(crate) fn kernel(self) -> Kernel {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => Kernel::Avx512,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => Kernel::Avx2,
            #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
            Self::Neon(_) => Kernel::Neon,
            Self::Portable(_) => Kernel::Portable,
        }
    }
}

/// Compiles `$body` once for each kernel and runs the copy for `$cpu`, with `$simd` bound to it.
///
/// Everything between the body and the [`Simd`] calls must be `#[inline(always)]`, or it is
/// compiled without the kernel's instructions. So all of that is compiled three times for each use of
/// this macro. Keep the body small: from the second use of anything large, give it a function of its own.
macro_rules! dispatch {
    ($cpu:expr, |$simd:ident| $body:expr) => {
        match $cpu {
            #[cfg(target_arch = "x86_64")]
            $crate::fusion::Cpu::Avx512($simd) => $crate::fusion::dispatch!(@enter $simd, $body),
            #[cfg(target_arch = "x86_64")]
            $crate::fusion::Cpu::Avx2($simd) => $crate::fusion::dispatch!(@enter $simd, $body),
            #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
            $crate::fusion::Cpu::Neon($simd) => $crate::fusion::dispatch!(@enter $simd, $body),
            $crate::fusion::Cpu::Portable($simd) => $crate::fusion::dispatch!(@enter $simd, $body),
        }
    };
    (@enter $simd:ident, $body:expr) => {
        $crate::fusion::Simd::enter($simd, #[inline(always)] move || $body)
    };
}
pub(crate) use dispatch;
