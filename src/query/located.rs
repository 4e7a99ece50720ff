//! A term that has been looked up, so that its entries and their number are known.

use std::ops::Range;
use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::domain::Domain;
use super::picks::Picks;
use super::set::Set;
use super::span::Span;
use super::{Keys, Source, Term};
use crate::error::Result;
use crate::index::{Ranges, Spot};
use crate::key::Encoded;
use crate::segment::{KeyBuffer, Run};

#[derive(Clone)]
pub(super) struct Located {
    pub(super) source: Source,
    pub(super) domain: Domain,
    pub(super) term: Arc<Term>,
    /// In the order of the tracks, and of the runs in each.
    pub(super) postings: SmallVec<[Postings; 4]>,
    /// Whether all its entries have the same key.
    pub(super) has_one_key: bool,
}

/// The entries of a term's keys in one run. The planner chooses a way for each of these.
#[derive(Clone)]
pub(super) struct Postings {
    /// Where position 0 of the run is in the view.
    pub(super) origin: Spot,
    /// Positions in the run. They ascend, and none is empty.
    pub(super) ranges: SmallVec<[Range<usize>; 1]>,
    /// How many live entries count. With a threshold on values, that is an estimate.
    pub(super) entries: u64,
    /// How many of those have their ids in stored bitmaps, and how many words the bitmaps have.
    pub(super) in_bitmaps: u64,
    pub(super) bitmap_words: usize,
}

impl Located {
    pub(super) fn new(source: Source, term: &Arc<Term>) -> Result<Self> {
        let (view, mut spans) = (&source.view, SmallVec::<[Span<'_>; 4]>::new());
        let mut add = |ranges: Ranges| spans.extend(Span::all(view, &ranges));
        match &term.keys {
            Keys::Between(edges) => add(view.ranges(edges)?),
            Keys::Listed(keys) => {
                view.each_key(keys.iter().map(Encoded::part), |_, ranges| {
                    add(ranges);
                    Ok(())
                })?;
            }
            Keys::Everything => add(view.whole()),
            Keys::OfIds(ids) => {
                let picks =
                    Picks::of_ids(view, &Domain::of(view).by_id(), ids.iter().map(Encoded::part))?;
                for span in Span::all(view, &view.whole()) {
                    spans.extend(
                        picks.of(&span).map(|at| Span { range: at..at + 1, ..span.clone() }),
                    );
                }
            }
        }
        spans.sort_by_key(|span| (span.origin.track, span.origin.position));
        let has_one_key = match &term.keys {
            Keys::Listed(keys) => keys.len() == 1,
            Keys::Between(_) => ends_agree(&spans)?,
            Keys::Everything | Keys::OfIds(_) => false,
        };
        let mut postings = SmallVec::new();
        for of_run in spans.chunk_by(|a, b| a.origin == b.origin) {
            postings.push(Postings::new(of_run, term)?);
        }
        drop(spans);
        Ok(Self { domain: Domain::of(view), source, term: Arc::clone(term), postings, has_one_key })
    }

    /// Whether what each range holds for ids ascends.
    pub(super) fn ascends(&self) -> bool {
        (self.has_one_key || matches!(self.term.keys, Keys::Listed(_)))
            && !self.domain.is_numbered()
    }

    pub(super) fn run_of(&self, postings: &Postings) -> &Run {
        self.source.view.locate(postings.origin).0
    }

    pub(super) fn spans_of<'a>(&'a self, postings: &'a Postings) -> impl Iterator<Item = Span<'a>> {
        let (cpu, run) = (self.source.view.version().cpu, self.run_of(postings));
        let (origin, threshold, ascends) = (postings.origin, self.term.values, self.ascends());
        postings.ranges.iter().cloned().map(move |range| Span {
            cpu,
            run,
            range,
            origin,
            threshold,
            ascends,
        })
    }

    pub(super) fn spans(&self) -> impl Iterator<Item = Span<'_>> {
        self.postings.iter().flat_map(|postings| self.spans_of(postings))
    }

    /// The records' own ids, where the leaves hold numbers. Those of each key come in order, so they take
    /// only a merge, and not the sort that a set of numbers would.
    pub(super) fn ids(&self) -> Result<Set> {
        let mut numbers = Vec::new();
        self.spans().try_for_each(|span| span.each_id(|number| numbers.push(number.word)))?;
        self.domain.ids_of(numbers.into_iter())
    }

    /// Whether it has all the entries from its first to its last.
    pub(super) fn is_whole(&self) -> bool {
        self.term.values.is_none()
            && !matches!(&self.term.keys, Keys::Listed(keys) | Keys::OfIds(keys) if keys.len() > 1)
    }

    /// From its first entry in a track to its last.
    pub(super) fn hull(&self, track: usize) -> Range<usize> {
        let mut own = self.postings.iter().filter(|postings| postings.origin.track == track);
        let Some(first) = own.next() else { return 0..0 };
        let last = own.next_back().unwrap_or(first);
        first.origin.position + first.ranges[0].start
            ..last.origin.position + last.ranges[last.ranges.len() - 1].end
    }
}

impl Postings {
    fn new(spans: &[Span<'_>], term: &Term) -> Result<Self> {
        let (origin, run) = (spans[0].origin, spans[0].run);
        let mut all =
            Self { origin, ranges: smallvec![], entries: 0, in_bitmaps: 0, bitmap_words: 0 };
        for span in spans {
            let span = Span { threshold: term.values, ..span.clone() };
            all.entries += span.estimate()?;
            for key in span.bitmaps() {
                all.in_bitmaps += run.live_in(&key.positions) as u64;
                all.bitmap_words += key.extent.len() / 8;
            }
            all.ranges.push(span.range);
        }
        Ok(all)
    }
}

/// Whether all `spans` start and end with one key.
fn ends_agree(spans: &[Span<'_>]) -> Result<bool> {
    let (buffer, mut first) = (&mut KeyBuffer::new(), None);
    for Span { run, range, .. } in spans {
        for position in [range.start, range.end - 1] {
            let key = run.segment.key(position, None, buffer)?;
            if first.get_or_insert_with(|| Encoded::from(key)).part() != key {
                return Ok(false);
            }
        }
    }
    Ok(true)
}
