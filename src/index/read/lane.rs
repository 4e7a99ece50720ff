//! One run's part in a scan: an unpacked leaf, and what is left beyond it.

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

impl Lane {
    /// One for each of the `windows` that is not empty. None has a leaf yet.
    #[inline]
    pub(super) fn for_windows(windows: impl Iterator<Item = Range<usize>> + Clone) -> Vec<Self> {
        const EMPTY: Lane = Lane {
            run: 0,
            first: 0,
            rest: 0,
            unread: 0..0,
            ahead: ReadAhead::NEW,
            leaf: Unpacked::EMPTY,
        };
        let open = windows.enumerate().filter(|(_, window)| !window.is_empty());
        // Filled in place, since a lane is large.
        let mut lanes = Vec::from_iter((0..open.clone().count()).map(|_| EMPTY));
        lanes.iter_mut().zip(open).for_each(|(lane, open)| (lane.run, lane.unread) = open);
        lanes
    }

    /// Unpacks the next leaf that has an entry to stop at, and tells whether there was one.
    #[inline(always)]
    pub(super) fn load(&mut self, simd: impl Simd, run: &Run, step: Move) -> Result<bool> {
        debug_assert_eq!(self.rest, 0);
        let Some(position) = step.first_in(simd.cpu(), run, self.unread.clone())? else {
            return Ok(false);
        };
        let number = position / LEAF;
        if step.filter.is_none() {
            self.ahead.enter(&run.segment, number, &self.unread, step.forward);
        }
        run.segment.unpack(simd, number, &mut self.leaf)?;
        self.first = number * LEAF;
        self.rest = run.live_bits(number, &self.unread);
        if let Some(filter) = step.filter {
            self.rest &= filter.passing(simd, self.leaf.values());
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
