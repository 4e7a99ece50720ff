//! What an open store consists of.
//!
//! Locks are taken in this order: [`Manager::writer`], the host's own writer lock,
//! [`Manager::watchers`], [`Manager::rebuilders`], [`Manager::state`], a batch's, an engine's. Readers wait only
//! for the last three, and none of those is held across a commit, a flush or the closing of an index.

use std::cell::LazyCell;
use std::path::PathBuf;
use std::sync::Arc;

use super::indexes::{Build, Declared, Folders, IndexViews, Rebuild, State, Status, out_of_step};
use super::syncs::{Syncs, Ticket};
use super::watch::Watchers;
use crate::host::adapter::{RawDatabase, RawSnapshot};
use crate::sync::thread::{self, JoinHandle};
use crate::sync::{Mutex, ReentrantMutex, ReentrantMutexGuard};
use crate::{ErrorKind, Options, Result};

/// How far the scan of a table has come, while indexes are built from it or its records are
/// migrated.
#[derive(Clone, Copy, Debug)]
pub struct Progress<'a> {
    pub(crate) table: &'a str,
    pub(crate) records: u64,
    pub(crate) done: bool,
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

/// What a store is opened with, besides its indexes.
pub(crate) struct Settings {
    /// Holds a folder for each index.
    pub(crate) dir: PathBuf,
    pub(crate) options: Options,
    pub(crate) on_progress: Box<dyn Fn(&Progress<'_>) + Send + Sync>,
    /// Whether to check every byte on opening.
    pub(crate) verify: bool,
    /// Whether checkpoints leave the log as it is, for copies of the indexes that still need it.
    pub(crate) keep_log: bool,
}

/// The parts of a store that writes. The rooms after this one work on them.
pub(crate) struct Manager {
    pub(super) db: Arc<dyn RawDatabase>,
    pub(crate) settings: Settings,
    pub(super) folders: Folders,
    /// Held by a [`Writer`](super::Writer). It is re-entrant only so that a thread which holds it can
    /// be told so, where it would otherwise wait for itself.
    pub(super) writer: ReentrantMutex<()>,
    /// Held across a commit, so that a watcher starts either before it or after.
    pub(super) watchers: Mutex<Watchers>,
    pub(super) rebuilders: Mutex<Rebuilders>,
    /// The thread of the last checkpoint in the background. Only the writer takes this lock.
    pub(super) checkpointer: Mutex<Option<JoinHandle<()>>>,
    pub(super) syncs: Syncs,
    pub(super) state: Mutex<State>,
}

/// The threads that rebuild damaged indexes.
#[derive(Default)]
pub(super) struct Rebuilders {
    pub(super) threads: Vec<std::thread::JoinHandle<()>>,
    /// Whether none may start, because the writer is opening, closing or replacing indexes.
    pub(super) paused: bool,
}

impl Manager {
    pub(super) fn new(db: Arc<dyn RawDatabase>, settings: Settings, state: State) -> Self {
        Self {
            db,
            folders: Folders::new(settings.dir.clone(), settings.options.clone()),
            settings,
            writer: ReentrantMutex::new(()),
            watchers: Mutex::default(),
            rebuilders: Mutex::default(),
            checkpointer: Mutex::default(),
            syncs: Syncs::default(),
            state: Mutex::new(state),
        }
    }

    pub(super) fn snapshot(&self) -> Result<Box<dyn RawSnapshot>> {
        Arc::clone(&self.db).raw_snapshot()
    }

    /// A snapshot whose last commit is the head. While `state` is locked, at most the commit in flight
    /// can happen, so any other in the snapshot was made behind this store's back.
    pub(super) fn snapshot_at_head(&self, state: &mut State) -> Result<Box<dyn RawSnapshot>> {
        let snapshot = self.snapshot()?;
        if state.follow(&snapshot)? { Ok(snapshot) } else { Err(out_of_step()) }
    }

    /// The latest commit, with the indexes as they are. The caller holds the writer's lock, so the snapshot can
    /// wait until it is read, which it seldom is. LMDB would refuse it if the thread held a view.
    pub(super) fn look(&self) -> (Box<dyn RawSnapshot + '_>, IndexViews) {
        let snapshot = LazyCell::new(|| self.snapshot_at_head(&mut self.state.lock()));
        (Box::new(snapshot), self.state.lock().views())
    }

    /// Returns once the commits that hold `ticket` are durable. Unless the store syncs beside transactions, the
    /// caller must not hold the writer's lock.
    pub(crate) fn wait_for_sync(&self, ticket: &Ticket) -> Result<()> {
        // The lock is handed on in turn, so once it is ours, the writers that were waiting for it have joined.
        let gather = |patience| {
            if !self.db.syncs_beside_transactions() {
                return Some(Turn::new(self.writer.lock()));
            }
            drop(self.writer.try_lock_for(patience).map(Turn::new));
            None
        };
        self.syncs.wait(ticket, gather, || {
            let tip = self.state.lock().tip();
            self.db.sync_commits().map(|()| self.state.lock().confirm_hidden(tip.position))
        })
    }

    /// Returns once snapshots show every commit that has been made.
    pub(super) fn reveal(&self) -> Result<()> {
        if self.syncs.any_hidden() || !self.state.lock().hidden.is_empty() {
            self.wait_for_sync(&self.syncs.ticket(true))?;
        }
        Ok(())
    }

    pub(super) fn wait_for_checkpoint(&self) {
        let thread = self.checkpointer.lock().take();
        // A function of the user's, called on that thread, may drop the last handle to the store.
        if let Some(other) = thread.filter(|t| t.thread().id() != thread::current().id()) {
            // It notes a panic as a failure in the state, so joining tells nothing more.
            drop(other.join());
        }
    }

    /// Waits for the checkpoint and the rebuilds in the background to end, and lets no other rebuild start.
    pub(super) fn pause_background(&self) {
        self.wait_for_checkpoint();
        let mut rebuilders = self.rebuilders.lock();
        rebuilders.paused = true;
        let threads = std::mem::take(&mut rebuilders.threads);
        drop(rebuilders);
        // As in `wait_for_checkpoint`.
        let others = threads.into_iter().filter(|t| t.thread().id() != std::thread::current().id());
        others.for_each(|other| drop(other.join()));
    }

    /// Passes on the outcome of work on a live index. An I/O error leaves an index as it was, and
    /// readable; after any other it has failed. Either way the next transaction looks into it.
    pub(super) fn attempt<T>(&self, index: &Arc<Declared>, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| {
            let mut state = self.state.lock();
            state.checkpoint_wanted = true;
            if error.kind() != ErrorKind::Io && !state.is_building(index) {
                state.fail(index, error.clone());
            }
        })
    }

    /// The builds that have ended well, and those that are going on in the background.
    pub(crate) fn rebuilds(&self) -> Vec<Rebuild> {
        let state = self.state.lock();
        let underway = state.statuses.iter().filter_map(|status| match status {
            Status::Building(Build::Background(underway)) => Some(&underway.rebuild),
            _ => None,
        });
        state.rebuilds.iter().chain(underway).cloned().collect()
    }

    pub(crate) fn replayed_commits(&self) -> u64 {
        self.state.lock().replayed
    }
}

/// A hold of [`Manager::writer`].
pub(super) struct Turn<'a>(Option<ReentrantMutexGuard<'a, ()>>);

impl<'a> Turn<'a> {
    pub(super) fn new(guard: ReentrantMutexGuard<'a, ()>) -> Self {
        Self(Some(guard))
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        // A plain unlock lets a thread that commits in a loop take the lock again before a waiting one
        // has woken, thousands of times over. This hands it to the thread that has waited longest.
        self.0.take().into_iter().for_each(ReentrantMutexGuard::unlock_fair);
    }
}
