//! One immutable state of an index, and the interleaved search of its runs.

use std::cmp::Reverse;

use smallvec::{SmallVec, smallvec};

use super::Changes;
use crate::error::Result;
use crate::fusion::{Cpu, dispatch};
use crate::key::{Part, Shape};
use crate::segment::{KeyBuffer, Landing, RawSegment, Run};
use crate::storage::{HostMark, Manifest};

/// One position for each run.
pub(crate) type Positions = SmallVec<[usize; 8]>;

/// One landing for each run and each of some keys.
pub(crate) type Landings = SmallVec<[Landing; INLINE]>;

const INLINE: usize = 14;

/// Keys whose searches [`Version::delete`] interleaves.
const GROUP: usize = 8;

/// A run as part of an index.
#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) run: Run,
    /// The number of its segment, unique in the index, or `None` for a run of the write buffer.
    pub(crate) number: Option<u64>,
}

impl Member {
    pub(crate) fn is_buffered(&self) -> bool {
        self.number.is_none()
    }
}

/// Aligned, so that other threads taking snapshots, which changes the count in its `Arc`, do not evict it.
#[derive(Clone)]
#[repr(align(64))]
pub(crate) struct Version {
    pub(crate) members: Vec<Member>,
    pub(crate) cpu: Cpu,
    pub(crate) shape: Shape,
    /// The host state of the last flush.
    pub(crate) mark: Option<HostMark>,
}

impl Version {
    /// The version that `manifest` describes, given its runs.
    pub(crate) fn stored(manifest: &Manifest, runs: Vec<Run>, cpu: Cpu) -> Self {
        let members = runs.into_iter().zip(&manifest.segments);
        let members =
            members.map(|(run, record)| Member { run, number: Some(record.file.number) }).collect();
        Self { members, cpu, shape: manifest.types.shape(), mark: manifest.host }
    }

    /// A version like this one with other members.
    pub(crate) fn with(&self, members: Vec<Member>) -> Self {
        Self { members, ..*self }
    }

    /// Drops the runs that have no live entry, and puts the rest in order: segments before the
    /// buffer, and large before small, so that the longest cache misses start first.
    pub(crate) fn tidy(&mut self) {
        self.members.retain(|member| member.run.live() > 0);
        self.members.sort_by_key(|member| (member.is_buffered(), Reverse(member.run.live())));
    }

    /// The number of live entries.
    pub(crate) fn len(&self) -> usize {
        self.members.iter().map(|member| member.run.live()).sum()
    }

    /// For each key and then each run, sets the next of `out` to where the key lands in the run. All
    /// descents come before any leaf is read, so their misses overlap.
    pub(crate) fn search(&self, keys: &[Part<'_>], out: &mut [Landing]) -> Result<()> {
        let runs = self.members.len().max(1);
        dispatch!(self.cpu, |simd| {
            for (key, slots) in keys.iter().zip(out.chunks_mut(runs)) {
                for (member, slot) in self.members.iter().zip(slots) {
                    slot.position = member.run.segment.aim(simd, *key);
                }
            }
            for (key, slots) in keys.iter().zip(out.chunks_mut(runs)) {
                // Small runs first: theirs are the leaves that are in the cache by now.
                for (member, slot) in self.members.iter().zip(slots).rev() {
                    *slot = member.run.segment.finish(simd, *key, slot.position)?;
                }
            }
            Ok(())
        })
    }

    /// Room for the landings of `keys` keys.
    #[inline(always)]
    pub(crate) fn slots(&self, keys: usize) -> Landings {
        match keys * self.members.len() {
            // Zeroing a fixed size is several times faster than the general way.
            len @ ..=INLINE => SmallVec::from_buf_and_len([Landing::default(); INLINE], len),
            len => smallvec![Landing::default(); len],
        }
    }

    /// Marks the entries that `changes` name as dead, where there are any. After an error the version
    /// must be discarded.
    pub(crate) fn delete(&mut self, changes: &Changes) -> Result<()> {
        let runs = self.members.len();
        let (mut pairs, mut landings) = (changes.iter(), self.slots(changes.len().min(GROUP)));
        for _ in (0..changes.len()).step_by(GROUP).filter(|_| runs > 0) {
            let (mut keys, mut ids, mut len) =
                ([Part::default(); GROUP], [Part::default(); GROUP], 0);
            for (key, id, _) in pairs.by_ref().take(GROUP) {
                (keys[len], ids[len]) = (key, id);
                len += 1;
            }
            self.search(&keys[..len], &mut landings)?;
            for (pair, landings) in keys.into_iter().zip(ids).zip(landings.chunks(runs)).take(len) {
                for (Member { run, .. }, &landing) in self.members.iter_mut().zip(landings) {
                    if let (position, true) = run.segment.advance_to(self.cpu, landing, pair)?
                        && run.is_live(position)
                    {
                        run.delete(self.cpu, position)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// [`delete`](Self::delete) for the entries that another segment has at `positions`.
    pub(crate) fn delete_entries_of(
        &mut self,
        segment: &RawSegment,
        positions: impl Iterator<Item = usize>,
    ) -> Result<()> {
        if self.members.is_empty() {
            return Ok(());
        }
        let (mut changes, buffer) = (Changes::default(), &mut KeyBuffer::new());
        for position in positions {
            let row = segment.row(self.cpu, self.shape, position, None, buffer)?;
            changes.push(row.key, row.id, None);
            if changes.len() == 8 * GROUP {
                self.delete(&changes)?;
                changes.clear();
            }
        }
        self.delete(&changes)
    }
}
