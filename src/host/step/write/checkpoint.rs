//! The checkpoint, which keeps the log short: sync the store, flush the indexes, [trim] the log.
//!
//! The order matters. An index that was flushed before the store was synced could, after a power cut,
//! hold commits that the store has lost. And a row may leave the log only when every index has it on disk.
//!
//! A checkpoint that is merely due runs on a thread of its own, which has the indexes frozen as of one commit
//! and stores them while later commits go on. If the next is due before it has ended, that commit waits. So an
//! index has at most two write buffers. The thread never begins a transaction, so nobody who waits for it can
//! be in its way. A checkpoint that is asked for, or that must put something right, runs on the writer's thread.

use std::sync::Arc;

use super::conform::conform;
use super::{Writer, trim};
use crate::host::adapter::{Durability, contain};
use crate::host::step::indexes::{Batch, Live, Marks, State};
use crate::host::step::manager::Manager;
use crate::sync::{MutexGuard, thread};
use crate::{Error, ErrorKind, Result};

/// The queue is applied once it has this many changes, which bounds the wait of the next reader.
const QUEUE_CHANGES: usize = 1024;
/// With this many, a commit waits for the batch before them.
const MOST_QUEUED: usize = 16 * QUEUE_CHANGES;
/// A checkpoint is due at this size of the log, even if no write buffer is full.
const LOG_BYTES: usize = 16 << 20;
/// In a store of bounded size, it is due when the log has one part in this many.
const LOG_SHARE: u64 = 32;
/// About what a store spends on a row besides its changes: key, token, checksum and node.
pub(super) const ROW_OVERHEAD: usize = 40;

/// About how much of the store the log takes.
pub(super) fn log_bytes(state: &State) -> usize {
    state.unflushed_bytes + state.unflushed_rows as usize * ROW_OVERHEAD
}

/// The most that the log should take of the store.
pub(super) fn log_share(manager: &Manager) -> usize {
    manager.db.size_limit().map_or(usize::MAX, |limit| (limit / LOG_SHARE) as usize)
}

fn is_due(manager: &Manager, state: &State) -> bool {
    state.is_buffer_full || log_bytes(state) >= LOG_BYTES.min(log_share(manager))
}

/// The log grows on during a checkpoint in the background, so a small store of bounded size has none.
fn may_run_in_background(manager: &Manager) -> bool {
    manager.settings.options.background_merges && log_share(manager) >= LOG_BYTES
}

/// Whether there must be a checkpoint before the next transaction.
pub(in crate::host::step) fn is_urgent(manager: &Manager, state: &State) -> bool {
    state.checkpoint_wanted || (is_due(manager, state) && !may_run_in_background(manager))
}

/// Has a checkpoint that is due come before the next transaction. A program that commits once and exits
/// would otherwise start one in the background each time, and never trim the log.
pub(in crate::host::step) fn hasten(manager: &Manager) {
    let mut state = manager.state.lock();
    state.checkpoint_wanted |= is_due(manager, &state);
}

/// The upkeep after a commit. The commit stands whatever happens here, so a failure is left
/// for the next transaction to retry and report.
pub(crate) fn after_commit(writer: &Writer<'_>) {
    let manager = writer.manager;
    let mut state = manager.state.lock();
    if let Some(batch) = state.busy_batch() {
        if state.queued() < MOST_QUEUED && !state.checkpoint_wanted {
            return;
        }
        // Readers go on meanwhile.
        MutexGuard::unlocked(&mut state, || batch.wait());
    }
    state.finish_batch();
    let in_background = manager.settings.options.background_merges;
    if state.queued() >= QUEUE_CHANGES && !in_background {
        state.apply_queue();
    }
    if !(state.checkpoint_wanted || is_due(manager, &state)) || state.any_failed() {
        let is_awaited = state.queued() > 0 && state.expects_view();
        let is_slow = || in_background && !state.is_quick_to_apply(QUEUE_CHANGES);
        if state.queued() >= QUEUE_CHANGES || (is_awaited && is_slow()) {
            state.apply_in_background();
        } else if is_awaited {
            // The work is the same whoever does it, and here it is no part of a query's time.
            let read = state.apply_ahead();
            drop(state);
            read.iter().for_each(|(_, engine)| engine.latest().prepare());
        }
    } else if is_urgent(manager, &state) {
        drop(state);
        let _retried_later = run(writer);
    } else {
        drop(state);
        if let Err(error) = start(writer) {
            note_failure(manager, error);
        }
    }
}

/// A checkpoint of the indexes that are live, on this thread.
pub(crate) fn run(writer: &Writer<'_>) -> Result<()> {
    flush(writer)?;
    trim::at_once(writer)
}

/// Syncs the store, and has the files of the live indexes hold the head.
pub(crate) fn flush(writer: &Writer<'_>) -> Result<()> {
    let manager = writer.manager;
    manager.wait_for_checkpoint();
    manager.reveal()?;
    sync(writer)?;

    let mut state = manager.state.lock();
    state.apply_queue();
    state.untrimmed = None;
    let (marks, mut indexes) = (marks(manager, &state), state.engines());
    drop(state);
    Marks::put_in_order(&mut indexes);
    for (index, engine) in &indexes {
        manager.attempt(index, engine.flush(Some(marks.of(index, engine))))?;
    }
    conform(manager, &indexes)
}

/// Makes every commit durable. If that fails, so do the commits that are waiting for a sync.
fn sync(writer: &Writer<'_>) -> Result<()> {
    let (manager, txn) = (writer.manager, writer.begin()?);
    if manager.db.syncs_beside_transactions() {
        drop(txn);
        return manager.wait_for_sync(&manager.syncs.ticket(false));
    }
    txn.commit(Durability::Synced).inspect_err(|error| manager.syncs.fail(error))
}

/// A copy elsewhere needs the log from its own mark on, so under `keep_log` every mark moves.
fn marks(manager: &Manager, state: &State) -> Marks {
    Marks { store: state.store, commit: state.head, moves_idle: manager.settings.keep_log }
}

/// Starts a checkpoint in the background, once the last has ended.
fn start(writer: &Writer<'_>) -> Result<()> {
    let manager = writer.manager;
    manager.wait_for_checkpoint();
    if manager.state.lock().checkpoint_wanted {
        return Ok(());
    }
    if !manager.db.syncs_beside_transactions() {
        sync(writer)?;
    }
    let mut state = manager.state.lock();
    let marks = marks(manager, &state);
    let batch = state.seal_queue(marks);
    let (indexes, is_all, manager) = (state.engines(), state.all_live(), Arc::clone(manager));
    let row_bytes = (log_bytes(&state) / state.unflushed_rows.max(1) as usize).max(ROW_OVERHEAD);
    state.note_checkpoint();
    drop(state);

    let job = Arc::new(Job { manager, batch, indexes, marks, is_all, row_bytes });
    let (own, builder) = (Arc::clone(&job), thread::Builder::new());
    match builder.name("fusion-checkpoint".to_owned()).spawn(move || own.run()) {
        Ok(thread) => *writer.manager.checkpointer.lock() = Some(thread),
        Err(_) => job.run(),
    }
    Ok(())
}

/// A checkpoint in the background.
struct Job {
    manager: Arc<Manager>,
    /// The last changes before it, after which the indexes are frozen.
    batch: Arc<Batch>,
    indexes: Vec<Live>,
    marks: Marks,
    /// Whether those are all the indexes, so that none needs the log.
    is_all: bool,
    row_bytes: usize,
}

impl Job {
    fn run(&self) {
        let panicked = |panic| Error::caused(ErrorKind::Other, "a checkpoint", panic);
        if let Err(error) = contain(|| self.store()).map_err(panicked).flatten() {
            note_failure(&self.manager, error);
        }
    }

    fn store(&self) -> Result<()> {
        let Self { manager, indexes, .. } = self;
        let frozen = self.batch.frozen()?;
        if manager.db.syncs_beside_transactions() {
            manager.wait_for_sync(&manager.syncs.ticket(false))?;
        }
        for (index, frozen) in frozen {
            manager.attempt(&index, frozen.store())?;
        }
        if let Some(done) = trim::checkpointed(self.marks.commit, indexes).filter(|_| self.is_all) {
            trim::note_idle(&done, indexes);
            trim::schedule(manager, done, self.row_bytes);
        }
        conform(manager, indexes)
    }
}

/// Has the next call report `error`, and the one after it try again. A damaged index is simply rebuilt.
fn note_failure(manager: &Manager, error: Error) {
    let mut state = manager.state.lock();
    state.checkpoint_wanted = true;
    if error.kind() != ErrorKind::Damaged {
        state.unreported = Some(error);
    }
}
