//! One immutable state of an index, and the interleaved search of its runs.

use std::cmp::Reverse;

use smallvec::{SmallVec, smallvec};

use crate::error::Result;
use crate::fusion::{Cpu, dispatch};
use crate::key::{Part, Shape};
use crate::segment::{Run, Wanted};
use crate::storage::{HostMark, Manifest};

/// One number for each run.
pub(crate) type Positions = SmallVec<[usize; INLINE]>;

const INLINE: usize = 16;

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

    /// For each key and then each run, sets the next of `out` to the run's first position whose key
    /// is at least that key. All descents come before any leaf is read, so their misses overlap.
    pub(crate) fn search(
        &self,
        keys: &[Part<'_>],
        wanted: Wanted,
        out: &mut [usize],
    ) -> Result<()> {
        dispatch!(self.cpu, |simd| {
            let mut slots = out.iter_mut();
            for key in keys {
                for (member, slot) in self.members.iter().zip(&mut slots) {
                    *slot = member.run.segment.aim(simd, *key, wanted)?;
                }
            }
            let mut slots = out.iter_mut();
            for key in keys {
                for (member, slot) in self.members.iter().zip(&mut slots) {
                    *slot = member.run.segment.finish(simd, *key, *slot)?;
                }
            }
            Ok(())
        })
    }

    /// A zero for each run and each of `keys` keys.
    #[inline(always)]
    pub(crate) fn slots(&self, keys: usize) -> Positions {
        match keys * self.members.len() {
            // Zeroing a fixed size is several times faster than the general way.
            len @ ..=INLINE => SmallVec::from_buf_and_len([0; INLINE], len),
            len => smallvec![0; len],
        }
    }

    /// Marks the entries with these keys and ids as dead, where there are any. After an error the
    /// version must be discarded.
    pub(crate) fn delete<'a>(
        &mut self,
        pairs: impl IntoIterator<Item = Result<(Part<'a>, Part<'a>)>>,
    ) -> Result<()> {
        let runs = self.members.len();
        if runs == 0 {
            return Ok(());
        }
        let (mut pairs, mut found) = (pairs.into_iter(), Positions::new());
        loop {
            let (mut keys, mut ids, mut len) =
                ([Part::default(); GROUP], [Part::default(); GROUP], 0);
            for pair in pairs.by_ref().take(GROUP) {
                (keys[len], ids[len]) = pair?;
                len += 1;
            }
            found.resize(len * runs, 0);
            self.search(&keys[..len], Wanted::Position, &mut found)?;
            for (pair, starts) in keys.into_iter().zip(ids).zip(found.chunks(runs)) {
                for (member, &start) in self.members.iter_mut().zip(starts) {
                    if let Some(position) = member.run.live_position(start, pair)? {
                        member.run.delete(self.cpu, position)?;
                    }
                }
            }
            if len < GROUP {
                return Ok(());
            }
        }
    }
}
