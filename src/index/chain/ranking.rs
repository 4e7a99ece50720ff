//! The entries of a chain in the order of their scores.
//!
//! A [`Ranking`] halves the blocks of one run, and always follows the best half. This does the same
//! with the links of a chain, and opens a link's own ranking only when that link may have the next entry.
//! The ten best of a thousand segments thus look into about ten.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use hashbrown::HashMap;

use super::{Chain, STRIDE, links_of};
use crate::error::Result;
use crate::segment::{Ranking, ScoredPosition, Side};

/// All methods take the chain that it was made for.
pub(crate) struct ChainRanking {
    side: Side,
    range: Range<usize>,
    /// Where a resumed ranking has started.
    from: Option<ScoredPosition>,
    queue: BinaryHeap<Reverse<Item>>,
    /// By the number of their link.
    opened: HashMap<usize, Ranking>,
}

/// Some links, of which no entry that is left comes before `rank`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Item {
    /// Its position lies in the first of the links.
    rank: ScoredPosition,
    count: usize,
}

impl ChainRanking {
    /// The entries of `range` that do not rank before `from`.
    pub(crate) fn new(range: Range<usize>, side: Side, from: Option<ScoredPosition>) -> Self {
        let links = links_of(&range);
        let all = Item { rank: (0, links.start * STRIDE), count: links.len() };
        let queue = (all.count > 0).then_some(Reverse(all)).into_iter().collect();
        Self { side, range, from, queue, opened: HashMap::new() }
    }

    /// The next entry.
    pub(crate) fn peek(&mut self, chain: &Chain) -> Result<Option<ScoredPosition>> {
        while let Some(&Reverse(Item { rank, count })) = self.queue.peek() {
            let first = rank.1 / STRIDE;
            if count > 1 {
                let (trees, middle) = (chain.trees(self.side)?, first + count / 2);
                self.queue.pop();
                for half in [first..middle, middle..first + count] {
                    let rank = (trees.minimum(half.clone())?, half.start * STRIDE);
                    self.queue.push(Reverse(Item { rank, count: half.len() }));
                }
                continue;
            }
            let next = self.of_link(chain, first).peek(&chain.links[first].run)?;
            let next = next.map(|(score, position)| (score, first * STRIDE + position));
            if next == Some(rank) {
                return Ok(next);
            }
            self.queue.pop();
            self.queue.extend(next.map(|rank| Reverse(Item { rank, count })));
        }
        Ok(None)
    }

    /// The ranking of one link. Passing its entries, or narrowing it, does the same to the whole.
    pub(crate) fn of_link(&mut self, chain: &Chain, link: usize) -> &mut Ranking {
        self.opened.entry(link).or_insert_with(|| {
            let piece = chain.piece(link, &self.range);
            let from = self.from.map(|(score, cut)| (score, cut.saturating_sub(piece.offset)));
            piece.run.ranking(piece.range, self.side, from)
        })
    }

    /// Leaves its place with the segments, so that the next page need not find it again.
    pub(crate) fn bookmark(self, chain: &Chain) {
        self.opened.into_iter().for_each(|(link, ranking)| chain.links[link].run.bookmark(ranking));
    }
}
