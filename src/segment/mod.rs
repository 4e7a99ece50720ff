//! One immutable file of sorted entries. It knows no folder or manifest.
//!
//! Entries are addressed by *position*, from 0 in key order, and stored 32 to a *leaf*. After the leaves
//! come a fusion tree, which leads from a key to its leaf, and min-trees, which lead from a value to its
//! block of 64 entries. A segment is written once, from front to back, and then read in place.
//!
//! | Room | Job |
//! |---|---|
//! | [`format`](mod@format) | the bytes of each part, which `docs/format.md` also describes |
//! | [`deletions`] | which entries are dead. A segment never changes, so this lies beside it |
//! | [`write`](mod@write) | the builder |
//! | [`read`] | searches by key and by value, scans, sums, and the full check |
//! | [`format_1`] | converting a segment of the first release |

mod deletions;
mod format;
pub(crate) mod format_1;
mod read;
mod write;

pub(crate) use deletions::Deletions;
pub(crate) use format::inverse::KeyBitmap;
pub(crate) use format::leaf::{KeyBuffer, Unpacked};
pub(crate) use format::trailer::{FORMAT, PLAIN_FORMAT, check_format, format_of};
pub(crate) use read::{
    Bridge, IdScan, LeafIds, LongId, LowerBound, Ranking, RawId, RawSegment, ReadAhead, Run, STALE,
    ScoredPosition, Side, Threshold,
};
pub(crate) use write::{Builder, IdSpool, Pushed, Spill};

use crate::fusion::LANES;
use crate::key::Part;

/// Entries in a leaf, the unit of packing and of checking. A `u32` has a bit for each.
pub(crate) const LEAF: usize = LANES;

/// Entries in a block, the unit that the min-trees cover. A `u64` has a bit for each.
const BLOCK: usize = 64;

/// Entries from one running sum of the values to the next.
const SUMMED: usize = 256;

/// Entries in a page, the unit that deletions are copied and summed by.
const PAGE: usize = 4096;

/// The most entries in a segment, so that its leaves can be numbered in 32 bits.
pub(crate) const MAX_ENTRIES: usize = 1 << 35;

/// An encoded entry. Entries sort by key, then id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RawEntry<'a> {
    pub(crate) key: Part<'a>,
    pub(crate) id: Part<'a>,
    pub(crate) value: u64,
}

/// The same where the key and the id are words.
#[derive(Clone, Copy)]
pub(crate) struct WordEntry {
    pub(crate) key: u64,
    pub(crate) id: u64,
    pub(crate) value: u64,
}

/// What is wrong with a segment whose leaves do not follow each other.
pub(crate) const OUT_OF_ORDER: &str = "the entries are out of order";

impl<'a> RawEntry<'a> {
    /// What identifies the entry and places it in the order.
    #[inline(always)]
    pub(crate) fn pair(self) -> (Part<'a>, Part<'a>) {
        (self.key, self.id)
    }
}

/// A mask of the first `count` entries of a leaf.
#[inline(always)]
pub(crate) fn first_bits(count: usize) -> u32 {
    debug_assert!(count <= LEAF);
    !(u64::MAX << count) as u32
}
