//! Searching the runs of a version together, so that their cache misses overlap.

use smallvec::{SmallVec, smallvec};

use super::{Member, Version};
use crate::error::Result;
use crate::fusion::dispatch;
use crate::key::Part;
use crate::segment::{Bridge, Landing};

/// One landing for each run and each of some keys.
pub(crate) type Landings = SmallVec<[Landing; INLINE]>;

const INLINE: usize = 14;

/// The landing in a run that was not searched: past its end, and on no key.
const SPARED: Landing = Landing::at(usize::MAX);

/// What a search is for, which decides the runs that it can spare.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Goal {
    /// The entries that have the key.
    Key,
    /// The first entry from the key on, if that of the base lies in `from..to`.
    Successor { from: usize, to: usize },
}

impl Version {
    /// Room for the landings of `keys` keys.
    #[inline(always)]
    pub(crate) fn slots(&self, keys: usize) -> Landings {
        match keys * self.members.len() {
            // Zeroing a fixed size is several times faster than the general way.
            len @ ..=INLINE => SmallVec::from_buf_and_len([Landing::default(); INLINE], len),
            len => smallvec![Landing::default(); len],
        }
    }

    /// For each key and then each run, sets the next of `out` to where the key lands in the run.
    pub(crate) fn search(&self, keys: &[Part<'_>], out: &mut [Landing]) -> Result<()> {
        self.search_where(keys, &[], out)
    }

    /// [`search`](Self::search). A key that has an id in `ids` is only sought in the runs whose ids
    /// span it, which are none if ids count up and it is new.
    pub(crate) fn search_where(
        &self,
        keys: &[Part<'_>],
        ids: &[Part<'_>],
        out: &mut [Landing],
    ) -> Result<()> {
        let runs = self.members.len();
        dispatch!(self.cpu, |simd| {
            for (index, key) in keys.iter().enumerate() {
                for (Member { run, .. }, slot) in self.members.iter().zip(&mut out[index * runs..])
                {
                    let is_wanted = ids.get(index).is_none_or(|&id| run.segment.spans_id(id));
                    slot.position =
                        if is_wanted { run.segment.aim(simd, *key) } else { SPARED.position };
                }
            }
            for (index, key) in keys.iter().enumerate() {
                // Small runs first: theirs are the leaves that are in the cache by now.
                for (Member { run, .. }, slot) in
                    self.members.iter().zip(&mut out[index * runs..][..runs]).rev()
                {
                    *slot = match slot.position {
                        usize::MAX => SPARED,
                        leaf => run.segment.finish(simd, *key, leaf)?,
                    };
                }
            }
            Ok(())
        })
    }

    /// [`search`](Self::search) for one key, sparing the runs that their bridges rule out for `goal`.
    #[inline]
    pub(crate) fn search_for(&self, key: Part<'_>, goal: Goal, out: &mut [Landing]) -> Result<()> {
        match (&self.members[..], &mut *out) {
            ([base, others @ ..], [first, slots @ ..])
                if self.shape.long_keys && !others.is_empty() =>
            {
                self.search_across(key, goal, (base, first), others, slots)
            }
            _ => self.search(&[key], out),
        }
    }

    fn search_across(
        &self,
        key: Part<'_>,
        goal: Goal,
        (base, landing): (&Member, &mut Landing),
        others: &[Member],
        slots: &mut [Landing],
    ) -> Result<()> {
        let (cpu, base) = (self.cpu, &base.run);
        dispatch!(cpu, |simd| {
            let leaf = base.segment.aim(simd, key);
            // While the base's leaf loads, the runs that have no bridge are searched.
            for (Member { run, .. }, slot) in others.iter().zip(&mut *slots) {
                match run.bridge_to(base).and_then(Bridge::buckets) {
                    Some(buckets) => {
                        buckets.prefetch(leaf);
                        *slot = SPARED;
                    }
                    None => slot.position = run.segment.aim(simd, key),
                }
            }
            for (Member { run, .. }, slot) in others.iter().zip(&mut *slots).rev() {
                if slot.position != SPARED.position {
                    *slot = run.segment.finish(simd, key, slot.position)?;
                    if let Some(bridge) = run.bridge_to(base) {
                        bridge.note_search(cpu, &run.segment, &base.segment);
                    }
                }
            }
            *landing = base.segment.finish(simd, key, leaf)?;

            let (position, is_equal) = (landing.position, landing.lead == 0);
            // For a successor, the id of the base's answer. If the base has none there, all runs count.
            let id = match goal {
                Goal::Successor { from, to }
                    if (from..to).contains(&position) && base.is_live(position) =>
                {
                    Some(base.segment.id(position)?)
                }
                _ => None,
            };
            for (Member { run, .. }, slot) in others.iter().zip(slots) {
                let buckets = run.bridge_to(base).and_then(Bridge::buckets);
                let Some(buckets) = buckets.filter(|_| slot.position == SPARED.position) else {
                    continue;
                };
                let crossing = buckets.at(position);
                let matters = match (goal, id) {
                    (Goal::Key, _) if is_equal => crossing.same_key,
                    (Goal::Key, _) => crossing.new_key,
                    (_, Some(id)) => {
                        crossing.new_key && !is_equal
                            || crossing.same_key && !run.segment.ids_follow(id)
                    }
                    (_, None) => true,
                };
                if matters {
                    *slot = run.segment.search(cpu, key)?;
                }
            }
            Ok(())
        })
    }

    /// Gives each run but the first a bridge to the first, unless it has one.
    pub(super) fn bridge(&mut self) {
        let Some((base, others)) = self.members.split_first_mut().filter(|_| self.shape.long_keys)
        else {
            return;
        };
        others.iter_mut().for_each(|member| member.run.bridge(&base.run));
    }
}
