//! Where each leaf starts, and its checksum.
//!
//! A *record* covers the 32 leaves of one lowest fusion node: two lines of starts, then two of
//! checksums. For word keys it lies right after that node's window, so a cold seek finds both in one
//! page of the file. It needs no check of its own: a wrong start fails the leaf's checksum, and so does
//! a whole record from elsewhere, because each checksum is [sealed](seal).
//!
//! A start has 32 bits. The *wraps* list the first leaf that starts at or after each multiple of 4 GiB.

use std::ops::Range;

use super::footer::{Footer, misfit};
use crate::error::Result;
use crate::fusion::{FANOUT, Geometry, prefetch};
use crate::memory::{LINE, half_word_at, put_words, word_at};

pub(crate) const RECORD_LINES: u8 = 4;
const RECORD: usize = RECORD_LINES as usize * LINE;

/// The offset of the checksums in a record.
const CHECKSUMS: usize = 4 * FANOUT;

/// Finds leaves in the bytes of a segment.
#[derive(Debug)]
pub(crate) struct LeafOffsets {
    /// The offset of the first record, and the step from one to the next.
    first: usize,
    stride: usize,
    wraps: Box<[usize]>,
}

/// A leaf's checksum as it is stored, or the reverse: bound to one segment and to one place in it.
fn seal(checksum: u32, digest: u32, leaf: usize) -> u32 {
    checksum ^ digest ^ leaf as u32
}

/// The offset of the first record and their stride, if they lie among the nodes that start at `search`.
fn in_gaps(search: usize, nodes: Geometry) -> Option<(usize, usize)> {
    nodes.gaps().map(|(first, stride)| (search + first * LINE, stride * LINE))
}

impl LeafOffsets {
    /// `nodes` is the shape of the fusion tree over the leaves, which is empty for long keys.
    pub(crate) fn open(bytes: &[u8], footer: &Footer, nodes: Geometry) -> Result<Self> {
        let (first, stride) = in_gaps(footer.search(), nodes).unwrap_or((footer.offsets, RECORD));
        let records = footer.leaves().div_ceil(FANOUT);
        if records > 0 && first + (records - 1) * stride + RECORD > footer.trees {
            return Err(misfit());
        }
        let wraps = (footer.wraps..footer.schema()).step_by(8);
        Ok(Self { first, stride, wraps: wraps.map(|at| word_at(bytes, at) as usize).collect() })
    }

    /// The offset of a leaf.
    #[inline(always)]
    pub(crate) fn start(&self, bytes: &[u8], leaf: usize) -> usize {
        let low = half_word_at(bytes, self.slot(leaf)) as usize;
        if self.wraps.is_empty() { low } else { self.high(leaf) | low }
    }

    /// The offsets of all leaves in the record of `leaf`, if the segment has none beyond 4 GiB.
    #[inline(always)]
    pub(crate) fn starts<'a>(&self, bytes: &'a [u8], leaf: usize) -> Option<&'a [[u8; 4]; FANOUT]> {
        let record =
            bytes.get(self.slot(leaf - leaf % FANOUT)..).filter(|_| self.wraps.is_empty())?;
        record.as_chunks().0.first_chunk()
    }

    /// The checksum of a leaf.
    pub(crate) fn checksum(&self, bytes: &[u8], digest: u32, leaf: usize) -> u32 {
        seal(half_word_at(bytes, self.slot(leaf) + CHECKSUMS), digest, leaf)
    }

    /// Starts loading the starts of the record that `first_leaf` begins.
    #[inline(always)]
    pub(crate) fn prefetch(&self, bytes: &[u8], first_leaf: usize) {
        prefetch(bytes, self.slot(first_leaf));
        prefetch(bytes, self.slot(first_leaf) + LINE);
    }

    /// Starts loading the start of one leaf.
    #[inline(always)]
    pub(crate) fn prefetch_start(&self, bytes: &[u8], leaf: usize) {
        prefetch(bytes, self.slot(leaf));
    }

    /// The bytes that hold the records of `leaves`.
    pub(crate) fn extent(&self, leaves: Range<usize>) -> Range<usize> {
        self.slot(leaves.start)..self.slot(leaves.end) + RECORD
    }

    #[inline(always)]
    fn slot(&self, leaf: usize) -> usize {
        self.first + leaf / FANOUT * self.stride + leaf % FANOUT * 4
    }

    fn high(&self, leaf: usize) -> usize {
        self.wraps.partition_point(|&first| first <= leaf) << 32
    }
}

/// The table of offsets of a segment that is being built.
#[derive(Default)]
pub(crate) struct OffsetsWriter {
    /// The start and checksum of each leaf.
    leaves: Vec<(u32, u32)>,
    wraps: Vec<u64>,
    digest: crc32fast::Hasher,
}

impl OffsetsWriter {
    pub(crate) fn push(&mut self, extent: Range<usize>, checksum: u32) {
        self.leaves.push((extent.start as u32, checksum));
        self.wraps.resize(extent.end >> 32, self.leaves.len() as u64);
        self.digest.update(&checksum.to_le_bytes());
    }

    pub(crate) fn digest(&self) -> u32 {
        self.digest.clone().finalize()
    }

    /// Puts the records in the gaps of the `nodes` at offset `search` of `out`, or else appends them.
    pub(crate) fn write_records(&self, search: usize, nodes: Geometry, out: &mut Vec<u8>) {
        let (first, stride) = in_gaps(search, nodes).unwrap_or_else(|| {
            let first = out.len();
            out.resize(first + self.leaves.len().div_ceil(FANOUT) * RECORD, 0);
            (first, RECORD)
        });
        let (offsets, digest) =
            (LeafOffsets { first, stride, wraps: Box::default() }, self.digest());
        for (leaf, (start, checksum)) in self.leaves.iter().enumerate() {
            let slot = &mut out[offsets.slot(leaf)..];
            slot[..4].copy_from_slice(&start.to_le_bytes());
            slot[CHECKSUMS..][..4].copy_from_slice(&seal(*checksum, digest, leaf).to_le_bytes());
        }
    }

    pub(crate) fn write_wraps(&self, out: &mut Vec<u8>) {
        put_words(out, self.wraps.iter().copied());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn leaves_beyond_4_gib_are_found() {
        const SIZE: usize = 48 << 20;
        let (mut writer, mut bytes, nodes) =
            (OffsetsWriter::default(), Vec::new(), Geometry::new(0, 0, 0));
        (0..300).for_each(|leaf| writer.push(leaf * SIZE..(leaf + 1) * SIZE, 0));
        writer.write_records(0, nodes, &mut bytes);
        let (trees, wraps) = (bytes.len(), bytes.len());
        writer.write_wraps(&mut bytes);
        let footer =
            Footer { entries: 300 * 32, leaves_end: 300 * SIZE, trees, wraps, ..Footer::default() };
        assert_eq!(footer.schema(), bytes.len());
        let offsets = LeafOffsets::open(&bytes, &footer, nodes).unwrap();
        assert!((0..300).all(|leaf| offsets.start(&bytes, leaf) == leaf * SIZE));
    }
}
