//! Single moves: each track names its nearest entry, and the nearest of those wins.
//!
//! Putting a long key together costs about as much as finding it. So the tracks are compared by the
//! [distance](LowerBound::distance) that their search gave, and keys are read only where two tie.

use std::cmp::Ordering;
use std::ops::Range;

use smallvec::SmallVec;

use super::{Edge, Move, Spot, View};
use crate::error::Result;
use crate::index::{Goal, Track, Version};
use crate::key::Part;
use crate::memory::common_prefix;
use crate::segment::{KeyBuffer, LowerBound};

/// An entry that a move may end at.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate {
    pub(crate) spot: Spot,
    /// Whether it is the lower bound of the probe, so that its key starts as the probe does.
    pub(crate) is_lower_bound: bool,
}

type Candidates = SmallVec<[Candidate; 8]>;

impl View {
    /// The first entry after `edge`, or the last before it if not `forward`.
    #[inline]
    pub(crate) fn nearest(&self, edge: &Edge, forward: bool) -> Result<Option<Candidate>> {
        let Version { members, chains, .. } = self.version();
        if let ([only], [], Edge::Before(probe)) = (&members[..], &chains[..], edge) {
            let lower_bound = only.run.segment.search(probe.part())?.position;
            let step = Move { forward, threshold: None };
            let found =
                step.first_in(Track::Run(&only.run), step.ahead(&self.range(0), lower_bound))?;
            return Ok(found.map(|position| Candidate {
                spot: Spot { track: 0, position },
                is_lower_bound: position == lower_bound,
            }));
        }
        self.nearest_of_all(edge, forward)
    }

    fn nearest_of_all(&self, edge: &Edge, forward: bool) -> Result<Option<Candidate>> {
        let (step, mut lower_bounds) = (Move { forward, threshold: None }, self.version().slots(1));
        match edge {
            Edge::Before(probe) if forward && !lower_bounds.is_empty() => {
                let Range { start: from, end: to } = self.range(0);
                self.version().search_for(
                    probe.part(),
                    Goal::Successor { from, to },
                    &mut lower_bounds,
                )?;
            }
            _ => self.cut(edge, &mut lower_bounds)?,
        }
        self.nearest_from(|track| self.range(track), edge, &lower_bounds, step)
    }

    /// The entry of the `ranges` that `step` comes to from `edge`, which has these `lower_bounds`.
    #[inline(always)]
    pub(super) fn nearest_from(
        &self,
        ranges: impl Fn(usize) -> Range<usize>,
        edge: &Edge,
        lower_bounds: &[LowerBound],
        step: Move,
    ) -> Result<Option<Candidate>> {
        let (Edge::Before(probe), Move::NEXT) = (edge, step) else {
            let ahead = |track: usize| step.ahead(&ranges(track), lower_bounds[track].position);
            return Ok(self
                .first_in(ahead, step)?
                .map(|spot| Candidate { spot, is_lower_bound: false }));
        };
        // Only the tracks with the least distance can have the answer, and most often that is one.
        let (mut tied, mut least) = (Candidates::new(), u64::MAX);
        for (index, (track, lower_bound)) in self.tracks().zip(lower_bounds).enumerate() {
            if lower_bound.distance > least {
                continue;
            }
            let Some(position) = track.first_live(step.ahead(&ranges(index), lower_bound.position))
            else {
                continue;
            };
            let is_lower_bound = position == lower_bound.position;
            let distance = match is_lower_bound {
                true => lower_bound.distance,
                false => {
                    let (run, position) = track.locate(position);
                    run.segment.distance_at(position, probe.part())?
                }
            };
            if distance < least {
                tied.clear();
                least = distance;
            }
            if distance == least {
                tied.push(Candidate { spot: Spot { track: index, position }, is_lower_bound });
            }
        }
        match tied[..] {
            [only] => Ok(Some(only)),
            // All have the very key that was sought.
            [mut best, ref others @ ..] if least == 0 => {
                for &other in others {
                    if self.id(other.spot)? < self.id(best.spot)? {
                        best = other;
                    }
                }
                Ok(Some(best))
            }
            _ => self.first_of(&tied, probe.part().bytes, true),
        }
    }

    /// The first entry that `step` stops at, given the positions that it has `ahead` in each track.
    pub(super) fn first_in(
        &self,
        ahead: impl Fn(usize) -> Range<usize>,
        step: Move,
    ) -> Result<Option<Spot>> {
        let mut candidates = Candidates::new();
        for (index, track) in self.tracks().enumerate() {
            if let Some(position) = step.first_in(track, ahead(index))? {
                candidates.push(Candidate {
                    spot: Spot { track: index, position },
                    is_lower_bound: false,
                });
            }
        }
        Ok(self.first_of(&candidates, &[], step.forward)?.map(|first| first.spot))
    }

    /// Whichever of `candidates` a walk in this direction meets first; the earliest of equal ones.
    fn first_of(
        &self,
        candidates: &[Candidate],
        probe: &[u8],
        forward: bool,
    ) -> Result<Option<Candidate>> {
        let [first, others @ ..] = candidates else { return Ok(None) };
        if others.is_empty() {
            return Ok(Some(*first));
        }
        let nearer = if forward { Ordering::Less } else { Ordering::Greater };
        let [best_key, key] = &mut <[KeyBuffer; 2]>::default();
        let (mut best, mut best_key, mut key) = (*first, best_key, key);
        let mut best_word = self.key_of(best, probe, best_key)?.word;
        for &other in others {
            let word = self.key_of(other, probe, key)?.word;
            let same = common_prefix(key, best_key);
            let mut order = (word, key.get(same)).cmp(&(best_word, best_key.get(same)));
            if order.is_eq() {
                order = self.id(other.spot)?.cmp(&self.id(best.spot)?);
            }
            if order == nearer {
                (best, best_word) = (other, word);
                std::mem::swap(&mut best_key, &mut key);
            }
        }
        Ok(Some(best))
    }

    #[inline(always)]
    fn key_of<'a>(
        &self,
        Candidate { spot, is_lower_bound }: Candidate,
        probe: &[u8],
        buffer: &'a mut KeyBuffer,
    ) -> Result<Part<'a>> {
        let (run, position) = self.locate(spot);
        run.segment.key(position, is_lower_bound.then_some(probe), buffer)
    }
}
