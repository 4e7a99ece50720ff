//! A leaf: up to 32 entries in one stretch of bytes, so that reading any of them waits for one miss.
//!
//! After the header come a pack of ids, a pack of values if there are any, the leaf's distinct
//! keys, and the bytes of long ids. An entry is named by its *index* in the leaf, and a key by its
//! *rank* among the distinct ones.

mod front_coded;
mod key_buffer;
mod soundness;
mod unpacked;
mod writer;

use std::ops::Range;

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub(crate) use front_coded::{FrontCoded, distance_of};
pub(crate) use key_buffer::KeyBuffer;
pub(crate) use unpacked::Unpacked;
pub(crate) use writer::LeafWriter;

use crate::fusion::{Packed, Simd};
use crate::key::{Part, Shape};
use crate::memory::{half_word_at, read_at};
use crate::segment::{LEAF, first_bits};

const HEADER: usize = size_of::<Header>();

// How long keys are stored.
const NARROW: u8 = 0;
const WIDE: u8 = 1;
/// The leaf has one key, and in its place the number of an earlier leaf that has only that key.
const BORROWED: u8 = 2;

#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    /// A bit for each entry that is the first of its key in this leaf.
    firsts: U32,
    /// The width of the pack of word keys, or the form of long ones.
    keys: u8,
    id_bits: u8,
    value_bits: u8,
    unused: u8,
}

/// A leaf, read in place. If it is not sound, its methods give wrong answers and nothing worse.
#[derive(Clone, Copy)]
pub(crate) struct Leaf<'a> {
    /// From its start to the end of the segment, so that loads may run past its own end.
    bytes: &'a [u8],
    header: Header,
    shape: Shape,
}

impl<'a> Leaf<'a> {
    #[inline(always)]
    pub(crate) fn new(bytes: &'a [u8], shape: Shape) -> Self {
        Self { bytes, header: read_at(bytes, 0), shape }
    }

    /// A bit for each entry that is the first of its key in this leaf.
    #[inline(always)]
    pub(crate) fn firsts(self) -> u32 {
        self.header.firsts.get()
    }

    /// How many distinct keys it has.
    #[inline(always)]
    pub(crate) fn distinct(self) -> usize {
        self.header.firsts.get().count_ones() as usize
    }

    /// The rank of an entry's key.
    #[inline(always)]
    pub(crate) fn rank_of(self, index: usize) -> usize {
        (self.header.firsts.get() & !1 & first_bits(index + 1)).count_ones() as usize
    }

    /// The first entry of the key with this rank, or 32 if there is no such key.
    #[inline(always)]
    pub(crate) fn first_of(self, simd: impl Simd, rank: usize) -> usize {
        simd.select(self.header.firsts.get(), rank)
    }

    /// The first entry after `index` that has another key.
    #[inline(always)]
    pub(crate) fn next_key(self, index: usize) -> Option<usize> {
        let later = self.header.firsts.get() & !first_bits(index + 1);
        (later != 0).then(|| later.trailing_zeros() as usize)
    }

    /// The pack of word ids.
    #[inline(always)]
    pub(crate) fn ids(self) -> Packed<'a> {
        Packed::at(self.bytes, HEADER, self.header.id_bits)
    }

    #[inline(always)]
    pub(crate) fn id(self, index: usize) -> Part<'a> {
        if !self.shape.long_ids {
            return Part::word(self.ids().get(index));
        }
        Part::bytes(self.bytes.get(self.long_id(index)).unwrap_or_default())
    }

    /// The pack of values, in a segment that has them.
    #[inline(always)]
    pub(crate) fn values(self) -> Packed<'a> {
        debug_assert!(self.shape.values);
        Packed::at(self.bytes, self.values_at(), self.header.value_bits)
    }

    #[inline(always)]
    pub(crate) fn value(self, index: usize) -> u64 {
        if self.shape.values { self.values().get(index) } else { 0 }
    }

    /// The pack of distinct word keys.
    #[inline(always)]
    pub(crate) fn word_keys(self) -> Packed<'a> {
        Packed::at(self.bytes, self.keys_at(), self.header.keys)
    }

    /// The leaf that holds this one's long key, if it does not itself.
    #[inline(always)]
    pub(crate) fn lender(self) -> Option<usize> {
        let borrows = self.shape.long_keys && self.header.keys == BORROWED;
        borrows.then(|| half_word_at(self.bytes, self.keys_at()) as usize)
    }

    /// The distinct long keys of a leaf that has no [lender](Self::lender).
    #[inline(always)]
    pub(crate) fn own_keys(self) -> FrontCoded<'a> {
        FrontCoded::new(self.bytes, self.keys_at(), self.distinct(), self.header.keys == WIDE)
    }

    /// Where a long id is. The base of the pack holds the length of the shortest id and the offset
    /// of the first. A delta is how much longer than that the ids up to its own are in all, so ids
    /// of one length take no bits.
    #[inline(always)]
    fn long_id(self, index: usize) -> Range<usize> {
        let pack = self.ids();
        let (shortest, first) = (pack.base() as u32 as usize, (pack.base() >> 32) as usize);
        let end = |count: usize| {
            first + count * shortest + pack.delta(count.wrapping_sub(1)) as u32 as usize
        };
        (if index == 0 { first } else { end(index) })..end(index + 1)
    }

    #[inline(always)]
    fn values_at(self) -> usize {
        HEADER + Packed::size(self.header.id_bits, LEAF)
    }

    #[inline(always)]
    fn keys_at(self) -> usize {
        let values = if self.shape.values { Packed::size(self.header.value_bits, LEAF) } else { 0 };
        self.values_at() + values
    }
}
