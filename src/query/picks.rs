//! The entries of an index whose ids are in a set, as positions.
//!
//! Positions are in key order. So once they are known, a page is the first few of them, and the count of a
//! key is how many lie in its range. Neither has to look at the entries between.

use std::ops::Range;
use std::sync::Arc;

use super::domain::Domain;
use super::planner::{Candidates, Planner, Way, Ways};
use super::set::{Gathered, List, Set};
use super::span::{Extent, Span};
use crate::error::Result;
use crate::index::{Spot, View};
use crate::key::Part;

pub(crate) struct Picks {
    /// The set that they were picked by.
    pub(super) members: Arc<Set>,
    /// The positions in each track.
    tracks: Vec<Set>,
}

impl Picks {
    /// How long [`new`](Self::new) takes.
    pub(super) fn time(
        view: &View,
        ranges: &[Range<usize>],
        members: &Set,
        planner: &Planner,
    ) -> f64 {
        let candidates = planner.candidates(members, view.count(ranges));
        Span::all(view, ranges).map(|span| choose(&span, candidates, planner).1).sum()
    }

    /// Those among `ranges`, and the ways that were taken. `members` must be in the domain of `view`.
    pub(super) fn new(
        view: &View,
        ranges: &[Range<usize>],
        members: Arc<Set>,
        planner: &Planner,
    ) -> Result<(Self, Ways)> {
        let (cpu, all) = (view.version().cpu, view.count(ranges));
        let candidates = planner.candidates(&members, all);
        let is_read = |span: &Span<'_>| choose(span, candidates, planner).0 == Way::Read;
        let to_read = Span::all(view, ranges).filter(is_read).map(|span| span.range.len() as u64);
        let for_reading = members.for_testing(cpu, to_read.sum(), planner);

        let (mut tracks, mut ways) = (Vec::with_capacity(ranges.len()), Ways::default());
        for (track, range) in ranges.iter().enumerate() {
            let count = members.len().min(view.track(track).live_in(range));
            let extent = Extent { least: range.start as u64, greatest: range.end as u64, count };
            let mut picked = Gathered::new(cpu, extent, planner);
            for span in Span::of(view, track, range.clone()).filter(|_| count > 0) {
                let in_track = |position: usize| span.spot(position).position as u64;
                if is_read(&span) {
                    ways.add(Way::Read);
                    span.each_leaf(
                        Some(for_reading.as_ref().unwrap_or(&members)),
                        |leaf, bits| {
                            picked.add_bits(in_track(leaf.first), bits);
                            Ok(())
                        },
                    )?;
                } else {
                    ways.add(Way::Column);
                    members.probe(
                        span.run,
                        std::slice::from_ref(&span.range),
                        None,
                        &mut |found| {
                            picked.extend(found.iter().map(|&(_, position)| in_track(position)));
                        },
                    )?;
                }
            }
            tracks.push(picked.finish());
        }
        Ok((Self { members, tracks }, ways))
    }

    /// All the entries of some `ids`, which are of this `domain` and in any order.
    pub(super) fn of_ids<'a>(
        view: &View,
        domain: &Domain,
        ids: impl Iterator<Item = Part<'a>>,
    ) -> Result<Self> {
        let (own, ids) = (Domain::of(view), Set::from(List::sorted(&[], ids, domain.is_long())?));
        let members = if own == *domain { ids } else { domain.translate(&ids, &own)? };
        Ok(Self::new(view, &view.whole(), Arc::new(members), &Planner::MEASURED)?.0)
    }

    /// Those in `range` of a track, from the first or from the last.
    #[inline]
    pub(super) fn within(
        &self,
        track: usize,
        range: &Range<usize>,
        forward: bool,
    ) -> impl Iterator<Item = usize> + use<'_> {
        let (positions, mut places) = (&self.tracks[track], self.places(track, range));
        std::iter::from_fn(move || positions.take(&mut places, forward).map(|at| at.word as usize))
    }

    /// Those of `span`, as positions in its run.
    #[inline]
    pub(super) fn of(&self, span: &Span<'_>) -> impl Iterator<Item = usize> + use<'_> {
        let Spot { track, position: offset } = span.origin;
        self.within(track, &(offset + span.range.start..offset + span.range.end), true)
            .map(move |at| at - offset)
    }

    /// How many lie in `ranges`.
    pub(super) fn count(&self, ranges: &[Range<usize>]) -> u64 {
        let some = ranges.iter().enumerate().filter(|(_, range)| !range.is_empty());
        some.map(|(track, range)| self.tracks[track].count(self.places(track, range)) as u64).sum()
    }

    #[inline]
    fn places(&self, track: usize, range: &Range<usize>) -> Range<usize> {
        self.tracks[track].places_of(range.start as u64..range.end as u64)
    }
}

fn choose(span: &Span<'_>, candidates: Candidates, planner: &Planner) -> (Way, f64) {
    planner.picking(span.run, span.range.len(), candidates)
}
