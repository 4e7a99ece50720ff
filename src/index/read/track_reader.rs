//! One track's part in a scan: an unpacked leaf, and what is left beyond it.
//!
//! Reading entries one by one would find and decode their leaf for each. A reader decodes a whole leaf
//! at once, and passes over the leaves that have nothing to stop at by the deletions or the min-trees.

use std::cell::Cell;
use std::ops::Range;

use super::{Move, View};
use crate::error::Result;
use crate::fusion::{Simd, dispatch};
use crate::index::Track;
use crate::key::{Part, Shape};
use crate::segment::{LEAF, ReadAhead, Unpacked};

#[derive(Clone, Debug)]
pub(super) struct TrackReader {
    pub(super) track: usize,
    /// The position of the first entry of `leaf`.
    pub(super) first: usize,
    /// A bit for each entry of `leaf` that the scan will stop at, and that is in no burst yet.
    pub(super) rest: u32,
    /// The positions beyond `leaf`.
    pub(super) unread: Range<usize>,
    ahead: ReadAhead,
    pub(super) leaf: Unpacked,
}

/// The index of the first bit of `bits`, which are not 0, in this direction.
#[inline(always)]
pub(super) fn first_bit(bits: u32, forward: bool) -> usize {
    debug_assert_ne!(bits, 0);
    (if forward { bits.trailing_zeros() } else { bits.leading_zeros() ^ 31 }) as usize
}

thread_local! {
    /// The readers of this thread's last scan, kept for its next. Each has about 1 kB, and allocating and
    /// zeroing that weighs on a short scan: one of ten entries is 1.1 times as fast with this. That is the
    /// row "scan 10" in the benchmark's section `index`.
    static SPARE: Cell<Vec<TrackReader>> = const { Cell::new(Vec::new()) };
}

/// The most that a thread keeps.
const SPARE_BYTES: usize = 64 << 10;

/// The readers of one scan.
#[derive(Clone, Debug)]
pub(super) struct TrackReaders(pub(super) Vec<TrackReader>);

impl TrackReaders {
    /// A reader for each of the `ranges` that is not empty. None has a leaf yet.
    #[inline]
    pub(super) fn new(ranges: impl Iterator<Item = Range<usize>> + Clone) -> Self {
        let open = ranges.enumerate().filter(|(_, range)| !range.is_empty());
        let mut readers = SPARE.try_with(Cell::take).unwrap_or_default();
        readers.resize_with(open.clone().count(), || TrackReader::EMPTY);
        for (reader, open) in readers.iter_mut().zip(open) {
            (reader.track, reader.unread) = open;
            (reader.rest, reader.ahead) = (0, ReadAhead::NEW);
        }
        Self(readers)
    }
}

impl Drop for TrackReaders {
    #[inline]
    fn drop(&mut self) {
        let bytes = || {
            let heaps: usize = self.0.iter().map(|reader| reader.leaf.heap_size()).sum();
            self.0.capacity() * size_of::<TrackReader>() + heaps
        };
        if self.0.capacity() > 0 && bytes() <= SPARE_BYTES {
            // This fails only while the thread ends.
            _ = SPARE.try_with(|spare| spare.set(std::mem::take(&mut self.0)));
        }
    }
}

impl TrackReader {
    const EMPTY: Self = Self {
        track: 0,
        first: 0,
        rest: 0,
        unread: 0..0,
        ahead: ReadAhead::NEW,
        leaf: Unpacked::EMPTY,
    };

    pub(super) fn new(track: usize, unread: Range<usize>) -> Self {
        Self { track, unread, ..Self::EMPTY }
    }

    /// Unpacks the next leaf that has an entry to stop at, and tells whether there was one.
    #[inline(never)]
    pub(super) fn load(&mut self, view: &View, step: Move) -> Result<bool> {
        dispatch!(view.version().cpu, |simd| self.load_with(simd, view.track(self.track), step))
    }

    #[inline(always)]
    fn load_with(&mut self, simd: impl Simd, track: Track<'_>, step: Move) -> Result<bool> {
        debug_assert_eq!(self.rest, 0);
        let Some(position) = step.first_in(track, self.unread.clone())? else {
            return Ok(false);
        };
        // From here to `self.first`, positions are those of the one run that has the leaf.
        let (run, inside) = track.locate(position);
        let (number, offset) = (inside / LEAF, position - inside);
        let unread = self.unread.start.saturating_sub(offset)
            ..run.segment.len().min(self.unread.end - offset);
        if step.threshold.is_none() {
            self.ahead.enter(&run.segment, number, &unread, step.forward);
        }
        run.unpack(simd, number, &mut self.leaf)?;
        self.rest = run.live_bits(number, &unread);
        self.first = offset + number * LEAF;
        if let Some(threshold) = step.threshold {
            self.rest &= threshold.passing(simd, self.leaf.values());
        }
        debug_assert_eq!(self.first + first_bit(self.rest, step.forward), position);
        if step.forward {
            self.unread.start = self.unread.end.min(self.first + LEAF);
        } else {
            self.unread.end = self.unread.start.max(self.first);
        }
        Ok(true)
    }

    /// The key and id of its next entry.
    #[inline(always)]
    pub(super) fn next_pair(&self, shape: Shape, forward: bool) -> (Part<'_>, Part<'_>) {
        self.leaf.entry(shape, first_bit(self.rest, forward)).pair()
    }
}
