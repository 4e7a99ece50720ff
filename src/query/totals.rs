//! The count, the extremes and the sum of some values.

use std::ops::Range;

use super::float_sum::FloatSum;
use super::set::Set;
use super::span::Span;
use crate::error::Result;
use crate::index::View;
use crate::key::{KeyType, from_word};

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
    /// The count and the sum of `ranges`, without the extremes. Only floats are read one by one.
    pub(crate) fn sum_of(view: &View, ranges: &[Range<usize>], addend: Addend) -> Result<Self> {
        if addend == Addend::Word {
            let (count, words) = (view.count(ranges), view.sum(ranges)?);
            return Ok(Self { count, words, ..Self::default() });
        }
        Tally::of(view, ranges, None, addend)
    }
}

/// Totals in the making.
pub(super) struct Tally {
    totals: Totals,
    addend: Addend,
    floats: Option<Box<FloatSum>>,
}

impl Tally {
    pub(super) fn new(addend: Addend) -> Self {
        let floats = (addend != Addend::Word).then(Box::default);
        Self { totals: Totals { least: u64::MAX, ..Totals::default() }, addend, floats }
    }

    /// The totals of the entries of `ranges` whose ids are among `members`, or of all.
    pub(super) fn of(
        view: &View,
        ranges: &[Range<usize>],
        members: Option<&Set>,
        addend: Addend,
    ) -> Result<Totals> {
        let (mut tally, mut bare) = (Self::new(addend), 0);
        for span in Span::all(view, ranges) {
            match members {
                Some(members) if !view.version().shape.values => {
                    bare += span.count_members(members)?
                }
                _ => span.each_member(members, |_, value| {
                    tally.add(value);
                    Ok(())
                })?,
            }
        }
        Ok(if bare > 0 { Totals { count: bare, ..Totals::default() } } else { tally.finish() })
    }

    #[inline(always)]
    pub(super) fn add(&mut self, value: u64) {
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

    pub(super) fn finish(self) -> Totals {
        Totals { floats: self.floats.map_or(0.0, |floats| floats.rounded()), ..self.totals }
    }
}
