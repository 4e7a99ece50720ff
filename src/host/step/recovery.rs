//! Bringing an index into step with the store: by replaying the log if it can be trusted, else by
//! a rebuild.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::log::{Listing, Survey};
use super::state::{Declared, State, Status, apply, gather, still_building};
use super::{Keeper, Writing};
use crate::host::adapter::Host;
use crate::host::declare::{Definition, check_name};
use crate::index::{Changes, Engine, Flushing};
use crate::{Error, ErrorKind, Result};

/// Replayed changes are applied this many at a time.
const REPLAY_CHANGES: usize = 1 << 14;

/// Why an index was built from the records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RebuildReason {
    /// It has not been built for this store before.
    New,
    /// Its files are gone, or its last build was cut short.
    Missing,
    /// Its files, or the rows of the change log that it needs, are damaged.
    Damaged,
    /// It was built for another store.
    Foreign,
    /// It holds commits that the store has lost.
    Ahead,
    /// The store was rewound, by a backup or a savepoint, and has had other commits since.
    Diverged,
    /// It lacks commits that the log does not have: it is an old copy, or was left undeclared.
    Behind,
    /// Its version, types, table or uniqueness have changed.
    Redefined,
}

/// The record of one index being built from the records. See [`Store::rebuilds`](crate::host::Store::rebuilds).
#[derive(Clone, Debug)]
pub struct Rebuild {
    index: String,
    reason: RebuildReason,
    cause: Option<Error>,
}

impl Rebuild {
    /// The name of the index.
    pub fn index(&self) -> &str {
        &self.index
    }

    /// Why it was built.
    pub fn reason(&self) -> RebuildReason {
        self.reason
    }

    /// The error that the old files gave, if they gave one.
    pub fn cause(&self) -> Option<&Error> {
        self.cause.as_ref()
    }
}

impl fmt::Display for Rebuild {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let why = match self.reason {
            RebuildReason::New => "it is new",
            RebuildReason::Missing => "it was missing",
            RebuildReason::Damaged => "it was damaged",
            RebuildReason::Foreign => "it belonged to another store",
            RebuildReason::Ahead => "it was ahead of the store",
            RebuildReason::Diverged => "it followed another history of the store",
            RebuildReason::Behind => "it had missed commits",
            RebuildReason::Redefined => "its definition has changed",
        };
        write!(f, "built index \"{}\" from the records: {why}", self.index)?;
        self.cause.as_ref().map_or(Ok(()), |cause| write!(f, " ({cause})"))
    }
}

/// An index that has to be built.
pub(crate) type Stale<H> = (Arc<Definition<H>>, Rebuild);

impl<H: Host> State<H> {
    /// Adds an index that is yet to be opened.
    pub(crate) fn declare(&mut self, definition: &Arc<Definition<H>>) -> Result<()> {
        let name = definition.name.clone();
        check_name(&name)?;
        if self.named(&name).is_some() {
            let message = format!("there is already an index named \"{name}\"");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        for other in self.catalog.iter() {
            other.definition.covers(&*definition.table)?;
        }
        let unopened = Status::Failed(still_building(&name));
        let listing = Listing { name, number: u32::MAX, fingerprint: 0, since: 0 };
        self.set(&Arc::new(Declared { definition: Arc::clone(definition), listing }), unopened);
        Ok(())
    }
}

impl<H: Host> Keeper<H> {
    /// Makes every failed or unopened index live. Writers wait throughout, so that a unique index
    /// is never left unenforced.
    pub(crate) fn recover(&self, writing: &Writing<'_>, verify: bool) -> Result<()> {
        let stale = self.resume_all(writing, verify)?;
        if stale.is_empty() {
            return Ok(());
        }
        let mut backfill = self.announce(writing, stale, false)?;
        backfill.load(&mut |progress| (self.on_progress)(progress))?;
        backfill.finish(writing)?;
        self.flush_indexes(writing)
    }

    /// Opens the failed indexes that the log can bring up to date, and returns the others.
    pub(crate) fn resume_all(&self, _: &Writing<'_>, verify: bool) -> Result<Vec<Stale<H>>> {
        let survey = self.survey()?;
        let snapshot = self.log.snapshot()?;
        let failed = |(index, status): (&Arc<Declared<H>>, &Status)| match status {
            Status::Failed(error) => Some((Arc::clone(&index.definition), error.clone())),
            _ => None,
        };
        let failed: Vec<_> = self.state.lock().indexes().filter_map(failed).collect();

        let (mut stale, mut replayed) = (Vec::new(), 0);
        for (definition, failure) in failed {
            let resumed = match failure.kind() {
                ErrorKind::Damaged => Err(failure),
                _ => self.resume(&definition, &survey, &snapshot, verify),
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
                    _ => return Err(error),
                },
            };
            let rebuild = Rebuild { index: definition.name.clone(), reason, cause };
            stale.push((definition, rebuild));
        }

        let mut state = self.state.lock();
        let listed = survey.indexes.len() == state.catalog.len()
            && state.catalog.iter().all(|index| survey.indexes.contains(&index.listing));
        state.listed = listed.then(|| Arc::clone(&state.catalog));
        state.replayed = replayed;
        Ok(stale)
    }

    /// Reads the log, or starts one, and takes its last commit as the head.
    fn survey(&self) -> Result<Survey> {
        let snapshot = self.log.snapshot()?;
        let mut state = self.state.lock();
        state.settle(|position| self.log.token(&snapshot, position))?;
        state.drain();
        let (store, token) = (state.random.u64(..), state.random.u64(1..));
        drop(state);
        let survey = match self.log.survey(&snapshot)? {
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
        log: &Survey,
        snapshot: &H::Snapshot,
        verify: bool,
    ) -> Result<Result<u64, RebuildReason>> {
        let engine = self.open_engine(definition)?;
        let listing = log.indexes.iter().find(|listing| listing.name == definition.name);
        let fingerprint = definition.fingerprint();
        let reason = match (engine.mark(), listing) {
            (None, None) => RebuildReason::New,
            (None, Some(_)) => RebuildReason::Missing,
            (Some(mark), _) if mark.store != log.store => RebuildReason::Foreign,
            (Some(mark), _) if mark.definition != fingerprint => RebuildReason::Redefined,
            (Some(mark), _) if mark.position > log.head.position => RebuildReason::Ahead,
            (Some(mark), Some(listing))
                if listing.fingerprint == fingerprint
                    && mark.position >= log.first.max(listing.since) =>
            {
                if self.log.token(snapshot, mark.position)? != Some(mark.token) {
                    return Ok(Err(RebuildReason::Diverged));
                }
                if verify {
                    engine.verify(&|_| true)?;
                }
                let unflushed = mark.position + 1..=log.head.position;
                self.replay(snapshot, unflushed, listing.number, |batch| apply(&engine, batch))?;
                let index = Declared { definition: definition.clone(), listing: listing.clone() };
                let mut state = self.state.lock();
                state.checkpoint_wanted |= engine.needs_flush();
                state.set(&Arc::new(index), Status::Live(Arc::new(engine)));
                return Ok(Ok(log.head.position - mark.position));
            }
            (Some(_), _) => RebuildReason::Behind,
        };
        Ok(Err(reason))
    }

    pub(crate) fn open_engine(&self, index: &Definition<H>) -> Result<Engine> {
        let dir = self.dir.join(&index.name);
        Engine::open(&dir, index.schema.clone(), &self.options, Flushing::Manual)
    }

    /// Passes the changes that the commits at `positions` made to index `number` to `take`.
    pub(crate) fn replay(
        &self,
        snapshot: &H::Snapshot,
        positions: RangeInclusive<u64>,
        number: u32,
        mut take: impl FnMut(Changes) -> Result<()>,
    ) -> Result<()> {
        let mut changes = Changes::default();
        for position in positions {
            self.log.changes(snapshot, position, |row| gather(row, number, &mut changes))?;
            if changes.len() >= REPLAY_CHANGES {
                take(std::mem::take(&mut changes))?;
            }
        }
        take(changes)
    }
}
