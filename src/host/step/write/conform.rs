//! Keeping the indexes of each table in one [form](crate::storage::IdForm), and that form fit for the table.
//!
//! Indexes in different forms give right answers, but meet by id, which is slow. So after a flush, an index
//! in another form than its table's is converted: one from an earlier release, say. And the table gets a new
//! roster if its integer ids have turned out to lie far apart, or if many numbers are of records that are gone.

use crate::host::step::indexes::{Live, Status};
use crate::host::step::manager::Manager;
use crate::index::{Version, View};
use crate::memory::insertion_sort;
use crate::query::Arity;
use crate::{ErrorKind, Result};

/// With fewer entries or numbers than this, and than a write buffer holds, any form will do.
const FEW: usize = 4096;

/// Ids lie far apart if a bitmap of them would take over this many bits for each.
const SPARSE: u64 = 32;

/// This many numbers are looked up to tell how many are unused, and a quarter of them may be.
const SAMPLES: usize = 256;

/// The `indexes` must have been flushed, and no other checkpoint may begin until this returns.
pub(super) fn conform(manager: &Manager, indexes: &[Live]) -> Result<()> {
    let mut indexes = Vec::from_iter(indexes);
    insertion_sort(&mut indexes, |&(index, _)| index.definition.table.name());
    indexes
        .chunk_by(|a, b| a.0.definition.table.name() == b.0.definition.table.name())
        .try_for_each(|table| conform_table(manager, table))
}

fn conform_table(manager: &Manager, indexes: &[&Live]) -> Result<()> {
    let (table, mut state) = (&indexes[0].0.definition, manager.state.lock());
    // An index that is not live may use numbers that these do not.
    let is_whole = state.indexes().all(|(other, status)| {
        other.definition.table.name() != table.table.name() || matches!(status, Status::Live(_))
    });
    if !is_whole || state.forms.is_paused(table) {
        return Ok(());
    }
    let mut form = state.forms.of(table);
    drop(state);

    let views = Vec::from_iter(indexes.iter().map(|(_, engine)| engine.view()));
    let few = FEW.min(manager.settings.options.buffer_entries);
    let is_unfit = match form.ids() {
        // Until all have joined it, a roster's numbers cannot tell what is in use.
        Some(_) if views.iter().any(|view| view.version().form != form) => false,
        Some(ids) => ids.len() >= few && has_many_unused(manager, indexes, &views, ids.len())?,
        None => are_far_apart(&views, few),
    };
    if is_unfit {
        form = manager.state.lock().forms.renumber(table);
    }
    for (index, engine) in indexes.iter().filter(|(_, engine)| engine.form() != form) {
        match engine.convert(form.clone()) {
            // The index works as it is, and a store whose disk is nearly full must go on too.
            Err(error) if matches!(error.kind(), ErrorKind::Io | ErrorKind::TooLarge) => {
                manager.state.lock().forms.pause(table);
                break;
            }
            outcome => manager.attempt(index, outcome)?,
        }
    }
    Ok(())
}

/// Of indexes that hold integer ids.
fn are_far_apart(views: &[View], few: usize) -> bool {
    let spans = || views.iter().flat_map(View::runs).map(|run| run.segment.id_span());
    let (least, greatest) = (spans().map(|span| span.0).min(), spans().map(|span| span.1).max());
    let entries = views.iter().map(View::len).max().unwrap_or(0);
    entries >= few as u64
        && greatest.zip(least).is_some_and(|(a, b)| a.saturating_sub(b) / SPARSE > entries)
}

/// Whether over a quarter of the roster's `numbers` have no entry in any index.
fn has_many_unused(
    manager: &Manager,
    indexes: &[&Live],
    views: &[View],
    numbers: usize,
) -> Result<bool> {
    let uses_enough = |((index, _), view): (&&Live, &View)| {
        index.definition.declaration.arity != Arity::Any && 4 * view.len() >= 3 * numbers as u64
    };
    if indexes.iter().zip(views).any(uses_enough) {
        return Ok(false);
    }
    // One from each stretch, at a place that no pattern of deletions is likely to follow.
    let (samples, mut random) = (SAMPLES.min(numbers), fastrand::Rng::with_seed(numbers as u64));
    let start = |stretch: usize| (stretch * numbers / samples) as u64;
    let mut unused = Vec::from_iter((0..samples).map(|at| random.u64(start(at)..start(at + 1))));
    for ((index, _), view) in indexes.iter().zip(views) {
        manager.attempt(index, keep_unused(&mut unused, view.version()))?;
    }
    Ok(4 * unused.len() > samples)
}

fn keep_unused(numbers: &mut Vec<u64>, version: &Version) -> Result<()> {
    for run in version.members.iter().map(|member| &member.run) {
        let mut found = Vec::new();
        run.segment.locate(numbers, &mut found)?;
        found.retain(|&(_, position)| run.is_live(position));
        numbers.retain(|number| found.binary_search_by_key(number, |&(other, _)| other).is_err());
    }
    Ok(())
}
