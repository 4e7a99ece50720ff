//! The entries of an index that belong to a query, in key order from either end.

use std::sync::Arc;

use super::costs::Costs;
use super::rows::Rows;
use super::set::List;
use super::sieve::Sieve;
use super::span::Span;
use super::{Hit, Query, RecordReader, Source};
use crate::error::Result;
use crate::index::{Pair, Spot, Windows};

/// After an error it must be discarded.
pub(crate) struct ByKey {
    index: Source,
    sieve: Option<Sieve>,
    /// What has not been looked at.
    windows: Windows,
    /// The start, then the end.
    ends: [End; 2],
    /// How many entries to take next if there is no sieve.
    plain_stride: usize,
}

#[derive(Default)]
struct End {
    /// The nearest key and id that are outside the windows.
    passed: Option<Pair>,
    /// What has been found between the windows and this end, in ascending order.
    found: Rows,
}

impl ByKey {
    /// Without a query, all entries belong.
    pub(crate) fn new(index: Source, query: Option<&Query>, records: &dyn RecordReader) -> Self {
        let (windows, sieve) = match query {
            Some(query) => Sieve::new(query, &index, records),
            None => (index.view.whole(), None),
        };
        Self { index, sieve, windows, ends: Default::default(), plain_stride: 16 }
    }

    /// Before any is taken, leaves out the entries up to `pair`, or from it on if not `forward`.
    pub(crate) fn pass(&mut self, pair: Pair, forward: bool) -> Result<()> {
        self.index.view.pass(&mut self.windows, &pair, forward)?;
        self.ends[usize::from(!forward)].passed = Some(pair);
        Ok(())
    }

    #[inline]
    pub(crate) fn take(
        &mut self,
        forward: bool,
        records: &dyn RecordReader,
    ) -> Result<Option<Hit<'_>>> {
        let near = usize::from(!forward);
        while self.ends[near].found.is_empty() && self.windows.iter().any(|w| !w.is_empty()) {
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
        if let Some(sieve) = &mut self.sieve {
            members = sieve.set_if_due(0.0, records)?;
            stride = sieve.stride();
            if let Some(set) = &members {
                each = sieve.read_time(set);
                if set.len() == 0 {
                    self.finish(Rows::default(), near);
                    return Ok(());
                }
                if sieve.fetch_time(set).is_some_and(|time| sieve.is_due(each, time))
                    && let Some(rows) = sieve.fetch(set, &self.index, records)?
                {
                    self.finish(rows, near);
                    return Ok(());
                }
            }
        }

        let (taken, passed) = view.stride(&mut self.windows, stride, forward)?;
        let spans =
            || taken.iter().enumerate().map(|(run, range)| Span::new(view, run, range.clone()));
        if let Some(sieve) = &mut self.sieve {
            sieve.charge(view.count(&taken), each);
            if members.is_none() {
                let (spans, long) = (Vec::from_iter(spans()), view.version().shape.long_ids);
                let ids = List::sorted(&spans, std::iter::empty(), long)?;
                members = Some(Arc::new(sieve.test(ids, records)?));
            }
        }
        let end = &mut self.ends[near];
        end.passed = passed;
        for (run, span) in spans().enumerate() {
            span.each_member(members.as_deref(), |position, _| {
                end.found.push_from(view, Spot { run, position })
            })?;
        }
        end.found.sort(None);
        Ok(())
    }

    /// Takes all that is left from `rows`, which are all the entries that belong.
    fn finish(&mut self, mut rows: Rows, near: usize) {
        let [start, end] = self
            .ends
            .each_ref()
            .map(|end| end.passed.as_ref().map(|(key, id)| (key.part(), id.part())));
        rows.retain(|row| {
            start.is_none_or(|start| start < row.pair()) && end.is_none_or(|end| row.pair() < end)
        });
        rows.sort(None);
        self.ends[near].found = rows;
        self.windows.clear();
    }
}
