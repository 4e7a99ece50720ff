//! Checking all indexes against the records, and mending them.
//!
//! A repair commits its corrections to the log like any other changes, so a crash loses none that it
//! has made, and a read-only store gets them too.

use std::sync::Arc;

use super::check::{self, Drift, IndexCheck};
use super::indexes::{Declared, Status, is_still_building};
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
    let batch = if manager.db.keeps_old_snapshots() { REPAIR_CHANGES } else { usize::MAX };
    let (catalog, mut reports) = (Arc::clone(&manager.state.lock().catalog), Vec::new());
    for index in catalog.iter() {
        let (snapshot, views) = read::under_lock(manager, || manager.snapshot())?;
        let view = views.of(&index.definition, &snapshot);
        if matches!(manager.state.lock().status(index), None | Some(Status::Building(_))) {
            continue;
        }
        let mut changes = ChangeSet::new();
        let mut report = check::inspect(&*snapshot, index, &view, &mut |key, id, effect| {
            changes.push(Change { index: index.listing.number, key, id, effect })?;
            if changes.len() < batch {
                return Ok(());
            }
            commit_repairs(&writer, index, std::mem::replace(&mut changes, ChangeSet::new()))
        })?;
        drop((snapshot, views, view));
        commit_repairs(&writer, index, changes)?;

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

fn commit_repairs(writer: &Writer<'_>, index: &Declared, changes: ChangeSet) -> Result<()> {
    if changes.len() > 0 {
        let txn = writer.begin()?;
        let catalog = Arc::clone(&writer.manager.state.lock().catalog);
        // The records did change, behind the back of every index.
        let mut written = Written::default();
        written.note_unknown(&index.definition.table);
        let work = Work { catalog: &catalog, changes, impact: Impact::Changed, written: &written };
        commit::commit(writer, txn, work, Durability::Deferred)?;
        checkpoint::after_commit(writer);
    }
    Ok(())
}
