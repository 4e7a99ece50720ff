//! The merged cursor: one position in the union of a view's tracks.
//!
//! A move starts from a *cut* in each track, between what lies behind the cursor and what lies ahead.
//! A single move reads one entry of each track. When the same move is made a second time in a row, a
//! [`Scan`] takes over, which costs more to start and far less for each entry.

use std::ops::Range;

use super::view::clamp;
use super::{Edge, Move, Ranges, Scan, Spot, View};
use crate::error::{Error, Result};
use crate::index::Cuts;
use crate::key::{Part, Shape};
use crate::segment::{KeyBuffer, RawEntry};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    /// On no entry, and free to come in at either end.
    Fresh,
    /// Just outside the end that moves in this direction head for.
    Outside { forward: bool },
    /// Where a single move has put it.
    On(Spot),
    /// On the current entry of the scan.
    Scanning,
}

/// All methods take the view that the walker was made for. A failed move leaves it where it was.
#[derive(Clone, Debug)]
pub(crate) struct Walker {
    ranges: Ranges,
    place: Place,
    /// The last move, unless the walker is fresh.
    last: Option<Move>,
    /// The cuts that the last single move started from.
    cuts: Cuts,
    scan: Scan,
}

impl Walker {
    /// A walker over the whole view.
    pub(crate) fn new(view: &View) -> Self {
        Self::within(view.whole())
    }

    #[inline]
    pub(crate) fn within(ranges: Ranges) -> Self {
        Self { ranges, place: Place::Fresh, last: None, cuts: Cuts::new(), scan: Scan::EMPTY }
    }

    /// Where the current entry is.
    pub(crate) fn spot(&self) -> Option<Spot> {
        match self.place {
            Place::On(spot) => Some(spot),
            Place::Scanning => Some(self.scan.spot()),
            Place::Fresh | Place::Outside { .. } => None,
        }
    }

    /// The current entry. `shape` is the view's, as a constant if possible.
    #[inline(always)]
    pub(crate) fn entry<'a>(
        &'a self,
        view: &'a View,
        shape: Shape,
        buffer: &'a mut KeyBuffer,
    ) -> Result<Option<RawEntry<'a>>> {
        match self.place {
            Place::On(spot) => view.entry(shape, spot, None, buffer).map(Some),
            Place::Scanning => Ok(Some(self.scan.entry(shape))),
            Place::Fresh | Place::Outside { .. } => Ok(None),
        }
    }

    /// An error that names the file of the current entry.
    #[cold]
    pub(crate) fn damaged(&self, view: &View, reason: &str) -> Error {
        self.spot().map_or_else(|| Error::damaged(reason), |spot| view.damaged(spot, reason))
    }

    /// Makes the last move again if it went this way and its next entry is at hand, and returns that.
    #[inline(always)]
    pub(crate) fn repeat(&mut self, shape: Shape, forward: bool) -> Option<RawEntry<'_>> {
        self.scan.advance_in_burst(forward).then(|| self.scan.entry(shape))
    }

    /// Whether the last move was `step`.
    #[inline(always)]
    pub(crate) fn last_made(&self, step: Move) -> bool {
        self.last == Some(step)
    }

    /// Moves, and tells whether it is then on an entry.
    #[inline]
    pub(crate) fn step(&mut self, view: &View, step: Move) -> Result<bool> {
        if self.place != Place::Scanning || !self.last_made(step) {
            return self.step_afresh(view, step);
        }
        let is_on = self.scan.advance(view)?;
        if !is_on {
            self.place = Place::Outside { forward: step.forward };
        }
        Ok(is_on)
    }

    /// Makes `step` from outside the end that it comes in at.
    pub(crate) fn restart(&mut self, view: &View, step: Move) -> Result<bool> {
        let near_end = |range: &Range<usize>| if step.forward { range.start } else { range.end };
        self.move_from(view, step, self.ranges.iter().map(near_end).collect())
    }

    /// Makes `step` from `edge`.
    pub(crate) fn seek(&mut self, view: &View, edge: &Edge, step: Move) -> Result<bool> {
        let mut lower_bounds = view.version().slots(1);
        view.cut(edge, &mut lower_bounds)?;
        let found =
            view.nearest_from(|track| self.ranges[track].clone(), edge, &lower_bounds, step)?;
        self.cuts = lower_bounds.iter().map(|lower_bound| lower_bound.position).collect();
        Ok(self.arrive(found.map(|found| found.spot), step))
    }

    /// Moves to the nearest entry that is beyond `pair`, or is that entry if `inclusive`.
    pub(crate) fn seek_pair(
        &mut self,
        view: &View,
        pair: (Part<'_>, Part<'_>),
        inclusive: bool,
        step: Move,
    ) -> Result<bool> {
        self.move_from(view, step, view.cut_at_pair(pair, step.forward != inclusive)?)
    }

    /// Moves to the entry that has `rank` entries between it and the end that `step` comes in at.
    pub(crate) fn seek_rank(&mut self, view: &View, rank: u64, step: Move) -> Result<bool> {
        let before =
            if step.forward { rank } else { view.count(&self.ranges).saturating_sub(rank) };
        self.move_from(view, step, view.cut_at_rank(self.ranges.clone(), before)?)
    }

    /// The positions that the moves so far, which were all of one kind, have not passed.
    pub(crate) fn remaining(&self) -> Ranges {
        let Some(last) = self.last else { return self.ranges.clone() };
        let cuts = self.cuts_after(last, last.forward);
        self.ranges.iter().zip(cuts).map(|(range, cut)| last.ahead(range, cut)).collect()
    }

    /// The positions that plain moves forward would come to from here.
    pub(crate) fn following(&self, view: &View) -> Result<Ranges> {
        let (Some(spot), Some(last)) = (self.spot(), self.last) else {
            let is_past_the_end = self.place == Place::Outside { forward: true };
            return Ok(if is_past_the_end { self.remaining() } else { self.ranges.clone() });
        };
        let cuts = self.cuts_around(view, spot, last, true)?;
        Ok(self.ranges.iter().zip(cuts).map(|(range, cut)| Move::NEXT.ahead(range, cut)).collect())
    }

    /// Shrinks the ranges to what [remains](Self::remaining), and starts afresh there.
    pub(crate) fn forget_passed(&mut self) {
        if self.last.is_some() {
            *self = Self::within(self.remaining());
        }
    }

    /// A move that no scan is ready for.
    fn step_afresh(&mut self, view: &View, step: Move) -> Result<bool> {
        let (Some(spot), Some(last)) = (self.spot(), self.last) else {
            let is_stuck = self.place == Place::Outside { forward: step.forward };
            return if is_stuck { Ok(false) } else { self.restart(view, step) };
        };
        if last == step {
            return self.start_scan(view, step);
        }
        self.move_from(view, step, self.cuts_around(view, spot, last, step.forward)?)
    }

    /// The cuts for a move `forward` or not from `spot`, which the `last` move has come to.
    fn cuts_around(&self, view: &View, spot: Spot, last: Move, forward: bool) -> Result<Cuts> {
        // After a plain move, the other tracks have no live entry between their cuts and the current
        // one, so those cuts serve in either direction. A threshold may have left some there.
        if last.threshold.is_none() || self.ranges.len() == 1 {
            return Ok(self.cuts_after(last, forward));
        }
        let buffer = &mut KeyBuffer::new();
        view.cut_at_pair(view.entry(view.version().shape, spot, None, buffer)?.pair(), forward)
    }

    fn start_scan(&mut self, view: &View, step: Move) -> Result<bool> {
        let mut scan = Scan::new(view, self.remaining().iter().cloned(), step)?;
        if !scan.advance(view)? {
            return Ok(self.arrive(None, step));
        }
        (self.scan, self.place) = (scan, Place::Scanning);
        Ok(true)
    }

    /// The cuts that the `last` move has left, with the current entry behind a move `forward` or not.
    fn cuts_after(&self, last: Move, forward: bool) -> Cuts {
        let far_end = |range: &Range<usize>| if last.forward { range.end } else { range.start };
        let mut cuts = match self.place {
            Place::On(_) => self.cuts.clone(),
            _ => self.ranges.iter().map(far_end).collect(),
        };
        if self.place == Place::Scanning {
            self.scan.cuts().for_each(|(track, cut)| cuts[track] = cut);
        }
        if let Some(spot) = self.spot() {
            debug_assert_eq!(clamp(spot.position, &self.ranges[spot.track]), spot.position);
            cuts[spot.track] = spot.position + usize::from(forward);
        }
        cuts
    }

    /// Makes a single move.
    fn move_from(&mut self, view: &View, step: Move, cuts: Cuts) -> Result<bool> {
        let found = view.first_in(|track| step.ahead(&self.ranges[track], cuts[track]), step)?;
        self.cuts = cuts;
        Ok(self.arrive(found, step))
    }

    fn arrive(&mut self, found: Option<Spot>, step: Move) -> bool {
        self.place = found.map_or(Place::Outside { forward: step.forward }, Place::On);
        self.last = Some(step);
        self.scan.stop();
        found.is_some()
    }
}
