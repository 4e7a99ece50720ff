//! Reading the entries of several tracks in one order, forward or backward.
//!
//! A merge that compared the tracks for every entry would spend most of its time on that, and mostly in
//! vain: one track is far larger than the rest, and long stretches come from it alone. So this merges a
//! stretch at a time.
//!
//! Each track has a [reader](super::track_reader::TrackReader), which holds one unpacked leaf. The readers are
//! kept in the order of their next entries. All the entries of the first reader that come before the next
//! entry of the second make one *burst*, and are handed out with no further comparison:
//!
//! ```text
//! first reader's leaf    10 12 14 16 | 20 22      the burst is 10 to 16
//! second reader's leaf   17 40                    then this one is first, with a burst of 17 alone
//! ```
//!
//! A burst has a bit for some entries of a leaf, without the dead ones, so a step clears one bit. When it is
//! used up, its reader moves to its place in the order, with a new leaf if need be, and the next is found.

use std::ops::Range;

use smallvec::SmallVec;

use super::track_reader::{TrackReaders, first_bit};
use super::{Move, Spot, View, clamp};
use crate::error::Result;
use crate::fusion::{Simd, dispatch};
use crate::key::Shape;
use crate::segment::{RawEntry, Unpacked};

/// Of several entries with one key and id, that of the earliest track comes first.
///
/// All methods take the view that it was started on. A failed move leaves it where it was.
#[derive(Clone, Debug)]
pub(crate) struct Scan {
    step: Move,
    readers: TrackReaders,
    /// The readers that have entries left, from the one whose entry comes next. Only the first can be out
    /// of place, while its burst lasts.
    order: SmallVec<[u32; 8]>,
    /// The reader and the index in its leaf of the current entry.
    reader: usize,
    index: usize,
    /// A bit for each entry of that leaf that is left of the burst.
    burst: u32,
}

impl Scan {
    /// A scan of nothing.
    pub(crate) const EMPTY: Self = Self {
        step: Move::NEXT,
        readers: TrackReaders(Vec::new()),
        order: SmallVec::new_const(),
        reader: 0,
        index: 0,
        burst: 0,
    };

    /// A scan of `ranges`, one for each track, that makes only this kind of move. It starts before the
    /// first entry, or after the last if it goes backward.
    pub(crate) fn new(
        view: &View,
        ranges: impl Iterator<Item = Range<usize>> + Clone,
        step: Move,
    ) -> Result<Self> {
        let mut scan = Self { step, readers: TrackReaders::new(ranges), ..Self::EMPTY };
        scan.start(view).map(|()| scan)
    }

    /// A scan of the whole view, forward.
    pub(crate) fn of(view: &View) -> Result<Self> {
        Self::new(view, view.each_range(), Move::NEXT)
    }

    /// Moves, and returns the entry it is then on. `shape` is the view's. If it is a constant, the compiler
    /// drops the code for other shapes.
    #[inline(always)]
    pub(crate) fn next(&mut self, view: &View, shape: Shape) -> Result<Option<RawEntry<'_>>> {
        Ok(if self.advance(view)? { Some(self.entry(shape)) } else { None })
    }

    /// Moves, and tells whether it is then on an entry.
    #[inline(always)]
    pub(crate) fn advance(&mut self, view: &View) -> Result<bool> {
        if self.burst == 0 {
            self.next_burst(view)?;
        }
        Ok(self.advance_in_burst(self.step.forward))
    }

    /// Moves over a whole burst. Returns its leaf, a bit for each of its entries there, and where the leaf starts.
    #[inline(always)]
    pub(crate) fn take_burst(&mut self, view: &View) -> Result<Option<(&Unpacked, u32, Spot)>> {
        if self.burst == 0 {
            self.next_burst(view)?;
        }
        Ok(match (std::mem::take(&mut self.burst), self.readers.0.get(self.reader)) {
            (burst @ 1.., Some(reader)) => {
                Some((&reader.leaf, burst, Spot { track: reader.track, position: reader.first }))
            }
            _ => None,
        })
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
    pub(crate) fn entry(&self, shape: Shape) -> RawEntry<'_> {
        self.readers.0[self.reader].leaf.entry(shape, self.index)
    }

    /// Where the current entry is.
    #[inline(always)]
    pub(crate) fn spot(&self) -> Spot {
        let reader = &self.readers.0[self.reader];
        Spot { track: reader.track, position: reader.first + self.index }
    }

    /// The leaf of the current entry, if that is its first and all the others come next.
    #[inline(always)]
    pub(crate) fn whole_leaf(&self) -> Option<&Unpacked> {
        (self.step.forward && self.burst == u32::MAX << 1 && self.index == 0)
            .then(|| &self.readers.0[self.reader].leaf)
    }

    /// Discards the rest of the burst, so that [`advance_in_burst`](Self::advance_in_burst) no longer moves.
    pub(crate) fn stop(&mut self) {
        self.burst = 0;
    }

    /// For each track with entries left, the cut between those and what the scan has passed.
    pub(super) fn cuts(&self) -> impl Iterator<Item = (usize, usize)> {
        let forward = self.step.forward;
        self.order.iter().map(move |&number| {
            let reader = &self.readers.0[number as usize];
            let cut =
                match reader.rest | if number as usize == self.reader { self.burst } else { 0 } {
                    0 if forward => reader.unread.start,
                    0 => reader.unread.end,
                    left => reader.first + first_bit(left, forward) + usize::from(!forward),
                };
            (reader.track, cut)
        })
    }

    /// Uses up a forward scan, to show `visit` each two neighbours that have one key and id.
    ///
    /// It takes whole bursts. When one track has a long stretch to itself, that track jumps to where the
    /// next one goes on. So a hundred entries beside millions cost a hundred searches.
    pub(crate) fn each_twin(
        mut self,
        view: &View,
        visit: &mut dyn FnMut(Spot, Spot) -> Result<()>,
    ) -> Result<()> {
        debug_assert_eq!(self.step, Move::NEXT);
        let shape = view.version().shape;
        loop {
            self.next_burst(view)?;
            let Some(&second) = self.order.get(1) else { return Ok(()) };
            // Only the last entry of a burst can equal the rival.
            self.index = first_bit(self.burst, false);
            let (reader, rival) = (&self.readers.0[self.reader], &self.readers.0[second as usize]);
            let pair = rival.next_pair(shape, true);
            if self.entry(shape).pair() == pair {
                let position = rival.first + first_bit(rival.rest, true);
                visit(self.spot(), Spot { track: rival.track, position })?;
            } else if reader.rest == 0 {
                let track = view.track(reader.track);
                let (cut, _) = track.advance_to(track.search(pair.0)?, pair)?;
                self.readers.0[self.reader].unread.start = clamp(cut, &reader.unread);
            }
        }
    }

    /// Loads the first leaf of each track, and puts the readers in order.
    fn start(&mut self, view: &View) -> Result<()> {
        let (shape, forward, readers) =
            (view.version().shape, self.step.forward, &mut self.readers.0);
        for number in 0..readers.len() {
            if readers[number].load(view, self.step)? {
                let next_pair = readers[number].next_pair(shape, forward);
                let place = self.order.partition_point(|&other| {
                    let other = readers[other as usize].next_pair(shape, forward);
                    if forward { other <= next_pair } else { other >= next_pair }
                });
                self.order.insert(place, number as u32);
            }
        }
        Ok(())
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
        // 1. The reader of the last burst goes to its place, or leaves if its track has ended.
        let Some(&first) = self.order.first() else { return Ok(()) };
        let reader = &mut self.readers.0[first as usize];
        if reader.rest != 0 || reader.load(view, self.step)? {
            self.place_first(simd, shape);
        } else {
            self.order.remove(0);
        }

        // 2. The burst is what the first reader has before the next entry of the second, its rival.
        let Some(&first) = self.order.first() else { return Ok(()) };
        let reader = &self.readers.0[first as usize];
        self.burst = reader.rest;
        if let Some(&second) = self.order.get(1) {
            let (index, rival) = (
                first_bit(reader.rest, forward),
                self.readers.0[second as usize].next_pair(shape, forward),
            );
            // The first entry is known to come next, even if the rival equals it.
            self.burst &= reader.leaf.ahead_of(simd, shape, index, forward, rival) | 1 << index;
        }
        self.reader = first as usize;
        self.readers.0[self.reader].rest &= !self.burst;
        Ok(())
    }

    /// Moves the first reader of the order to where it belongs.
    #[inline(always)]
    fn place_first(&mut self, simd: impl Simd, shape: Shape) {
        let (order, forward) = (&mut self.order[..], self.step.forward);
        let number = order[0];
        let next_pair = self.readers.0[number as usize].next_pair(shape, forward);
        // Its place is in `low..high`. Most often it only changes places with the second reader, so the
        // first two tries step along, and only then does this bisect.
        let (mut low, mut high) = (0, order.len());
        while low + 1 < high {
            let tried = if low < 2 { low + 1 } else { low.midpoint(high) };
            let other = &self.readers.0[order[tried] as usize];
            let versus = other.leaf.compare(simd, shape, first_bit(other.rest, forward), next_pair);
            let versus = if forward { versus } else { versus.reverse() };
            if versus.then(order[tried].cmp(&number)).is_lt() {
                low = tried;
            } else {
                high = tried;
            }
        }
        match low {
            0 | 1 => order.swap(0, low),
            _ => order[..=low].rotate_left(1),
        }
    }
}

impl View {
    /// Visits every entry, in order. `shape` is the view's, as a constant if possible.
    #[inline]
    pub(crate) fn for_each(
        &self,
        shape: Shape,
        mut visit: impl FnMut(RawEntry<'_>, Spot) -> Result<()>,
    ) -> Result<()> {
        let mut scan = Scan::of(self)?;
        while scan.advance(self)? {
            visit(scan.entry(shape), scan.spot())?;
        }
        Ok(())
    }
}
