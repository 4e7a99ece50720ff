//! The entries of an index that belong to a query, the most extreme value first and ties in key order.

use super::found::FoundEntries;
use super::matcher::Matcher;
use super::set::{List, Set};
use super::span::Span;
use super::{Hit, Query, RecordReader, Source};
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
    /// The score, key and id that the matcher has come to.
    passed: Option<(u64, Pair)>,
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
        records: &dyn RecordReader,
    ) -> Result<Self> {
        let (ranges, matcher) = match query {
            Some(query) => Matcher::new(query, &index, records),
            None => (index.view.whole(), None),
        };
        let passed = after.map(|(value, pair)| (side.score(value), pair));
        let extremes = Some(Extremes::new(&index.view, &ranges, side, passed.as_ref())?);
        let (found, is_resumed) = (FoundEntries::default(), passed.is_some());
        Ok(Self { index, side, ranges, matcher, extremes, passed, found, is_resumed })
    }

    pub(crate) fn take(&mut self, records: &dyn RecordReader) -> Result<Option<Hit<'_>>> {
        while self.found.is_empty()
            && let Some(mut extremes) = self.extremes.take()
        {
            let has_more = match self.matcher.take() {
                Some(matcher) => self.test_more(&mut extremes, matcher, records)?,
                None => match extremes.next(&self.index.view)? {
                    Some(spot) => self.found.push_from(&self.index.view, spot).map(|()| true)?,
                    None => false,
                },
            };
            self.extremes = has_more.then_some(extremes);
        }
        Ok(self.found.take(&self.index.view, true))
    }

    /// Looks at some more entries, and tells whether any may be left. It puts the matcher back for as
    /// long as one is needed.
    fn test_more(
        &mut self,
        extremes: &mut Extremes,
        mut matcher: Matcher,
        records: &dyn RecordReader,
    ) -> Result<bool> {
        let (view, each) = (&self.index.view, matcher.costs().rank);
        let members = matcher.set_if_due(each, records)?;
        if let Some(set) = &members {
            let reading = view.count(&self.ranges) as f64 * matcher.read_time(set);
            if set.len() == 0 {
                return Ok(false);
            }
            if matcher
                .fetch_time(set)
                .is_some_and(|time| time < reading && matcher.is_due(each, time))
                && let Some(fetched) = matcher.fetch(set, &self.index, records)?
            {
                self.finish(fetched);
                return Ok(false);
            }
            if matcher.is_due(each, reading + set.len() as f64 * matcher.costs().read_listed) {
                return self.list(extremes, set).map(|()| true);
            }
        }

        let next = std::iter::from_fn(|| extremes.next(view).transpose());
        let spots: Vec<Spot> = next.take(matcher.stride()).collect::<Result<_>>()?;
        let Some(&last) = spots.last() else { return Ok(false) };
        self.passed = Some((self.side.score(view.value(last)?), view.pair(last)?));
        matcher.charge(spots.len() as u64, each);
        let ids = spots.iter().map(|&spot| view.id(spot)).collect::<Result<Vec<_>>>()?;
        let members = match members {
            Some(set) => set,
            None => {
                let ids = List::sorted(&[], ids.iter().copied(), view.version().shape.long_ids)?;
                matcher.test(ids, records)?.into()
            }
        };
        for (spot, _) in spots.into_iter().zip(ids).filter(|&(_, id)| members.contains(id)) {
            self.found.push_from(view, spot)?;
        }
        self.matcher = Some(matcher);
        Ok(true)
    }

    /// Leaves `extremes` only the entries that belong, found in one pass over the index.
    fn list(&self, extremes: &mut Extremes, members: &Set) -> Result<()> {
        let view = &self.index.view;
        for span in Span::all(view, &self.ranges) {
            let mut entries = Vec::new();
            span.each_member(Some(members), |position, value| {
                entries.push((self.side.score(value), position));
                Ok(())
            })?;
            extremes.ranking_at(view, span.origin).keep_only(entries);
        }
        Ok(())
    }

    /// Takes all that is left from `fetched`, which are all the entries that belong.
    fn finish(&mut self, mut fetched: FoundEntries) {
        if let Some((score, (key, id))) = &self.passed {
            let passed = (*score, (key.part(), id.part()));
            fetched.retain(|entry| (self.side.score(entry.value), entry.pair()) > passed);
        }
        fetched.sort(Some(self.side));
        self.found = fetched;
    }
}
