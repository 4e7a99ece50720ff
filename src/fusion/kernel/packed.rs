//! A pack of up to 32 words, each stored as its *delta* from the least, in as few bits as will do.
//!
//! The packing crates do not fit a leaf: `bitpacking` takes only 32-bit integers, and `fastlanes` only
//! blocks of 1,024.

use crate::memory::{array_at, word_at};

/// The most words in a pack.
pub(crate) const LANES: usize = 32;

/// A pack, unpacked.
pub(crate) type Lanes = [u64; LANES];

/// The bytes of the base, which the deltas follow.
const BASE: usize = 8;

/// How far a load may reach from the start of a pack. Bits past its end are masked off.
const REACH: usize = BASE + 8 * LANES + 8;

/// A delta of more bits than this could straddle nine bytes, so it takes a whole word.
const MAX_UNALIGNED: u32 = 56;

/// A pack, read in place. Whatever its bytes and width, reading it gives some words and no panic.
#[derive(Clone, Copy)]
pub(crate) struct Packed<'a> {
    bytes: &'a [u8; REACH],
    bits: usize,
}

impl<'a> Packed<'a> {
    /// Appends `words` as a pack with room for `slots` of them, and returns its width in bits.
    #[inline(always)]
    pub(crate) fn write(words: &[u64], slots: usize, out: &mut Vec<u8>) -> u8 {
        Self::write_from(words.iter().copied().fold(u64::MAX, u64::min), words, slots, out)
    }

    /// [`write`](Self::write), with a `base` that is at most the least word.
    #[inline(always)]
    pub(crate) fn write_from(base: u64, words: &[u64], slots: usize, out: &mut Vec<u8>) -> u8 {
        debug_assert!(!words.is_empty() && words.len() <= slots && slots <= LANES);
        let bits = match words.iter().fold(0, |any, word| any | (word - base)).checked_ilog2() {
            None => 0,
            Some(top) if top < MAX_UNALIGNED => top + 1,
            Some(_) => u64::BITS,
        };
        let start = out.len();
        out.extend_from_slice(&[0; REACH]);
        let bytes = &mut out[start..][..REACH];
        bytes[..BASE].copy_from_slice(&base.to_le_bytes());
        // `pending` holds the bits, fewer than 8, that are already known of the byte at `bit / 8`.
        let (mut bit, mut pending) = (0, 0);
        let mut put = |delta: u64, bits: u32| {
            let joined = pending | delta << (bit % 8);
            bytes[BASE + bit as usize / 8 % (8 * LANES)..][..8]
                .copy_from_slice(&joined.to_le_bytes());
            pending = joined.unbounded_shr((bit % 8 + bits) / 8 * 8);
            bit += bits;
        };
        // Narrow deltas go two at a time.
        let (pairs, rest) =
            if 2 * bits <= MAX_UNALIGNED { words.as_chunks() } else { (&[][..], words) };
        pairs.iter().for_each(|[low, high]| put((low - base) | (high - base) << bits, 2 * bits));
        rest.iter().for_each(|word| put(word - base, bits));
        out.truncate(start + Self::size(bits as u8, slots));
        bits as u8
    }

    /// The bytes that a pack of this width takes.
    #[inline(always)]
    pub(crate) fn size(bits: u8, slots: usize) -> usize {
        BASE + (usize::from(bits) * slots).div_ceil(8)
    }

    /// Whether a pack can have this width.
    pub(crate) fn is_width(bits: u8) -> bool {
        u32::from(bits) <= MAX_UNALIGNED || u32::from(bits) == u64::BITS
    }

    /// The pack at offset `at`. More bytes must follow it, as a segment's directory does.
    #[inline(always)]
    pub(crate) fn at(bytes: &'a [u8], at: usize, bits: u8) -> Self {
        Self { bytes: array_at(bytes, at).unwrap_or(&[0; REACH]), bits: usize::from(bits).min(64) }
    }

    /// The least word.
    #[inline(always)]
    pub(crate) fn base(self) -> u64 {
        word_at(self.bytes, 0)
    }

    #[inline(always)]
    pub(crate) fn get(self, index: usize) -> u64 {
        self.base().wrapping_add(self.delta(index))
    }

    /// Whether one of the first `len` words is past the greatest. Kernels differ on such a pack.
    #[inline(always)]
    pub(crate) fn wraps(self, len: usize) -> bool {
        let wraps = |delta: u64| self.base().checked_add(delta).is_none();
        wraps(self.mask()) && (0..len).any(|index| wraps(self.delta(index)))
    }

    /// Word `index` less the base.
    #[inline(always)]
    pub(crate) fn delta(self, index: usize) -> u64 {
        let bit = index % LANES * self.bits;
        word_at(self.bytes, BASE + bit / 8) >> (bit % 8) & self.mask()
    }

    #[inline(always)]
    pub(super) fn mask(self) -> u64 {
        u64::MAX.unbounded_shr(64 - self.bits as u32)
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(super) fn bits(self) -> usize {
        self.bits
    }

    /// The line that starts with deltas `8 * group..8 * group + 8`.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(super) fn group(self, group: usize) -> &'a crate::memory::Line {
        array_at(self.bytes, BASE + group % (LANES / 8) * self.bits).unwrap_or(&[0; 64])
    }
}
