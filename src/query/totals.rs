//! The count, the extremes and the sum of some values.

use std::ops::Range;

use super::float_sum::FloatSum;
use super::picks::Picks;
use super::span::Span;
use crate::error::Result;
use crate::index::View;
use crate::key::{KeyType, from_word};
use crate::memory::set_bits;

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

    /// All their totals, from reading each value.
    pub(super) fn read(
        view: &View,
        ranges: &[Range<usize>],
        picks: Option<&Picks>,
        addend: Addend,
    ) -> Result<Self> {
        let floats = (addend != Addend::Word).then(Box::default);
        let mut tally =
            Tally { totals: Self { least: u64::MAX, ..Self::default() }, addend, floats };
        for span in Span::all(view, ranges) {
            let Some(picks) = picks else {
                span.each_leaf(None, |leaf, bits| {
                    set_bits(bits.into()).for_each(|index| tally.add(leaf.value(index)));
                    Ok(())
                })?;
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
