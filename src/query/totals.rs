//! The count, the extremes and the sum of some values.

use std::ops::Range;

use super::float_sum::FloatSum;
use super::matcher::Matcher;
use super::picks::Picks;
use super::planner::{Way, Ways};
use super::set::Set;
use super::span::Span;
use super::{Query, Source};
use crate::error::Result;
use crate::index::View;
use crate::key::{KeyType, from_word};
use crate::memory::set_bits;
use crate::segment::LEAF;

/// How values are added up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Addend {
    Word,
    F32,
    F64,
}

impl Addend {
    pub(crate) fn of(values: &KeyType) -> Self {
        match values {
            KeyType::F32 => Self::F32,
            KeyType::F64 => Self::F64,
            _ => Self::Word,
        }
    }
}

/// Values are words here. Of the two sums, only that for the values' [`Addend`] means anything.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    pub(crate) count: u64,
    pub(crate) least: u64,
    pub(crate) greatest: u64,
    pub(crate) words: u128,
    pub(crate) floats: f64,
}

impl Totals {
    /// The count and the sum of the entries of `ranges`, or of the `picks` among them, without the extremes.
    pub(crate) fn sum_of(
        view: &View,
        ranges: &[Range<usize>],
        picks: Option<&Picks>,
        addend: Addend,
    ) -> Result<Self> {
        if addend == Addend::Word && picks.is_none() {
            let (count, words) = (view.count(ranges), view.sum(ranges)?);
            return Ok(Self { count, words, ..Self::default() });
        }
        Self::read(view, ranges, picks, addend)
    }

    /// The same for the entries of `index` that belong to `query`. Their order does not matter, so they need not be picked.
    pub(crate) fn sum_under(query: &Query, index: &Source, addend: Addend) -> Result<Self> {
        let (view, (ranges, matcher)) = (&index.view, Matcher::new(query, index));
        let Some(mut matcher) = matcher else { return Self::sum_of(view, &ranges, None, addend) };
        let (set, planner, entries) = (matcher.set(index)?, query.planner, view.count(&ranges));
        let candidates = planner.candidates(&set, entries);
        let (mut tally, mut ways) = (Tally::new(addend), Ways::default());
        for span in Span::all(view, &ranges).filter(|_| set.len() > 0) {
            let way = planner.totalling(span.run, span.range.len(), candidates);
            ways.add(way);
            if way == Way::Column {
                tally.add_by_column(&span, &set)?;
            } else {
                let for_reading = set.for_testing(span.cpu, span.range.len() as u64, planner);
                tally.add_by_reading(&span, Some(for_reading.as_ref().unwrap_or(&set)))?;
            }
        }
        query.note("total", index, ways);
        Ok(tally.finish())
    }

    /// All their totals, from reading each value.
    pub(super) fn read(
        view: &View,
        ranges: &[Range<usize>],
        picks: Option<&Picks>,
        addend: Addend,
    ) -> Result<Self> {
        let mut tally = Tally::new(addend);
        for span in Span::all(view, ranges) {
            let Some(picks) = picks else {
                tally.add_by_reading(&span, None)?;
                continue;
            };
            for position in picks.of(&span) {
                tally.add(span.run.segment.value(position)?);
            }
        }
        Ok(tally.finish())
    }
}

/// Totals in the making.
struct Tally {
    totals: Totals,
    addend: Addend,
    floats: Option<Box<FloatSum>>,
}

impl Tally {
    fn new(addend: Addend) -> Self {
        let floats = (addend != Addend::Word).then(Box::default);
        Self { totals: Totals { least: u64::MAX, ..Totals::default() }, addend, floats }
    }

    /// Adds the entries of `span` whose ids are among `members`, or all.
    fn add_by_reading(&mut self, span: &Span<'_>, members: Option<&Set>) -> Result<()> {
        span.each_leaf(members, |leaf, bits| {
            set_bits(bits.into()).for_each(|index| self.add(leaf.value(index)));
            Ok(())
        })
    }

    fn add_by_column(&mut self, span: &Span<'_>, members: &Set) -> Result<()> {
        let (segment, mut positions) = (&span.run.segment, Vec::new());
        members.probe(span.run, std::slice::from_ref(&span.range), None, &mut |found| {
            positions.extend(found.iter().map(|&(_, position)| position));
        })?;
        for some in positions.chunks(16) {
            some.iter().for_each(|position| segment.prefetch_leaf(position / LEAF));
            some.iter().try_for_each(|&position| segment.value(position).map(|v| self.add(v)))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn add(&mut self, value: u64) {
        let Totals { count, least, greatest, words, .. } = &mut self.totals;
        (*count, *least, *greatest) = (*count + 1, value.min(*least), value.max(*greatest));
        *words += u128::from(value);
        if let Some(floats) = &mut self.floats {
            let float = match self.addend {
                Addend::F32 => from_word::<f32>(value).map(f64::from),
                _ => from_word::<f64>(value),
            };
            // Only a forged file has a word that is no float.
            floats.add(float.unwrap_or(f64::NAN));
        }
    }

    fn finish(self) -> Totals {
        Totals { floats: self.floats.map_or(0.0, |floats| floats.rounded()), ..self.totals }
    }
}
