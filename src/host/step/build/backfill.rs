//! Building indexes from the records, in three steps of which only the first and last stop writers:
//! announce them in the log, load a snapshot of their tables, replay what was committed meanwhile.
//!
//! The files that the index had stay, with their listing, unless they are damaged. The checkpoint
//! that follows replaces them with one manifest, so a build that fails or dies has cost nothing.

use std::sync::Arc;

use super::catalog::Declared;
use super::commit::Impact;
use super::load::{Job, Past, Unbuilt, load_table};
use super::log::Listing;
use super::recovery::Occasion;
use super::row::LogRow;
use super::state::{Status, out_of_step};
use super::{Keeper, Progress, RebuildReason, Writing, check, unique};
use crate::host::adapter::{Durability, Host};
use crate::host::declare::Definition;
use crate::index::Changes;
use crate::{Error, ErrorKind, Result};

/// Indexes under construction. They fail if it is dropped unfinished, by an error or a panic.
pub(super) struct Backfill<'a, H: Host> {
    keeper: &'a Keeper<H>,
    jobs: Vec<Job<H>>,
    /// The tables as of the start, until they have been loaded.
    snapshot: Option<H::Snapshot>,
    /// The head at the start.
    position: u64,
    /// The state's count of these at the start.
    unreadable_replaced: u64,
    failure: Option<Error>,
}

impl<H: Host> Keeper<H> {
    /// Declares an index and makes it live, while other threads go on writing.
    pub(crate) fn add_index(
        &self,
        index: &Arc<Definition<H>>,
        progress: &mut dyn FnMut(&Progress<'_>),
    ) -> Result<()> {
        let writing = self.lock_writer()?;
        drop(self.begin_ready(&writing)?);
        self.state.lock().declare(index)?;
        let withdraw = |_: &Error| self.state.lock().remove(|i, _| i.listing.name == index.name);

        let unbuilt = self.resume_all(&writing, Occasion::Adding).inspect_err(withdraw)?;
        if unbuilt.iter().any(|unbuilt| unbuilt.rebuild.index != index.name) {
            return Err(out_of_step()).inspect_err(withdraw);
        }
        if unbuilt.is_empty() {
            return Ok(());
        }
        let mut backfill = self.start_backfill(&writing, unbuilt, true).inspect_err(withdraw)?;
        drop(writing);
        backfill.load(progress)?;
        let writing = self.lock_writer()?;
        backfill.finish(&writing)?;
        self.checkpoint(&writing).inspect_err(withdraw)
    }

    /// Has every later commit log the changes of the unbuilt indexes, and takes a snapshot of the
    /// records up to there. The store goes on without an `optional` index if its build fails.
    ///
    /// This writes to the store only if an index has no listing yet.
    pub(super) fn start_backfill(
        &self,
        writing: &Writing<'_>,
        unbuilt: Vec<Unbuilt<H>>,
        optional: bool,
    ) -> Result<Backfill<'_, H>> {
        let listed = self.log.listings(&self.snapshot_at_head(writing)?)?;
        let mut backfill = Backfill {
            keeper: self,
            jobs: Vec::new(),
            snapshot: None,
            position: 0,
            unreadable_replaced: self.state.lock().unreadable_replaced,
            failure: None,
        };
        for unbuilt in unbuilt {
            backfill.jobs.push(self.start_job(unbuilt, &listed, optional)?);
        }
        if backfill.jobs.iter().any(|job| !listed.contains(&job.unbuilt.index.listing)) {
            // The row also tells any other `Store` that it no longer has all the indexes.
            let txn = self.begin_at_head(writing)?;
            let catalog = Arc::clone(&self.state.lock().catalog);
            self.commit_row(txn, &catalog, LogRow::new(), Impact::Untouched, Durability::Deferred)?;
        }
        backfill.snapshot = Some(self.snapshot_at_head(writing)?);
        backfill.position = self.state.lock().head.position;
        Ok(backfill)
    }

    /// Opens an empty index, and gives it a listing unless the log has its own among the `listed`.
    fn start_job(
        &self,
        mut unbuilt: Unbuilt<H>,
        listed: &[Listing],
        optional: bool,
    ) -> Result<Job<H>> {
        let definition = Arc::clone(&unbuilt.index.definition);
        let engine = match (unbuilt.rebuild.reason, unbuilt.past) {
            // If this build fails, the next must not take the old manifest as a sign that it has worked.
            (RebuildReason::Damaged, Past::Untried) => self.open_afresh(&definition)?,
            (RebuildReason::Damaged, _) => self.open_over_damage(&definition)?,
            _ => self.open_replacement(&definition)?,
        };

        let mut state = self.state.lock();
        if state.status(&unbuilt.index).is_none() {
            return Err(out_of_step());
        }
        if !listed.contains(&unbuilt.index.listing) {
            let in_use = || state.catalog.iter().map(|index| &index.listing).chain(listed);
            let is_free = |number: &u32| in_use().all(|other| other.number != *number);
            let listing = Listing {
                name: definition.name.clone(),
                number: (0..).find(is_free).unwrap_or_default(),
                fingerprint: definition.fingerprint(),
                since: state.head.position + 1,
            };
            unbuilt.index = Arc::new(Declared { definition, listing });
        }
        state.set(&unbuilt.index, Status::Building { optional });
        Ok(Job { unbuilt, engine: Arc::new(engine) })
    }

    /// A snapshot whose last commit is the head.
    fn snapshot_at_head(&self, _: &Writing<'_>) -> Result<H::Snapshot> {
        let snapshot = self.log.snapshot()?;
        let in_step = self.state.lock().settle(|position| self.log.token(&snapshot, position))?;
        if in_step { Ok(snapshot) } else { Err(out_of_step()) }
    }
}

impl<H: Host> Backfill<'_, H> {
    /// Scans each table once, for all of its indexes.
    pub(super) fn load(&mut self, report: &mut dyn FnMut(&Progress<'_>)) -> Result<()> {
        let Some(snapshot) = self.snapshot.take() else { return Ok(()) };
        let table = |job: &Job<H>| job.definition().table.name().to_owned();
        let mut jobs: Vec<_> = self.jobs.iter_mut().collect();
        jobs.sort_by_key(|job| table(job));
        jobs.chunk_by_mut(|a, b| table(a) == table(b))
            .try_for_each(|jobs| load_table(&self.keeper.log.host, &snapshot, jobs, report))
            .inspect_err(|error| self.failure = Some(error.clone()))
    }

    /// Catches up with the commits since the start and makes the indexes live.
    pub(super) fn finish(mut self, writing: &Writing<'_>) -> Result<()> {
        self.catch_up(writing).inspect_err(|error| self.failure = Some(error.clone()))?;
        let mut state = self.keeper.state.lock();
        // The queue holds only commits that have just been replayed.
        state.drain();
        for Job { unbuilt, engine } in &self.jobs {
            if !state.is_building(&unbuilt.index) {
                return Err(out_of_step());
            }
            state.set(&unbuilt.index, Status::Live(Arc::clone(engine)));
            state.rebuilds.push(unbuilt.rebuild.clone());
        }
        state.checkpoint_wanted = true;
        Ok(())
    }

    fn catch_up(&self, writing: &Writing<'_>) -> Result<()> {
        let log = &self.keeper.log;
        let snapshot = self.keeper.snapshot_at_head(writing)?;
        let state = self.keeper.state.lock();
        let missed = self.position + 1..=state.head.position;
        let lacks_removals = state.unreadable_replaced != self.unreadable_replaced;
        if !self.jobs.iter().all(|job| state.is_building(&job.unbuilt.index)) {
            return Err(out_of_step());
        }
        drop(state);

        for job @ Job { unbuilt, engine } in &self.jobs {
            let whole =
                log.replay(&snapshot, missed.clone(), unbuilt.index.listing.number, |delta| {
                    delta.apply(engine)?;
                    // The old files lack these commits, so they may go. The new ones have no mark yet,
                    // and are not trusted if the process dies here.
                    if engine.needs_flush() && !missed.is_empty() {
                        engine.flush(None)
                    } else {
                        Ok(())
                    }
                })?;
            debug_assert!(whole, "no row is left out while an index is being built");
            if lacks_removals {
                let mut removals = Changes::default();
                check::find_stale(
                    &log.host,
                    &snapshot,
                    job.definition(),
                    &engine.view(),
                    |key, id| {
                        removals.push(key, id, None);
                        Ok(())
                    },
                )?;
                engine.apply(removals)?;
            }
            if unbuilt.past != Past::Live {
                unique::find_duplicates(job.definition(), &engine.view(), |found| {
                    Err(found.into_error())
                })?;
            }
        }
        Ok(())
    }
}

impl<H: Host> Drop for Backfill<'_, H> {
    fn drop(&mut self) {
        let state = &self.keeper.state;
        for Job { unbuilt: Unbuilt { index, rebuild, .. }, engine } in self.jobs.drain(..) {
            // This removes the files that the build wrote.
            drop(engine);
            if !state.lock().is_building(&index) {
                continue;
            }
            if matches!(rebuild.reason, RebuildReason::New | RebuildReason::Missing) {
                // What cannot be removed has no mark, so it is never trusted.
                let _left_over = self.keeper.remove_files(&rebuild.index);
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
