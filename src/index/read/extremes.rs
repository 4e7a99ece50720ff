//! The entries with the least or greatest values of a range.
//!
//! The live entries of the tracks are disjoint, so the answer is the best of the answers that the
//! min-trees of each track give.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Move, Pair, Ranges, Spot, View};
use crate::error::Result;
use crate::index::{Chain, ChainRanking, Track, Version};
use crate::segment::{Ranking, Side};

impl View {
    /// The first entry of `ranges` that has the extreme value.
    pub(crate) fn extreme(&self, ranges: &[Range<usize>], side: Side) -> Result<Option<Spot>> {
        let mut scores = SmallVec::<[u64; 16]>::new();
        for (track, range) in self.tracks().zip(ranges) {
            scores.push(track.best_score(range.clone(), side)?);
        }
        let least = scores.iter().copied().min().unwrap_or(u64::MAX);
        let mut firsts = Ranges::new();
        for ((track, range), score) in self.tracks().zip(ranges).zip(scores) {
            let first =
                if score == least { track.first_best(range.clone(), side, least)? } else { None };
            firsts.push(first.map_or(0..0, |position| position..position + 1));
        }
        self.first_in(|track| firsts[track].clone(), Move::NEXT)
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
    /// One for each member of the version, and one for each chain.
    of_runs: Vec<Ranking>,
    of_chains: Vec<ChainRanking>,
}

impl Extremes {
    /// With `after`, only the entries that come later than one with this score, key and id.
    pub(crate) fn new(
        view: &View,
        ranges: &[Range<usize>],
        side: Side,
        after: Option<&(u64, Pair)>,
    ) -> Result<Self> {
        let cuts = after.map(|(_, (key, id))| view.cut_at_pair((key.part(), id.part()), true));
        let cuts = cuts.transpose()?;
        let (mut of_runs, mut of_chains) = (Vec::with_capacity(ranges.len()), Vec::new());
        for (index, (track, range)) in view.tracks().zip(ranges).enumerate() {
            let from = after.zip(cuts.as_ref()).map(|((score, _), cuts)| (*score, cuts[index]));
            match track {
                Track::Run(run) => of_runs.push(run.ranking(range.clone(), side, from)),
                Track::Chain(_) => of_chains.push(ChainRanking::new(range.clone(), side, from)),
            }
        }
        Ok(Self { of_runs, of_chains })
    }

    /// Leaves its place with the segments, so that the next page need not find it again.
    pub(crate) fn bookmark(self, view: &View) {
        let Version { members, chains, .. } = view.version();
        members.iter().zip(self.of_runs).for_each(|(member, ranking)| member.run.bookmark(ranking));
        chains.iter().zip(self.of_chains).for_each(|(chain, ranking)| ranking.bookmark(chain));
    }

    /// The ranking of the run that `spot` lies in.
    pub(crate) fn ranking_at(&mut self, view: &View, spot: Spot) -> &mut Ranking {
        match view.track(spot.track) {
            Track::Run(_) => &mut self.of_runs[spot.track],
            Track::Chain(chain) => {
                let ranking = &mut self.of_chains[spot.track - self.of_runs.len()];
                ranking.of_link(chain, Chain::link_of(spot.position))
            }
        }
    }

    pub(crate) fn next(&mut self, view: &View) -> Result<Option<Spot>> {
        let mut best: Option<(u64, Spot)> = None;
        for index in 0..self.of_runs.len() + self.of_chains.len() {
            let next = match view.track(index) {
                Track::Run(run) => self.of_runs[index].peek(run)?,
                Track::Chain(chain) => self.of_chains[index - self.of_runs.len()].peek(chain)?,
            };
            let Some((score, position)) = next else { continue };
            let spot = Spot { track: index, position };
            let is_better = match best {
                Some((rival, at)) if rival == score => view.pair(spot)? < view.pair(at)?,
                Some((rival, _)) => score < rival,
                None => true,
            };
            if is_better {
                best = Some((score, spot));
            }
        }
        Ok(best.map(|(_, spot)| spot).inspect(|&spot| self.ranking_at(view, spot).pass()))
    }
}
