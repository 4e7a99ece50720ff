//! Filling empty indexes from one scan of their table.
//!
//! Each record is read and decoded once, however many indexes are built. Each index sorts its entries
//! through scratch files, so the table need not fit in memory.

use std::sync::Arc;

use crate::host::adapter::{Purpose, RawSnapshot};
use crate::host::declare::{Decoded, Definition, Extracted};
use crate::host::step::indexes::{Declared, Rebuild, RebuildReason};
use crate::host::step::manager::Progress;
use crate::index::Engine;
use crate::{Error, Result};

/// Progress is reported after this many records.
const REPORT_EVERY: u64 = 1 << 14;

/// Is told of the progress of a build, and stops it by returning an error.
pub(super) type Report<'a> = &'a mut dyn FnMut(&Progress<'_>) -> Result<()>;

/// An index that has to be built.
pub(super) struct Unbuilt {
    pub(super) index: Arc<Declared>,
    pub(super) rebuild: Rebuild,
    pub(super) tolerance: Tolerance,
}

/// What a build puts up with. That follows from what is known of the definition on its table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tolerance {
    /// It is untried, so the codec or the function may be wrong. A row that it cannot read is an error.
    Nothing,
    /// It has worked before, so such a row is that row's fault, and is left out.
    UnreadableRows,
    /// The store was working until now. A unique key that repeats is let in too: it came from behind
    /// the index's back, and only a write can remove it, which a failed build would make impossible.
    Everything,
}

impl Unbuilt {
    pub(super) fn new(
        index: Arc<Declared>,
        reason: RebuildReason,
        cause: Option<Error>,
        tolerance: Tolerance,
    ) -> Self {
        let name = index.definition.name.clone();
        Self { index, rebuild: Rebuild { index: name, reason, cause, unreadable: 0 }, tolerance }
    }
}

/// An index that is being built.
pub(super) struct Job {
    pub(super) unbuilt: Unbuilt,
    pub(super) engine: Arc<Engine>,
}

impl Job {
    pub(super) fn definition(&self) -> &Definition {
        &self.unbuilt.index.definition
    }

    /// The outcome of meeting a row that cannot be indexed.
    fn tolerate(&mut self, error: &Error) -> Result<()> {
        self.unbuilt.rebuild.unreadable += 1;
        if self.unbuilt.tolerance == Tolerance::Nothing { Err(error.clone()) } else { Ok(()) }
    }
}

/// Loads the indexes of `jobs`, which are all of one table. Together they take the memory of one.
pub(super) fn load_table(
    snapshot: &dyn RawSnapshot,
    jobs: &mut [&mut Job],
    report: Report<'_>,
) -> Result<()> {
    let table = Arc::clone(&jobs[0].definition().table);
    let engines: Vec<_> = jobs.iter().map(|job| Arc::clone(&job.engine)).collect();
    let mut loaders: Vec<_> = engines.iter().map(|engine| engine.loader(engines.len())).collect();
    let mut progress = Progress { table: table.name(), records: 0, done: false };
    let mut entries = Extracted::new();
    table.scan(snapshot, Purpose::Build, &mut |row| {
        for (job, loader) in jobs.iter_mut().zip(&mut loaders) {
            match &row {
                Decoded::Unreadable(_, error) => job.tolerate(error)?,
                &Decoded::Record(id, record) => {
                    match job.definition().extract_stored(id, record, &mut entries) {
                        Ok(()) => {
                            entries.iter().try_for_each(|e| loader.push(e.0.part(), id, e.1))?
                        }
                        Err(error) => job.tolerate(&error)?,
                    }
                }
            }
        }
        progress.records += 1;
        if progress.records.is_multiple_of(REPORT_EVERY) { report(&progress) } else { Ok(()) }
    })?;
    report(&Progress { done: true, ..progress })?;
    loaders.into_iter().try_for_each(|loader| loader.finish())
}
