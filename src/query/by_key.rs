//! The entries of an index that belong to a query, in key order from either end.

use std::sync::Arc;

use super::domain::Domain;
use super::found::FoundEntries;
use super::matcher::{Matcher, Stage};
use super::picks::Picks;
use super::set::List;
use super::span::Span;
use super::{Hit, Query, Source};
use crate::error::Result;
use crate::index::{Pair, Ranges, Spot};
use crate::memory::set_bits;

/// After an error it must be discarded.
pub(crate) struct ByKey {
    index: Source,
    /// `None` if all the entries of the ranges belong, or all that have been picked.
    matcher: Option<Matcher>,
    picked: Option<Picked>,
    /// What has not been looked at.
    ranges: Ranges,
    /// What has been found between the ranges and the start, then the end, each in ascending order.
    found: [FoundEntries; 2],
    /// How many entries to take next if there is no matcher.
    plain_stride: usize,
    /// Entries that belong can lie in clusters, and finding one costs far less than decoding it. So a look
    /// that finds more than there is `room` for is undone, and the next goes less far.
    room: usize,
    longest_stride: usize,
}

struct Picked {
    picks: Picks,
    /// For each track, the pick that was last compared with those of the others, and its key and id.
    heads: Vec<Option<(usize, Pair)>>,
}

impl ByKey {
    /// Without a query, all entries belong.
    pub(crate) fn new(index: Source, query: Option<&Query>) -> Self {
        let (ranges, matcher) = match query {
            Some(query) => Matcher::new(query, &index),
            None => (index.view.whole(), None),
        };
        let (found, longest_stride) = (Default::default(), usize::MAX);
        Self {
            index,
            matcher,
            picked: None,
            ranges,
            found,
            plain_stride: 16,
            room: 64,
            longest_stride,
        }
    }

    /// Before any is taken, leaves out the entries up to `pair`, or from it on if not `forward`.
    pub(crate) fn pass(&mut self, pair: &Pair, forward: bool) -> Result<()> {
        self.index.view.pass(&mut self.ranges, pair, forward)
    }

    /// The same, but the entry with this key and id stays.
    #[cfg(feature = "host")]
    pub(super) fn start_at(&mut self, pair: &Pair, forward: bool) -> Result<()> {
        self.index.view.start_at(&mut self.ranges, pair, forward)
    }

    /// Passes over up to `count` entries without reading them, if all entries of the ranges belong.
    /// Returns how many are still to be passed.
    pub(crate) fn skip(&mut self, mut count: usize, forward: bool) -> Result<usize> {
        /// Up to here, reading is as quick as searching.
        const NEAR: usize = 16;
        if self.matcher.is_some() || self.picked.is_some() || count <= NEAR {
            return Ok(count);
        }
        let (view, found) = (&self.index.view, &mut self.found[usize::from(!forward)]);
        while count > 0 && found.take(view, forward).is_some() {
            count -= 1;
        }
        Ok(count - view.skip(&mut self.ranges, count as u64, forward)? as usize)
    }

    #[inline]
    pub(crate) fn take(&mut self, forward: bool) -> Result<Option<Hit<'_>>> {
        let near = usize::from(!forward);
        while self.found[near].is_empty() && self.ranges.iter().any(|range| !range.is_empty()) {
            if self.picked.is_some() { self.take_pick(forward)? } else { self.look(forward)? }
        }
        let end = if self.found[near].is_empty() { 1 - near } else { near };
        Ok(self.found[end].take(&self.index.view, forward))
    }

    /// Looks at some more entries at one end.
    fn look(&mut self, forward: bool) -> Result<()> {
        let (view, mut members, mut stride) = (&self.index.view, None, self.plain_stride);
        self.plain_stride = (2 * stride).min(1024);
        if let Some(matcher) = &mut self.matcher {
            match matcher.stage(&self.index, &self.ranges, 0.0, 0.0)? {
                Stage::Test => {}
                Stage::Read(set) => members = Some(set),
                Stage::Picked(picks) => {
                    let heads = vec![None; self.ranges.len()];
                    (self.matcher, self.picked) = (None, Some(Picked { picks, heads }));
                    return Ok(());
                }
            }
            stride = matcher.stride().min(self.longest_stride);
        }

        let before = members.as_ref().filter(|_| stride > self.room).map(|_| self.ranges.clone());
        let taken = view.stride(&mut self.ranges, stride, forward)?;
        let spans = || Span::all(view, &taken);
        if let Some(matcher) = &mut self.matcher {
            matcher.charge(view.count(&taken));
            if members.is_none() {
                let (spans, long) = (Vec::from_iter(spans()), Domain::of(view).is_long());
                let ids = List::sorted(&spans, std::iter::empty(), long)?;
                members = Some(Arc::new(matcher.test(ids)?));
            }
        }
        let mut spots = Vec::new();
        for span in spans() {
            span.each_leaf(members.as_deref(), |leaf, bits| {
                spots.extend(set_bits(bits.into()).map(|index| span.spot(leaf.first + index)));
                Ok(())
            })?;
        }
        if let Some(before) = before.filter(|_| spots.len() > self.room) {
            (self.ranges, self.longest_stride) = (before, stride / 4);
            return Ok(());
        }
        self.room = self.room.max(2 * spots.len());
        self.longest_stride = self.longest_stride.saturating_mul(2);
        let found = &mut self.found[usize::from(!forward)];
        spots.into_iter().try_for_each(|spot| found.push(view, spot))?;
        found.sort();
        Ok(())
    }

    /// Takes the nearest pick at one end, of all the tracks.
    fn take_pick(&mut self, forward: bool) -> Result<()> {
        let (view, Some(Picked { picks, heads })) = (&self.index.view, &mut self.picked) else {
            return Ok(());
        };
        let mut nearest: Option<(Spot, &Pair)> = None;
        for (track, (range, head)) in self.ranges.iter_mut().zip(heads).enumerate() {
            let near = if forward { range.start } else { range.end.wrapping_sub(1) };
            if range.start < range.end
                && head.as_ref().is_none_or(|(position, _)| *position != near)
            {
                let Some(position) = picks.within(track, range, forward).next() else {
                    range.end = range.start;
                    continue;
                };
                *range = if forward { position..range.end } else { range.start..position + 1 };
                *head = Some((position, view.pair(Spot { track, position })?));
            }
            if let Some((position, pair)) = head.as_ref().filter(|_| range.start < range.end)
                && nearest.is_none_or(|(_, other)| (pair < other) == forward)
            {
                nearest = Some((Spot { track, position: *position }, pair));
            }
        }
        let Some((spot, _)) = nearest else { return Ok(()) };
        let range = &mut self.ranges[spot.track];
        *range = if forward { range.start + 1..range.end } else { range.start..range.end - 1 };
        self.found[usize::from(!forward)].push(view, spot)
    }
}
