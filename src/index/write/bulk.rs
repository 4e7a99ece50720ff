//! Adding a whole segment to the index: the end of a bulk load, or a large batch.
//!
//! Its entries may replace some that the index has, and looking them all up takes long. So that is done
//! without the lock, on a copy of the runs, which then [catches up](super::catch_up) with other
//! writers.

use std::sync::Arc;

use super::backing::Written;
use super::catch_up::Lagging;
use super::engine::{Guard, Shared, State, clean_up};
use super::inputs::Inputs;
use crate::error::{Error, Result};
use crate::index::{Changes, Member, Version};
use crate::segment::Run;

impl Shared {
    /// Adds the entries of `written`, or none if it fails. The caller sweeps afterwards.
    pub(super) fn load(self: &Arc<Self>, written: Written) -> Result<()> {
        self.replace_entries(written.member.run.clone(), Some(&written.member))
    }

    /// Applies sorted `changes` with as little work under the lock as a load has.
    pub(super) fn apply_large(self: &Arc<Self>, changes: &Changes) -> Result<()> {
        struct SweepAtEnd<'a>(&'a Shared);

        impl Drop for SweepAtEnd<'_> {
            fn drop(&mut self) {
                clean_up(|| self.0.sweep(&mut self.0.state.lock()));
            }
        }
        let empty = self.lock_for_write()?.version.with(Vec::new());
        let inserts = changes.inserts().count();
        if inserts == 0 {
            self.prepare(&mut self.state.lock(), changes)?;
        }
        let _sweep = SweepAtEnd(self);
        let written =
            (inserts > 0).then(|| self.write_with_room(&empty, changes, true)).transpose()?;
        let added = written.as_ref().map(|written| &written.member);
        let named = match added {
            Some(added) if inserts == changes.len() => added.run.clone(),
            _ => {
                let mut all = Changes::default();
                changes.iter().for_each(|item| all.push(item.entry.key, item.entry.id, Some(0)));
                Inputs { newest: Some(&all), ..Inputs::of(empty) }.build()?
            }
        };
        self.replace_entries(named, added)
    }

    /// As one batch, deletes the entries that have the key and id of one in `named`, and adds `added`.
    fn replace_entries(self: &Arc<Self>, named: Run, added: Option<&Member>) -> Result<()> {
        let changes = named.segment.len();
        let mut purge = Purge { named, runs: Vec::new() };
        let mut state = self.lock_for_write()?;
        // Removals need no room on disk, so they wait for the next flush like small ones.
        let persists = self.automatic && added.is_some();
        self.with_room(&mut state, |state: &mut Guard<'_>| {
            self.catch_up(state, &mut purge)?;
            // What was staged meanwhile may be among the replaced too.
            self.unstage(state)?;
            purge.follow(&state.version, &state.flushed)?;
            let members = purge.runs.iter().map(|run| &run.purged).chain(added).cloned();
            let next = self.changed(state.version.with(members.collect()));
            if persists {
                let outcome = self.persist(state, next);
                state.disk_is_full = outcome.as_ref().is_err_and(Error::is_out_of_room);
                return outcome.map(|()| state.backoff.advance(changes));
            }
            self.backing.check_writable()?;
            state.unflushed = state.unflushed.saturating_add(changes);
            self.publish(state, next);
            Ok(())
        })?;
        // Scratch files and replaced segments go first, since a merge may need their room.
        Guard::unlocked(&mut state, || drop(purge));
        self.sweep(&mut state);
        // The write has happened, so a failure from here on is for the next call to report.
        if persists && let Err(error) = self.schedule_merges(&mut state) {
            state.failure.get_or_insert(error);
        }
        Ok(())
    }
}

/// The runs of the index, without the entries that have the key and id of one in `named`.
struct Purge {
    named: Run,
    runs: Vec<Purged>,
}

struct Purged {
    /// The run as the index last had it.
    seen: Run,
    purged: Member,
}

impl Purge {
    /// What has been done to this run already. Its segment tells, since the buffer has no numbers.
    fn earlier(&self, member: &Member) -> Option<&Purged> {
        self.runs.iter().find(|run| Arc::ptr_eq(&run.seen.segment, &member.run.segment))
    }

    fn purge(&self, member: &Member, current: &Version) -> Result<Member> {
        let only = |member: &Member| current.with(vec![member.clone()]);
        let (run, named) = (&member.run, &self.named);
        let mut purged = only(member);
        match self.earlier(member) {
            // It had none of the entries, so it has none now.
            Some(earlier) if earlier.purged.run.live() == earlier.seen.live() => {}
            Some(earlier) => {
                purged = only(&earlier.purged);
                let died = run.deletions.since(&earlier.seen.deletions);
                purged.delete_entries_of(&run.segment, died)?;
            }
            None if named.segment.len() <= run.segment.len() => {
                purged.delete_entries_of(&named.segment, 0..named.segment.len())?;
            }
            // The smaller side is looked up in the larger: what that kills is what they share.
            None => {
                let mut scratch = only(&Member { run: named.clone(), number: None });
                scratch.delete_entries_of(&run.segment, 0..run.segment.len())?;
                let shared = scratch.members[0].run.deletions.since(&named.deletions);
                purged.delete_entries_of(&named.segment, shared)?;
            }
        }
        Ok(purged.members.remove(0))
    }
}

impl Lagging for Purge {
    fn lag(&self, state: &State) -> usize {
        let lag = |member: &Member| match self.earlier(member) {
            Some(earlier) => earlier.seen.live() - member.run.live(),
            None => member.run.segment.len().min(self.named.segment.len()),
        };
        state.version.members.iter().map(lag).sum()
    }

    fn follow(&mut self, current: &Version, _: &Version) -> Result<()> {
        let follow = |member: &Member| {
            Ok(Purged { seen: member.run.clone(), purged: self.purge(member, current)? })
        };
        self.runs = current.members.iter().map(follow).collect::<Result<_>>()?;
        Ok(())
    }
}
