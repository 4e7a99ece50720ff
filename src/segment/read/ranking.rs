//! The entries of a range in the order of their scores: a best-first descent of the min-trees.
//!
//! A queue holds ranges of positions, each with the best score that the trees give for it. The best
//! range is halved until one entry is left, and the other halves are queued. So the first ten of a
//! million entries cost ten descents, and no sort.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::run::leaves_of;
use crate::error::Result;
use crate::fusion::{Lanes, Simd, dispatch};
use crate::segment::{BLOCK, LEAF, Run, Side, first_bits};

/// A score and a position. Entries come in this order.
pub(crate) type ScoredPosition = (u64, usize);

/// All methods take the run that it was made for, or that run with more deletions.
#[derive(Clone)]
pub(crate) struct Ranking {
    side: Side,
    range: Range<usize>,
    /// The entries that rank before this have been passed.
    from: ScoredPosition,
    queue: BinaryHeap<Reverse<Item>>,
    /// Whether the queue holds every entry that is left. Otherwise it has the best of a block at most.
    is_listed: bool,
}

/// The positions `start..end`, of which none that is left ranks before `(score, start)`. If that range
/// is empty, it is the entry with this very rank.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Item {
    score: u64,
    start: usize,
    end: usize,
}

impl Item {
    fn entry((score, position): ScoredPosition) -> Reverse<Self> {
        Reverse(Self { score, start: position, end: position })
    }
}

impl Ranking {
    /// The entries of `range` that do not rank before `from`.
    pub(crate) fn new(range: Range<usize>, side: Side, from: ScoredPosition) -> Self {
        let whole = Item { score: 0, start: range.start, end: range.end };
        let queue = (!range.is_empty()).then_some(Reverse(whole)).into_iter().collect();
        Self { side, range, from, queue, is_listed: false }
    }

    pub(crate) fn from(&self) -> ScoredPosition {
        self.from
    }

    /// Whether [`skipped_to`](Self::skipped_to) would make it a [new](Self::new) ranking of these.
    pub(crate) fn leads_to(&self, range: &Range<usize>, side: Side, from: ScoredPosition) -> bool {
        self.range == *range && self.side == side && self.from <= from
    }

    /// Passes the entries that rank before `from`.
    pub(crate) fn skipped_to(self, from: ScoredPosition) -> Self {
        debug_assert!(!self.is_listed && self.from <= from);
        Self { from, ..self }
    }

    /// The length of its queue, unless that has been [narrowed](Self::keep_only) to one query's entries.
    pub(crate) fn queued(&self) -> Option<usize> {
        (!self.is_listed).then_some(self.queue.len())
    }

    /// Gives back the room of a queue that was once much longer.
    pub(crate) fn shrink(&mut self) {
        self.queue.shrink_to_fit();
    }

    /// Goes on with only those of `entries` that have not been passed.
    pub(crate) fn keep_only(&mut self, entries: Vec<ScoredPosition>) {
        let left = entries.into_iter().filter(|&rank| rank >= self.from);
        (self.queue, self.is_listed) = (left.map(Item::entry).collect(), true);
    }

    /// The next entry.
    pub(crate) fn peek(&mut self, run: &Run) -> Result<Option<ScoredPosition>> {
        while let Some(&Reverse(item)) = self.queue.peek() {
            let (rank, is_entry) = ((item.score, item.start), item.start == item.end);
            if is_entry && rank >= self.from && run.is_live(item.start) {
                return Ok(Some(rank));
            }
            self.queue.pop();
            // An entry has been skipped or has died since it was queued.
            self.descend(run, if is_entry { self.block_of(rank) } else { item })?;
        }
        Ok(None)
    }

    /// Passes the entry that [`peek`](Self::peek) gave.
    pub(crate) fn pass(&mut self) {
        let Some(Reverse(Item { score, start: position, end })) = self.queue.pop() else { return };
        debug_assert_eq!(position, end);
        self.from = (score, position + 1);
        if !self.is_listed {
            self.queue.push(Reverse(self.block_of((score, position))));
        }
    }

    /// What is left of the block whose best entry had this rank.
    fn block_of(&self, (score, position): ScoredPosition) -> Item {
        debug_assert!(!self.is_listed);
        let first = position - position % BLOCK;
        Item { score, start: first.max(self.range.start), end: (first + BLOCK).min(self.range.end) }
    }

    /// Follows the better half of `item` for as long as it may hold the next entry, and queues the rest.
    fn descend(&mut self, run: &Run, mut item: Item) -> Result<()> {
        loop {
            let (first, last) = (item.start / BLOCK, (item.end - 1) / BLOCK);
            let Some(level) = (first ^ last).checked_ilog2() else {
                let this = &*self;
                let best = dispatch!(run.segment.cpu, |simd| this.best_in(
                    simd,
                    run,
                    item.start..item.end
                ))?;
                self.queue.extend(best.map(Item::entry));
                return Ok(());
            };
            // Halves that are aligned have a cell each.
            let middle = (last >> level << level) * BLOCK;
            let halves = [self.bound(run, item.start..middle)?, self.bound(run, middle..item.end)?];
            let next = halves.iter().position(|half| half.is_some_and(|h| h.score <= item.score));
            for (index, half) in halves.into_iter().enumerate() {
                match half {
                    Some(half) if next == Some(index) => item = half,
                    Some(half) => self.queue.push(Reverse(half)),
                    None => {}
                }
            }
            if next.is_none() {
                return Ok(());
            }
        }
    }

    /// What the trees tell of `range`, or `None` if nothing is left of it.
    #[inline]
    fn bound(&self, run: &Run, range: Range<usize>) -> Result<Option<Item>> {
        let blocks = range.start / BLOCK..range.end.div_ceil(BLOCK);
        let least = |side: Side| match run.segment.shape.values {
            true => run.trees(side).minimum(blocks.clone()),
            false => Ok(side.score(0)),
        };
        // A tie with the last score counts only from the last position on.
        let Some(floor) = self.from.0.checked_add(u64::from(range.end <= self.from.1)) else {
            return Ok(None);
        };
        let best = least(self.side)?;
        // The cells of dead blocks hold the worst score, which a live entry can have too.
        let is_dead = best == u64::MAX && run.live_in(&range) == 0;
        let opposite = if self.side == Side::Min { Side::Max } else { Side::Min };
        if is_dead || best < floor && !least(opposite)? < floor {
            return Ok(None);
        }
        Ok(Some(Item { score: best.max(floor), start: range.start, end: range.end }))
    }

    /// The best entry that is left of `range`, which lies in one block.
    #[inline(always)]
    fn best_in(
        &self,
        simd: impl Simd,
        run: &Run,
        range: Range<usize>,
    ) -> Result<Option<ScoredPosition>> {
        let mut best: Option<ScoredPosition> = None;
        leaves_of(&range).for_each(|leaf| run.segment.prefetch_leaf(leaf));
        for leaf in leaves_of(&range) {
            let mut scores = [0; LEAF];
            if run.segment.shape.values {
                simd.unpack(run.segment.leaf(leaf)?.values(), &mut scores);
            }
            for score in &mut scores {
                *score = self.side.score(*score);
            }
            let earlier = first_bits(self.from.1.saturating_sub(leaf * LEAF).min(LEAF));
            let passed = simd.lanes_less(&scores, self.from.0)
                | at_most(simd, &scores, self.from.0) & earlier;
            let left = run.live_bits(leaf, &range) & !passed;
            let mut least = u64::MAX;
            for (index, &score) in scores.iter().enumerate() {
                least = least.min(if left >> index & 1 == 1 { score } else { u64::MAX });
            }
            if left != 0 && best.is_none_or(|(score, _)| least < score) {
                let index = (left & at_most(simd, &scores, least)).trailing_zeros() as usize;
                best = Some((least, leaf * LEAF + index));
            }
        }
        Ok(best)
    }
}

/// A bit for each of `scores` that is at most `bound`.
#[inline(always)]
fn at_most(simd: impl Simd, scores: &Lanes, bound: u64) -> u32 {
    match bound.checked_add(1) {
        Some(above) => simd.lanes_less(scores, above),
        None => u32::MAX,
    }
}
