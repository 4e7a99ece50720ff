//! Checking all indexes against the records, and mending them.
//!
//! A repair commits its corrections to the log like any other changes, so a crash loses none that it
//! has made, and a read-only store gets them too.

use std::sync::Arc;

use super::check::{self, Drift, IndexCheck};
use super::indexes::{Status, is_still_building};
use super::log::{Change, ChangeSet};
use super::manager::Manager;
use super::watch::Written;
use super::write::commit::{self, Impact, Work};
use super::write::{Writer, checkpoint};
use super::{read, upkeep};
use crate::Result;
use crate::host::adapter::Durability;

/// A repair commits after this many changes.
const REPAIR_CHANGES: usize = 1 << 14;

/// The live indexes from which a write has tried to remove an entry that was not there.
pub(crate) fn drift(manager: &Manager) -> Vec<Drift> {
    let mut state = manager.state.lock();
    state.apply_queue();
    let engines = state.engines();
    drop(state);
    let all = engines.iter().map(|(index, engine)| Drift {
        index: index.listing.name.clone(),
        missed_removals: engine.missed_removals(),
    });
    all.filter(|drift| drift.missed_removals > 0).collect()
}

/// Compares every index with its table, but for one that is being added.
pub(crate) fn check(manager: &Manager) -> Result<Vec<IndexCheck>> {
    let (snapshot, views) = read::under_lock(manager, || manager.snapshot())?;
    let (drift, mut reports) = (drift(manager), Vec::new());
    for (place, index) in views.catalog.iter().enumerate() {
        let view = views.at(place, &snapshot);
        if view.as_ref().is_err_and(is_still_building) {
            continue;
        }
        let mut report = check::inspect(&*snapshot, index, &view, &mut |_, _, _| Ok(()))?;
        if let (Ok(view), None) = (&view, report.failure()) {
            check::count_duplicates(&index.definition, view, &mut report)?;
        }
        report.drift = drift.iter().find(|drift| drift.index == index.listing.name).cloned();
        reports.push(report);
    }
    Ok(reports)
}

/// Compares every index with its table, and mends it.
pub(crate) fn repair(manager: &Arc<Manager>) -> Result<Vec<IndexCheck>> {
    let writer = Writer::for_upkeep(manager)?;
    // The first checkpoint rebuilds these, but they are part of what was found.
    let damaged: Vec<_> = manager.state.lock().damaged().into_iter().map(|d| (d.0, d.1)).collect();
    upkeep::recover_and_checkpoint(&writer)?;
    // Some stores write over a snapshot after a few commits. So each index gets a new one, and
    // in such a store nothing is committed until the index has been compared.
    let may_commit_early = manager.db.keeps_old_snapshots();
    let (catalog, mut found) = (Arc::clone(&manager.state.lock().catalog), Vec::new());
    let mut repairs = Repairs { changes: ChangeSet::new(), written: Written::default() };
    for index in catalog.iter() {
        let (snapshot, views) = read::under_lock(manager, || manager.snapshot())?;
        let view = views.of(&index.definition, &snapshot);
        if matches!(manager.state.lock().status(index), None | Some(Status::Building(_))) {
            continue;
        }
        let report = check::inspect(&*snapshot, index, &view, &mut |key, id, effect| {
            repairs.changes.push(Change { index: index.listing.number, key, id, effect })?;
            repairs.written.note_mended(&index.definition.table, id);
            if may_commit_early { repairs.commit_from(REPAIR_CHANGES, &writer) } else { Ok(()) }
        })?;
        found.push((index, report));
        drop((snapshot, views, view));
        repairs.commit_from(REPAIR_CHANGES, &writer)?;
    }
    repairs.commit_from(1, &writer)?;

    let mut reports = Vec::new();
    for (index, mut report) in found {
        let mut state = manager.state.lock();
        state.apply_queue();
        match (report.failure(), state.status(index)) {
            (Some(failure), _) => state.fail(index, failure.clone()),
            (None, Some(Status::Live(engine))) => {
                let engine = Arc::clone(engine);
                drop(state);
                engine.forget_missed_removals();
                check::count_duplicates(&index.definition, &engine.view(), &mut report)?;
            }
            (None, Some(Status::Failed { error, .. })) => return Err(error.clone()),
            (None, _) => {}
        }
        let earlier = damaged.iter().find(|(old, _)| old.listing.name == index.listing.name);
        report.failure = report.failure.or_else(|| earlier.map(|(_, damage)| damage.clone()));
        reports.push(report);
    }
    upkeep::recover_and_checkpoint(&writer)?;
    Ok(reports)
}

/// The corrections that are yet to be committed. Those of all indexes go together while they are few, so
/// that a watcher hears of each record once.
struct Repairs {
    changes: ChangeSet,
    written: Written,
}

impl Repairs {
    /// Commits them if there are at least this many.
    fn commit_from(&mut self, fewest: usize, writer: &Writer<'_>) -> Result<()> {
        if self.changes.len() < fewest {
            return Ok(());
        }
        let changes = std::mem::replace(&mut self.changes, ChangeSet::new());
        let (txn, written) = (writer.begin()?, &std::mem::take(&mut self.written));
        let catalog = Arc::clone(&writer.manager.state.lock().catalog);
        // The records did change, behind the back of every index.
        let work = Work { catalog: &catalog, changes, impact: Impact::Changed, written };
        commit::commit(writer, txn, work, Durability::Deferred)?;
        checkpoint::after_commit(writer);
        Ok(())
    }
}
