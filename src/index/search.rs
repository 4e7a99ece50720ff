//! Searching all the runs of a version for a key.
//!
//! An index is several runs, and any of them may hold the answer. Searched one after another, each would
//! wait for its own cache miss, about 100 ns. So a search first descends the tree of every run, which
//! starts loading a leaf of each, and only then reads those leaves. The waits overlap, and five runs cost
//! little more than one. The keys of a batch, and the two ends of a range, are interleaved in the same way.
//!
//! With long keys the descent itself is dear, so there the small runs are skipped where their
//! [bridges](Bridge) show that they cannot matter.

use smallvec::{SmallVec, smallvec};

use super::{Member, Version};
use crate::error::Result;
use crate::fusion::dispatch;
use crate::key::Part;
use crate::segment::{Bridge, LowerBound, Run};

/// A lower bound in each track, for each of some keys: first all those of the first key, and so on.
pub(crate) type LowerBounds = SmallVec<[LowerBound; INLINE]>;

const INLINE: usize = 14;

/// The position that a run gets if it was not searched. It is past the end, so the run offers no entry.
const SKIPPED: usize = usize::MAX;

/// What a search is for, which decides the runs that it can skip.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Goal {
    /// The entries that have the key.
    Key,
    /// The first entry from the key on. `from..to` is what the view shows of the largest run: an entry outside
    /// it cannot be the answer, so it rules out no other run.
    Successor { from: usize, to: usize },
}

impl Version {
    /// Room for the lower bounds of this many keys.
    #[inline(always)]
    pub(crate) fn slots(&self, keys: usize) -> LowerBounds {
        match keys * self.track_count() {
            // Zeroing a fixed size is several times faster than the general way.
            len @ ..=INLINE => SmallVec::from_buf_and_len([LowerBound::default(); INLINE], len),
            len => smallvec![LowerBound::default(); len],
        }
    }

    /// Fills `out` with the [lower bounds](LowerBounds) of `keys`.
    pub(crate) fn search(&self, keys: &[Part<'_>], out: &mut [LowerBound]) -> Result<()> {
        self.search_with_ids(keys, &[], out)
    }

    /// [`search`](Self::search) for whole entries. A key that has an id in `ids` is sought only in the runs
    /// whose least and greatest ids enclose it. While ids count up, a new record thus costs no search.
    pub(crate) fn search_with_ids(
        &self,
        keys: &[Part<'_>],
        ids: &[Part<'_>],
        out: &mut [LowerBound],
    ) -> Result<()> {
        self.search_chains(keys, out)?;
        let tracks = self.track_count();
        dispatch!(self.cpu, |simd| {
            // Between the two passes, the position of a slot holds the number of a leaf.
            for (index, key) in keys.iter().enumerate() {
                for (Member { run, .. }, slot) in
                    self.members.iter().zip(&mut out[index * tracks..])
                {
                    let is_wanted = ids.get(index).is_none_or(|&id| run.may_have_id(id));
                    slot.position = if is_wanted { run.segment.aim(simd, *key) } else { SKIPPED };
                }
            }
            for (index, key) in keys.iter().enumerate() {
                // Small runs first: theirs are the leaves that are in the cache by now.
                let slots = &mut out[index * tracks..][..self.members.len()];
                for (Member { run, .. }, slot) in self.members.iter().zip(slots).rev() {
                    *slot = match slot.position {
                        SKIPPED => LowerBound::at(SKIPPED),
                        leaf => run.segment.finish(simd, *key, leaf)?,
                    };
                }
            }
            Ok(())
        })
    }

    /// [`search`](Self::search) for one key, which may skip the runs that do not matter to `goal`.
    #[inline]
    pub(crate) fn search_for(
        &self,
        key: Part<'_>,
        goal: Goal,
        out: &mut [LowerBound],
    ) -> Result<()> {
        match (&self.members[..], &mut *out) {
            ([base, small @ ..], [first, slots @ ..])
                if self.shape.long_keys && !small.is_empty() =>
            {
                *first = search_by_bridges(key, goal, &base.run, small, slots)?;
                self.search_chains(&[key], out)
            }
            _ => self.search(&[key], out),
        }
    }

    /// Fills those of `out` that are of chains.
    #[inline]
    fn search_chains(&self, keys: &[Part<'_>], out: &mut [LowerBound]) -> Result<()> {
        for (chain, track) in self.chains.iter().zip(self.members.len()..) {
            for (index, key) in keys.iter().enumerate() {
                out[index * self.track_count() + track] = chain.search(*key)?;
            }
        }
        Ok(())
    }

    /// Gives each run but the largest a bridge to the largest, unless it has one.
    pub(super) fn bridge(&mut self) {
        if let (true, [base, small @ ..]) = (self.shape.long_keys, &mut self.members[..]) {
            small.iter_mut().for_each(|member| member.run.bridge(&base.run));
        }
    }
}

/// Returns the lower bound of a long `key` in the `base`, and sets `slots` to those in the `small` runs.
///
/// Say that the base has "ant" and "cow", and "bee" is sought. The base answers "cow". A small run has
/// something nearer only if one of its own keys lies after "ant" and not after "cow", and its bridge has
/// two bits for that gap: whether it has "cow" itself, and whether it has any other key there.
fn search_by_bridges(
    key: Part<'_>,
    goal: Goal,
    base: &Run,
    small: &[Member],
    slots: &mut [LowerBound],
) -> Result<LowerBound> {
    // 1. While the base's leaf loads, search the runs whose bridges are not built yet.
    let leaf = base.segment.aim_long(key);
    for (Member { run, .. }, slot) in small.iter().zip(&mut *slots) {
        let buckets = run.bridge_to(base).and_then(Bridge::buckets).inspect(|b| b.prefetch(leaf));
        *slot = LowerBound::at(if buckets.is_some() { SKIPPED } else { run.segment.aim_long(key) });
    }
    for (Member { run, .. }, slot) in small.iter().zip(&mut *slots).rev() {
        if slot.position != SKIPPED {
            *slot = run.segment.finish_long(key, slot.position)?;
            if let Some(bridge) = run.bridge_to(base) {
                bridge.note_search(&run.segment, &base.segment);
            }
        }
    }

    // 2. The base's answer. For a successor, the entry there is the one to beat, if the caller can see it.
    let found = base.segment.finish_long(key, leaf)?;
    let (position, base_has_key) = (found.position, found.distance == 0);
    let id_to_beat = match goal {
        Goal::Successor { from, to }
            if (from..to).contains(&position) && base.is_live(position) =>
        {
            Some(base.id(position)?)
        }
        _ => None,
    };

    // 3. Search those of the other runs that may have a better one.
    for (Member { run, .. }, slot) in small.iter().zip(slots) {
        let buckets = run.bridge_to(base).and_then(Bridge::buckets);
        let Some(buckets) = buckets.filter(|_| slot.position == SKIPPED) else { continue };
        let here = buckets.at(position);
        let matters = match (goal, id_to_beat) {
            (Goal::Key, _) if base_has_key => here.same_key,
            (Goal::Key, _) => here.new_key,
            // A small run wins with a key between the one sought and the base's, or with the base's key
            // and a lower id.
            (_, Some(id)) => here.new_key && !base_has_key || here.same_key && !run.ids_follow(id),
            // The base's entry is dead or out of range, so the answer may be any distance away.
            (_, None) => true,
        };
        if matters {
            *slot = run.segment.search(key)?;
        }
    }
    Ok(found)
}
