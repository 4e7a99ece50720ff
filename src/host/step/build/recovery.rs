//! Bringing the indexes that are not live into step with the store: by replaying the log onto their
//! files if those can be trusted, and else by building them again.

use std::sync::Arc;

use super::backfill::Backfill;
use super::load::{Tolerance, Unbuilt};
use super::trust::{Trusted, judge};
use crate::host::adapter::RawSnapshot;
use crate::host::declare::Definition;
use crate::host::step::check;
use crate::host::step::indexes::{Build, Declared, RebuildReason, Status, out_of_step};
use crate::host::step::log::{self, Listing, Summary};
use crate::host::step::manager::{Manager, Progress};
use crate::host::step::write::{Writer, checkpoint};
use crate::index::Engine;
use crate::{Error, ErrorKind, Result};

/// When the indexes that are not live are looked into.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occasion {
    Opening,
    /// One has just been declared to the open store.
    Adding,
    /// Each has been live, and has failed since.
    Running,
}

/// What became of an attempt to make an index live from its files.
enum Resumed {
    /// It is live, after replaying this many commits.
    Live(u64),
    Untrusted(RebuildReason),
    /// The files are in step, but hold a mistake that an earlier release could not notice.
    Mistaken(RebuildReason),
}

/// The files of an index, if the log can bring them up to date, and if not, why.
type Opened = Result<(Engine, Trusted), RebuildReason>;

/// Makes every failed or unopened index live. Writers wait throughout, so that a unique index
/// is never left unenforced.
pub(crate) fn recover(writer: &Writer<'_>, occasion: Occasion) -> Result<()> {
    let (state, unbuilt) = (&writer.manager.state, resume_all(writer, occasion)?);
    if unbuilt.is_empty() {
        if occasion == Occasion::Opening && state.lock().any_unconverted() {
            // The indexes work as they are, and the next checkpoint tries again.
            let _retried_later = checkpoint::run(writer);
        }
        return Ok(());
    }
    build(writer, unbuilt)?;
    // That may have found the roster damaged, which the table's other indexes share.
    if !state.lock().damaged().is_empty() {
        build(writer, resume_all(writer, Occasion::Running)?)?;
    }
    checkpoint::run(writer)
}

fn build(writer: &Writer<'_>, unbuilt: Vec<Unbuilt>) -> Result<()> {
    let (mut backfill, snapshot) = Backfill::start(writer, unbuilt, &Build::Recovery)?;
    backfill.attempt(|backfill| {
        backfill.load(snapshot, &mut |progress| {
            (writer.manager.settings.on_progress)(progress);
            Ok(())
        })?;
        backfill.finish(writer)
    })
}

/// Declares an index and makes it live. Other threads can write while it is loaded.
pub(crate) fn add(
    writer: Writer<'_>,
    index: &Arc<Definition>,
    report: &mut dyn FnMut(&Progress<'_>),
) -> Result<()> {
    let manager = writer.manager;
    manager.state.lock().declare(index)?;
    let withdraw = |_: &Error| {
        let removed = manager.state.lock().remove(&index.name);
        drop(removed);
    };
    let unbuilt = resume_all(&writer, Occasion::Adding).inspect_err(withdraw)?;
    if unbuilt.iter().any(|unbuilt| unbuilt.rebuild.index != index.name) {
        return Err(out_of_step()).inspect_err(withdraw);
    }
    if unbuilt.is_empty() {
        return Ok(());
    }
    let (mut backfill, snapshot) =
        Backfill::start(&writer, unbuilt, &Build::Addition).inspect_err(withdraw)?;
    drop(writer);
    backfill.load(snapshot, &mut |progress| {
        report(progress);
        Ok(())
    })?;
    let writer = Writer::lock(manager)?;
    backfill.finish(&writer)?;
    drop(backfill);
    checkpoint::run(&writer).inspect_err(withdraw)
}

/// Opens the failed indexes that the log can bring up to date, and returns the others.
fn resume_all(Writer { manager, .. }: &Writer<'_>, occasion: Occasion) -> Result<Vec<Unbuilt>> {
    manager.pause_background();
    let summary = read_log(manager)?;
    manager.watchers.lock().follow(summary.head);
    let snapshot = manager.snapshot()?;
    let open = |(index, failure): (Arc<Declared>, Error)| {
        let opened = match failure.kind() {
            ErrorKind::Damaged => Err(failure),
            _ => open(manager, &index.definition, &*snapshot, &summary, occasion),
        };
        (index, opened)
    };
    let all = Vec::from_iter(close_failed(manager).into_iter().map(open));
    // Before any replay, which gives out numbers.
    share_rosters(manager, &all);

    let (mut unbuilt, mut replayed) = (Vec::new(), 0);
    for (index, opened) in all {
        let definition = &index.definition;
        let listing = summary.listings.iter().find(|listing| listing.name == definition.name);
        let resumed = opened.and_then(|opened| match opened {
            Ok((engine, trusted)) => {
                resume(manager, definition, engine, trusted, &*snapshot, &summary)
            }
            Err(reason) => Ok(Resumed::Untrusted(reason)),
        });
        let has_worked =
            occasion == Occasion::Running || matches!(resumed, Ok(Resumed::Mistaken(_)));
        let (reason, cause) = match resumed {
            Ok(Resumed::Live(commits)) => {
                replayed = commits.max(replayed);
                continue;
            }
            Ok(Resumed::Untrusted(reason) | Resumed::Mistaken(reason)) => (reason, None),
            Err(error) => match error.kind() {
                ErrorKind::Damaged => (RebuildReason::Damaged, Some(error)),
                ErrorKind::TypeMismatch => (RebuildReason::Redefined, Some(error)),
                // Only strays are left in a folder that has held this index.
                ErrorKind::NotAnIndex if listing.is_some() => (RebuildReason::Missing, None),
                _ => return Err(error),
            },
        };
        let is_unchanged = listing.is_some_and(|old| old.fingerprint == definition.fingerprint());
        let tolerance = match reason {
            _ if has_worked => Tolerance::Everything,
            RebuildReason::Damaged if is_unchanged => Tolerance::UnreadableRows,
            _ => Tolerance::Nothing,
        };
        unbuilt.push(Unbuilt::new(index, reason, cause, tolerance));
    }

    let mut state = manager.state.lock();
    let is_listed = summary.listings.len() == state.catalog.len()
        && state.catalog.iter().all(|index| summary.listings.contains(&index.listing));
    state.listed = is_listed.then(|| Arc::clone(&state.catalog));
    state.replayed = replayed;
    Ok(unbuilt)
}

/// Reads the log, or starts one, and takes its last commit as the head.
fn read_log(manager: &Manager) -> Result<Summary> {
    let snapshot = manager.snapshot()?;
    let mut state = manager.state.lock();
    state.follow(&snapshot)?;
    state.apply_queue();
    let (store, token) = (state.random(), state.random());
    drop(state);
    let summary = match log::summarize(&*snapshot, None)? {
        Some(summary) => summary,
        None => log::create(manager.db.raw_begin()?, &*snapshot, store, token)?,
    };

    let mut state = manager.state.lock();
    if state.head != summary.head {
        state.lose_step();
    }
    (state.store, state.head, state.in_flight) = (summary.store, summary.head, None);
    // An index that is opened now may need the rows that the last checkpoint did not.
    state.untrimmed = None;
    state.unflushed_rows = summary.head.position - summary.first;
    state.unflushed_bytes = summary.bytes;
    Ok(summary)
}

/// Closes the indexes that have failed, so that their folders can be opened again, and returns them.
fn close_failed(manager: &Manager) -> Vec<(Arc<Declared>, Error)> {
    let (mut failed, mut engines) = (Vec::new(), Vec::new());
    let mut state = manager.state.lock();
    for (index, status) in Arc::clone(&state.catalog).iter().zip(&mut state.statuses) {
        if let Status::Failed { error, engine } = status {
            failed.push((Arc::clone(index), error.clone()));
            engines.push(engine.take());
        }
    }
    drop(state);
    failed
}

fn open(
    manager: &Manager,
    definition: &Definition,
    snapshot: &dyn RawSnapshot,
    summary: &Summary,
    occasion: Occasion,
) -> Result<Opened> {
    let engine = manager.folders.open(definition)?;
    let judged = judge(snapshot, summary, definition, engine.mark())?;
    if judged.is_ok() && manager.settings.verify && occasion == Occasion::Opening {
        engine.verify(&|_| true)?;
    }
    Ok(judged.map(|trusted| (engine, trusted)))
}

/// Each index has opened its own links to its table's roster. This has them all use one.
fn share_rosters(manager: &Manager, all: &[(Arc<Declared>, Result<Opened>)]) {
    let opened = all.iter().filter_map(|(index, opened)| {
        Some((&*index.definition, &opened.as_ref().ok()?.as_ref().ok()?.0))
    });
    manager.state.lock().forms.adopt(opened.clone().map(|(index, engine)| (index, engine.form())));
    for (index, engine) in opened {
        let form = manager.state.lock().forms.of(index);
        engine.share(&form);
    }
}

fn resume(
    manager: &Manager,
    definition: &Arc<Definition>,
    engine: Engine,
    Trusted { listing, flushed }: Trusted,
    snapshot: &dyn RawSnapshot,
    summary: &Summary,
) -> Result<Resumed> {
    engine.note_unchanged(flushed.position);
    let unflushed = flushed.position + 1..=summary.head.position;
    let replayed = log::replay(snapshot, unflushed, listing.number, &mut |d| d.apply(&engine))?;
    let Some(commits) = replayed else { return Ok(Resumed::Untrusted(RebuildReason::Behind)) };

    // Only the first two releases wrote marks without a name.
    let is_old = engine.mark().is_some_and(|mark| mark.name.is_none());
    if is_old && let Some(reason) = old_mistake(manager, definition, &engine, snapshot, summary)? {
        return Ok(Resumed::Mistaken(reason));
    }
    let index = Arc::new(Declared { definition: Arc::clone(definition), listing });
    let mut state = manager.state.lock();
    state.checkpoint_wanted |= is_old;
    state.is_buffer_full |= engine.needs_flush();
    state.set(&index, Status::Live(Arc::new(engine)));
    Ok(Resumed::Live(commits))
}

/// What is wrong, if anything, with an index that one of the first two releases flushed.
fn old_mistake(
    manager: &Manager,
    index: &Definition,
    engine: &Engine,
    snapshot: &dyn RawSnapshot,
    summary: &Summary,
) -> Result<Option<RebuildReason>> {
    // They encoded a decimal wrongly if its scale was over 28.
    if index.schema.key.has_decimal() {
        return Ok(Some(RebuildReason::Redefined));
    }
    // Nothing in their files tells apart two indexes of one table with the same types. If the folders
    // of such twins were swapped, only the records show it. An undeclared index may have any types.
    let catalog = Arc::clone(&manager.state.lock().catalog);
    let is_twin = |other: &Listing| {
        let declared = catalog.iter().find(|known| known.definition.name == other.name);
        other.name != index.name
            && other.fingerprint == index.fingerprint()
            && declared.is_none_or(|known| known.definition.schema == index.schema)
    };
    if !summary.listings.iter().any(is_twin) {
        return Ok(None);
    }
    let report = check::compare(snapshot, index, &engine.view(), &mut |_, _, _| Ok(()))?;
    Ok((report.missing() + report.stale() > 0).then_some(RebuildReason::Foreign))
}
