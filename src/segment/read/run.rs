//! A segment as its deletions leave it: moving among the live entries.
//!
//! A segment never changes, so a dead entry keeps its position. The deletions count the dead before any
//! position, so counting the live entries of a range, or passing a million dead ones, takes a few
//! steps.

use std::ops::Range;
use std::sync::Arc;

use crate::roster::RosterIds;
use crate::segment::{BLOCK, Bridge, Deletions, LEAF, PAGE, RawSegment, first_bits};

/// The live entries of one segment. Cloning is O(1), and a clone never sees later deletions.
#[derive(Clone)]
pub(crate) struct Run {
    pub(crate) segment: Arc<RawSegment>,
    pub(crate) deletions: Deletions,
    /// The bytes of the keys and ids of those dead entries that weigh more than one.
    pub(crate) dead_bytes: usize,
    /// The ids of the segment's numbers, if it has those. Any later moment of the roster will do, and
    /// taking one lets go of the files that the roster has joined since.
    pub(crate) roster: Option<Arc<RosterIds>>,
    bridge: Option<Arc<Bridge>>,
}

/// Merges are chosen by *weight*. An entry weighs one, or one for this many of its bytes if that is more.
const BYTES_A_WEIGHT: usize = 64;

impl Run {
    pub(crate) fn new(segment: RawSegment) -> Self {
        Self {
            deletions: Deletions::none(segment.len()),
            segment: Arc::new(segment),
            dead_bytes: 0,
            roster: None,
            bridge: None,
        }
    }

    /// The same segment with every entry live.
    pub(crate) fn undeleted(&self) -> Self {
        Self { deletions: Deletions::none(self.segment.len()), ..self.clone() }
    }

    /// Gives it a bridge to `base`, in place of one to any other run.
    pub(crate) fn bridge(&mut self, base: &Self) {
        if self.bridge_to(base).is_none() {
            self.bridge = Some(Arc::new(Bridge::to(&base.segment)));
        }
    }

    #[inline(always)]
    pub(crate) fn bridge_to(&self, base: &Self) -> Option<&Bridge> {
        self.bridge.as_deref().filter(|bridge| bridge.leads_to(&base.segment))
    }

    /// How many entries are live.
    #[inline(always)]
    pub(crate) fn live(&self) -> usize {
        self.segment.len() - self.deletions.count()
    }

    /// Notes the size of the key and id of an entry that has just been deleted.
    pub(crate) fn note_dead_bytes(&mut self, bytes: usize) {
        if bytes > BYTES_A_WEIGHT {
            self.dead_bytes = self.dead_bytes.saturating_add(bytes);
        }
    }

    /// About what the dead entries weigh. A key that many entries share is stored once and counted for
    /// each, so this can be too high, but never above what was written to make those entries.
    pub(crate) fn dead_weight(&self) -> usize {
        self.deletions.count().max(self.dead_bytes / BYTES_A_WEIGHT)
    }

    /// About what the live entries weigh.
    pub(crate) fn live_weight(&self) -> usize {
        let whole = self.segment.leaf_bytes() / BYTES_A_WEIGHT;
        self.live().max(whole.saturating_sub(self.dead_weight()))
    }

    /// How many entries of `range` are live.
    #[inline(always)]
    pub(crate) fn live_in(&self, range: &Range<usize>) -> usize {
        self.deletions.live_before(range.end) - self.deletions.live_before(range.start)
    }

    #[inline(always)]
    pub(crate) fn is_live(&self, position: usize) -> bool {
        self.deletions.bits(position / BLOCK) >> (position % BLOCK) & 1 == 0
    }

    /// [`is_live`](Self::is_live) without a descent for each position, if that pays for so many `lookups`.
    pub(crate) fn flat_liveness(&self, lookups: usize) -> Option<impl Fn(usize) -> bool> {
        let pages = self.segment.len().div_ceil(PAGE);
        (self.deletions.count() > 0 && lookups > 4 * pages).then(|| {
            let pages = Vec::from_iter((0..pages).map(|page| self.deletions.page_bits(page)));
            move |at: usize| pages[at / PAGE][at % PAGE / BLOCK] >> (at % BLOCK) & 1 == 0
        })
    }

    /// A bit for each live entry of `leaf` that lies in `range`, which must reach into it.
    #[inline(always)]
    pub(crate) fn live_bits(&self, leaf: usize, range: &Range<usize>) -> u32 {
        within(leaf, range) & !self.dead_bits(leaf)
    }

    #[inline(always)]
    pub(crate) fn dead_bits(&self, leaf: usize) -> u32 {
        (self.deletions.bits(leaf * LEAF / BLOCK) >> (leaf * LEAF % BLOCK)) as u32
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
}

/// The leaves that `range`, which is not empty, reaches into.
#[inline(always)]
pub(crate) fn leaves_of(range: &Range<usize>) -> Range<usize> {
    range.start / LEAF..range.end.div_ceil(LEAF)
}

/// A bit for each entry of `leaf` that lies in `range`, which must reach into it.
#[inline(always)]
pub(crate) fn within(leaf: usize, range: &Range<usize>) -> u32 {
    let first = leaf * LEAF;
    first_bits(LEAF.min(range.end - first)) & !first_bits(range.start.saturating_sub(first))
}
