//! Filling empty indexes from one scan of their table.

use std::sync::Arc;

use super::catalog::Declared;
use super::{Progress, Rebuild, RebuildReason};
use crate::host::adapter::{Host, try_scan};
use crate::host::declare::Definition;
use crate::index::Engine;
use crate::query::Extracted;
use crate::{Error, Result};

/// Progress is reported after this many records.
const REPORT_EVERY: u64 = 1 << 14;

/// An index that has to be built.
pub(super) struct Unbuilt<H: Host> {
    pub(super) index: Arc<Declared<H>>,
    pub(super) rebuild: Rebuild,
    pub(super) past: Past,
}

/// What is known of a definition on its table, which decides what its build puts up with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Past {
    /// The codec or the function may be wrong, so a row that it cannot read is an error.
    Untried,
    /// Such a row is that row's fault, and is left out.
    Worked,
    /// It has been live in this store, and writers wait for it. So a unique key that repeats came from
    /// behind its back, and is let in too: only a write can remove it.
    Live,
}

impl<H: Host> Unbuilt<H> {
    pub(super) fn new(
        index: Arc<Declared<H>>,
        reason: RebuildReason,
        cause: Option<Error>,
        past: Past,
    ) -> Self {
        let rebuild =
            Rebuild { index: index.definition.name.clone(), reason, cause, unreadable: 0 };
        Self { index, rebuild, past }
    }
}

/// An index that is being built.
pub(super) struct Job<H: Host> {
    pub(super) unbuilt: Unbuilt<H>,
    pub(super) engine: Arc<Engine>,
}

impl<H: Host> Job<H> {
    pub(super) fn definition(&self) -> &Definition<H> {
        &self.unbuilt.index.definition
    }

    /// The outcome of meeting a row that cannot be indexed.
    fn tolerate(&mut self, error: &Error) -> Result<()> {
        self.unbuilt.rebuild.unreadable += 1;
        if self.unbuilt.past == Past::Untried { Err(error.clone()) } else { Ok(()) }
    }
}

/// Loads the indexes of `jobs`, which are all of one table.
pub(super) fn load_table<H: Host>(
    host: &H,
    snapshot: &H::Snapshot,
    jobs: &mut [&mut Job<H>],
    report: &mut dyn FnMut(&Progress<'_>),
) -> Result<()> {
    let table = Arc::clone(&jobs[0].definition().table);
    let engines: Vec<_> = jobs.iter().map(|job| Arc::clone(&job.engine)).collect();
    let mut loaders: Vec<_> = engines.iter().map(|engine| engine.loader()).collect();
    let mut progress = Progress { table: table.name(), records: 0, done: false };
    let mut entries = Extracted::new();
    try_scan(host, snapshot, table.handle(), |key, value| {
        table.visit_row(key, value, &mut |row| {
            let (id, record) = match row {
                Ok(row) => row,
                Err(error) => return jobs.iter_mut().try_for_each(|job| job.tolerate(&error)),
            };
            for (job, loader) in jobs.iter_mut().zip(&mut loaders) {
                match job.definition().extract_stored(id, record, &mut entries) {
                    Ok(()) => entries.iter().try_for_each(|e| loader.push(e.0.part(), id, e.1))?,
                    Err(error) => job.tolerate(&error)?,
                }
            }
            Ok(())
        })?;
        progress.records += 1;
        if progress.records.is_multiple_of(REPORT_EVERY) {
            report(&progress);
        }
        Ok(())
    })?;
    report(&Progress { done: true, ..progress });
    loaders.into_iter().try_for_each(|loader| loader.finish())
}
