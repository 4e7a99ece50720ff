//! What makes a scan fast: prefetching the leaves ahead, and unpacking a leaf of words at once.

use std::ops::Range;

use crate::fusion::LEAF;
use crate::index::Move;
use crate::key::{Part, Shape};
use crate::segment::{Page, Row};

/// How many leaves ahead of a scan are being loaded.
const DISTANCE: usize = 4;

/// The position `by` steps on. Below 0 it wraps, to one that no run has.
#[inline(always)]
pub(super) fn toward(forward: bool, from: usize, by: usize) -> usize {
    if forward { from.wrapping_add(by) } else { from.wrapping_sub(by) }
}

#[derive(Clone, Debug, Default)]
pub(super) struct ReadAhead {
    /// The keys, ids and values of the current leaf. Boxed, so that a cursor that only seeks stays small.
    leaf: Option<Box<[[u64; LEAF]; 3]>>,
    /// How many moves back, and how many forward, `leaf` can serve. At most one is not 0.
    ready: [usize; 2],
    /// Whether anything has been prefetched since the last jump.
    started: bool,
}

impl ReadAhead {
    /// Moves `position` and returns the entry there, if it is ready.
    #[inline(always)]
    pub(super) fn take(&mut self, position: &mut usize, forward: bool) -> Option<Row<'static>> {
        let ready = &mut self.ready[usize::from(forward)];
        *ready = ready.checked_sub(1)?;
        let [keys, ids, values] = self.leaf.as_deref()?;
        *position = toward(forward, *position, 1);
        let index = *position % LEAF;
        Some(Row { key: Part::word(keys[index]), id: Part::word(ids[index]), value: values[index] })
    }

    /// Whether a scan that has come to `position` has just begun, or has just entered a leaf.
    #[inline(always)]
    pub(super) fn is_due(&self, position: usize, forward: bool) -> bool {
        !self.started || position % LEAF == if forward { 0 } else { LEAF - 1 }
    }

    /// Prefetches, and unpacks the rest of the leaf if it all comes before `rival`, the other lanes' lead.
    pub(super) fn refill(
        &mut self,
        page: Page<'_>,
        shape: Shape,
        position: usize,
        stretch: &Range<usize>,
        step: Move,
        rival: u64,
    ) {
        let nearest = if std::mem::replace(&mut self.started, true) { DISTANCE } else { 1 };
        (nearest..=DISTANCE)
            .for_each(|leaves| page.prefetch_leaf(toward(step.forward, position, leaves * LEAF)));
        let first = position / LEAF * LEAF;
        let last =
            if step.forward { stretch.end.min(first + LEAF) - 1 } else { stretch.start.max(first) };
        if !shape.has_heap() && last != position && step.lead(page.key(shape, last)) < rival {
            page.unpack_leaf(first, self.leaf.get_or_insert_default());
            self.ready[usize::from(step.forward)] = last.abs_diff(position);
        }
    }

    /// Drops what is ready, before a move that is made another way.
    #[inline(always)]
    pub(super) fn discard(&mut self) {
        self.ready = [0; 2];
    }

    /// Starts over, before a jump.
    #[inline(always)]
    pub(super) fn reset(&mut self) {
        self.discard();
        self.started = false;
    }
}
