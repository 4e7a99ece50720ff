//! The entries of an index that belong to a query, the most extreme value first and ties in key order.

use super::domain::Domain;
use super::found::FoundEntries;
use super::matcher::{Matcher, Stage};
use super::picks::Picks;
use super::set::List;
use super::span::Span;
use super::{Hit, Query, Source};
use crate::error::Result;
use crate::index::{Extremes, Pair, Ranges, Spot};
use crate::segment::Side;

/// After an error it must be discarded.
pub(crate) struct ByValue {
    index: Source,
    side: Side,
    ranges: Ranges,
    /// `None` if all that `extremes` has left belongs.
    matcher: Option<Matcher>,
    /// `None` once all has been looked at.
    extremes: Option<Extremes>,
    found: FoundEntries,
    /// Whether it started from a position. A first page is seldom followed, and is quick to pass.
    is_resumed: bool,
}

impl Drop for ByValue {
    fn drop(&mut self) {
        if let Some(extremes) = self.extremes.take().filter(|_| self.is_resumed) {
            extremes.bookmark(&self.index.view);
        }
    }
}

impl ByValue {
    /// Without a query, all entries belong. `after` is the value, key and id to go on from.
    pub(crate) fn new(
        index: Source,
        query: Option<&Query>,
        side: Side,
        after: Option<(u64, Pair)>,
    ) -> Result<Self> {
        let (ranges, matcher) = match query {
            Some(query) => Matcher::new(query, &index),
            None => (index.view.whole(), None),
        };
        let passed = after.map(|(value, pair)| (side.score(value), pair));
        let extremes = Some(Extremes::new(&index.view, &ranges, side, passed.as_ref())?);
        let (found, is_resumed) = (FoundEntries::default(), passed.is_some());
        Ok(Self { index, side, ranges, matcher, extremes, found, is_resumed })
    }

    pub(crate) fn take(&mut self) -> Result<Option<Hit<'_>>> {
        while self.found.is_empty()
            && let Some(mut extremes) = self.extremes.take()
        {
            let has_more = match self.matcher.take() {
                Some(matcher) => self.test_more(&mut extremes, matcher)?,
                None => match extremes.next(&self.index.view)? {
                    Some(spot) => self.found.push(&self.index.view, spot).map(|()| true)?,
                    None => false,
                },
            };
            self.extremes = has_more.then_some(extremes);
        }
        Ok(self.found.take(&self.index.view, true))
    }

    /// Looks at some more entries, and tells whether any may be left. It puts the matcher back for as
    /// long as one is needed.
    fn test_more(&mut self, extremes: &mut Extremes, mut matcher: Matcher) -> Result<bool> {
        let (view, planner) = (&self.index.view, matcher.planner());
        let members = match matcher.stage(
            &self.index,
            &self.ranges,
            planner.rank,
            2.0 * planner.read_listed,
        )? {
            Stage::Test => None,
            Stage::Read(set) => Some(set),
            Stage::Picked(picks) => return self.keep_only(extremes, &picks).map(|()| true),
        };
        let next = std::iter::from_fn(|| extremes.next(view).transpose());
        let spots: Vec<Spot> = next.take(matcher.stride()).collect::<Result<_>>()?;
        if spots.is_empty() {
            return Ok(false);
        }
        matcher.charge(spots.len() as u64);
        let stored_id = |&spot: &Spot| {
            let (run, position) = view.locate(spot);
            run.segment.id(position)
        };
        let ids = spots.iter().map(stored_id).collect::<Result<Vec<_>>>()?;
        let members = match members {
            Some(set) => set,
            None => matcher
                .test(List::sorted(&[], ids.iter().copied(), Domain::of(view).is_long())?)?
                .into(),
        };
        for (spot, _) in spots.into_iter().zip(ids).filter(|&(_, id)| members.contains(id)) {
            self.found.push(view, spot)?;
        }
        self.matcher = Some(matcher);
        Ok(true)
    }

    /// Leaves `extremes` only the entries that belong.
    fn keep_only(&self, extremes: &mut Extremes, picks: &Picks) -> Result<()> {
        let view = &self.index.view;
        for span in Span::all(view, &self.ranges) {
            let scored = |at: usize| Ok((self.side.score(span.run.segment.value(at)?), at));
            extremes
                .ranking_at(view, span.origin)
                .keep_only(picks.of(&span).map(scored).collect::<Result<_>>()?);
        }
        Ok(())
    }
}
