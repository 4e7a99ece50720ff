//! The entries with the least or greatest values of a range.
//!
//! The live entries of the runs are disjoint, so the answer is the best of the answers that the
//! min-trees of each run give.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Move, Pair, Ranges, Spot, View};
use crate::error::Result;
use crate::segment::{Ranking, ScoredPosition, Side};

impl View {
    /// The first entry of `ranges` that has the extreme value.
    pub(crate) fn extreme(&self, ranges: &[Range<usize>], side: Side) -> Result<Option<Spot>> {
        let mut scores = SmallVec::<[u64; 16]>::new();
        for (run, range) in self.runs().zip(ranges) {
            scores.push(run.best_score(range.clone(), side)?);
        }
        let least = scores.iter().copied().min().unwrap_or(u64::MAX);
        let mut firsts = Ranges::new();
        for ((run, range), score) in self.runs().zip(ranges).zip(scores) {
            let first =
                if score == least { run.first_best(range.clone(), side, least)? } else { None };
            firsts.push(first.map_or(0..0, |position| position..position + 1));
        }
        self.first_in(|run| firsts[run].clone(), Move::NEXT)
    }

    /// The `count` most extreme entries of `ranges`, the most extreme first and ties in key order.
    pub(crate) fn extremes(
        &self,
        ranges: &[Range<usize>],
        side: Side,
        count: usize,
    ) -> Result<Vec<Spot>> {
        let mut extremes = Extremes::new(self, ranges, side, None)?;
        std::iter::from_fn(|| extremes.next(self).transpose()).take(count).collect()
    }
}

/// The entries of some ranges, the most extreme first and ties in key order.
///
/// All methods take the view that it was made for. After an error it must be discarded.
pub(crate) struct Extremes {
    /// One for each run.
    rankings: Vec<Ranking>,
}

impl Extremes {
    /// With `after`, only the entries that come later than one with this score, key and id.
    pub(crate) fn new(
        view: &View,
        ranges: &[Range<usize>],
        side: Side,
        after: Option<&(u64, Pair)>,
    ) -> Result<Self> {
        let Some((score, (key, id))) = after else {
            let rankings = ranges.iter().map(|range| Ranking::new(range.clone(), side, (0, 0)));
            return Ok(Self { rankings: rankings.collect() });
        };
        let cuts = view.cut_at_pair((key.part(), id.part()), true)?;
        let rankings = view.runs().zip(ranges).zip(cuts);
        let rankings =
            rankings.map(|((run, range), cut)| run.resume(range.clone(), side, (*score, cut)));
        Ok(Self { rankings: rankings.collect() })
    }

    /// Leaves its place with the segments, so that the next page need not find it again.
    pub(crate) fn bookmark(self, view: &View) {
        view.runs().zip(self.rankings).for_each(|(run, ranking)| run.bookmark(ranking));
    }

    /// Of what is left of a run, goes on with only these entries.
    pub(crate) fn keep_only(&mut self, run: usize, entries: Vec<ScoredPosition>) {
        self.rankings[run].keep_only(entries);
    }

    pub(crate) fn next(&mut self, view: &View) -> Result<Option<Spot>> {
        let mut best: Option<(u64, Spot)> = None;
        for (run, ranking) in self.rankings.iter_mut().enumerate() {
            let Some((score, position)) = ranking.peek(view.run(run))? else {
                continue;
            };
            let spot = Spot { run, position };
            let is_better = match best {
                Some((rival, at)) if rival == score => view.pair(spot)? < view.pair(at)?,
                Some((rival, _)) => score < rival,
                None => true,
            };
            if is_better {
                best = Some((score, spot));
            }
        }
        Ok(best.map(|(_, spot)| spot).inspect(|spot| self.rankings[spot.run].pass()))
    }
}
