//! The entries of an index that belong to a query, in key order from either end.

use std::sync::Arc;

use super::costs::Costs;
use super::found::FoundEntries;
use super::matcher::Matcher;
use super::set::List;
use super::span::Span;
use super::{Hit, Query, RecordReader, Source};
use crate::error::Result;
use crate::index::{Pair, Ranges};

/// After an error it must be discarded.
pub(crate) struct ByKey {
    index: Source,
    matcher: Option<Matcher>,
    /// What has not been looked at.
    ranges: Ranges,
    /// The start, then the end.
    ends: [End; 2],
    /// How many entries to take next if there is no matcher.
    plain_stride: usize,
}

#[derive(Default)]
struct End {
    /// The nearest key and id that are outside the ranges.
    passed: Option<Pair>,
    /// What has been found between the ranges and this end, in ascending order.
    found: FoundEntries,
}

impl ByKey {
    /// Without a query, all entries belong.
    pub(crate) fn new(index: Source, query: Option<&Query>, records: &dyn RecordReader) -> Self {
        let (ranges, matcher) = match query {
            Some(query) => Matcher::new(query, &index, records),
            None => (index.view.whole(), None),
        };
        Self { index, matcher, ranges, ends: Default::default(), plain_stride: 16 }
    }

    /// Before any is taken, leaves out the entries up to `pair`, or from it on if not `forward`.
    pub(crate) fn pass(&mut self, pair: Pair, forward: bool) -> Result<()> {
        self.index.view.pass(&mut self.ranges, &pair, forward)?;
        self.ends[usize::from(!forward)].passed = Some(pair);
        Ok(())
    }

    /// Passes over up to `count` entries without reading them, if all entries of the ranges belong.
    /// Returns how many are still to be passed.
    pub(crate) fn skip(&mut self, mut count: usize, forward: bool) -> Result<usize> {
        /// Up to here, reading is as quick as searching.
        const NEAR: usize = 16;
        if self.matcher.is_some() || count <= NEAR {
            return Ok(count);
        }
        let (view, found) = (&self.index.view, &mut self.ends[usize::from(!forward)].found);
        while count > 0 && found.take(view, forward).is_some() {
            count -= 1;
        }
        Ok(count - view.skip(&mut self.ranges, count as u64, forward)? as usize)
    }

    #[inline]
    pub(crate) fn take(
        &mut self,
        forward: bool,
        records: &dyn RecordReader,
    ) -> Result<Option<Hit<'_>>> {
        let near = usize::from(!forward);
        while self.ends[near].found.is_empty() && self.ranges.iter().any(|w| !w.is_empty()) {
            self.look(forward, records)?;
        }
        let end = if self.ends[near].found.is_empty() { 1 - near } else { near };
        Ok(self.ends[end].found.take(&self.index.view, forward))
    }

    /// Looks at some more entries at one end.
    fn look(&mut self, forward: bool, records: &dyn RecordReader) -> Result<()> {
        let (view, near) = (&self.index.view, usize::from(!forward));
        let (mut members, mut stride, mut each) =
            (None, self.plain_stride, Costs::MEASURED.read_listed);
        self.plain_stride = (2 * stride).min(1024);
        if let Some(matcher) = &mut self.matcher {
            members = matcher.set_if_due(0.0, records)?;
            stride = matcher.stride();
            if let Some(set) = &members {
                each = matcher.read_time(set);
                if set.len() == 0 {
                    self.finish(FoundEntries::default(), near);
                    return Ok(());
                }
                if matcher.fetch_time(set).is_some_and(|time| matcher.is_due(each, time))
                    && let Some(fetched) = matcher.fetch(set, &self.index, records)?
                {
                    self.finish(fetched, near);
                    return Ok(());
                }
            }
        }

        let (taken, passed) = view.stride(&mut self.ranges, stride, forward)?;
        let spans = || Span::all(view, &taken);
        if let Some(matcher) = &mut self.matcher {
            matcher.charge(view.count(&taken), each);
            if members.is_none() {
                let (spans, long) = (Vec::from_iter(spans()), view.version().shape.long_ids);
                let ids = List::sorted(&spans, std::iter::empty(), long)?;
                members = Some(Arc::new(matcher.test(ids, records)?));
            }
        }
        let end = &mut self.ends[near];
        end.passed = passed;
        for span in spans() {
            span.each_member(members.as_deref(), |position, _| {
                end.found.push_from(view, span.spot(position))
            })?;
        }
        end.found.sort(None);
        Ok(())
    }

    /// Takes all that is left from `fetched`, which are all the entries that belong.
    fn finish(&mut self, mut fetched: FoundEntries, near: usize) {
        let [start, end] = self
            .ends
            .each_ref()
            .map(|end| end.passed.as_ref().map(|(key, id)| (key.part(), id.part())));
        fetched.retain(|entry| {
            start.is_none_or(|start| start < entry.pair())
                && end.is_none_or(|end| entry.pair() < end)
        });
        fetched.sort(None);
        self.ends[near].found = fetched;
        self.ranges.clear();
    }
}
