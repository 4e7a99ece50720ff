//! Bringing an index into step with the store: by replaying the log if it can be trusted, else by
//! a rebuild.

use std::sync::Arc;

use super::catalog::Declared;
use super::load::{Past, Unbuilt};
use super::log::Survey;
use super::state::Status;
use super::trust::{RebuildReason, Trusted, judge};
use super::{Keeper, Writing};
use crate::host::adapter::Host;
use crate::host::declare::Definition;
use crate::{ErrorKind, Result};

/// When the indexes that are not live are looked into.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    Opening,
    /// One has just been declared to the open store.
    Adding,
    /// Each has been live, and has failed since.
    Running,
}

impl<H: Host> Keeper<H> {
    /// Makes every failed or unopened index live. Writers wait throughout, so that a unique index
    /// is never left unenforced.
    pub(super) fn recover(&self, writing: &Writing<'_>, occasion: Occasion) -> Result<()> {
        let unbuilt = self.resume_all(writing, occasion)?;
        if unbuilt.is_empty() {
            return Ok(());
        }
        self.rebuild(writing, unbuilt)?;
        self.checkpoint(writing)
    }

    /// Rebuilds the indexes that were found damaged, without writing to the store: a reader may
    /// hold a transaction of the database's own. The next transaction flushes them.
    pub(super) fn rebuild_damaged(&self, writing: &Writing<'_>) -> Result<()> {
        let damaged = self.state.lock().damaged().into_iter();
        // Each has been live, so it is listed, and keeps that listing.
        let unbuilt = damaged.map(|(index, cause)| {
            Unbuilt::new(index, RebuildReason::Damaged, Some(cause), Past::Live)
        });
        self.rebuild(writing, unbuilt.collect())
    }

    fn rebuild(&self, writing: &Writing<'_>, unbuilt: Vec<Unbuilt<H>>) -> Result<()> {
        let mut backfill = self.start_backfill(writing, unbuilt, false)?;
        backfill.load(&mut |progress| (self.settings.on_progress)(progress))?;
        backfill.finish(writing)
    }

    /// Opens the failed indexes that the log can bring up to date, and returns the others.
    pub(super) fn resume_all(
        &self,
        _: &Writing<'_>,
        occasion: Occasion,
    ) -> Result<Vec<Unbuilt<H>>> {
        let survey = self.survey()?;
        let snapshot = self.log.snapshot()?;
        let failed = |(index, status): (&Arc<Declared<H>>, &Status)| match status {
            Status::Failed(error) => Some((Arc::clone(index), error.clone())),
            _ => None,
        };
        let failed: Vec<_> = self.state.lock().indexes().filter_map(failed).collect();
        let verify = self.settings.verify && occasion == Occasion::Opening;

        let (mut unbuilt, mut replayed) = (Vec::new(), 0);
        for (index, failure) in failed {
            let definition = &index.definition;
            let listing = survey.indexes.iter().find(|listing| listing.name == definition.name);
            let resumed = match failure.kind() {
                ErrorKind::Damaged => Err(failure),
                _ => self.resume(definition, &snapshot, &survey, verify),
            };
            let (reason, cause) = match resumed {
                Ok(Ok(commits)) => {
                    replayed = commits.max(replayed);
                    continue;
                }
                Ok(Err(reason)) => (reason, None),
                Err(error) => match error.kind() {
                    ErrorKind::Damaged => (RebuildReason::Damaged, Some(error)),
                    ErrorKind::TypeMismatch => (RebuildReason::Redefined, Some(error)),
                    // Only strays are left in a folder that has held this index.
                    ErrorKind::NotAnIndex if listing.is_some() => (RebuildReason::Missing, None),
                    _ => return Err(error),
                },
            };
            let unchanged = listing.is_some_and(|old| old.fingerprint == definition.fingerprint());
            let past = match (occasion, reason) {
                (Occasion::Running, _) => Past::Live,
                (_, RebuildReason::Damaged) if unchanged => Past::Worked,
                _ => Past::Untried,
            };
            unbuilt.push(Unbuilt::new(index, reason, cause, past));
        }

        let mut state = self.state.lock();
        let listed = survey.indexes.len() == state.catalog.len()
            && state.catalog.iter().all(|index| survey.indexes.contains(&index.listing));
        state.listed = listed.then(|| Arc::clone(&state.catalog));
        state.replayed = replayed;
        Ok(unbuilt)
    }

    /// Reads the log, or starts one, and takes its last commit as the head.
    fn survey(&self) -> Result<Survey> {
        let snapshot = self.log.snapshot()?;
        let mut state = self.state.lock();
        state.settle(|position| self.log.token(&snapshot, position))?;
        state.drain();
        let (store, token) = (state.random.u64(..), state.random.u64(1..));
        drop(state);
        let survey = match self.log.survey(&snapshot, None)? {
            Some(survey) => survey,
            None => self.log.create(snapshot, store, token)?,
        };

        let mut state = self.state.lock();
        if state.head != survey.head {
            state.lose_step();
        }
        (state.store, state.head) = (survey.store, survey.head);
        state.unflushed_rows = survey.head.position - survey.first;
        state.unflushed_bytes = survey.bytes;
        state.in_flight = None;
        Ok(survey)
    }

    /// Makes an index live and returns the number of commits replayed, or says why it cannot be.
    fn resume(
        &self,
        definition: &Arc<Definition<H>>,
        snapshot: &H::Snapshot,
        survey: &Survey,
        verify: bool,
    ) -> Result<Result<u64, RebuildReason>> {
        let engine = self.open_files(definition)?;
        let Trusted { listing, position } =
            match judge(&self.log, snapshot, survey, definition, engine.mark())? {
                Ok(trusted) => trusted,
                Err(reason) => return Ok(Err(reason)),
            };
        if verify {
            engine.verify(&|_| true)?;
        }
        let unflushed = position + 1..=survey.head.position;
        let mut commits = survey.head.position - position;
        let whole = self.log.replay(snapshot, unflushed, listing.number, |delta| {
            commits -= delta.trailers;
            delta.apply(&engine)
        })?;
        if !whole {
            return Ok(Err(RebuildReason::Behind));
        }
        let index = Arc::new(Declared { definition: Arc::clone(definition), listing });
        let mut state = self.state.lock();
        state.checkpoint_wanted |= engine.needs_flush();
        state.set(&index, Status::Live(Arc::new(engine)));
        Ok(Ok(commits))
    }
}
