//! A kind of move.

use std::ops::Range;

use crate::error::Result;
use crate::fusion::Cpu;
use crate::segment::{Run, Threshold};

/// A direction, and which entries to stop at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Move {
    pub(crate) forward: bool,
    pub(crate) threshold: Option<Threshold>,
}

impl Move {
    pub(crate) const NEXT: Self = Self { forward: true, threshold: None };
    pub(crate) const PREV: Self = Self { forward: false, threshold: None };

    /// The part of `window` that this move has before it at `cut`.
    #[inline(always)]
    pub(super) fn ahead(self, window: &Range<usize>, cut: usize) -> Range<usize> {
        let cut = super::view::clamp(cut, window);
        if self.forward { cut..window.end } else { window.start..cut }
    }

    /// The first position of `range` that this move stops at.
    #[inline(always)]
    pub(super) fn first_in(
        self,
        cpu: Cpu,
        run: &Run,
        range: Range<usize>,
    ) -> Result<Option<usize>> {
        match self.threshold {
            Some(threshold) => run.find(cpu, range, threshold, self.forward),
            None if self.forward => Ok(run.first_live(range)),
            None => Ok(run.last_live(range)),
        }
    }
}
