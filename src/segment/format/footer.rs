//! The fixed-size end of a segment, which locates everything else.
//!
//! It comes last because the builder knows the sizes only then, and never seeks back.

use super::trailer::{self, FORMAT, PLAIN_FORMAT, format_of};
use crate::checksums::Table;
use crate::error::{Error, Result};
use crate::fenwick;
use crate::fusion::Widths;
use crate::key::Shape;
use crate::memory::{LINE, put_words, word_at};
use crate::segment::{BLOCK, LEAF, MAX_ENTRIES, SUMMED};

/// Bytes under one checksum of the sections after the leaves.
pub(crate) const CHUNK: usize = 4 << 10;

/// Sections lie in the order of these fields, after the leaves. Offsets count from the start.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Footer {
    pub(crate) entries: usize,
    /// Where the leaves end. The search tree starts on the next line.
    pub(crate) leaves_end: usize,
    /// The offset of the table of offsets, unless that lies in the gaps of the fusion nodes.
    pub(crate) offsets: usize,
    /// The offset of the cells of the min-trees, which the max-trees and the running sums follow.
    pub(crate) trees: usize,
    /// The offset of the [wraps](super::offsets), which the types follow.
    pub(crate) wraps: usize,
    /// How many distinct keys there are.
    pub(crate) keys: usize,
    /// The offset of the checksum table, which covers all from the search tree to itself.
    pub(crate) table: usize,
    /// The first and last key, if keys are words.
    pub(crate) span: (u64, u64),
    /// The checksum of the leaves' checksums, which tells this segment from others.
    pub(crate) digest: u32,
    /// The widths of the fusion nodes, if keys are words.
    pub(crate) widths: Widths,
    /// The least value, which sums are counted from.
    pub(crate) floor: u64,
    /// The least and greatest [first word](crate::key::Part::first_word) of an id.
    pub(crate) id_span: (u64, u64),
}

impl Footer {
    pub(crate) fn write(&self, format: u32, out: &mut Vec<u8>) {
        let Self { entries, leaves_end, offsets, trees, wraps, keys, table, .. } = *self;
        let start = out.len();
        put_words(out, [entries, leaves_end, offsets, trees, wraps, keys, table].map(|n| n as u64));
        put_words(
            out,
            [self.span.0, self.span.1, self.digest.into(), self.widths.into(), self.floor],
        );
        put_words(out, [self.id_span.0, self.id_span.1]);
        trailer::write(format, start, out);
    }

    /// Reads the footer of `bytes` and checks that its sections lie in order inside them.
    pub(crate) fn read(bytes: &[u8]) -> Result<Self> {
        let has_inverse = format_of(bytes)? == FORMAT;
        let (body, footer) =
            trailer::split(bytes, if has_inverse { FORMAT } else { PLAIN_FORMAT })?;
        let [sizes @ .., first, last, digest, widths, floor, least_id, greatest_id]: [u64; 14] =
            std::array::from_fn(|index| word_at(footer, 8 * index));
        let [entries, leaves_end, offsets, trees, wraps, keys, table] = sizes.map(|n| n as usize);
        let (span, digest, widths) = ((first, last), digest as u32, widths as Widths);
        let footer = Self {
            entries,
            leaves_end,
            offsets,
            trees,
            wraps,
            keys,
            table,
            span,
            digest,
            widths,
            floor,
            id_span: (least_id, greatest_id),
        };
        let sound = [leaves_end, offsets, trees, wraps, table, body.len()].is_sorted()
            && footer.search() <= offsets
            && entries <= MAX_ENTRIES
            // No leaf is under 16 bytes. This bounds what opening allocates by the size of the file.
            && footer.leaves() <= leaves_end / 16
            && offsets.is_multiple_of(LINE)
            && trees.is_multiple_of(LINE)
            && footer.checksums().end() <= body.len()
            && (footer.checksums().end() < body.len()) == has_inverse
            && footer.schema() <= table
            && keys <= entries
            && first <= last;
        if sound { Ok(footer) } else { Err(misfit()) }
    }

    /// Checks what depends on the types.
    pub(crate) fn check_shape(&self, shape: Shape) -> Result<()> {
        let end =
            if shape.values { self.sums() + 16 * (self.entries / SUMMED) } else { self.trees };
        if end == self.wraps { Ok(()) } else { Err(misfit()) }
    }

    #[inline(always)]
    pub(crate) fn leaves(&self) -> usize {
        self.entries.div_ceil(LEAF)
    }

    /// The offset of the fusion nodes, or of the router of long keys.
    #[inline(always)]
    pub(crate) fn search(&self) -> usize {
        self.leaves_end.next_multiple_of(LINE)
    }

    /// The bytes that the cells of one pair of trees take.
    #[inline(always)]
    pub(crate) fn tree_len(&self) -> usize {
        (8 * fenwick::cell_count(self.entries.div_ceil(BLOCK))).next_multiple_of(LINE)
    }

    /// The offset of the running sums.
    pub(crate) fn sums(&self) -> usize {
        self.trees + 2 * self.tree_len()
    }

    /// The offset of the types.
    pub(crate) fn schema(&self) -> usize {
        self.wraps + 8 * (self.leaves_end >> 32)
    }

    pub(crate) fn checksums(&self) -> Table {
        Table { covered: self.search()..self.table, chunk: CHUNK, digest: self.digest }
    }
}

pub(crate) fn misfit() -> Error {
    Error::damaged("the footer does not fit the segment's length")
}
