//! One immutable state of an index, and finding the entries that a write replaces.
//!
//! A *version* is a list of runs. A write makes a new one that shares nearly all of the old, so a
//! reader holds its own for as long as it likes, with no lock. There are no tombstones: a write looks
//! up each entry that it removes or replaces, and marks it as dead in its run.

use std::cmp::Reverse;
use std::sync::Arc;

use smallvec::SmallVec;

use super::changes::Action;
use super::{Changes, Spot, View};
use crate::error::Result;
use crate::fusion::Cpu;
use crate::key::{Encoded, Part, Shape};
use crate::segment::{KeyBuffer, RawSegment, Run};
use crate::storage::{HostMark, Manifest};

/// One position for each run.
pub(crate) type Cuts = SmallVec<[usize; 8]>;

/// A live entry that a change names.
struct Found {
    spot: Spot,
    /// The size of its key and id, where they are longer than a word.
    bytes: usize,
    is_removal: bool,
}

type FoundList = SmallVec<[Found; GROUP]>;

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
        let mut version = Self { members, cpu, shape: manifest.types.shape(), mark: manifest.host };
        // A writer leaves them in order, but the merge policy must not depend on a file for that.
        version.order_runs();
        version
    }

    /// A version like this one with other members.
    pub(crate) fn with(&self, members: Vec<Member>) -> Self {
        Self { members, ..*self }
    }

    /// Drops the runs that have no live entry, and puts the rest in order: segments before the
    /// buffer, and large before small, so that the longest cache misses start first.
    pub(crate) fn order_runs(&mut self) {
        self.members.retain(|member| member.run.live() > 0);
        self.members.sort_by_key(|member| (member.is_buffered(), Reverse(member.run.live())));
        self.bridge();
    }

    /// The segment with this number.
    pub(super) fn member(&self, number: u64) -> Option<&Member> {
        self.members.iter().find(|member| member.number == Some(number))
    }

    /// The number of live entries.
    pub(crate) fn len(&self) -> usize {
        self.members.iter().map(|member| member.run.live()).sum()
    }

    /// Marks the entries that `changes` name as dead, where there are any. Returns how many of the
    /// [removals](Changes::removals) found theirs. After an error the version must be discarded.
    pub(crate) fn delete(&mut self, changes: &Changes) -> Result<usize> {
        let (mut rest, mut removed) = (changes.iter(), 0);
        for _ in (0..changes.len()).step_by(GROUP) {
            let found = self.locate(rest.by_ref().take(GROUP))?;
            removed += self.delete_found(&found)?;
        }
        Ok(removed)
    }

    /// [`delete`](Self::delete) on a copy, for a few `changes`. No copy is made if they name no entry.
    pub(crate) fn without(&self, changes: &Changes) -> Result<(Option<Self>, usize)> {
        let (mut rest, mut found) = (changes.iter(), FoundList::new());
        for _ in (0..changes.len()).step_by(GROUP) {
            found.extend(self.locate(rest.by_ref().take(GROUP))?);
        }
        if found.is_empty() {
            return Ok((None, 0));
        }
        let mut next = self.clone();
        let removed = next.delete_found(&found)?;
        Ok((Some(next), removed))
    }

    /// Finds the live entries that these changes name, of which there are at most [`GROUP`].
    #[inline]
    fn locate<'a>(
        &self,
        changes: impl Iterator<Item = (Part<'a>, Part<'a>, Action)>,
    ) -> Result<FoundList> {
        let (mut keys, mut ids) = ([Part::default(); GROUP], [Part::default(); GROUP]);
        let (mut actions, mut len) = ([Action::Remove; GROUP], 0);
        for (key, id, action) in changes {
            if self.members.iter().any(|member| member.run.segment.spans_id(id)) {
                (keys[len], ids[len], actions[len]) = (key, id, action);
                len += 1;
            }
        }
        let mut found = FoundList::new();
        if len == 0 {
            return Ok(found);
        }
        let mut lower_bounds = self.slots(len);
        self.search_with_ids(&keys[..len], &ids[..len], &mut lower_bounds)?;
        for (at, lower_bounds) in lower_bounds.chunks(self.members.len()).enumerate() {
            let (key, id) = (keys[at], ids[at]);
            for (index, (Member { run, .. }, &lower_bound)) in
                self.members.iter().zip(lower_bounds).enumerate()
            {
                if let (position, true) = run.segment.advance_to(lower_bound, (key, id))?
                    && run.is_live(position)
                {
                    found.push(Found {
                        spot: Spot { run: index, position },
                        bytes: key.bytes.len() + id.bytes.len(),
                        is_removal: actions[at] == Action::Remove,
                    });
                }
            }
        }
        Ok(found)
    }

    /// Marks the entries as dead, and returns how many of them a removal named.
    fn delete_found(&mut self, found: &[Found]) -> Result<usize> {
        for &Found { spot, bytes, .. } in found {
            self.delete_at(spot)?;
            self.members[spot.run].run.note_dead_bytes(bytes);
        }
        Ok(found.iter().filter(|found| found.is_removal).count())
    }

    /// Marks the entry at `spot` as dead, unless it is.
    pub(crate) fn delete_at(&mut self, spot: Spot) -> Result<()> {
        let run = &mut self.members[spot.run].run;
        if run.is_live(spot.position) { run.delete(spot.position) } else { Ok(()) }
    }

    /// Makes the runs disjoint: of the entries with one key and id, that of the earliest run stays.
    pub(crate) fn without_shadowed(mut self) -> Result<Self> {
        if self.members.len() > 1 {
            let (view, mut last) = (View::new(Arc::new(self.clone())), None::<(Encoded, Encoded)>);
            view.for_each(self.shape, |entry, spot| {
                if last.as_ref().is_some_and(|(key, id)| (key.part(), id.part()) == entry.pair()) {
                    return self.delete_at(spot);
                }
                let (key, id) = last.get_or_insert_default();
                key.set(entry.key);
                id.set(entry.id);
                Ok(())
            })?;
        }
        self.order_runs();
        Ok(self)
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
            let entry = segment.entry(self.shape, position, None, buffer)?;
            changes.push(entry.key, entry.id, None);
            if changes.len() == 8 * GROUP {
                self.delete(&changes)?;
                changes.clear();
            }
        }
        self.delete(&changes).map(drop)
    }
}
