//! One move of a cursor: a direction, and perhaps a bound that the value must pass. `next`, `prev`,
//! `next_below` and their kin differ only in this, so they share all their code.

use std::ops::Range;

use crate::error::Result;
use crate::index::Track;
use crate::segment::Threshold;

/// A direction, and which entries to stop at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Move {
    pub(crate) forward: bool,
    pub(crate) threshold: Option<Threshold>,
}

impl Move {
    pub(crate) const NEXT: Self = Self { forward: true, threshold: None };
    pub(crate) const PREV: Self = Self { forward: false, threshold: None };

    /// The part of `range` that this move has before it at `cut`.
    #[inline(always)]
    pub(super) fn ahead(self, range: &Range<usize>, cut: usize) -> Range<usize> {
        let cut = super::view::clamp(cut, range);
        if self.forward { cut..range.end } else { range.start..cut }
    }

    /// The first position of `range` that this move stops at.
    #[inline(always)]
    pub(super) fn first_in(self, track: Track<'_>, range: Range<usize>) -> Result<Option<usize>> {
        match self.threshold {
            Some(threshold) => track.find(range, threshold, self.forward),
            None if self.forward => Ok(track.first_live(range)),
            None => Ok(track.last_live(range)),
        }
    }
}
