//! Taking the rows that a checkpoint has made needless out of the log.
//!
//! That takes a transaction. After a checkpoint in the background it is therefore done by the next commits, in
//! step with their size, and after any other at once.

use super::Writer;
use crate::Result;
use crate::host::adapter::{Durability, RawTransaction};
use crate::host::step::indexes::{Checkpointed, Live, Status, Untrimmed};
use crate::host::step::log::{self, Commit, LastCheckpoint};
use crate::host::step::manager::Manager;

/// The log loses this many bytes for each that a commit adds, and at least this many rows at a time.
const PACE: usize = 4;
const FEWEST_ROWS: usize = 32;
/// Fewer rows will do if they take this much. A few large commits may be all that come between two checkpoints.
const ENOUGH_BYTES: usize = 64 << 10;

/// The checkpoint at `commit` that has just flushed these `indexes`. `None` if one of them has no mark,
/// because its rebuild in the background has ended since.
pub(super) fn checkpointed(commit: Commit, indexes: &[Live]) -> Option<Checkpointed> {
    let mark = |(index, engine): &Live| Some((index.listing.number, engine.mark()?.into()));
    Some(Checkpointed { commit, flushed: indexes.iter().map(mark).collect::<Option<_>>()? })
}

/// Tells the indexes that were left as they are how far their files reach.
pub(super) fn note_idle(done: &Checkpointed, indexes: &[Live]) {
    let idle = indexes.iter().zip(&done.flushed).filter(|(_, (_, at))| *at != done.commit);
    idle.for_each(|((_, engine), _)| engine.note_unchanged(done.commit.position));
}

/// Notes the checkpoint in the log, and removes the rows before the head, unless an index that is not live,
/// or a copy elsewhere, still needs them. It must follow a [`flush`](super::checkpoint::flush).
pub(crate) fn at_once(writer: &Writer<'_>) -> Result<()> {
    let manager = writer.manager;
    let state = manager.state.lock();
    let (head, indexes, is_needed) = (state.head, state.engines(), !state.all_live());
    drop(state);
    let Some(done) = checkpointed(head, &indexes) else { return Ok(()) };
    if !is_needed {
        remove_all(writer, &done)?;
        note_idle(&done, &indexes);
    }
    let mut state = manager.state.lock();
    let is_unflushed = |status: &Status| matches!(status, Status::Live(e) if e.mark().is_none());
    state.checkpoint_wanted = state.statuses.iter().any(is_unflushed);
    state.note_checkpoint();
    Ok(())
}

/// In one commit, unless the store is too full for that: removing takes room too. The steps
/// then shrink until one succeeds, and grow again as each frees room for the next.
fn remove_all(writer: &Writer<'_>, done: &Checkpointed) -> Result<()> {
    let mut step = u64::MAX;
    loop {
        let mut txn = writer.begin()?;
        let left = rows_left(writer.manager, &*txn, done)?;
        step = step.min(left);
        let removed = remove(&mut *txn, done, step).and_then(|has_written| {
            if has_written { txn.commit(Durability::Deferred) } else { Ok(()) }
        });
        match removed {
            Ok(()) if step == left => return Ok(()),
            Ok(()) => step *= 2,
            Err(_) if step > 1 && writer.manager.db.size_limit().is_some() => step /= 2,
            Err(error) => return Err(error),
        }
    }
}

/// Has the next commits remove the rows before a checkpoint in the background, which are of this mean size.
pub(super) fn schedule(manager: &Manager, done: Checkpointed, row_bytes: usize) {
    let untrimmed = &mut manager.state.lock().untrimmed;
    // The oldest rows go first. If those are of an earlier checkpoint, they may be far smaller.
    let (row_bytes, owed) = match untrimmed {
        Some(earlier) => (earlier.row_bytes.min(row_bytes), earlier.owed),
        None => (row_bytes, 0),
    };
    *untrimmed = Some(Untrimmed { done, row_bytes, owed });
}

/// The share of a commit whose row takes this many `bytes`, after a checkpoint in the background.
pub(super) fn a_little(
    manager: &Manager,
    txn: &mut dyn RawTransaction,
    bytes: usize,
) -> Result<()> {
    let is_due = |untrimmed: &mut Untrimmed| {
        untrimmed.owed += PACE * bytes;
        let worth_a_step = (FEWEST_ROWS * untrimmed.row_bytes).min(ENOUGH_BYTES);
        untrimmed.owed >= worth_a_step.max(untrimmed.row_bytes)
    };
    // If the commit fails, the rest is left to the next checkpoint.
    let Some(untrimmed) = manager.state.lock().untrimmed.take_if(is_due) else { return Ok(()) };
    let (left, step) =
        (rows_left(manager, txn, &untrimmed.done)?, (untrimmed.owed / untrimmed.row_bytes) as u64);
    remove(txn, &untrimmed.done, step.min(left))?;
    if step < left {
        manager.state.lock().untrimmed.get_or_insert(Untrimmed { owed: 0, ..untrimmed });
    }
    Ok(())
}

fn rows_left(manager: &Manager, txn: &dyn RawTransaction, done: &Checkpointed) -> Result<u64> {
    let needless = done.commit.position.saturating_sub(log::first(txn)?);
    Ok(if manager.settings.keep_log { 0 } else { needless })
}

/// Notes the checkpoint, and removes this many `rows`. Returns whether that has written anything.
fn remove(txn: &mut dyn RawTransaction, done: &Checkpointed, rows: u64) -> Result<bool> {
    let is_news = LastCheckpoint::write(txn, done.commit, &done.flushed)?;
    if rows > 0 {
        let first = log::first(txn)?;
        log::trim(txn, first..first + rows, done.commit)?;
    }
    Ok(is_news || rows > 0)
}
