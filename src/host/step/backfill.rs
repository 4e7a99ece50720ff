//! Building indexes from the records, in three steps of which only the first and last stop writers:
//! announce them in the log, load a snapshot of their tables, replay what was committed meanwhile.

use std::sync::Arc;

use super::log::{Listing, Row};
use super::recovery::Stale;
use super::state::{Declared, Status, apply, out_of_step};
use super::{Keeper, Rebuild, Writing, unique};
use crate::host::adapter::{Durability, Host, try_scan};
use crate::host::declare::{Definition, Extracted};
use crate::index::Engine;
use crate::{Error, ErrorKind, Result};

/// Progress is reported after this many records.
const REPORT_EVERY: u64 = 1 << 14;

/// How far the scan of a table has come, while indexes are built from it.
#[derive(Clone, Copy, Debug)]
pub struct Progress<'a> {
    table: &'a str,
    records: u64,
    done: bool,
}

impl Progress<'_> {
    /// The name of the table.
    pub fn table(&self) -> &str {
        self.table
    }

    /// The number of its records read so far.
    pub fn records(&self) -> u64 {
        self.records
    }

    /// Whether that is all of them.
    pub fn is_done(&self) -> bool {
        self.done
    }
}

struct Job<H: Host> {
    index: Arc<Declared<H>>,
    engine: Arc<Engine>,
    rebuild: Rebuild,
}

/// Indexes under construction. They fail if it is dropped unfinished, by an error or a panic.
pub(crate) struct Backfill<'a, H: Host> {
    keeper: &'a Keeper<H>,
    jobs: Vec<Job<H>>,
    /// The table as of the announcement, until it has been loaded.
    snapshot: Option<H::Snapshot>,
}

impl<H: Host> Keeper<H> {
    /// Declares an index and makes it live, while other threads go on writing.
    pub fn add_index(
        &self,
        index: &Arc<Definition<H>>,
        progress: &mut dyn FnMut(&Progress<'_>),
    ) -> Result<()> {
        let writing = self.lock_writer()?;
        drop(self.begin_ready(&writing)?);
        self.state.lock().declare(index)?;
        let withdraw = |_: &Error| self.state.lock().remove(|i, _| i.listing.name == index.name);

        let mut stale = self.resume_all(&writing, false).inspect_err(withdraw)?;
        stale.retain(|(definition, _)| definition.name == index.name);
        if stale.is_empty() {
            return Ok(());
        }
        let mut backfill = self.announce(&writing, stale, true).inspect_err(withdraw)?;
        drop(writing);
        backfill.load(progress)?;
        let writing = self.lock_writer()?;
        backfill.finish(&writing)?;
        self.flush_indexes(&writing).inspect_err(withdraw)
    }

    /// Empties the stale indexes and commits a row from which on their changes are logged.
    pub(crate) fn announce(
        &self,
        writing: &Writing<'_>,
        stale: Vec<Stale<H>>,
        optional: bool,
    ) -> Result<Backfill<'_, H>> {
        let mut backfill = Backfill { keeper: self, jobs: Vec::new(), snapshot: None };
        for (definition, rebuild) in stale {
            Engine::destroy(&self.dir.join(&definition.name), &self.options)?;
            let engine = Arc::new(self.open_engine(&definition)?);
            let mut state = self.state.lock();
            let taken = |n: &u32| state.catalog.iter().any(|index| index.listing.number == *n);
            let listing = Listing {
                name: definition.name.clone(),
                number: (0..).find(|number| !taken(number)).unwrap_or_default(),
                fingerprint: definition.fingerprint(),
                since: state.head.position + 1,
            };
            let index = Arc::new(Declared { definition, listing });
            state.set(&index, Status::Building { optional });
            backfill.jobs.push(Job { index, engine, rebuild });
        }
        let txn = self.begin_at_head(writing)?.ok_or_else(out_of_step)?;
        let catalog = Arc::clone(&self.state.lock().catalog);
        self.commit_row(txn, &catalog, Row::new(), Durability::Deferred)?;
        backfill.snapshot = Some(self.log.snapshot()?);
        Ok(backfill)
    }
}

impl<H: Host> Backfill<'_, H> {
    /// Scans each table once, for all of its indexes.
    pub fn load(&mut self, report: &mut dyn FnMut(&Progress<'_>)) -> Result<()> {
        let Some(snapshot) = self.snapshot.take() else { return Ok(()) };
        let table_of = |job: &Job<H>| Arc::clone(&job.index.definition.table);
        let mut jobs: Vec<_> = self.jobs.iter().collect();
        jobs.sort_by_key(|job| job.index.definition.table.name());
        for jobs in jobs.chunk_by(|a, b| table_of(a).name() == table_of(b).name()) {
            let table = table_of(jobs[0]);
            let mut loaders: Vec<_> = jobs.iter().map(|job| job.engine.loader()).collect();
            let mut progress = Progress { table: table.name(), records: 0, done: false };
            let mut entries = Extracted::new();
            try_scan(&self.keeper.log.host, &snapshot, table.handle(), |key, value| {
                table.visit_row(key, value, &mut |id, record| {
                    for (job, loader) in jobs.iter().zip(&mut loaders) {
                        job.index.definition.extract(record, &mut entries)?;
                        entries.iter().try_for_each(|e| loader.push(e.0.part(), id, e.1))?;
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
            loaders.into_iter().try_for_each(|loader| loader.finish())?;
        }
        Ok(())
    }

    /// Catches up with the commits since the announcement and makes the indexes live.
    pub fn finish(self, writing: &Writing<'_>) -> Result<()> {
        let keeper = self.keeper;
        drop(keeper.begin_at_head(writing)?.ok_or_else(out_of_step)?);
        let snapshot = keeper.log.snapshot()?;
        let head = keeper.state.lock().head;
        for Job { index, engine, .. } in &self.jobs {
            let since = index.listing.since + 1..=head.position;
            keeper.replay(&snapshot, since, index.listing.number, |changes| {
                apply(engine, changes)?;
                // Without a mark, the files are not trusted if the process dies here.
                if engine.needs_flush() { engine.flush(None) } else { Ok(()) }
            })?;
            unique::find_duplicates(&index.definition, &engine.view(), Err)?;
        }
        drop(snapshot);

        let mut state = keeper.state.lock();
        state.drain();
        for Job { index, engine, rebuild } in &self.jobs {
            if !state.is_building(index) {
                return Err(out_of_step());
            }
            state.set(index, Status::Live(Arc::clone(engine)));
            state.rebuilds.push(rebuild.clone());
        }
        Ok(())
    }
}

impl<H: Host> Drop for Backfill<'_, H> {
    fn drop(&mut self) {
        for Job { index, engine, .. } in self.jobs.drain(..) {
            drop(engine);
            if !self.keeper.state.lock().is_building(&index) {
                continue;
            }
            let name = &index.listing.name;
            // What cannot be removed has no mark, so the next build starts by removing it.
            let _left_over = Engine::destroy(&self.keeper.dir.join(name), &self.keeper.options);
            let message = format!("the rebuild of index \"{name}\" did not finish");
            self.keeper.state.lock().abandon(&index, Error::new(ErrorKind::Poisoned, message));
        }
    }
}
