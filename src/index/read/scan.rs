//! The merge of a view's runs in one direction, a leaf at a time.
//!
//! Each run has a *lane*, which holds one unpacked leaf. The lanes are kept in the order of their next
//! entries. All the entries of the first lane that come before the next entry of the second are one
//! *burst*, and are handed out with no further comparison.

use std::ops::Range;

use smallvec::SmallVec;

use super::lane::{Track, first_bit};
use super::{Move, Spot, View};
use crate::error::Result;
use crate::fusion::{Simd, dispatch};
use crate::key::Shape;
use crate::segment::Row;

/// Of several entries with one key and id, that of the earliest run comes first.
///
/// All methods take the view that it was started on. A failed move leaves it where it was.
#[derive(Clone, Debug)]
pub(crate) struct Scan {
    step: Move,
    track: Track,
    /// The lanes that have entries left, from the one whose entry comes next. Only the first can be out
    /// of place, while its burst lasts.
    order: SmallVec<[u32; 8]>,
    /// The lane and the index in its leaf of the current entry.
    lane: usize,
    index: usize,
    /// A bit for each entry of that leaf that is left of the burst.
    burst: u32,
}

impl Scan {
    /// A scan of nothing.
    pub(crate) const EMPTY: Self = Self {
        step: Move::NEXT,
        track: Track { lanes: Vec::new() },
        order: SmallVec::new_const(),
        lane: 0,
        index: 0,
        burst: 0,
    };

    /// A scan that is just outside `windows`, one for each run, and makes only this kind of move.
    pub(crate) fn new(
        view: &View,
        windows: impl Iterator<Item = Range<usize>> + Clone,
        step: Move,
    ) -> Result<Self> {
        let mut scan = Self { step, track: Track::new(windows), ..Self::EMPTY };
        scan.start(view).map(|()| scan)
    }

    /// A scan of the whole view, forward.
    pub(crate) fn of(view: &View) -> Result<Self> {
        Self::new(view, view.each_window(), Move::NEXT)
    }

    /// Moves, and returns the entry it is then on. `shape` is the view's, as a constant if possible.
    #[inline(always)]
    pub(crate) fn next(&mut self, view: &View, shape: Shape) -> Result<Option<Row<'_>>> {
        Ok(if self.advance(view)? { Some(self.row(shape)) } else { None })
    }

    /// Moves, and tells whether it is then on an entry.
    #[inline(always)]
    pub(super) fn advance(&mut self, view: &View) -> Result<bool> {
        if self.burst == 0 {
            self.next_burst(view)?;
        }
        Ok(self.advance_in_burst(self.step.forward))
    }

    /// Moves, if the scan goes this way and its burst has not ended.
    #[inline(always)]
    pub(super) fn advance_in_burst(&mut self, forward: bool) -> bool {
        if self.burst == 0 || forward != self.step.forward {
            return false;
        }
        self.index = first_bit(self.burst, forward);
        self.burst &= if forward { self.burst - 1 } else { !(1 << self.index) };
        true
    }

    /// The current entry.
    #[inline(always)]
    pub(crate) fn row(&self, shape: Shape) -> Row<'_> {
        self.track.lanes[self.lane].leaf.row(shape, self.index)
    }

    /// Where the current entry is.
    #[inline(always)]
    pub(crate) fn spot(&self) -> Spot {
        let lane = &self.track.lanes[self.lane];
        Spot { run: lane.run, position: lane.first + self.index }
    }

    /// Gives up the burst, so that only [`advance`](Self::advance) could move again.
    pub(super) fn stop(&mut self) {
        self.burst = 0;
    }

    /// For each run with entries left, the cut between those and what the scan has passed.
    pub(super) fn cuts(&self) -> impl Iterator<Item = (usize, usize)> {
        let forward = self.step.forward;
        self.order.iter().map(move |&number| {
            let lane = &self.track.lanes[number as usize];
            let cut = match lane.rest | if number as usize == self.lane { self.burst } else { 0 } {
                0 if forward => lane.unread.start,
                0 => lane.unread.end,
                left => lane.first + first_bit(left, forward) + usize::from(!forward),
            };
            (lane.run, cut)
        })
    }

    fn start(&mut self, view: &View) -> Result<()> {
        let (cpu, shape) = (view.version().cpu, view.version().shape);
        dispatch!(cpu, |simd| {
            for number in 0..self.track.lanes.len() {
                let lane = &mut self.track.lanes[number];
                if lane.load(simd, view.run(lane.run), self.step)? {
                    self.order.insert(0, number as u32);
                    self.place_first(simd, shape);
                }
            }
            Ok(())
        })
    }

    /// Finds the next burst, which is empty only at the end.
    #[inline(never)]
    fn next_burst(&mut self, view: &View) -> Result<()> {
        /// Words get a copy of the loop with a constant shape. Values play no part in the order.
        const WORDS: Shape = Shape::of::<u64, u64, ()>();
        let (cpu, shape) = (view.version().cpu, view.version().shape);
        match shape.has_heap() {
            true => dispatch!(cpu, |simd| self.next_burst_as(simd, shape, view)),
            false => dispatch!(cpu, |simd| self.next_burst_as(simd, WORDS, view)),
        }
    }

    #[inline(always)]
    fn next_burst_as(&mut self, simd: impl Simd, shape: Shape, view: &View) -> Result<()> {
        let forward = self.step.forward;
        let Some(&first) = self.order.first() else { return Ok(()) };
        let lane = &mut self.track.lanes[first as usize];
        if lane.rest != 0 || lane.load(simd, view.run(lane.run), self.step)? {
            self.place_first(simd, shape);
        } else {
            self.order.remove(0);
        }

        let Some(&first) = self.order.first() else { return Ok(()) };
        let lane = &self.track.lanes[first as usize];
        self.burst = lane.rest;
        if let Some(&second) = self.order.get(1) {
            let (index, rival) = (
                first_bit(lane.rest, forward),
                self.track.lanes[second as usize].head(shape, forward),
            );
            // The first entry is known to come next, even if the rival equals it.
            self.burst &= lane.leaf.ahead_of(simd, shape, index, forward, rival) | 1 << index;
        }
        self.lane = first as usize;
        self.track.lanes[self.lane].rest &= !self.burst;
        Ok(())
    }

    /// Moves the first lane of the order to where it belongs.
    #[inline(always)]
    fn place_first(&mut self, simd: impl Simd, shape: Shape) {
        let (order, forward) = (&mut self.order[..], self.step.forward);
        let number = order[0];
        let head = self.track.lanes[number as usize].head(shape, forward);
        // Its place is in `low..high`. That is most often near the front, where the first probes go.
        let (mut low, mut high) = (0, order.len());
        while low + 1 < high {
            let probe = if low < 2 { low + 1 } else { low.midpoint(high) };
            let other = &self.track.lanes[order[probe] as usize];
            let versus = other.leaf.compare(simd, shape, first_bit(other.rest, forward), head);
            let versus = if forward { versus } else { versus.reverse() };
            *if versus.then(order[probe].cmp(&number)).is_lt() { &mut low } else { &mut high } =
                probe;
        }
        match low {
            0 | 1 => order.swap(0, low),
            _ => order[..=low].rotate_left(1),
        }
    }
}
