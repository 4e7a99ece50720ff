//! The merged cursor: one position in the union of a view's runs.
//!
//! Each run has a *lane*, which rests on its next entry for the kind of move last made. Repeating
//! that move advances one lane; another kind of move first brings all lanes to the current entry.

use std::ops::Range;

use super::read_ahead::{ReadAhead, toward};
use super::view::{Spot, View, Windows, clamp};
use crate::error::{Error, Result};
use crate::index::Edge;
use crate::index::Positions;

use crate::key::{Part, Shape};
use crate::segment::{Filter, Row, Wanted};

/// A kind of move: a direction, and which entries it stops at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Move {
    pub(crate) forward: bool,
    pub(crate) filter: Option<Filter>,
}

impl Move {
    pub(crate) const NEXT: Self = Self { forward: true, filter: None };
    pub(crate) const PREV: Self = Self { forward: false, filter: None };

    /// A word that is lower for keys that this move meets earlier. It can tie.
    #[inline(always)]
    pub(crate) fn lead(self, key: Part<'_>) -> u64 {
        if self.forward { key.lead() } else { !key.lead() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    /// On no entry, and free to come in at either end.
    Fresh,
    /// Just outside the end that moves in this direction head for.
    Outside {
        forward: bool,
    },
    On(Spot),
}

#[derive(Clone, Debug)]
struct Lane {
    window: Range<usize>,
    /// The entry it rests on, unless it has run out. For the current entry's lane, see the place.
    position: Option<usize>,
    /// The [`Move::lead`] of that entry, or `u64::MAX`.
    lead: u64,
    /// Positions around that entry that are live, in the window, and in its checked page.
    stretch: Range<usize>,
}

/// All methods take the view that the walker was made for. A failed move leaves it where it was.
#[derive(Clone, Debug)]
pub(crate) struct Walker {
    lanes: Vec<Lane>,
    place: Place,
    /// The move that the lanes rest ready for.
    heading: Option<Move>,
    /// The least lead among the lanes other than the current entry's.
    rival: u64,
    ahead: ReadAhead,
}

impl Walker {
    /// A walker over the whole view.
    pub(crate) fn new(view: &View) -> Self {
        Self::within((0..view.runs().len()).map(|run| view.window(run)))
    }

    pub(crate) fn within(windows: impl IntoIterator<Item = Range<usize>>) -> Self {
        let lanes = windows.into_iter().map(|window| Lane {
            window,
            position: None,
            lead: u64::MAX,
            stretch: 0..0,
        });
        Self {
            lanes: lanes.collect(),
            place: Place::Fresh,
            heading: None,
            rival: 0,
            ahead: ReadAhead::default(),
        }
    }

    #[inline(always)]
    pub(crate) fn spot(&self) -> Option<Spot> {
        if let Place::On(spot) = self.place { Some(spot) } else { None }
    }

    /// The current entry.
    #[cfg(any(feature = "host", feature = "cli"))]
    pub(crate) fn row<'v>(&self, view: &'v View) -> Result<Option<Row<'v>>> {
        self.spot().map(|spot| view.row(spot)).transpose()
    }

    /// An error that names the file of the current entry.
    #[cold]
    pub(crate) fn damaged(&self, view: &View, reason: &str) -> Error {
        self.spot().map_or_else(
            || Error::damaged(reason),
            |spot| view.run(spot.run).segment.damaged(reason),
        )
    }

    /// Moves, and returns the entry it is then on. `shape` is the view's, as a constant if possible.
    ///
    /// A scan takes the first of three ways that is open: from the read-ahead, along the current
    /// lane's stretch, or by a full [`step`](Self::step).
    #[inline(always)]
    pub(crate) fn next_row<'v>(
        &mut self,
        view: &'v View,
        shape: Shape,
        step: Move,
    ) -> Result<Option<Row<'v>>> {
        if step.filter.is_none()
            && let Some(row) = self.next_ready(shape, step.forward)
        {
            return Ok(Some(row));
        }
        if let Place::On(spot) = &mut self.place
            && step.filter.is_none()
            && self.heading == Some(step)
        {
            let (next, stretch) =
                (toward(step.forward, spot.position, 1), &self.lanes[spot.run].stretch);
            if stretch.contains(&next) {
                let page = view.run(spot.run).segment.unchecked_page(next);
                let row = page.row(shape, next);
                if step.lead(row.key) < self.rival {
                    spot.position = next;
                    if self.ahead.is_due(next, step.forward) {
                        self.ahead.refill(page, shape, next, stretch, step, self.rival);
                    }
                    return Ok(Some(row));
                }
            }
        }
        self.step(view, step)?;
        Ok(self.spot().map(|spot| {
            view.run(spot.run).segment.unchecked_page(spot.position).row(shape, spot.position)
        }))
    }

    /// Makes a plain move in this direction, if the entry that it reaches has been read ahead.
    #[inline(always)]
    pub(crate) fn next_ready(&mut self, shape: Shape, forward: bool) -> Option<Row<'static>> {
        match &mut self.place {
            Place::On(spot) if !shape.has_heap() => self.ahead.take(&mut spot.position, forward),
            _ => None,
        }
    }

    /// Moves, and tells whether it is then on an entry.
    pub(crate) fn step(&mut self, view: &View, step: Move) -> Result<bool> {
        match self.place {
            Place::Outside { forward } if forward == step.forward => Ok(false),
            Place::Fresh | Place::Outside { .. } => self.restart(view, step),
            Place::On(spot) if self.heading == Some(step) => {
                self.heading = None;
                self.ahead.discard();
                self.rest(view, spot.run, step, spot.position + usize::from(step.forward))?;
                self.choose(view, step)
            }
            Place::On(spot) => {
                let mut cuts = match self.heading {
                    Some(last @ Move { filter: None, .. }) => self.frontier(last),
                    _ if self.lanes.len() == 1 => view.version().slots(1),
                    _ => view.cut_at_pair(view.row(spot)?.pair())?,
                };
                cuts[spot.run] = spot.position + usize::from(step.forward);
                self.start(view, step, &cuts)
            }
        }
    }

    /// Makes `step` from outside the end that it comes in at.
    pub(crate) fn restart(&mut self, view: &View, step: Move) -> Result<bool> {
        self.seek(view, if step.forward { &Edge::First } else { &Edge::Last }, step)
    }

    /// Makes `step` from `edge`.
    pub(crate) fn seek(&mut self, view: &View, edge: &Edge, step: Move) -> Result<bool> {
        let mut cuts = view.version().slots(1);
        view.cut(edge, Wanted::Entry, &mut cuts)?;
        self.start(view, step, &cuts)
    }

    /// Moves to the nearest entry that is strictly beyond `pair`.
    pub(crate) fn seek_beyond(
        &mut self,
        view: &View,
        pair: (Part<'_>, Part<'_>),
        step: Move,
    ) -> Result<bool> {
        let mut cuts = view.cut_at_pair(pair)?;
        for (run, cut) in view.runs().zip(&mut cuts).filter(|_| step.forward) {
            *cut += usize::from(run.live_position(*cut, pair)?.is_some());
        }
        self.start(view, step, &cuts)
    }

    /// Moves to the entry that has `rank` entries between it and the end that `step` comes in at.
    pub(crate) fn seek_rank(&mut self, view: &View, rank: u64, step: Move) -> Result<bool> {
        let windows: Windows = self.lanes.iter().map(|lane| lane.window.clone()).collect();
        let before = if step.forward { rank } else { view.count(&windows).saturating_sub(rank) };
        self.start(view, step, &view.cut_at_rank(windows, before)?)
    }

    /// Whether the last move was `step`.
    #[inline(always)]
    pub(crate) fn is_heading(&self, step: Move) -> bool {
        self.heading == Some(step)
    }

    /// Shrinks the windows to what the moves so far have not passed, and starts afresh there.
    pub(crate) fn forget_passed(&mut self) {
        let Some(last) = self.heading.take() else { return };
        let mut cuts = self.frontier(last);
        if let Some(spot) = self.spot() {
            cuts[spot.run] = spot.position + usize::from(last.forward);
        }
        for (lane, cut) in self.lanes.iter_mut().zip(cuts) {
            *if last.forward { &mut lane.window.start } else { &mut lane.window.end } = cut;
        }
        self.place = Place::Fresh;
        self.ahead.reset();
    }

    /// For each lane but the current entry's, the cut between what `last` has passed and the rest.
    fn frontier(&self, last: Move) -> Positions {
        let cut = |lane: &Lane| match last.forward {
            true => lane.position.unwrap_or(lane.window.end),
            false => lane.position.map_or(lane.window.start, |position| position + 1),
        };
        self.lanes.iter().map(cut).collect()
    }

    /// Makes `step` from a cut in each run.
    fn start(&mut self, view: &View, step: Move, cuts: &[usize]) -> Result<bool> {
        self.heading = None;
        self.ahead.reset();
        for (run, &cut) in cuts.iter().enumerate() {
            self.rest(view, run, step, cut)?;
        }
        self.choose(view, step)
    }

    /// Rests a lane on the first entry that `step` meets from `cut`.
    #[inline(always)]
    fn rest(&mut self, view: &View, index: usize, step: Move, cut: usize) -> Result<()> {
        let (lane, run) = (&mut self.lanes[index], view.run(index));
        let cut = clamp(cut, &lane.window);
        let ahead = if step.forward { cut..lane.window.end } else { lane.window.start..cut };
        lane.position = match step.filter {
            Some(filter) => run.find(view.version().cpu, ahead, filter, step.forward)?,
            None if step.forward => run.first_live(ahead),
            None => run.last_live(ahead),
        };
        lane.lead = u64::MAX;
        if let Some(position) = lane.position {
            lane.lead = step.lead(run.segment.key(position)?);
            let stretch = run.stretch(position);
            lane.stretch = stretch.start.max(lane.window.start)..stretch.end.min(lane.window.end);
        }
        Ok(())
    }

    /// Goes to the nearest of the entries that the lanes rest on.
    #[inline(always)]
    fn choose(&mut self, view: &View, step: Move) -> Result<bool> {
        let (mut run, mut least, mut rival) = (0, u64::MAX, u64::MAX);
        for (index, lane) in self.lanes.iter().enumerate() {
            run = std::hint::select_unpredictable(lane.lead < least, index, run);
            rival = rival.min(least.max(lane.lead));
            least = least.min(lane.lead);
        }
        let spot = if least < rival {
            self.lanes[run].position.map(|position| Spot { run, position })
        } else {
            self.break_tie(view, least, step)?
        };
        self.place = spot.map_or(Place::Outside { forward: step.forward }, Place::On);
        (self.heading, self.rival) = (Some(step), rival);
        Ok(spot.is_some())
    }

    /// The nearest entry among the lanes with this lead; the earliest run's among equal ones.
    fn break_tie(&self, view: &View, lead: u64, step: Move) -> Result<Option<Spot>> {
        let mut best = None;
        for (run, lane) in self.lanes.iter().enumerate().filter(|(_, lane)| lane.lead == lead) {
            if let Some(position) = lane.position {
                best = Some(view.nearer(best, Spot { run, position }, step.forward)?);
            }
        }
        Ok(best)
    }
}
