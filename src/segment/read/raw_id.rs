//! Ids in forms that are quick to compare, for code that is compiled once for words and once for bytes.

use std::cmp::Ordering;
use std::hint::select_unpredictable;

use crate::fusion::SetOps;
use crate::key::Part;
use crate::segment::LEAF;
use crate::segment::format::leaf::Leaf;

pub(crate) trait RawId<'a>: Copy + Ord {
    fn of(id: Part<'a>) -> Self;

    fn read(leaf: Leaf<'a>, index: usize) -> Self;

    /// A word that orders ids as they order themselves, except that it can tie. It starts after the
    /// first `skip` bytes of a long id, which all of those ids must share.
    fn word_after(self, skip: usize) -> u64;

    /// How many bytes two long ids start with in common.
    fn shared(self, other: Self) -> usize;

    /// Its index among the entries under `bits`, which are adjacent and ascend.
    fn find(self, simd: impl SetOps, leaf: Leaf<'a>, bits: u32) -> Option<usize>;
}

impl<'a> RawId<'a> for u64 {
    #[inline(always)]
    fn of(id: Part<'a>) -> Self {
        id.word
    }

    #[inline(always)]
    fn read(leaf: Leaf<'a>, index: usize) -> Self {
        leaf.ids().get(index)
    }

    #[inline(always)]
    fn word_after(self, _: usize) -> u64 {
        self
    }

    fn shared(self, _: Self) -> usize {
        0
    }

    #[inline(always)]
    fn find(self, simd: impl SetOps, leaf: Leaf<'a>, bits: u32) -> Option<usize> {
        let index = (bits & !simd.words_less(leaf.ids(), self)).trailing_zeros() as usize;
        (index < LEAF && leaf.ids().get(index) == self).then_some(index)
    }
}

/// A long id with its first 16 bytes as a number, which decides most comparisons without a call.
#[derive(Clone, Copy)]
pub(crate) struct LongId<'a> {
    prefix: u128,
    bytes: &'a [u8],
}

impl<'a> LongId<'a> {
    pub(crate) fn part(self) -> Part<'a> {
        Part::bytes(self.bytes)
    }
}

impl Ord for LongId<'_> {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        // No encoding is a prefix of another, so the padding of short heads cannot make two equal.
        if self.bytes.len().max(other.bytes.len()) > size_of::<u128>()
            && self.prefix == other.prefix
        {
            return self.bytes.cmp(other.bytes);
        }
        self.prefix.cmp(&other.prefix)
    }
}

impl PartialOrd for LongId<'_> {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for LongId<'_> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for LongId<'_> {}

impl<'a> RawId<'a> for LongId<'a> {
    #[inline(always)]
    fn of(id: Part<'a>) -> Self {
        let prefix = match id.bytes.first_chunk() {
            Some(&prefix) => u128::from_be_bytes(prefix),
            None => u128::from(id.word_from(0)) << 64 | u128::from(id.word_from(8)),
        };
        Self { prefix, bytes: id.bytes }
    }

    #[inline(always)]
    fn read(leaf: Leaf<'a>, index: usize) -> Self {
        Self::of(leaf.id(index))
    }

    #[inline(always)]
    fn word_after(self, skip: usize) -> u64 {
        self.part().word_from(skip)
    }

    fn shared(self, other: Self) -> usize {
        crate::memory::common_prefix(self.bytes, other.bytes)
    }

    fn find(self, _: impl SetOps, leaf: Leaf<'a>, bits: u32) -> Option<usize> {
        let (mut index, last) = (bits.trailing_zeros() as usize, bits.ilog2() as usize);
        for step in [16, 8, 4, 2, 1] {
            let probe = last.min(index + step);
            index = select_unpredictable(self < Self::read(leaf, probe), index, probe);
        }
        (Self::read(leaf, index) == self).then_some(index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_ids_compare_as_their_bytes_on_both_sides_of_the_head() {
        let ends: [&[u8]; 3] = [&[1], &[0, 2], &[0xff]];
        let ids = (0..20).flat_map(|len| ends.map(|end| [&[0, 7].repeat(10)[..len], end].concat()));
        let ids = Vec::from_iter(ids);
        for (a, b) in ids.iter().flat_map(|a| ids.iter().map(move |b| (a, b))) {
            assert_eq!(LongId::of(Part::bytes(a)).cmp(&LongId::of(Part::bytes(b))), a.cmp(b));
        }
    }
}
