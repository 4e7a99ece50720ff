//! One run's part in a scan: an unpacked leaf, and what is left beyond it.

use std::cell::Cell;
use std::ops::Range;

use super::Move;
use crate::error::Result;
use crate::fusion::Simd;
use crate::key::{Part, Shape};
use crate::segment::{LEAF, ReadAhead, Run, Unpacked};

#[derive(Clone, Debug)]
pub(super) struct Lane {
    pub(super) run: usize,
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
    /// The lanes of this thread's last scan. Theirs would be a scan's only large allocations, and in
    /// glibc each of those sweeps up the small free blocks, which the keys that it returns then lack.
    static SPARE: Cell<Vec<Lane>> = const { Cell::new(Vec::new()) };
}

/// The most that a thread keeps.
const SPARE_BYTES: usize = 64 << 10;

/// The lanes of one scan.
#[derive(Clone, Debug)]
pub(super) struct Track {
    pub(super) lanes: Vec<Lane>,
}

impl Track {
    /// A lane for each of the `windows` that is not empty. None has a leaf yet.
    #[inline]
    pub(super) fn new(windows: impl Iterator<Item = Range<usize>> + Clone) -> Self {
        let open = windows.enumerate().filter(|(_, window)| !window.is_empty());
        let mut lanes = SPARE.try_with(Cell::take).unwrap_or_default();
        lanes.resize_with(open.clone().count(), || Lane::EMPTY);
        for (lane, open) in lanes.iter_mut().zip(open) {
            (lane.run, lane.unread) = open;
            (lane.rest, lane.ahead) = (0, ReadAhead::NEW);
        }
        Self { lanes }
    }
}

impl Drop for Track {
    #[inline]
    fn drop(&mut self) {
        let bytes = || {
            let heaps: usize = self.lanes.iter().map(|lane| lane.leaf.heap_size()).sum();
            self.lanes.capacity() * size_of::<Lane>() + heaps
        };
        if self.lanes.capacity() > 0 && bytes() <= SPARE_BYTES {
            // This fails only while the thread ends.
            _ = SPARE.try_with(|spare| spare.set(std::mem::take(&mut self.lanes)));
        }
    }
}

impl Lane {
    const EMPTY: Self = Self {
        run: 0,
        first: 0,
        rest: 0,
        unread: 0..0,
        ahead: ReadAhead::NEW,
        leaf: Unpacked::EMPTY,
    };

    /// Unpacks the next leaf that has an entry to stop at, and tells whether there was one.
    #[inline(always)]
    pub(super) fn load(&mut self, simd: impl Simd, run: &Run, step: Move) -> Result<bool> {
        debug_assert_eq!(self.rest, 0);
        let Some(position) = step.first_in(simd.cpu(), run, self.unread.clone())? else {
            return Ok(false);
        };
        let number = position / LEAF;
        if step.threshold.is_none() {
            self.ahead.enter(&run.segment, number, &self.unread, step.forward);
        }
        run.segment.unpack(simd, number, &mut self.leaf)?;
        self.first = number * LEAF;
        self.rest = run.live_bits(number, &self.unread);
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
    pub(super) fn head(&self, shape: Shape, forward: bool) -> (Part<'_>, Part<'_>) {
        self.leaf.row(shape, first_bit(self.rest, forward)).pair()
    }
}
