//! Single moves: each run names its nearest entry, and the nearest of those wins.

use std::cmp::Ordering;
use std::ops::Range;

use smallvec::SmallVec;

use super::{Edge, Move, Spot, View};
use crate::error::Result;
use crate::fusion::{Simd, dispatch};
use crate::index::Goal;
use crate::key::Part;
use crate::segment::{KeyBuffer, Landing};

/// An entry that a move may end at.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate {
    pub(crate) spot: Spot,
    /// Whether it is where the probe landed, so that its key starts as the probe does.
    pub(crate) landed: bool,
}

type Candidates = SmallVec<[Candidate; 8]>;

impl View {
    /// The first entry after `edge`, or the last before it if not `forward`.
    #[inline]
    pub(crate) fn nearest(&self, edge: &Edge, forward: bool) -> Result<Option<Candidate>> {
        if let ([only], Edge::Before(probe), true) = (&self.version().members[..], edge, forward) {
            let landed_at = only.run.segment.search(self.version().cpu, probe.part())?.position;
            let found = only.run.first_live(Move::NEXT.ahead(&self.window(0), landed_at));
            return Ok(found.map(|position| Candidate {
                spot: Spot { run: 0, position },
                landed: position == landed_at,
            }));
        }
        self.nearest_of_all(edge, forward)
    }

    fn nearest_of_all(&self, edge: &Edge, forward: bool) -> Result<Option<Candidate>> {
        let (step, mut landings) = (Move { forward, threshold: None }, self.version().slots(1));
        match edge {
            Edge::Before(probe) if forward && !landings.is_empty() => {
                let Range { start: from, end: to } = self.window(0);
                self.version().search_for(
                    probe.part(),
                    Goal::Successor { from, to },
                    &mut landings,
                )?;
            }
            _ => self.cut(edge, &mut landings)?,
        }
        self.nearest_from(|run| self.window(run), edge, &landings, step)
    }

    /// The entry of the `windows` that `step` comes to from `edge`, which has these `landings`.
    #[inline(always)]
    pub(super) fn nearest_from(
        &self,
        windows: impl Fn(usize) -> Range<usize>,
        edge: &Edge,
        landings: &[Landing],
        step: Move,
    ) -> Result<Option<Candidate>> {
        let (Edge::Before(probe), Move::NEXT) = (edge, step) else {
            let ahead = |run: usize| step.ahead(&windows(run), landings[run].position);
            return Ok(self.first_in(ahead, step)?.map(|spot| Candidate { spot, landed: false }));
        };
        // Only the runs with the least lead can have the answer, and most often that is one.
        let (mut tied, mut least) = (Candidates::new(), u64::MAX);
        for (index, (run, landing)) in self.runs().zip(landings).enumerate() {
            if landing.lead > least {
                continue;
            }
            let Some(position) = run.first_live(step.ahead(&windows(index), landing.position))
            else {
                continue;
            };
            let landed = position == landing.position;
            let lead = match landed {
                true => landing.lead,
                false => run.segment.lead_at(self.version().cpu, position, probe.part())?,
            };
            if lead < least {
                tied.clear();
                least = lead;
            }
            if lead == least {
                tied.push(Candidate { spot: Spot { run: index, position }, landed });
            }
        }
        match tied[..] {
            [only] => Ok(Some(only)),
            _ => self.first_of(&tied, probe.part().bytes, true),
        }
    }

    /// The first entry that `step` stops at, given the positions that it has `ahead` in each run.
    pub(super) fn first_in(
        &self,
        ahead: impl Fn(usize) -> Range<usize>,
        step: Move,
    ) -> Result<Option<Spot>> {
        let mut candidates = Candidates::new();
        for (index, run) in self.runs().enumerate() {
            if let Some(position) = step.first_in(self.version().cpu, run, ahead(index))? {
                candidates.push(Candidate { spot: Spot { run: index, position }, landed: false });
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
        dispatch!(self.version().cpu, |simd| {
            let (mut best, mut best_key, mut key) = (*first, best_key, key);
            let mut best_word = self.key_of(simd, best, probe, best_key)?.word;
            for &other in others {
                let word = self.key_of(simd, other, probe, key)?.word;
                let same = simd.common_prefix(key, best_key);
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
        })
    }

    #[inline(always)]
    fn key_of<'a>(
        &self,
        simd: impl Simd,
        Candidate { spot, landed }: Candidate,
        probe: &[u8],
        buffer: &'a mut KeyBuffer,
    ) -> Result<Part<'a>> {
        self.run(spot.run).segment.key(simd, spot.position, landed.then_some(probe), buffer)
    }

    #[inline(always)]
    fn id(&self, spot: Spot) -> Result<Part<'_>> {
        self.run(spot.run).segment.id(spot.position)
    }
}
