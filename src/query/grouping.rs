//! The entries of an index that belong to a query, totalled by key or all together.

use std::ops::Range;
use std::sync::Arc;

use super::domain::Domain;
use super::matcher::Matcher;
use super::picks::Picks;
use super::planner::Planner;
use super::set::Set;
use super::span::Span;
use super::{Addend, Hit, Query, Source, Totals};
use crate::error::Result;
use crate::index::{Edge, Ranges, Spot, View};
use crate::key::{Encoded, Key, Part, from_word};
use crate::segment::{KeyBuffer, RawEntry, Side};

/// After an error it must be discarded.
pub(crate) struct Grouping {
    view: View,
    /// What is left of each track.
    ranges: Ranges,
    /// For each track, the key of the entry that its range starts with, once that is known to belong.
    next_keys: Vec<Option<Encoded>>,
    /// The entries that belong, unless all do.
    picks: Option<Arc<Picks>>,
}

/// The entries of one group. Nothing of them is read until it is asked for.
#[derive(Clone)]
pub(crate) struct Members {
    view: View,
    ranges: Box<[Range<usize>]>,
    picks: Option<Arc<Picks>>,
}

/// One group.
#[derive(Clone)]
pub(crate) struct Taken {
    pub(crate) count: u64,
    /// `None` if they could tell no more than the count does: they have one key, and no values.
    members: Option<Members>,
    has_one_key: bool,
}

impl Taken {
    /// How many different ids it has.
    pub(crate) fn id_count(&self) -> Result<u64> {
        // Under one key, no id repeats.
        let Some(Members { view, ranges, picks }) =
            self.members.as_ref().filter(|_| !self.has_one_key)
        else {
            return Ok(self.count);
        };
        let (spans, long) = (Vec::from_iter(Span::all(view, ranges)), Domain::of(view).is_long());
        let ids = Set::union(view.version().cpu, &spans, Vec::new(), long, &Planner::MEASURED)?;
        Ok(match picks {
            Some(picks) => ids.masked(&picks.members, true).len(),
            None => ids.len(),
        } as u64)
    }

    pub(crate) fn extreme<V: Key>(&self, side: Side) -> Result<V> {
        let word = self.with_values().map_or(Ok(0), |members| members.extreme(side))?;
        from_word(word).ok_or_else(|| {
            let spans = self.members.iter().flat_map(|own| Span::all(&own.view, &own.ranges));
            Span::undecodable(spans, |_, value| value == word)
        })
    }

    /// Totals of which only the count and the sum may be used.
    pub(crate) fn sum(&self, addend: Addend) -> Result<Totals> {
        let Some(Members { view, ranges, picks }) = self.with_values() else {
            return Ok(Totals::default());
        };
        Totals::sum_of(view, ranges, picks.as_deref(), addend)
    }

    fn with_values(&self) -> Option<&Members> {
        self.members.as_ref().filter(|members| members.view.version().shape.values)
    }
}

impl Members {
    fn extreme(&self, side: Side) -> Result<u64> {
        let Self { view, ranges, picks } = self;
        if picks.is_none() {
            return view.extreme(ranges, side)?.map_or(Ok(0), |spot| view.value(spot));
        }
        let totals = Totals::read(view, ranges, picks.as_deref(), Addend::Word)?;
        Ok(if side == Side::Min { totals.least } else { totals.greatest })
    }
}

impl Grouping {
    /// Of all entries of `ranges`.
    pub(crate) fn new(view: View, ranges: Ranges) -> Self {
        Self { view, next_keys: vec![None; ranges.len()], ranges, picks: None }
    }

    /// Of the entries of `index` that belong to `query`.
    pub(crate) fn under(query: &Query, index: &Source) -> Result<Self> {
        let (ranges, matcher) = Matcher::new(query, index);
        let picks = matcher.map(|mut matcher| matcher.pick("total", index, &ranges)).transpose()?;
        Ok(Self { picks: picks.map(Arc::new), ..Self::new(index.view.clone(), ranges) })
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
            let first = match &self.picks {
                Some(picks) => picks.within(track, range, true).next(),
                None => view.track(track).first_live(range.clone()),
            };
            range.start = first.unwrap_or(range.end);
            if let Some(position) = first {
                let (run, position) = view.locate(Spot { track, position });
                *next_key = Some(run.segment.key(position, None, &mut KeyBuffer::new())?.into());
            }
        }
        Ok(least(&self.next_keys).map(|(key, track)| {
            let spot = Spot { track, position: self.ranges[track].start };
            Hit { entry: RawEntry { key, id: Part::default(), value: 0 }, spot, view }
        }))
    }

    /// Takes the entries before `end`, which must be after the key that [`peek`](Self::peek) gave, or
    /// without one those of that key.
    pub(crate) fn take(&mut self, end: Option<&Edge>) -> Result<Taken> {
        let key = Encoded::from(least(&self.next_keys).map(|(key, _)| key).unwrap_or_default());
        let is_in = |other: Part<'_>| match end {
            Some(end) => end.probe().is_none_or(|probe| other < probe),
            None => other == key.part(),
        };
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
        let (view, picks, has_one_key) = (&self.view, &self.picks, end.is_none());
        let count = picks.as_ref().map_or_else(|| view.count(&taken), |picks| picks.count(&taken));
        let members = (view.version().shape.values || !has_one_key).then(|| Members {
            view: view.clone(),
            ranges: taken[..].into(),
            picks: picks.clone(),
        });
        Ok(Taken { count, members, has_one_key })
    }

    /// How many records have an entry between two `edges` of `index`, which this was made of.
    #[cfg(feature = "host")]
    pub(crate) fn records_between(&self, index: &Source, edges: &[Edge; 2]) -> Result<u64> {
        let (view, picks) = (&self.view, &self.picks);
        let ranges = view.within(&self.ranges).ranges(edges)?;
        let count =
            picks.as_ref().map_or_else(|| view.count(&ranges), |picks| picks.count(&ranges));
        let members =
            Some(Members { view: view.clone(), ranges: ranges[..].into(), picks: picks.clone() });
        Taken { count, members, has_one_key: index.gives_one_key() }.id_count()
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
