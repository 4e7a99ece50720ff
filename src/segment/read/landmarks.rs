//! Starts loading a leaf without waiting for the table of offsets.
//!
//! In a large segment the table of offsets is as likely to miss the cache as the leaf is. A *landmark* for each
//! record of it, kept in memory, says about where its leaves are, so the two misses overlap. Landmarks
//! are noted as leaves are first read, since opening must not read the table of offsets.
//!
//! They make a seek among 10 million words 1.13 times as fast. Leaves with long keys or ids differ too much in
//! size for the estimate to help, so those have none.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::fusion::{FANOUT, prefetch};
use crate::memory::LINE;
use crate::segment::RawSegment;

/// The table of offsets of a segment with fewer leaves stays in the cache.
const MANY_LEAVES: usize = 1 << 13;

/// The most lines of a leaf that are loaded before it is known which of them will be read. Loading only the
/// first five, which decide the place among long keys, makes a seek take 1.2 to 1.4 times as long.
const MAX_LINES: usize = 22;

/// A landmark is the start of the record's first leaf, above this many bits for the mean size of its
/// leaves. It is 0 while unknown.
const SIZE_BITS: u32 = 16;

pub(crate) struct Landmarks(Box<[AtomicU64]>);

impl Landmarks {
    pub(crate) fn unknown(leaves: usize) -> Self {
        let count = if leaves < MANY_LEAVES { 0 } else { leaves.div_ceil(FANOUT) };
        Self((0..count).map(|_| AtomicU64::new(0)).collect())
    }

    /// About where a leaf starts.
    #[inline(always)]
    fn estimate(&self, leaf: usize) -> Option<usize> {
        let landmark = self.0.get(leaf / FANOUT)?.load(Relaxed) as usize;
        let (first, size) = (landmark >> SIZE_BITS, landmark % (1 << SIZE_BITS));
        (landmark != 0).then_some(first + leaf % FANOUT * size)
    }
}

impl RawSegment {
    /// Notes the landmark of the record that has `leaf`.
    pub(crate) fn note_landmark(&self, leaf: usize) {
        let Some(landmark) = self.landmarks.0.get(leaf / FANOUT) else { return };
        if landmark.load(Relaxed) == 0 {
            let [first, last] =
                [0, FANOUT - 1].map(|index| self.leaf_start(leaf / FANOUT * FANOUT + index));
            let size = (last.saturating_sub(first) + FANOUT / 2) / (FANOUT - 1);
            if size < 1 << SIZE_BITS {
                landmark.store((first << SIZE_BITS | size) as u64, Relaxed);
            }
        }
    }

    /// Starts loading a leaf. Its own size would take another load to learn, and predict badly.
    #[inline(always)]
    pub(crate) fn prefetch_leaf(&self, leaf: usize) {
        match self.landmarks.estimate(leaf) {
            Some(start) => {
                self.prefetch_bytes(start, self.leaf_size);
                self.offsets.prefetch_start(&self.bytes, leaf);
            }
            None => self.prefetch_bytes(self.offsets.start(&self.bytes, leaf), self.leaf_size),
        }
    }

    /// Starts loading the `likely` leaf of a large segment. Even a wrong guess gets its address
    /// translated early.
    #[inline(always)]
    pub(crate) fn prefetch_near(&self, likely: impl FnOnce() -> usize) {
        if !self.landmarks.0.is_empty()
            && let Some(start) = self.landmarks.estimate(likely())
        {
            self.prefetch_bytes(start, self.leaf_size);
        }
    }

    #[inline(always)]
    fn prefetch_bytes(&self, start: usize, len: usize) {
        for line in 0..(len / LINE + 2).min(MAX_LINES) {
            prefetch(&self.bytes, start.wrapping_add(line * LINE));
        }
    }
}
