//! A segment as its deletions leave it: moving among the live entries.

use std::ops::Range;
use std::sync::Arc;

use super::{BLOCK, Deletions, PAGE, RawSegment};
use crate::error::Result;
use crate::key::Part;

/// The live entries of one segment. Cloning is O(1), and a clone never sees later deletions.
#[derive(Clone)]
pub(crate) struct Run {
    pub(crate) segment: Arc<RawSegment>,
    pub(crate) deletions: Deletions,
}

impl Run {
    pub(crate) fn new(segment: RawSegment) -> Self {
        Self { deletions: Deletions::none(segment.len()), segment: Arc::new(segment) }
    }

    /// How many entries are live.
    #[inline(always)]
    pub(crate) fn live(&self) -> usize {
        self.segment.len() - self.deletions.count()
    }

    /// How many entries of `range` are live.
    #[inline(always)]
    pub(crate) fn live_in(&self, range: &Range<usize>) -> usize {
        self.deletions.live_before(range.end) - self.deletions.live_before(range.start)
    }

    /// The position of the live entry with this key and id, given where the search for the key ended.
    #[inline(always)]
    pub(crate) fn live_position(
        &self,
        start: usize,
        pair: (Part<'_>, Part<'_>),
    ) -> Result<Option<usize>> {
        let segment = &self.segment;
        if start >= segment.len() || segment.key(start)? != pair.0 {
            return Ok(None);
        }
        let position = segment.advance_to(start, pair)?;
        let found = position < segment.len() && segment.row(position)?.pair() == pair;
        Ok((found && self.deletions.bits(position / BLOCK) >> (position % BLOCK) & 1 == 0)
            .then_some(position))
    }

    /// The first live position of `range`, however many dead ones come first.
    #[inline(always)]
    pub(crate) fn first_live(&self, range: Range<usize>) -> Option<usize> {
        if range.is_empty() {
            return None;
        }
        let position = match !self.deletions.bits(range.start / BLOCK) >> (range.start % BLOCK) {
            0 => self.deletions.select_live(self.deletions.live_before(range.start)),
            live => range.start + live.trailing_zeros() as usize,
        };
        (position < range.end).then_some(position)
    }

    /// The last live position of `range`.
    #[inline(always)]
    pub(crate) fn last_live(&self, range: Range<usize>) -> Option<usize> {
        if range.is_empty() {
            return None;
        }
        let last = range.end - 1;
        let position = match !self.deletions.bits(last / BLOCK) << (BLOCK - 1 - last % BLOCK) {
            0 => self.deletions.select_live(self.deletions.live_before(last).checked_sub(1)?),
            live => last - live.leading_zeros() as usize,
        };
        (position >= range.start).then_some(position)
    }

    /// Some positions around the live `position`, all in its page, none of which is dead. They may
    /// run past the segment's end.
    #[inline(always)]
    pub(crate) fn stretch(&self, position: usize) -> Range<usize> {
        if self.deletions.count() == 0 {
            return position / PAGE * PAGE..(position / PAGE + 1) * PAGE;
        }
        let (dead, bit) = (self.deletions.bits(position / BLOCK), position % BLOCK);
        let after = ((dead >> bit).trailing_zeros() as usize).min(BLOCK - bit);
        let before = ((dead << (BLOCK - 1 - bit)).leading_zeros() as usize).min(bit + 1);
        position + 1 - before..position + after
    }
}
