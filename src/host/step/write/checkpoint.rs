//! The checkpoint, which keeps the log short: sync the store, flush the indexes, trim the log.
//!
//! The order matters. An index that was flushed before the store was synced could, after a power cut,
//! hold commits that the store has lost. And a row may leave the log only when every index has it on disk.

use super::Writer;
use super::conform::conform;
use crate::Result;
use crate::host::adapter::Durability;
use crate::host::step::indexes::{State, Status};
use crate::host::step::log::{self, Commit, LastCheckpoint};
use crate::host::step::manager::Manager;
use crate::memory::insertion_sort;
use crate::storage::HostMark;

/// The queue is applied once it has this many changes, which bounds the wait of the next reader.
const QUEUE_CHANGES: usize = 1024;
/// A checkpoint is due at either size of the log, even if no write buffer is full.
const LOG_ROWS: u64 = 1 << 16;
const LOG_BYTES: usize = 16 << 20;
/// In a store of bounded size, it is due when the log has one part in this many.
const LOG_SHARE: u64 = 32;
/// About what a store spends on a row besides its changes: key, token, checksum and node.
const ROW_OVERHEAD: usize = 40;

/// About how much of the store the log takes.
pub(super) fn log_bytes(state: &State) -> usize {
    state.unflushed_bytes + state.unflushed_rows as usize * ROW_OVERHEAD
}

/// The most that the log should take of the store.
pub(super) fn log_share(manager: &Manager) -> usize {
    manager.db.size_limit().map_or(usize::MAX, |limit| (limit / LOG_SHARE) as usize)
}

pub(in crate::host::step) fn is_due(manager: &Manager, state: &State) -> bool {
    state.checkpoint_wanted
        || state.unflushed_rows >= LOG_ROWS
        || log_bytes(state) >= LOG_BYTES.min(log_share(manager))
}

/// The upkeep after a commit. The commit stands whatever happens here, so a failure is left
/// for the next transaction to retry and report.
pub(crate) fn after_commit(writer: &Writer<'_>) {
    let mut state = writer.manager.state.lock();
    if state.queued() >= QUEUE_CHANGES {
        state.apply_queue();
    }
    if is_due(writer.manager, &state) && !state.any_failed() {
        drop(state);
        let _retried_later = run(writer);
    }
}

/// A checkpoint of the indexes that are live.
pub(crate) fn run(writer: &Writer<'_>) -> Result<()> {
    flush(writer)?;
    trim(writer)
}

/// Syncs the store, and has the files of the live indexes hold the head.
pub(crate) fn flush(writer: &Writer<'_>) -> Result<()> {
    let manager = writer.manager;
    writer.begin()?.commit(Durability::Synced)?;

    let mut state = manager.state.lock();
    state.apply_queue();
    let (store, Commit { position, token }, mut engines) =
        (state.store, state.head, state.engines());
    drop(state);
    // Those with changes go first, since they may give the roster files that the others should link.
    insertion_sort(&mut engines, |(_, engine)| engine.is_idle());
    for (index, engine) in &engines {
        debug_assert!(index.listing.since <= position, "a mark is of use only under a listing");
        // A copy elsewhere needs the log from its own mark on, so under `keep_log` every mark moves.
        let stays =
            |mark: &HostMark| mark.name.is_some() && !manager.settings.keep_log && engine.is_idle();
        let (definition, name) =
            (index.listing.fingerprint, Some(index.definition.name_checksum()));
        let mark = engine.mark().filter(stays).unwrap_or(HostMark {
            store,
            position,
            token,
            definition,
            name,
        });
        manager.attempt(index, engine.flush(Some(mark)))?;
    }
    conform(manager, &engines)
}

/// Notes the checkpoint in the log, and removes the rows before the head, unless an index that is not live,
/// or a copy elsewhere, still needs them. It must follow a [`flush`].
pub(crate) fn trim(writer: &Writer<'_>) -> Result<()> {
    let manager = writer.manager;
    let state = manager.state.lock();
    let (head, engines, is_needed) =
        (state.head, state.engines(), state.any_building() || state.any_failed());
    drop(state);
    let flushed =
        engines.iter().map(|(index, engine)| Some((index.listing.number, engine.mark()?.into())));
    // One has no mark if its rebuild in the background has ended since the flush.
    let Some(flushed) = flushed.collect::<Option<Vec<_>>>() else { return Ok(()) };
    if !is_needed {
        remove_rows_before(writer, head, &flushed)?;
        for ((_, engine), _) in engines.iter().zip(flushed).filter(|(_, (_, at))| *at != head) {
            engine.note_unchanged(head.position);
        }
    }
    let mut state = manager.state.lock();
    let is_unflushed = |status: &Status| matches!(status, Status::Live(e) if e.mark().is_none());
    state.checkpoint_wanted = state.statuses.iter().any(is_unflushed);
    (state.unflushed_rows, state.unflushed_bytes) = (0, 0);
    Ok(())
}

/// In one commit, unless the store is too full for that: removing takes room too. The steps
/// then shrink until one succeeds, and grow again as each frees room for the next.
fn remove_rows_before(writer: &Writer<'_>, head: Commit, flushed: &[(u32, Commit)]) -> Result<()> {
    let mut step = u64::MAX;
    loop {
        let mut txn = writer.begin()?;
        let first = log::first(&txn)?;
        let end = if writer.manager.settings.keep_log { first } else { head.position.max(first) };
        step = step.min(end - first);
        let trimmed = LastCheckpoint::write(&mut *txn, head, flushed).and_then(|is_news| {
            if step > 0 {
                log::trim(&mut *txn, first..first + step, head)?;
            }
            if step > 0 || is_news { txn.commit(Durability::Deferred) } else { Ok(()) }
        });
        match trimmed {
            Ok(()) if first + step == end => return Ok(()),
            Ok(()) => step *= 2,
            Err(_) if step > 1 && writer.manager.db.size_limit().is_some() => step /= 2,
            Err(error) => return Err(error),
        }
    }
}
