//! What a query merges: a run, or a chain of runs.
//!
//! Either is a sorted row of entries that are addressed by position, so one cursor, one scan and one
//! count serve both. An index has only runs, and the methods that it needs most are inlined for them.

use std::ops::Range;

use super::Chain;
use crate::error::Result;
use crate::key::{Encoded, Part};
use crate::segment::{LowerBound, Run, STALE, Side, Threshold};

#[derive(Clone, Copy)]
pub(crate) enum Track<'a> {
    Run(&'a Run),
    Chain(&'a Chain),
}

/// What one run has of a range of a track.
#[derive(Clone)]
pub(crate) struct Piece<'a> {
    pub(crate) run: &'a Run,
    /// Positions in the run.
    pub(crate) range: Range<usize>,
    /// Added to one of those, this gives the position in the track.
    pub(crate) offset: usize,
}

impl<'a> Track<'a> {
    /// The position after all others.
    #[inline(always)]
    pub(crate) fn end(self) -> usize {
        match self {
            Self::Run(run) => run.segment.len(),
            Self::Chain(chain) => chain.end(),
        }
    }

    /// The run that has the entry at `position`, and the position there.
    #[inline(always)]
    pub(crate) fn locate(self, position: usize) -> (&'a Run, usize) {
        match self {
            Self::Run(run) => (run, position),
            Self::Chain(chain) => chain.locate(position),
        }
    }

    /// `range`, one run at a time. No piece is empty.
    #[inline]
    pub(crate) fn pieces(self, range: Range<usize>) -> impl Iterator<Item = Piece<'a>> {
        let (mut only, mut linked) = match self {
            Self::Run(run) => (Some(Piece { run, range, offset: 0 }), None),
            Self::Chain(chain) => (None, Some(chain.pieces(range))),
        };
        let pieces = std::iter::from_fn(move || only.take().or_else(|| linked.as_mut()?.next()));
        pieces.filter(|piece| !piece.range.is_empty())
    }

    /// The lower bound of `key`.
    pub(crate) fn search(self, key: Part<'_>) -> Result<LowerBound> {
        match self {
            Self::Run(run) => run.segment.search(key),
            Self::Chain(chain) => chain.search(key),
        }
    }

    /// The first position whose key and id are at least `pair`, and whether they are equal. `lower_bound`
    /// is that of the key.
    #[inline]
    pub(crate) fn advance_to(
        self,
        lower_bound: LowerBound,
        pair: (Part<'_>, Part<'_>),
    ) -> Result<(usize, bool)> {
        match self {
            Self::Run(run) => run.advance_to(lower_bound, pair),
            Self::Chain(_) if lower_bound.distance != 0 => Ok((lower_bound.position, false)),
            // The key may go on in later runs.
            Self::Chain(chain) => chain.search_pair(pair),
        }
    }

    /// The position after the last entry with `key`, which is the key at `position`.
    #[inline]
    pub(crate) fn end_of_key(self, position: usize, key: Part<'_>) -> Result<usize> {
        if let Self::Run(run) = self {
            return run.segment.end_of_key(position, key);
        }
        let mut above = Encoded::from(key);
        let end = if above.step_past() { self.search(above.part())?.position } else { self.end() };
        // Only leaves that are out of order could put it earlier.
        Ok(end.max(position + 1))
    }

    /// How many live entries come before `position`.
    #[inline(always)]
    pub(crate) fn live_before(self, position: usize) -> usize {
        match self {
            Self::Run(run) => run.deletions.live_before(position),
            Self::Chain(chain) => chain.live_before(position),
        }
    }

    /// How many entries of `range` are live.
    #[inline(always)]
    pub(crate) fn live_in(self, range: &Range<usize>) -> usize {
        self.live_before(range.end) - self.live_before(range.start)
    }

    /// The position of the live entry that has `rank` others before it. There must be one.
    pub(crate) fn select_live(self, rank: usize) -> usize {
        match self {
            Self::Run(run) => run.deletions.select_live(rank),
            Self::Chain(chain) => chain.select_live(rank),
        }
    }

    /// The first live position of `range`.
    #[inline(always)]
    pub(crate) fn first_live(self, range: Range<usize>) -> Option<usize> {
        match self {
            Self::Run(run) => run.first_live(range),
            Self::Chain(chain) => chain.first_live(range),
        }
    }

    /// The last live position of `range`.
    #[inline(always)]
    pub(crate) fn last_live(self, range: Range<usize>) -> Option<usize> {
        match self {
            Self::Run(run) => run.last_live(range),
            Self::Chain(chain) => chain.last_live(range),
        }
    }

    /// The first live position of `range` that passes `threshold`, or the last if not `forward`.
    #[inline]
    pub(crate) fn find(
        self,
        range: Range<usize>,
        threshold: Threshold,
        forward: bool,
    ) -> Result<Option<usize>> {
        match self {
            Self::Run(run) => run.find(range, threshold, forward),
            Self::Chain(chain) => chain.find(range, threshold, forward),
        }
    }

    /// The least score in `range`, or `u64::MAX` if it has no live entry.
    pub(crate) fn best_score(self, range: Range<usize>, side: Side) -> Result<u64> {
        match self {
            Self::Run(run) => run.best_score(range, side),
            Self::Chain(chain) => chain.best_score(range, side),
        }
    }

    /// The first live position of `range` with the score that [`best_score`](Self::best_score) gave.
    pub(crate) fn first_best(
        self,
        range: Range<usize>,
        side: Side,
        score: u64,
    ) -> Result<Option<usize>> {
        let Some(bound) = score.checked_add(1) else { return Ok(self.first_live(range)) };
        let found = self.find(range.clone(), Threshold { side, bound }, true)?;
        let (run, position) = self.locate(found.unwrap_or(range.start));
        match found {
            Some(_) if side.score(run.segment.value(position)?) == score => Ok(found),
            _ => Err(run.segment.damaged(STALE)),
        }
    }

    /// The sum of the live values of `range`, as words.
    pub(crate) fn sum(self, range: Range<usize>) -> Result<u128> {
        match self {
            Self::Run(run) => run.sum(range),
            Self::Chain(chain) => chain.sum(range),
        }
    }
}
