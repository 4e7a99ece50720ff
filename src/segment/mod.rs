//! One immutable file of sorted entries: builder, byte layout and reader. It knows no folder or manifest.
//!
//! `docs/format.md` describes the bytes. Entries are addressed by *position*, from 0 in key order,
//! and stored 32 to a *leaf*.

mod bookmarks;
mod bridge;
mod builder;
mod checksums;
mod deletions;
mod directory;
mod entries;
mod footer;
pub(crate) mod format_1;
mod key_bitmap;
mod landmarks;
mod leaf;
mod output;
mod ranking;
mod raw_id;
mod read_ahead;
mod reader;
mod router;
mod run;
mod search;
mod seek_ids;
mod skim;
mod summaries;
mod sums;
mod trailer;
mod values;
mod verify;

pub(crate) use bridge::Bridge;
pub(crate) use builder::{Builder, Pushed};
pub(crate) use deletions::Deletions;
pub(crate) use leaf::{KeyBuffer, Unpacked};
pub(crate) use ranking::{Ranking, Standing};
pub(crate) use raw_id::{LongId, RawId};
pub(crate) use read_ahead::ReadAhead;
pub(crate) use reader::RawSegment;
pub(crate) use run::Run;
pub(crate) use search::Landing;
pub(crate) use skim::{Skim, Skimmed};
pub(crate) use trailer::{FORMAT, check_format, format_of};
pub(crate) use values::{Side, Threshold};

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
const MAX_ENTRIES: usize = 1 << 35;

/// An encoded entry. Rows sort by key, then id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Row<'a> {
    pub(crate) key: Part<'a>,
    pub(crate) id: Part<'a>,
    pub(crate) value: u64,
}

impl<'a> Row<'a> {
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
