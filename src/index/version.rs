//! One immutable state of an index, and finding the entries that a write replaces.
//!
//! A *version* is a list of runs. A write makes a new one that shares nearly all of the old, so a
//! reader holds its own for as long as it likes, with no lock. There are no tombstones: a write looks
//! up each entry that it removes or replaces, and marks it as dead in its run.

use std::cmp::Reverse;
use std::sync::Arc;

use smallvec::SmallVec;

use super::changes::{Action, Item};
use super::{Chain, Changes, Spot, Track};
use crate::error::Result;
use crate::fusion::Cpu;
use crate::key::{Part, Shape};
use crate::segment::{KeyBuffer, RawEntry, RawSegment, Run};
use crate::storage::{Contents, HostMark, IdForm, Manifest};

/// One position for each track.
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
    /// More runs. Only a version of a [set](super::set) has any, and that is only read.
    pub(crate) chains: Vec<Arc<Chain>>,
    pub(crate) cpu: Cpu,
    pub(crate) shape: Shape,
    /// What new runs hold for ids. If that is numbers, all its runs hold those, and otherwise none does.
    pub(crate) form: IdForm,
    /// The host state of the last flush.
    pub(crate) mark: Option<HostMark>,
    /// A later position of the host, if that flush is known to hold it as well.
    pub(crate) unchanged_until: u64,
}

impl Version {
    pub(crate) fn empty(cpu: Cpu, shape: Shape) -> Self {
        Self {
            members: Vec::new(),
            chains: Vec::new(),
            cpu,
            shape,
            form: IdForm::Plain,
            mark: None,
            unchanged_until: 0,
        }
    }

    /// The version that `manifest` describes, given what its files hold.
    pub(crate) fn stored(manifest: &Manifest, Contents { runs, form }: Contents, cpu: Cpu) -> Self {
        let members = runs.into_iter().zip(&manifest.segments);
        let members =
            members.map(|(run, record)| Member { run, number: Some(record.file.number) }).collect();
        let mut version =
            Self { members, form, mark: manifest.host, ..Self::empty(cpu, manifest.types.shape()) };
        // A writer leaves them in order, but the merge policy must not depend on a file for that.
        version.order_runs();
        version
    }

    /// A version like this one with other members.
    pub(crate) fn with(&self, members: Vec<Member>) -> Self {
        Self { members, chains: Vec::new(), form: self.form.clone(), ..*self }
    }

    /// Has each run read its ids from the roster as it is now.
    pub(super) fn refresh_roster(&mut self) {
        let ids = self.form.ids();
        self.members.iter_mut().for_each(|member| member.run.roster.clone_from(&ids));
    }

    /// How many tracks a query merges.
    #[inline(always)]
    pub(crate) fn track_count(&self) -> usize {
        self.members.len() + self.chains.len()
    }

    /// The members come first, and then the chains.
    #[inline(always)]
    pub(crate) fn track(&self, index: usize) -> Track<'_> {
        match self.members.get(index) {
            Some(member) => Track::Run(&member.run),
            None => Track::Chain(&self.chains[index - self.members.len()]),
        }
    }

    /// The runs of all its chains.
    pub(super) fn chained_runs(&self) -> impl Iterator<Item = &Run> + Clone {
        self.chains.iter().flat_map(|chain| chain.runs())
    }

    /// Drops the runs that have no live entry, and puts the rest in order: segments before the
    /// buffer, and large before small, so that the longest cache misses start first.
    pub(crate) fn order_runs(&mut self) {
        self.members.retain(|member| member.run.live() > 0);
        self.members.sort_by_key(|member| (member.is_buffered(), Reverse(member.run.live())));
        self.bridge();
    }

    /// The segment with this number.
    pub(crate) fn member(&self, number: u64) -> Option<&Member> {
        self.members.iter().find(|member| member.number == Some(number))
    }

    /// The number of live entries.
    pub(crate) fn len(&self) -> usize {
        let members = self.members.iter().map(|member| member.run.live());
        members.chain(self.chains.iter().map(|chain| chain.live_before(chain.end()))).sum()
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
    fn locate<'a>(&self, changes: impl Iterator<Item = Item<'a>>) -> Result<FoundList> {
        debug_assert!(self.chains.is_empty());
        if self.form.roster().is_some() {
            return self.locate_numbered(changes);
        }
        let (mut keys, mut ids) = ([Part::default(); GROUP], [Part::default(); GROUP]);
        let (mut actions, mut len) = ([Action::Remove; GROUP], 0);
        for Item { entry: RawEntry { key, id, .. }, action, .. } in changes {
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
                if let (position, true) = run.advance_to(lower_bound, (key, id))?
                    && run.is_live(position)
                {
                    found.push(Found {
                        spot: Spot { track: index, position },
                        bytes: key.bytes.len() + id.bytes.len(),
                        is_removal: actions[at] == Action::Remove,
                    });
                }
            }
        }
        Ok(found)
    }

    /// The same through the columns. The number of a new record is beyond them all, so it reads none.
    fn locate_numbered<'a>(&self, changes: impl Iterator<Item = Item<'a>>) -> Result<FoundList> {
        let mut found = FoundList::new();
        for Item { entry: RawEntry { key, .. }, number, action } in changes {
            for (track, Member { run, .. }) in self.members.iter().enumerate() {
                if run.segment.spans_id(Part::word(number.into()))
                    && let Some(position) = run.segment.position_of(key, number.into())?
                    && run.is_live(position)
                {
                    let (bytes, is_removal) = (key.bytes.len(), action == Action::Remove);
                    found.push(Found { spot: Spot { track, position }, bytes, is_removal });
                }
            }
        }
        Ok(found)
    }

    /// Marks the entries as dead, and returns how many of them a removal named.
    fn delete_found(&mut self, found: &[Found]) -> Result<usize> {
        for &Found { spot, bytes, .. } in found {
            self.delete_at(spot)?;
            self.members[spot.track].run.note_dead_bytes(bytes);
        }
        Ok(found.iter().filter(|found| found.is_removal).count())
    }

    /// Marks the entry at `spot` as dead, unless it is.
    pub(crate) fn delete_at(&mut self, spot: Spot) -> Result<()> {
        let run = &mut self.members[spot.track].run;
        if run.is_live(spot.position) { run.delete(spot.position) } else { Ok(()) }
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
            let entry = segment.entry(segment.shape, position, None, buffer)?;
            // Where a segment holds numbers, entries are found by those alone.
            changes.push_numbered(entry.key, entry.id, entry.id.word as u32, None);
            if changes.len() == 8 * GROUP {
                self.delete(&changes)?;
                changes.clear();
            }
        }
        self.delete(&changes).map(drop)
    }
}
