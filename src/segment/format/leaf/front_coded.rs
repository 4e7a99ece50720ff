//! The distinct long keys of a leaf, each stored as its difference from the one before.
//!
//! A key *shares* some bytes with the one before; the first shares none. Its next byte is its
//! *branch*, and the rest its *tail*.
//!
//! | Form | For each key | Then |
//! |---|---|---|
//! | narrow | a *code* of 2 bytes, `(255 - shared) << 8 \| branch`; after all codes, the tail's length in 1 | the tails |
//! | wide | 4 bytes of shared length, 4 of the tail's end, and the branch | the tails |
//!
//! Of two keys above a third, the one with the lower code against it is the lower key. So one parallel
//! comparison of codes passes over every key that the query need not be compared with.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::KeyBuffer;
use crate::fusion::{Cpu, Simd, dispatch};
use crate::key::Part;
use crate::memory::{LINE, array_at, common_prefix, read_at, word_at};
use crate::segment::{LEAF, first_bits};

/// The narrow form takes keys that share at most this much. It leaves code 0 to longer matches.
const MAX_SHARED: usize = 254;

/// What the wide form has for each key.
#[derive(Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct WideKey {
    shared: U32,
    /// Where its tail ends, counted from the start of the first.
    end: U32,
    branch: u8,
}

/// The bytes of a key that a distance holds.
const DISTANCE_BYTES: usize = 5;

/// One key, against the one before.
#[derive(Clone, Copy, Default)]
pub(super) struct Difference {
    pub(super) shared: usize,
    pub(super) branch: u8,
    pub(super) tail_len: usize,
}

impl Difference {
    /// The length of the whole key.
    #[inline(always)]
    pub(super) fn key_len(self) -> usize {
        self.shared + 1 + self.tail_len
    }
}

/// Appends `keys`, whose tails are `tails` end to end. Returns whether that took the wide form.
pub(super) fn write(keys: &[Difference], tails: &[u8], out: &mut Vec<u8>) -> bool {
    let wide = keys.iter().any(|key| key.shared > MAX_SHARED || key.tail_len > u8::MAX.into());
    if wide {
        let mut end = 0;
        for key in keys {
            end += key.tail_len as u32;
            let shared = U32::new(key.shared as u32);
            out.extend(WideKey { shared, end: end.into(), branch: key.branch }.as_bytes());
        }
    } else {
        out.extend(keys.iter().flat_map(|key| [key.branch, !(key.shared as u8)]));
        out.extend(keys.iter().map(|key| key.tail_len as u8));
    }
    out.extend_from_slice(tails);
    wide
}

/// The distance of a key that has `matched` bytes in common with a lesser probe and goes on with `next`,
/// which is big-endian.
#[inline(always)]
fn distance(matched: usize, next: u64) -> u64 {
    const MOST: usize = (1 << (64 - 8 * DISTANCE_BYTES)) - 2;
    ((MOST + 1 - matched.min(MOST)) as u64) << (8 * DISTANCE_BYTES)
        | next >> (64 - 8 * DISTANCE_BYTES)
}

/// The [distance](crate::segment::LowerBound::distance) of `key`, which is at least `probe`.
pub(crate) fn distance_of(key: &[u8], probe: &[u8]) -> u64 {
    match common_prefix(key, probe) {
        matched if matched == key.len() => 0,
        matched => distance(matched, Part::bytes(key).word_from(matched)),
    }
}

/// Front-coded keys, read in place.
#[derive(Clone, Copy)]
pub(crate) struct FrontCoded<'a> {
    /// The leaf, and all after it.
    pub(super) bytes: &'a [u8],
    at: usize,
    pub(super) count: usize,
    wide: bool,
}

impl<'a> FrontCoded<'a> {
    #[inline(always)]
    pub(super) fn new(bytes: &'a [u8], at: usize, count: usize, wide: bool) -> Self {
        Self { bytes, at, count, wide }
    }

    /// The most that a key of this form can share with the one before.
    #[inline(always)]
    pub(super) fn max_shared(self) -> usize {
        if self.wide { usize::MAX } else { MAX_SHARED }
    }

    /// The rank and distance of the first key that is at least `probe`.
    ///
    /// ```text
    /// matched = 0        what the probe shares with the last key known to be less
    /// repeat:
    ///     pass the keys whose code is below the probe's
    ///     if the next has a higher code, it is the answer
    ///     compare its tail: it is the answer, or it is less and `matched` grows
    /// ```
    #[inline(always)]
    pub(crate) fn search(self, simd: impl Simd, probe: &[u8]) -> Option<(usize, u64)> {
        let (mut from, mut matched) = (0, 0);
        loop {
            // Only an empty probe has no byte here, and every key is above that.
            let byte = probe.get(matched).copied();
            let rank = self.next_not_below(simd, from, matched, byte.unwrap_or(0))?;
            let key = self.difference(rank);
            let (start, len) = (self.tail_at(simd, rank), key.tail_len);
            if key.shared != matched || Some(key.branch) != byte {
                let next = u64::from(key.branch) << 56 | self.word(start, len) >> 8;
                return Some((rank, distance(key.shared, next)));
            }
            let (tail, rest) = (self.slice(start, len), &probe[matched + 1..]);
            let same = simd.common_prefix(tail, rest);
            matched += 1 + same;
            match (tail.get(same), rest.get(same)) {
                (None, None) => return Some((rank, 0)),
                (stored, sought) if stored < sought => from = rank + 1,
                _ => return Some((rank, distance(matched, self.word(start + same, len - same)))),
            }
        }
    }

    /// Puts together the key of this rank. With a `probe`, that must be the rank that
    /// [`search`](Self::search) gave for it: the key then starts as the probe does.
    #[inline(always)]
    pub(crate) fn key(
        self,
        simd: impl Simd,
        mut rank: usize,
        probe: Option<&[u8]>,
        out: &mut KeyBuffer,
    ) {
        let (key, start) = (self.difference(rank), self.tail_at(simd, rank));
        let out = out.reset(key.key_len());
        let (shared, tail) =
            (probe.and_then(|probe| probe.get(..key.shared)), self.slice(start, key.tail_len));
        if let Some(shared) = shared {
            out[..key.shared].copy_from_slice(shared);
        }
        out[key.shared] = key.branch;
        out[key.shared + 1..][..tail.len()].copy_from_slice(tail);
        // Each earlier key that shares less holds the next piece of what is missing, from the right.
        let mut missing = if shared.is_some() { 0 } else { key.shared };
        while missing > 0
            && let Some(earlier) = self.last_sharing_less(simd, rank, missing)
        {
            let (key, start) = (self.difference(earlier), self.tail_at(simd, earlier));
            let piece = self.slice(start, missing - key.shared - 1);
            out[key.shared] = key.branch;
            out[key.shared + 1..][..piece.len()].copy_from_slice(piece);
            (rank, missing) = (earlier, key.shared);
        }
    }

    /// [`key`](Self::key), for a caller that has not entered a kernel.
    pub(crate) fn key_on(self, cpu: Cpu, rank: usize, probe: Option<&[u8]>, out: &mut KeyBuffer) {
        dispatch!(cpu, |simd| self.key(simd, rank, probe, out));
    }

    #[inline(always)]
    pub(super) fn difference(self, rank: usize) -> Difference {
        if self.wide {
            let WideKey { shared, end, branch } = self.wide_key(rank);
            let tail_len = (end.get() as usize).saturating_sub(self.wide_start(rank));
            return Difference { shared: shared.get() as usize, branch, tail_len };
        }
        let [branch, unshared] = *array_at(self.bytes, self.at + 2 * rank).unwrap_or(&[0; 2]);
        let tail_len = self.byte(self.at + 2 * self.count + rank).into();
        Difference { shared: usize::from(!unshared), branch, tail_len }
    }

    /// The length of the longest key.
    #[inline(always)]
    pub(super) fn longest(self) -> usize {
        if self.wide {
            return (0..self.count).map(|rank| self.difference(rank).key_len()).fold(0, usize::max);
        }
        let codes = array_at(self.bytes, self.at).unwrap_or(&[0; LINE]).as_chunks().0;
        let tails = array_at(self.bytes, self.at + 2 * self.count).unwrap_or(&[0; LEAF]);
        let mut longest = 0;
        // Over all 32, so that it compiles to a few vector instructions.
        for ((rank, &code), &tail) in (0..LEAF as u16).zip(codes).zip(tails) {
            let len = (!u16::from_le_bytes(code) >> 8) + 1 + u16::from(tail);
            longest = longest.max(if rank < self.count as u16 { len } else { 0 });
        }
        longest.into()
    }

    /// The offset of a key's tail. For the count, that of the end of all.
    #[inline(always)]
    pub(super) fn tail_at(self, simd: impl Simd, rank: usize) -> usize {
        if self.wide {
            return self.at + size_of::<WideKey>() * self.count + self.wide_start(rank);
        }
        let lengths = array_at(self.bytes, self.at + 2 * self.count).unwrap_or(&[0; LEAF]);
        self.at + 3 * self.count + simd.byte_sum(lengths, rank)
    }

    #[inline(always)]
    pub(super) fn slice(self, at: usize, len: usize) -> &'a [u8] {
        self.bytes.get(at..at + len).unwrap_or_default()
    }

    /// The first rank from `from` on whose code is at least that of `shared` and `branch`.
    #[inline(always)]
    fn next_not_below(
        self,
        simd: impl Simd,
        from: usize,
        shared: usize,
        branch: u8,
    ) -> Option<usize> {
        let ranks = !self.below(simd, shared, branch) & first_bits(self.count) & !first_bits(from);
        (ranks != 0).then(|| ranks.trailing_zeros() as usize)
    }

    /// The last rank before `rank` that shares fewer than `shared` bytes, which is not 0.
    #[inline(always)]
    fn last_sharing_less(self, simd: impl Simd, rank: usize, shared: usize) -> Option<usize> {
        (!self.below(simd, shared - 1, 0) & first_bits(rank))
            .checked_ilog2()
            .map(|rank| rank as usize)
    }

    /// A bit for each key that shares more than `shared` bytes, or as many with a lower `branch`.
    #[inline(always)]
    fn below(self, simd: impl Simd, shared: usize, branch: u8) -> u32 {
        if self.wide {
            return self.wide_below(shared, branch);
        }
        let code = u16::from_le_bytes([branch, !(shared.min(MAX_SHARED + 1) as u8)]);
        simd.less::<2>(array_at(self.bytes, self.at).unwrap_or(&[0; LINE]), code.into()) as u32
    }

    #[inline(never)]
    fn wide_below(self, shared: usize, branch: u8) -> u32 {
        let is_below = |key: Difference| (shared, key.branch) < (key.shared, branch);
        (0..self.count)
            .fold(0, |mask, rank| mask | u32::from(is_below(self.difference(rank))) << rank)
    }

    #[inline(always)]
    fn wide_start(self, rank: usize) -> usize {
        rank.checked_sub(1).map_or(0, |before| self.wide_key(before).end.get() as usize)
    }

    #[inline(always)]
    fn wide_key(self, rank: usize) -> WideKey {
        read_at(self.bytes, self.at + size_of::<WideKey>() * rank)
    }

    #[inline(always)]
    fn byte(self, at: usize) -> u8 {
        self.bytes.get(at).copied().unwrap_or(0)
    }

    /// The first 8 of `len` bytes as a big-endian number, padded with zeros.
    #[inline(always)]
    fn word(self, at: usize, len: usize) -> u64 {
        word_at(self.bytes, at).swap_bytes() & !u64::MAX.unbounded_shr(8 * len.min(8) as u32)
    }
}
