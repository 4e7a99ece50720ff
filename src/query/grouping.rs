//! The entries of an index that belong to a query, totalled by key or all together.

use std::ops::Range;
use std::sync::Arc;

use super::costs::Costs;
use super::found::FoundEntries;
use super::matcher::Matcher;
use super::set::Set;
use super::span::Span;
use super::totals::Tally;
use super::{Addend, Hit, Query, RecordReader, Source, Totals};
use crate::error::Result;
use crate::index::{Edge, Ranges, Spot, View};
use crate::key::{Encoded, Key, Part, from_word};
use crate::segment::{KeyBuffer, RawEntry, Side};

/// After an error it must be discarded.
pub(crate) struct Grouping {
    view: View,
    addend: Addend,
    /// What is left of each track. They are empty if the entries came from records.
    ranges: Ranges,
    /// For each track, the key of the entry that its range starts with, once that is known to belong.
    next_keys: Vec<Option<Encoded>>,
    /// The ids that belong, unless all do.
    members: Option<Arc<Set>>,
    /// The entries that came from records, in key order.
    fetched: FoundEntries,
}

/// The values of a group.
#[derive(Clone)]
pub(crate) enum Values {
    /// The index has none.
    Absent,
    Totalled(View, Totals),
    /// All those of some ranges, of which the trees can tell what is asked.
    Unread(View, Box<[Range<usize>]>),
}

/// The ids of a group's entries, for counting them without repeats.
#[derive(Clone)]
pub(crate) enum Ids {
    Counted(u64),
    /// Those of some ranges, and of a set if there is one.
    Unread(View, Box<[Range<usize>]>, Option<Arc<Set>>),
}

impl Ids {
    pub(crate) fn count(&self) -> Result<u64> {
        let (view, ranges, members) = match self {
            Self::Counted(count) => return Ok(*count),
            Self::Unread(view, ranges, members) => (view, ranges, members),
        };
        let spans: Vec<_> = Span::all(view, ranges).collect();
        let (cpu, long) = (view.version().cpu, view.version().shape.long_ids);
        let ids = Set::union(cpu, &spans, Vec::new(), long, &Costs::MEASURED)?;
        Ok(match members {
            Some(members) => ids.masked(members, true).len(),
            None => ids.len(),
        } as u64)
    }
}

/// The entries of one group.
pub(crate) struct Taken {
    pub(crate) count: u64,
    pub(crate) values: Values,
    pub(crate) ids: Ids,
}

impl Values {
    fn totalled(view: &View, totals: Totals) -> Self {
        if view.version().shape.values {
            Self::Totalled(view.clone(), totals)
        } else {
            Self::Absent
        }
    }

    pub(crate) fn extreme<V: Key>(&self, side: Side) -> Result<V> {
        let (view, word) = match self {
            Self::Absent => (None, 0),
            Self::Totalled(view, totals) if side == Side::Min => (Some(view), totals.least),
            Self::Totalled(view, totals) => (Some(view), totals.greatest),
            Self::Unread(view, ranges) => {
                let spot = view.extreme(ranges, side)?;
                (Some(view), spot.map_or(Ok(0), |spot| view.value(spot))?)
            }
        };
        from_word(word).ok_or_else(|| {
            let whole = view.map(View::whole).unwrap_or_default();
            let spans = view.into_iter().flat_map(|view| Span::all(view, &whole));
            Span::undecodable(spans, |_, value| value == word)
        })
    }

    /// Totals of which only the count and the sum may be used.
    pub(crate) fn sum(&self, addend: Addend) -> Result<Totals> {
        match self {
            Self::Absent => Ok(Totals::default()),
            Self::Totalled(_, totals) => Ok(*totals),
            Self::Unread(view, ranges) => Totals::sum_of(view, ranges, addend),
        }
    }
}

impl Grouping {
    /// Of all entries of `ranges`.
    pub(crate) fn new(view: View, ranges: Ranges, addend: Addend) -> Self {
        let next_keys = vec![None; ranges.len()];
        Self { view, addend, ranges, next_keys, members: None, fetched: FoundEntries::default() }
    }

    /// Of the entries of `index` that belong to `query`.
    pub(crate) fn under(
        query: &Query,
        index: &Source,
        addend: Addend,
        records: &dyn RecordReader,
    ) -> Result<Self> {
        let (ranges, matcher) = Matcher::new(query, index, records);
        let mut grouping = Self::new(index.view.clone(), ranges, addend);
        let Some(mut matcher) = matcher else { return Ok(grouping) };
        let set = matcher.set(records)?;
        let reading = index.view.count(&grouping.ranges) as f64 * matcher.read_time(&set);
        if set.len() == 0 {
            grouping.ranges.clear();
        } else if matcher.fetch_time(&set).is_some_and(|time| time < reading)
            && let Some(mut fetched) = matcher.fetch(&set, index, records)?
        {
            fetched.sort(None);
            grouping.fetched = fetched;
            grouping.ranges.clear();
        }
        grouping.members = Some(set);
        Ok(grouping)
    }

    /// The first entry that is left, of which only the key is filled in.
    pub(crate) fn peek(&mut self) -> Result<Option<Hit<'_>>> {
        let view = &self.view;
        for (track, (range, next_key)) in
            self.ranges.iter_mut().zip(&mut self.next_keys).enumerate()
        {
            if next_key.is_some() || range.start == range.end {
                continue;
            }
            let first = match &self.members {
                Some(members) => first_member(Span::of(view, track, range.clone()), members)?,
                None => view.track(track).first_live(range.clone()),
            };
            range.start = first.unwrap_or(range.end);
            if let Some(position) = first {
                let buffer = &mut KeyBuffer::new();
                let entry =
                    view.entry(view.version().shape, Spot { track, position }, None, buffer)?;
                *next_key = Some(entry.key.into());
            }
        }
        let Some((key, track)) = least(&self.next_keys) else {
            return Ok(self.fetched.first(view));
        };
        let spot = Some(Spot { track, position: self.ranges[track].start });
        Ok(Some(Hit { entry: RawEntry { key, id: Part::default(), value: 0 }, spot, view }))
    }

    /// Takes the entries before `end`, which must be after the key that [`peek`](Self::peek) gave, or
    /// without one those of that key.
    pub(crate) fn take(&mut self, end: Option<&Edge>) -> Result<Taken> {
        let first = self.fetched.first(&self.view).map(|hit| hit.entry.key);
        let key =
            Encoded::from(first.or(least(&self.next_keys).map(|(key, _)| key)).unwrap_or_default());
        let is_in = |other: Part<'_>| match end {
            Some(end) => end.probe().is_none_or(|probe| other < probe),
            None => other == key.part(),
        };
        if first.is_some() {
            let ids = end.map(|_| self.fetched.distinct_ids(is_in));
            let totals = self.take_fetched(is_in);
            let (count, values) = (totals.count, Values::totalled(&self.view, totals));
            return Ok(Taken { count, values, ids: Ids::Counted(ids.unwrap_or(count)) });
        }

        let mut taken = Ranges::new();
        for ((track, range), next_key) in
            self.view.tracks().zip(&mut self.ranges).zip(&mut self.next_keys)
        {
            let start = range.start;
            if next_key.take_if(|next_key| is_in(next_key.part())).is_some() {
                let cut = match end.map(Edge::probe) {
                    None => track.end_of_key(start, key.part())?,
                    Some(Some(probe)) => track.search(probe)?.position,
                    Some(None) => range.end,
                };
                // Only leaves that are out of order could put it at the start or before.
                range.start = cut.clamp(start + 1, range.end);
            }
            taken.push(start..range.start);
        }
        let view = &self.view;
        let (count, values) = match self.members.as_deref() {
            Some(members) => {
                let totals = Tally::of(view, &taken, Some(members), self.addend)?;
                (totals.count, Values::totalled(view, totals))
            }
            None if view.version().shape.values => {
                (view.count(&taken), Values::Unread(view.clone(), taken[..].into()))
            }
            None => (view.count(&taken), Values::Absent),
        };
        // Under one key, no id repeats.
        let ids = match end {
            None => Ids::Counted(count),
            Some(_) => Ids::Unread(view.clone(), taken[..].into(), self.members.clone()),
        };
        Ok(Taken { count, values, ids })
    }

    /// The count and the sum of all entries.
    pub(crate) fn sum(mut self) -> Result<Totals> {
        match &self.members {
            _ if !self.fetched.is_empty() => Ok(self.take_fetched(|_| true)),
            Some(members) => Tally::of(&self.view, &self.ranges, Some(members), self.addend),
            None => Totals::sum_of(&self.view, &self.ranges, self.addend),
        }
    }

    fn take_fetched(&mut self, is_in: impl Fn(Part<'_>) -> bool) -> Totals {
        let mut tally = Tally::new(self.addend);
        while let Some(hit) = self.fetched.first(&self.view).filter(|hit| is_in(hit.entry.key)) {
            tally.add(hit.entry.value);
            self.fetched.take(&self.view, true);
        }
        tally.finish()
    }
}

/// The least of `next_keys`, and its track.
fn least(next_keys: &[Option<Encoded>]) -> Option<(Part<'_>, usize)> {
    next_keys
        .iter()
        .enumerate()
        .filter_map(|(track, next_key)| Some((next_key.as_ref()?.part(), track)))
        .min()
}

/// The position in their track of the first entry of `spans` whose id is among `members`.
fn first_member<'a>(spans: impl Iterator<Item = Span<'a>>, members: &Set) -> Result<Option<usize>> {
    for span in spans {
        if let Some(position) = span.first_member(members)? {
            return Ok(Some(span.spot(position).position));
        }
    }
    Ok(None)
}
