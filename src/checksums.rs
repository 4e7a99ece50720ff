//! Checksums over fixed-size chunks of a file, and a record of what has been checked.
//!
//! Checking a whole file as it opens would make opening as slow as reading it. So each piece is checked
//! when it is first read, and one bit remembers that.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::error::{Error, Result};
use crate::memory::half_word_at;

/// A table with a checksum for each chunk of some bytes, which it follows directly.
///
/// Each checksum is stored XORed with the segment's digest, so that a piece of another segment fails
/// even if its part of the table comes with it.
#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub(crate) covered: Range<usize>,
    /// Bytes under one checksum.
    pub(crate) chunk: usize,
    pub(crate) digest: u32,
}

impl Table {
    pub(crate) fn chunks(&self) -> usize {
        self.covered.len().div_ceil(self.chunk)
    }

    /// The offset after the table.
    pub(crate) fn end(&self) -> usize {
        self.covered.end + 4 * self.chunks()
    }

    /// The table for `covered`, which are the bytes themselves.
    pub(crate) fn to_bytes(&self, covered: &[u8]) -> Vec<u8> {
        debug_assert_eq!(covered.len(), self.covered.len());
        let sums = covered.chunks(self.chunk).map(crc32fast::hash);
        sums.flat_map(|sum| (sum ^ self.digest).to_le_bytes()).collect()
    }

    /// Verifies one chunk of `segment`.
    pub(crate) fn verify(&self, segment: &[u8], chunk: usize) -> Result<()> {
        let start = self.covered.start + chunk * self.chunk;
        let stored = half_word_at(segment, self.covered.end + 4 * chunk);
        verify(segment, start..self.covered.end.min(start + self.chunk), stored ^ self.digest)
    }
}

/// Refuses `range` of `segment` unless it has this checksum.
pub(crate) fn verify(segment: &[u8], range: Range<usize>, checksum: u32) -> Result<()> {
    match segment.get(range.clone()) {
        Some(bytes) if crc32fast::hash(bytes) == checksum => Ok(()),
        _ => Err(Error::damaged(format_args!("bytes {range:?} fail their checksum"))),
    }
}

/// Which of some immutable things have passed their check. Racing threads may both do a check. The
/// default has nothing left to check.
#[derive(Debug, Default)]
pub(crate) struct Checked(Box<[AtomicU64]>);

impl Checked {
    pub(crate) fn none_of(count: usize) -> Self {
        Self((0..count.div_ceil(64)).map(|_| AtomicU64::new(0)).collect())
    }

    #[inline(always)]
    pub(crate) fn contains(&self, index: usize) -> bool {
        self.0.get(index / 64).is_none_or(|bits| bits.load(Relaxed) >> (index % 64) & 1 == 1)
    }

    /// For a range that is not empty and has no multiple of 64 inside.
    #[inline(always)]
    pub(crate) fn contains_all(&self, range: Range<usize>) -> bool {
        debug_assert_eq!(range.start / 64, (range.end - 1) / 64);
        let mask = u64::MAX >> (64 - range.len()) << (range.start % 64);
        self.0.get(range.start / 64).is_none_or(|bits| bits.load(Relaxed) & mask == mask)
    }

    pub(crate) fn insert(&self, index: usize) {
        if let Some(bits) = self.0.get(index / 64) {
            bits.fetch_or(1 << (index % 64), Relaxed);
        }
    }
}
