//! Building indexes from the records while the store is written.
//!
//! 1. The indexes are listed in the log, so that every later commit logs their changes.
//! 2. They are loaded from a snapshot of their tables. This is the long part, and stops nobody.
//! 3. What was committed meanwhile is replayed from the log, and they go live.
//!
//! The files that an index had stay, with their listing, unless they are damaged. The checkpoint
//! that follows replaces them with one manifest, so a build that fails or dies has cost nothing.

use std::sync::Arc;

use super::load::{Job, Report, Tolerance, Unbuilt, load_table};
use crate::host::adapter::{Durability, RawSnapshot};
use crate::host::step::check;
use crate::host::step::indexes::{Build, Declared, RebuildReason, State, Status, out_of_step};
use crate::host::step::log::{self, ChangeSet, Effect, Listing};
use crate::host::step::manager::Manager;
use crate::host::step::watch::Written;
use crate::host::step::write::commit::{self, Impact, Work};
use crate::host::step::write::{Writer, find_duplicates};
use crate::index::Changes;
use crate::memory::insertion_sort;
use crate::{Error, ErrorKind, Result};

/// Indexes under construction. They fail if it is dropped unfinished, by an error or a panic.
pub(super) struct Backfill<'a> {
    manager: &'a Manager,
    pub(super) jobs: Vec<Job>,
    /// The position of the last commit that the indexes hold.
    pub(super) position: u64,
    /// The state's count of these at the start.
    unreadable_replaced: u64,
    /// Why it did not finish.
    failure: Option<Error>,
}

impl<'a> Backfill<'a> {
    /// One with no index yet, for a snapshot at this position.
    pub(super) fn new(manager: &'a Manager, position: u64) -> Self {
        let unreadable_replaced = manager.state.lock().unreadable_replaced;
        Self { manager, jobs: Vec::new(), position, unreadable_replaced, failure: None }
    }

    /// Step 1, which writes to the store only if an index has no listing yet. Returns the snapshot to load.
    pub(super) fn start(
        writer: &Writer<'a>,
        unbuilt: Vec<Unbuilt>,
        build: &Build,
    ) -> Result<(Self, Box<dyn RawSnapshot>)> {
        let manager = writer.manager;
        let snapshot_at_head = || manager.snapshot_at_head(&mut manager.state.lock());
        let (listed, mut backfill) = (log::listings(&snapshot_at_head()?)?, Self::new(manager, 0));
        for unbuilt in unbuilt {
            let mut job = backfill.open(unbuilt)?;
            let mut state = manager.state.lock();
            if state.status(&job.unbuilt.index).is_none() {
                return Err(out_of_step());
            }
            if !listed.contains(&job.unbuilt.index.listing) {
                job.unbuilt.index = newly_listed(&job.unbuilt.index, &state, &listed);
            }
            state.set(&job.unbuilt.index, Status::Building(build.clone()));
            backfill.jobs.push(job);
        }
        if backfill.jobs.iter().any(|job| !listed.contains(&job.unbuilt.index.listing)) {
            // The row also tells any other `Store` that it no longer has all the indexes.
            let txn = writer.begin()?;
            let (catalog, written) =
                (&Arc::clone(&manager.state.lock().catalog), &Written::default());
            let nothing =
                Work { catalog, changes: ChangeSet::new(), impact: Impact::Untouched, written };
            commit::commit(writer, txn, nothing, Durability::Deferred)?;
        }
        let snapshot = snapshot_at_head()?;
        backfill.position = manager.state.lock().head.position;
        Ok((backfill, snapshot))
    }

    /// Opens an empty index to build into.
    pub(super) fn open(&self, unbuilt: Unbuilt) -> Result<Job> {
        let (folders, definition) = (&self.manager.folders, &unbuilt.index.definition);
        // Damage in the roster would fail the build half way. Found now, it gets the table a new one.
        let known = self.manager.state.lock().forms.of(definition).ids();
        let _noted_in_the_roster = known.map(|ids| ids.verify_bytes());
        let form = &self.manager.state.lock().forms.of(definition);
        let engine = match (unbuilt.rebuild.reason, unbuilt.tolerance) {
            // If this build fails, the next must not take the old manifest as a sign that it has worked.
            (RebuildReason::Damaged, Tolerance::Nothing) => {
                folders.open_afresh(definition, form)?
            }
            (RebuildReason::Damaged, _) => folders.open_over_damage(definition, form)?,
            _ => folders.open_replacement(definition, form)?,
        };
        Ok(Job { unbuilt, engine: Arc::new(engine) })
    }

    /// Does one of the steps, and keeps its error as the reason that the indexes will fail with.
    pub(super) fn attempt<T>(&mut self, step: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        step(self).inspect_err(|error| self.failure = Some(error.clone()))
    }

    /// Step 2. Each table is scanned once, for all of its indexes.
    pub(super) fn load(
        &mut self,
        snapshot: Box<dyn RawSnapshot>,
        report: Report<'_>,
    ) -> Result<()> {
        let table = |job: &Job| job.definition().table.name().to_owned();
        let mut jobs: Vec<_> = self.jobs.iter_mut().collect();
        insertion_sort(&mut jobs, |job| table(job));
        jobs.chunk_by_mut(|a, b| table(a) == table(b))
            .try_for_each(|jobs| load_table(&*snapshot, jobs, report))
    }

    /// Step 3, while writers wait, so that the checks hold for the commit at which the indexes go live.
    pub(super) fn finish(&mut self, _: &Writer<'_>) -> Result<()> {
        let snapshot = self.catch_up()?;
        let lacks_removals =
            self.manager.state.lock().unreadable_replaced != self.unreadable_replaced;
        for job @ Job { unbuilt, engine } in &self.jobs {
            // A transaction cannot find the entries of an unreadable record in an index that is being
            // built, so it has not logged their removal.
            if lacks_removals {
                let mut removals = Changes::default();
                check::compare(
                    &*snapshot,
                    job.definition(),
                    &engine.view(),
                    &mut |key, id, effect| {
                        if effect == Effect::Remove {
                            removals.push(key, id, None);
                        }
                        Ok(())
                    },
                )?;
                engine.apply(removals)?;
            }
            if unbuilt.tolerance != Tolerance::Everything {
                find_duplicates(job.definition(), &engine.view(), &mut |found| {
                    Err(found.into_error())
                })?;
            }
        }
        self.go_live(&mut self.manager.state.lock())
    }

    /// Replays the commits up to the head, and returns a snapshot of that. Others may follow meanwhile.
    pub(super) fn catch_up(&mut self) -> Result<Box<dyn RawSnapshot>> {
        let mut state = self.manager.state.lock();
        let snapshot = self.manager.snapshot_at_head(&mut state)?;
        self.check_wanted(&state)?;
        let head = state.head.position;
        drop(state);
        self.replay(&*snapshot, head, true).map(|()| snapshot)
    }

    /// Replays the commits up to the one at `head`.
    pub(super) fn replay(
        &mut self,
        log: &dyn RawSnapshot,
        head: u64,
        may_flush: bool,
    ) -> Result<()> {
        if head == self.position {
            return Ok(());
        }
        for Job { unbuilt, engine } in &self.jobs {
            let (missed, number) = (self.position + 1..=head, unbuilt.index.listing.number);
            let commits = log::replay(log, missed, number, &mut |delta| {
                delta.apply(engine)?;
                // The old files lack these commits, so they may go. The new ones have no mark yet, and
                // are not trusted if the process dies here.
                if may_flush && engine.needs_flush() { engine.flush(None) } else { Ok(()) }
            })?;
            // Only a commit that began before the build can have left its changes out of the log.
            commits.ok_or_else(out_of_step)?;
        }
        self.position = head;
        Ok(())
    }

    /// Makes the indexes live. They must hold the head.
    pub(super) fn go_live(&self, state: &mut State) -> Result<()> {
        self.check_wanted(state)?;
        debug_assert_eq!(self.position, state.head.position);
        // The queue holds only commits that these indexes have replayed, and must not get again.
        state.apply_queue();
        for Job { unbuilt, engine } in &self.jobs {
            state.set(&unbuilt.index, Status::Live(Arc::clone(engine)));
            state.rebuilds.push(unbuilt.rebuild.clone());
        }
        state.checkpoint_wanted = true;
        Ok(())
    }

    /// Fails if the store has given up on the indexes since the start.
    fn check_wanted(&self, state: &State) -> Result<()> {
        let is_wanted = self.jobs.iter().all(|job| state.is_building(&job.unbuilt.index));
        if is_wanted { Ok(()) } else { Err(out_of_step()) }
    }
}

/// `index` with a listing from the next commit on, under a number that no other has.
fn newly_listed(index: &Declared, state: &State, listed: &[Listing]) -> Arc<Declared> {
    let in_use = || state.catalog.iter().map(|index| &index.listing).chain(listed);
    let is_free = |number: &u32| in_use().all(|other| other.number != *number);
    let listing = Listing {
        name: index.definition.name.clone(),
        number: (0..).find(is_free).unwrap_or_default(),
        fingerprint: index.definition.fingerprint(),
        since: state.head.position + 1,
    };
    Arc::new(Declared { definition: Arc::clone(&index.definition), listing })
}

impl Drop for Backfill<'_> {
    fn drop(&mut self) {
        let state = &self.manager.state;
        for Job { unbuilt: Unbuilt { index, rebuild, .. }, engine } in self.jobs.drain(..) {
            // Unless the index has gone live, this removes the files that the build wrote.
            drop(engine);
            if !state.lock().is_building(&index) {
                continue;
            }
            if matches!(rebuild.reason, RebuildReason::New | RebuildReason::Missing) {
                // What cannot be removed has no mark, so it is never trusted.
                let _left_over = self.manager.folders.remove(&rebuild.index);
            }
            let message = format!("the rebuild of index \"{}\" did not finish", rebuild.index);
            let error = match self.failure.clone() {
                Some(cause) => Error::caused(ErrorKind::Poisoned, message, cause),
                None => Error::new(ErrorKind::Poisoned, message),
            };
            state.lock().fail(&index, error);
        }
    }
}
